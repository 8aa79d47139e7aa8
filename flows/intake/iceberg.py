"""Iceberg tables, from a catalog, from one metadata file, or from a folder that can name its current one."""

import datetime
import gzip
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib import import_module
from operator import attrgetter
from typing import Any

import pyarrow as pa

from fillpoint.engine.tables import Layout, Piece, Wanted
from fillpoint.flows.intake.files import metadata_files
from fillpoint.flows.intake.lakes import ScanLayout, explained, require, s3_options
from fillpoint.flows.storage import Place, Storage
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.locations import ICEBERG_CATALOG

# Of the metadata files that the newest does not descend from, this many are read from each end.
_MOST_STRANGERS = 25
_S3_NAMES = "s3.endpoint s3.region s3.access-key-id s3.secret-access-key s3.session-token"


def is_iceberg(root: Place) -> bool:
    return root.name.endswith((".metadata.json", ".metadata.json.gz")) or bool(metadata_files(root))


def _contents(metadata: Place) -> dict[str, Any]:
    stored = metadata.read()
    return dict(json.loads(gzip.decompress(stored) if stored.startswith(b"\x1f\x8b") else stored))


def _undecided(root: Place, cause: str, candidates: dict[str, dict[str, Any]]) -> InputError:
    """Makes the error for a folder that does not show which version of the table is current."""

    def written(contents: dict[str, Any]) -> datetime.datetime:
        return datetime.datetime.fromtimestamp(contents["last-updated-ms"] / 1000, datetime.UTC)

    files = [f"{name} (written {written(own):%Y-%m-%d %H:%M} UTC)" for name, own in candidates.items()]
    return InputError(
        f"{root} {cause}, and only its catalog knows which is current. Give the table as "
        f"{ICEBERG_CATALOG}CATALOG/NAMESPACE.TABLE, or give one file of {root / 'metadata'}: {named(files)}"
    )


def _current_metadata(root: Place) -> Place:
    """The file with the highest version. The version hint is written after a commit, so it may lag."""
    versions = metadata_files(root)
    folder = root / "metadata"
    if not versions:
        return root
    in_order = sorted(versions, key=lambda name: (versions[name], name))
    newest = {name: _contents(folder / name) for name in in_order if versions[name] == versions[in_order[-1]]}
    if len(newest) > 1:
        raise _undecided(root, "holds several commits of one version", newest)
    current = newest[in_order[-1]]
    ancestors = {entry["metadata-file"].rpartition("/")[2] for entry in current.get("metadata-log", ())}
    strangers = [name for name in in_order if name not in ancestors]
    last_of_table = {}
    for name in dict.fromkeys(strangers[:_MOST_STRANGERS] + strangers[-_MOST_STRANGERS:]):
        contents = newest.get(name) or _contents(folder / name)
        last_of_table[contents.get("table-uuid")] = name, contents
    if len(last_of_table) > 1:
        raise _undecided(root, "holds several tables, as after a DROP", dict(last_of_table.values()))
    return folder / in_order[-1]


def _locate(storage: Storage, location: str) -> tuple[Place, dict[str, str]]:
    """The current metadata file, and what pyiceberg needs to reach the table's storage."""
    if not location.startswith(ICEBERG_CATALOG):
        metadata = _current_metadata(storage.at(location))
        return metadata, s3_options(metadata, _S3_NAMES)
    catalog, _, name = location.removeprefix(ICEBERG_CATALOG).replace("#", "/").partition("/")
    catalogs = require("pyiceberg.catalog", "iceberg", location)
    errors = import_module("pyiceberg.exceptions")
    try:
        table = catalogs.load_catalog(catalog or None).load_table(name.replace("/", "."))
    except (
        ValueError,
        errors.NoSuchTableError,
        errors.NoSuchNamespaceError,
        errors.NotInstalledError,
    ) as error:
        raise InputError(
            f"{location} cannot be found ({error}); write it as {ICEBERG_CATALOG}CATALOG/NAMESPACE.TABLE, "
            "with a catalog that .pyiceberg.yaml or the PYICEBERG_ variables describe"
        ) from None
    metadata = storage.at(table.metadata_location)
    return metadata, s3_options(metadata, _S3_NAMES) | table.io.properties


def _open(metadata: Place, properties: dict[str, str]) -> Any:
    tables = require("pyiceberg.table", "iceberg", metadata.url)
    return tables.StaticTable.from_metadata(metadata.url, properties)


@dataclass(kw_only=True)
class _IcebergLayout(ScanLayout):
    task: Any
    """A data file with its delete files."""
    properties: dict[str, str] = field(repr=False)

    def stored_as(self) -> str:
        return f"an Iceberg table, {self.root.name}"

    def scan(self, headers: list[str], piece: Piece) -> Iterator[pa.RecordBatch]:
        with explained(self.root, "an Iceberg"):
            table = _open(self.root, self.properties)
            scan = table.scan(selected_fields=tuple(headers))
            reader = import_module("pyiceberg.io.pyarrow").ArrowScan(
                table.metadata, table.io, scan.projection(), scan.row_filter
            )
            yield from reader.to_record_batches([self.task])


def _iceberg_days(file: Any, field: Any) -> tuple[int | None, int | None]:
    per_day = {"date": 1, "timestamp": 86_400e6, "timestamptz": 86_400e6}.get(str(field and field.field_type))
    bounds = (
        [(own or {}).get(field.field_id) for own in (file.lower_bounds, file.upper_bounds)]
        if per_day
        else [None]
    )
    if per_day is None or None in bounds:
        return None, None
    first, last = (int(int.from_bytes(bound or b"", "little", signed=True) // per_day) for bound in bounds)
    return first, last + (per_day > 1)


def iceberg_snapshot(storage: Storage, location: str, wanted: Wanted) -> tuple[list[Layout], str]:
    """A layout for each data file of the current snapshot, and the snapshot's name."""
    with explained(location, "an Iceberg"):
        metadata, properties = _locate(storage, location)
        table = _open(metadata, properties)
        tasks = sorted(table.scan().plan_files(), key=attrgetter("file.file_path"))
        schema = table.schema()
    headers = [column.name for column in schema.fields]
    whole = _IcebergLayout.matched(
        location, headers, wanted, {}, root=metadata, properties=properties, task=None, write=location
    )
    date = schema.find_field(header) if (header := whole.header_of("date")) else None
    layouts: list[Layout] = [
        replace(
            whole,
            label=task.file.file_path.rpartition("/")[2],
            task=task,
            pieces=[Piece(0, 1, task.file.record_count, *_iceberg_days(task.file, date))],
        )
        for task in tasks
    ]
    return layouts or [whole], f"{table.metadata.table_uuid} {table.metadata.current_snapshot_id}"
