"""Where a table is: a path, an fsspec URL, a name in an Iceberg catalog, or a database URL."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

ICEBERG_CATALOG = "iceberg://"
_PASSWORD = re.compile(
    r"(://[^/:]*:).*(?=@)|([?&;](?:password|pwd|passwd|token|secret|odbc_connect)=)[^&#]*", re.IGNORECASE
)
_DATABASE = re.compile(
    r"(postgres(ql)?|mysql|mariadb|mssql|oracle|sqlite|duckdb|snowflake|bigquery|redshift|trino|"
    r"databricks|\w+\+\w+)://"
    r"|(?!(file|s3a?|gc?s|az|abfss?|https?|iceberg)://)\w+://.*#",
    re.IGNORECASE,
)


def is_database(location: str) -> bool:
    return bool(_DATABASE.match(location))


def without_password(location: str) -> str:
    """Masks the password in a location, so that it can be shown, logged and stored."""
    if "://" not in location:
        return location
    return _PASSWORD.sub(lambda found: f"{found[1] or found[2]}***", location)


def refuse_secrets(url: str) -> str:
    if re.search(r"://[^/]*:[^@]*@|://.*\?.*(signature|token|sig|key)=", url, re.IGNORECASE):
        raise ValueError(
            "a location is logged and stored, so it cannot hold credentials; put them in the environment"
        )
    if not url.strip():
        raise ValueError("give a path or a URL")
    return url


def _check_table_location(url: str) -> str:
    return url if is_database(url) else refuse_secrets(url)


Location = Annotated[str, BeforeValidator(str), AfterValidator(refuse_secrets)]
TableLocation = Annotated[
    str, BeforeValidator(str), AfterValidator(_check_table_location), PlainSerializer(without_password)
]
