"""Parquet files: the footer says what there is, so only the columns and dates in need are read."""

import datetime
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fillpoint.engine.sales import LAST_DAY, day_of
from fillpoint.engine.tables import ROWS_PER_BATCH, Layout, Piece, RawBatch, Wanted
from fillpoint.flows.intake.files import File, FileLayout, opened
from fillpoint.schemas.settings import IntakeSettings


def stated_day(value: Any, margin: int) -> int | None:
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value):
        value = datetime.date.fromisoformat(value[:10])
    if isinstance(value, datetime.datetime):
        return day_of(value.date()) + margin * (value.tzinfo is not None or (margin > 0 and value.hour > 10))
    return day_of(value) if isinstance(value, datetime.date) else None


def _clock(value: Any) -> int | None:
    return (
        3600 * value.hour + 60 * value.minute + value.second if isinstance(value, datetime.datetime) else None
    )


def _pieces(metadata: Any, date_header: str | None) -> tuple[list[Piece], set[Any]]:
    """Lists a file's row groups with their dates, and the times of day that their bounds show."""
    names = [metadata.schema.column(at).path for at in range(metadata.num_columns)]
    pieces, first_row, clocks = [], 1, set[int | None]()
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        first = None
        last = None
        statistics = group.column(names.index(date_header)).statistics if date_header in names else None
        if statistics and statistics.has_min_max:
            with suppress(ValueError, OverflowError):
                first = stated_day(statistics.min, -1)
                last = stated_day(statistics.max, 1)
                ends = ((first, statistics.min), (last, statistics.max))
                clocks |= {_clock(value) for day, value in ends if 0 <= (day or 0) <= LAST_DAY} - {None}
        pieces.append(Piece(number, first_row, group.num_rows, first, last))
        first_row += group.num_rows
    return pieces, clocks


def _without_deleted(batch: RawBatch, live_rows: bytes | None) -> RawBatch:
    if live_rows is None:
        return batch
    bits = np.unpackbits(np.frombuffer(zlib.decompress(live_rows), np.uint8))[batch.first_row - 1 :]
    is_live = np.ones(batch.rows, bool)
    is_live[: len(bits)] = bits[: batch.rows]
    columns = {name: column.filter(is_live) for name, column in batch.columns.items()}
    return batch._replace(rows=int(is_live.sum()), columns=columns)


class _ParquetLayout(FileLayout):
    is_typed = True

    def stored_as(self) -> str:
        return "Parquet"

    def needs_evidence(self) -> bool:
        return self.table.name == "sales" and any(
            piece.rows and piece.last_day is None for piece in self.pieces
        )

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        headers = {name: self.headers[at] for name, at in self.own_positions.items()}
        texts = [header for name, header in headers.items() if self.kind_of(name) == "text"]
        with opened(self.file) as stream:
            source = pq.ParquetFile(
                stream,
                read_dictionary=texts,
                pre_buffer=not self.file.place.is_local,
                coerce_int96_timestamp_unit="ms",  # nanoseconds overflow in the year 2262
            )
            # Spark's INT96 timestamps are in UTC, though they name no zone.
            in_utc = {column.path for column in source.schema if column.physical_type == "INT96"}
            names = list(dict.fromkeys(headers.values()))
            size = self.row_limit or ROWS_PER_BATCH
            for piece in pieces:
                first_row = piece.first_row
                for batch in source.iter_batches(size, [piece.number], names, use_threads=False):
                    columns = {
                        name: batch[header].cast(pa.timestamp("ms", "UTC"))
                        if header in in_utc
                        else batch[header]
                        for name, header in headers.items()
                    }
                    yield _without_deleted(RawBatch(first_row, len(batch), columns, []), self.file.live_rows)
                    first_row += len(batch)


def look_at_parquet(file: File, stream: IO[bytes], wanted: Wanted, _: IntakeSettings) -> list[Layout]:
    source = pq.ParquetFile(stream)
    layout = _ParquetLayout.of(file, source.schema_arrow.names, wanted)
    pieces, clocks = _pieces(source.metadata, layout.header_of("date"))
    return [replace(layout, pieces=pieces, clocks=clocks)]
