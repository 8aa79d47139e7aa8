"""Delta and Iceberg tables. Their logs say which files make the current snapshot."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from operator import attrgetter, itemgetter
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from fillpoint.engine.tables import Layout, Piece, RawBatch, Wanted
from fillpoint.flows.intake.files import File
from fillpoint.flows.storage import Place, patiently
from fillpoint.schemas.errors import InputError, StorageUnavailableError


def require(module: str, extra: str, location: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{location} needs {module.partition('.')[0]}; install Fillpoint with its extra: pip "
            f"install '.[{extra}]'"
        ) from None


@contextmanager
def _explained(root: Place, kind: str) -> Iterator[None]:
    """The libraries raise their own errors, and plain ones, for storage and damage alike."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        failure = (
            StorageUnavailableError
            if re.search(
                "(?i)retries|timed? "
                "?out|connect|network|slow_?down|internal_?(error|failure)|unavailable|status 50",
                cause,
            )
            else InputError
        )
        raise failure(
            f"{root} cannot be read as {kind} table ({cause}); check that it is whole, and has not been moved"
        ) from None


def _s3_options(root: Place, names: str) -> dict[str, str]:
    """`names` are the library's for the endpoint, region, key, secret and token."""
    keys = root.storage.credentials
    region = (
        os.environ.get("AWS_REGION")
        or os.environ.get("AWS_DEFAULT_REGION")
        or (root.storage.endpoint and "us-east-1")
    )
    values = (root.storage.endpoint, region, keys.get("key"), keys.get("secret"), keys.get("token"))
    return {name: value for name, value in zip(names.split(), values, strict=True) if value and root.is_s3}


def _open_delta(root: Place, version: int | None = None) -> Any:
    options = _s3_options(
        root, "aws_endpoint_url aws_region aws_access_key_id aws_secret_access_key aws_session_token"
    )
    options |= {"allow_http": "true"} if options.get("aws_endpoint_url", "").startswith("http:") else {}
    return require("deltalake", "delta", root.url).DeltaTable(root.url, version, options)


@dataclass(kw_only=True)
class _ScanLayout(Layout):
    root: Place
    is_typed = True

    def needs_evidence(self) -> bool:
        return False

    def scan(self, headers: list[str], piece: Piece) -> Iterator[pa.RecordBatch]:
        raise NotImplementedError

    def scan_patiently(self, headers: list[str], piece: Piece) -> Iterable[pa.RecordBatch]:
        if self.root.is_local:
            return self.scan(headers, piece)
        return patiently(lambda: list(self.scan(headers, piece)), self.root.storage.retries)

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        headers = {name: self.headers[at] for name, at in self.own_positions.items()}
        for piece in pieces:
            first_row = piece.first_row
            for batch in self.scan_patiently(list(dict.fromkeys(headers.values())), piece):
                columns = {name: _without_views(batch[header]) for name, header in headers.items()}
                yield RawBatch(first_row, len(batch), columns, [])
                first_row += len(batch)


def _without_views(column: pa.Array) -> pa.Array:
    return column.cast(pa.string()) if pa.types.is_string_view(column.type) else column


@dataclass(kw_only=True)
class _DeltaLayout(_ScanLayout):
    version: int

    def stored_as(self) -> str:
        return f"a Delta table, version {self.version}"

    def scan(self, headers: list[str], piece: Piece) -> Iterator[pa.RecordBatch]:
        with _explained(self.root, "a Delta"):
            yield from pa.RecordBatchReader.from_stream(_open_delta(self.root, self.version).scan(headers))


def delta_snapshot(root: Place, label: str, wanted: Wanted) -> list[File] | tuple[Layout, str]:
    """Its Parquet files; or, where those alone do not give the rows, a layout for the library to scan."""
    with _explained(root, "a Delta"):
        table = _open_delta(root)
        added = pa.table(table.get_add_actions(flatten=True)).to_pylist()
        features = set(table.protocol().reader_features or ()) - {
            "timestampNtz",
            "deletionVectors",
            "columnMapping",
        }
        is_mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
        is_plain = not (features or is_mapped) and not len(
            pa.RecordBatchReader.from_stream(table.deletion_vectors()).read_all()
        )
        if is_plain and added and not any("://" in file["path"] for file in added):
            return [
                _delta_file(root, file) for file in sorted(added, key=itemgetter("modification_time", "path"))
            ]
        headers, rows = (
            [field.name for field in table.schema().fields],
            sum(file["num_records"] or 1 for file in added),
        )
    layout = _DeltaLayout.matched(
        label, headers, wanted, {}, root=root, version=table.version(), pieces=[Piece(0, 1, rows)]
    )
    return layout, f"{table.metadata().id} {table.version()}"


def _delta_file(root: Place, added: dict[str, Any]) -> File:
    path, written = unquote(added["path"]), added["modification_time"]
    values = {
        name[10:]: str("" if value is None else value)
        for name, value in added.items()
        if name.startswith("partition.")
    }
    return File(root / path, path, added["size_bytes"], str(written), values, written / 1000)


def _open_iceberg(metadata: Place) -> Any:
    options = _s3_options(
        metadata, "s3.endpoint s3.region s3.access-key-id s3.secret-access-key s3.session-token"
    )
    return require("pyiceberg.table", "iceberg", metadata.url).StaticTable.from_metadata(
        metadata.url, options
    )


@dataclass(kw_only=True)
class _IcebergLayout(_ScanLayout):
    task: Any
    """A data file with its delete files."""

    def stored_as(self) -> str:
        return f"an Iceberg table, {self.root.name}"

    def scan(self, headers: list[str], piece: Piece) -> Iterator[pa.RecordBatch]:
        with _explained(self.root, "an Iceberg"):
            table = _open_iceberg(self.root)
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


def iceberg_snapshot(metadata: Place, label: str, wanted: Wanted) -> tuple[list[Layout], str]:
    with _explained(metadata, "an Iceberg"):
        table = _open_iceberg(metadata)
        tasks, schema = sorted(table.scan().plan_files(), key=attrgetter("file.file_path")), table.schema()
    whole = _IcebergLayout.matched(
        label, [field.name for field in schema.fields], wanted, {}, root=metadata, task=None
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
