"""The Prefect server that the user has named, if any."""

import os
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from fillpoint.schemas.errors import InputError


def has_server() -> bool:
    """Tells whether a Prefect server is configured.

    Importing Prefect takes a second, so it is asked only where one of its files could name a server.
    """
    if "PREFECT_API_URL" in os.environ:
        return bool(os.environ["PREFECT_API_URL"])
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
    files = (
        os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml",
        "prefect.toml",
        "pyproject.toml",
        ".env",
    )
    for file in files:
        with suppress(OSError):
            if re.search(
                rb"(?im)prefect_\w+|tool\.prefect|^\s*(api\.)?url\s*=|^\s*api\s*=", Path(file).read_bytes()
            ):
                return bool(import_module("prefect.settings").get_current_settings().api.url)
    return False


def check_server() -> None:
    """An address that nothing answers at is a mistake. A server that answers with an error is not."""
    from httpx import HTTPStatusError
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        failure = client.api_healthcheck()
        if failure and not (isinstance(failure, HTTPStatusError) and failure.response.is_server_error):
            address = client.api_url.copy_with(userinfo=b"")
            raise InputError(
                f"the Prefect server at {address} cannot be reached; start it, or unset PREFECT_API_URL"
            )
