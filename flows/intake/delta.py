"""Delta tables. The log says which files make the current snapshot, and what its columns are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from fillpoint.engine.tables import Layout, Piece, Wanted
from fillpoint.flows.intake.files import File
from fillpoint.flows.intake.lakes import ScanLayout, explained, require, s3_options
from fillpoint.flows.storage import Place


def _open_delta(root: Place, version: int | None = None) -> Any:
    options = s3_options(
        root, "aws_endpoint_url aws_region aws_access_key_id aws_secret_access_key aws_session_token"
    )
    options |= {"allow_http": "true"} if options.get("aws_endpoint_url", "").startswith("http:") else {}
    return require("deltalake", "delta", root.url).DeltaTable(root.url, version, options)


@dataclass(kw_only=True)
class _DeltaLayout(ScanLayout):
    version: int

    def stored_as(self) -> str:
        return f"a Delta table, version {self.version}"

    def scan(self, headers: list[str], piece: Piece) -> Iterator[pa.RecordBatch]:
        with explained(self.root, "a Delta"):
            yield from pa.RecordBatchReader.from_stream(_open_delta(self.root, self.version).scan(headers))


def delta_snapshot(root: Place, label: str, wanted: Wanted) -> list[File] | tuple[Layout, str]:
    """Its Parquet files; or, where those alone do not give the rows, a layout for the library to scan."""
    with explained(root, "a Delta"):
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
        headers = [field.name for field in table.schema().fields]
        if is_plain and added and not any(re.match(r"\w+:/", file["path"]) for file in added):
            in_order = sorted(added, key=itemgetter("modification_time", "path"))
            return [_delta_file(root, file, headers) for file in in_order]
        rows = sum(file["num_records"] or 1 for file in added)
    layout = _DeltaLayout.matched(
        label, headers, wanted, {}, root=root, version=table.version(), pieces=[Piece(0, 1, rows)]
    )
    return layout, f"{table.metadata().id} {table.version()}"


def _delta_file(root: Place, added: dict[str, Any], headers: list[str]) -> File:
    """A column that the table gained after the file was written is blank in it."""
    path, written = unquote(added["path"]), added["modification_time"]
    values = {
        name[10:]: str("" if value is None else value)
        for name, value in added.items()
        if name.startswith("partition.")
    }
    constants = dict.fromkeys(headers, "") | values
    return File(
        root / path, path, added["size_bytes"], str(written), constants, written / 1000, write=root.url
    )
