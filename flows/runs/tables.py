"""Partitioned tables in storage: written by the workers, and read back by them or piece by piece."""

import io
from collections.abc import Iterator
from typing import Literal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fillpoint.engine.partitions import Partitions, Pool, join_frames, side_by_side, split_frame
from fillpoint.flows.runs.catalog import DamagedError
from fillpoint.flows.storage import SPREADSHEET_ROWS, Place, as_table, write_csv, write_tables
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import KEYS

MOST_ROWS_IN_ONE_FILE = 200_000


def _write_part(frame: pd.DataFrame, place: Place, order: list[str]) -> None:
    write_tables(place, [as_table(frame).sort_by([(name, "ascending") for name in order])], "parquet")


def _copy_to_csv(parts: list[Place], place: Place) -> None:
    """Writes a table's Parquet parts as one CSV file.

    Printing numbers is slow, so a few parts are printed at a time.
    """

    def printed(part: Place) -> bytes:
        write_csv(text := io.BytesIO(), [read_part(part)], has_header=part == parts[0])
        return text.getvalue()

    with place.writing() as stream:
        for start in range(0, len(parts), 2):
            stream.writelines(side_by_side(printed, parts[start : start + 2]))


def store_table(
    frames: Partitions[pd.DataFrame],
    folder: Place,
    name: str,
    csv: Literal["always", "if-it-fits", "never"] = "if-it-fits",
    order: list[str] = KEYS,
) -> int:
    """Writes one sorted Parquet file, or for a large table a folder of parts. Gives the number of rows."""
    rows = sum(frames.collect(len))
    place = folder / f"{name}.parquet"
    parts = [place / f"part-{number:05}.parquet" for number in range(len(frames))]
    if rows <= MOST_ROWS_IN_ONE_FILE or len(frames) == 1:
        frames, parts = frames.merge(join_frames), [place]
    frames.collect(_write_part, order, each=parts)
    if not parts[-1].exists():
        raise InputError(
            f"the workers wrote {place}, but it is not there for this machine; use storage that all share"
        )
    if csv == "always" or (csv == "if-it-fits" and rows <= SPREADSHEET_ROWS):
        Partitions.build(frames.pool, _copy_to_csv, [parts], folder / f"{name}.csv").fetch()
    return rows


def parts_of(place: Place) -> list[Place]:
    is_folder = place.ask(lambda fs: fs.info(place.url))["type"] == "directory"
    return [place / name for name in place.names() if name.startswith("part-")] if is_folder else [place]


def read_part(place: Place, columns: list[str] | None = None) -> pa.Table:
    try:
        source = pq.ParquetFile(pa.BufferReader(place.read()))
        return source.read(
            columns and [name for name in columns if name in source.schema_arrow.names], use_threads=False
        )
    except (pa.ArrowException, OSError):
        raise DamagedError(f"{place} is damaged; make another run live with fillpoint rollback") from None


def stored_frames(place: Place, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
    return (read_part(part, columns).to_pandas() for part in parts_of(place))


def _split_parts(parts: list[Place], columns: list[str] | None, count: int) -> list[pd.DataFrame]:
    return split_frame(join_frames([read_part(part, columns).to_pandas() for part in parts]), count)


def load_table(pool: Pool, place: Place, columns: list[str] | None, count: int) -> Partitions[pd.DataFrame]:
    """Partitioned by SKU like the inputs, however it was written."""
    parts = parts_of(place)
    shares = [parts[start : start + 16] for start in range(0, len(parts), 16)]
    pieces = Partitions.build(pool, _split_parts, shares, columns, count)
    pieces.collect(len)  # before a later run can remove the files
    return pieces.regroup(count, join_frames)
