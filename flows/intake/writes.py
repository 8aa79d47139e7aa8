"""What Spark, Hive, Dask and the warehouses leave in a folder: numbered parts, markers and manifests."""

import json
import re
from collections.abc import Collection
from contextlib import suppress

from fillpoint.flows.storage import Place
from fillpoint.schemas.errors import InputError

_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
# These writers put the id of the job into each name, so their parts are known in any folder.
_JOB_IDS = [
    re.compile(rf"part-(?:[rm]-)?\d+-(?:tid-\d+-)?({_UUID})"),  # Spark
    re.compile(r"(\d{8}_\d{6}_\d{5}_[a-z0-9]{5})[_-]"),  # Trino and Athena
    re.compile(r"(run-[\w-]*\d{10,})-part-"),  # Glue
    re.compile(r"([0-9a-f]{32})-\d+\."),  # Arrow
    re.compile(rf"data_({_UUID})_\d+_\d+_\d+"),  # Snowflake
]
# These number the parts of one folder. Dates in names are longer or shorter than any of these numbers.
_PART_NUMBER = re.compile(
    r"(?<=^part[-._])(?:[rm]-)?\d{1,5}(?![-_]?\d)"  # Hadoop, Dask and Arrow
    r"|^\d{6}_\d(?=\.|$)"  # Hive
    r"|\d{4}_part_\d\d"  # Redshift
    r"|(?<=^data_)\d{1,3}(?=\.)"  # DuckDB
    r"|_\d{1,2}_\d{1,2}_\d{1,3}(?=\.(?:snappy\.parquet|csv\.gz)$)"  # Snowflake
    r"|(?<!\d)0{6}\d{6}(?!\d)"  # BigQuery
)
_MARKER = re.compile(r"(^|/)(\.|~\$|_[^/=]*(/|$))|_\$folder\$$")


def write_of(path: str) -> str | None:
    """A name that the parts of one write share, or None for a file that is no such part."""
    folder, _, name = path.rpartition("/")
    for pattern in _JOB_IDS:
        if job := pattern.match(name):
            return job[1]
    return f"{folder}/{_PART_NUMBER.sub('*', name)}" if _PART_NUMBER.search(name) else None


def is_marker(path: str) -> bool:
    """Whether a file is hidden, or only marks a folder or a finished job."""
    return bool(_MARKER.search(path))


def is_manifest(path: str) -> bool:
    return path.endswith("manifest")


def unlisted_parts(base: Place, manifest: str, paths: Collection[str]) -> set[str]:
    """The parts that an earlier UNLOAD left beside a Redshift manifest. A missing part is an error."""
    urls = []
    with suppress(ValueError, KeyError, TypeError):
        urls = [str(entry["url"]) for entry in json.loads((base / manifest).read())["entries"]]
    prefix = manifest.removesuffix("manifest")
    part = re.compile(rf"{re.escape(prefix)}(/?[^/=]+=[^/]*/)*\d{{4}}_part_\d\d")
    endings = {url[at + 1 :] for url in urls for at, letter in enumerate(url) if letter == "/"}
    parts = {path for path in paths if part.match(path)}
    if parts and len(parts & endings) < len(urls):
        raise InputError(
            f"{base / manifest} lists {len(urls):,} parts, of which the folder holds "
            f"{len(parts & endings):,}; copy all of them, or unload the table again"
        )
    return parts - endings if urls else set()
