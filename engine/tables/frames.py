"""pandas and Dask frames as tables. Messages count a frame's rows from 0, as `iloc` does."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
import pyarrow as pa

from fillpoint.engine.partitions import Pool, is_on_dask, partitions_of
from fillpoint.engine.tables.layout import ROWS_PER_BATCH, Layout, Piece, RawBatch, Wanted
from fillpoint.engine.tables.survey import Survey, Tables, survey_of, with_evidence
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import Table


@dataclass(kw_only=True)
class _FrameLayout(Layout):
    frame: pd.DataFrame | None
    is_typed = True

    def holding(self, frame: pd.DataFrame) -> Self:
        return replace(self, frame=_flat(frame))

    def stored_as(self) -> str:
        return "a frame"

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        assert self.frame is not None
        for start in range(0, len(self.frame), ROWS_PER_BATCH):
            rows = self.frame.iloc[start : start + ROWS_PER_BATCH]
            columns = {name: as_arrow(rows.iloc[:, at]) for name, at in self.own_positions.items()}
            yield RawBatch(start, len(rows), columns, [])


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Turns a named index, as a group-by leaves it, into columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(levels) if levels else frame


def _as_shown(column: pd.Series) -> pd.Series:
    """Drops the offsets of timestamps, so that each counts for the date that it shows.

    Arrow would give all instants the first one's offset, which moves summer's midnights a day back.
    """
    first = next(iter(column.dropna()), None)
    if not isinstance(first, datetime.datetime) or first.tzinfo is None:
        return column
    stamps = [stamp if isinstance(stamp, datetime.datetime) and stamp == stamp else None for stamp in column]
    if not any(stamp and stamp.utcoffset() for stamp in stamps):
        return column
    return pd.Series([stamp and stamp.replace(tzinfo=None) for stamp in stamps], dtype=object)


def as_arrow(column: pd.Series) -> pa.Array:
    """Turns a column of a frame into an Arrow array that the reader understands."""
    if column.dtype == object:
        column = _as_shown(column)
    elif isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    try:
        values = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # objects of several types
        values = pa.array(column.astype("str"), from_pandas=True)
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _look(frame: pd.DataFrame, label: str, wanted: Wanted) -> Layout:
    frame, piece = _flat(frame), Piece(0, 0, len(frame))
    layout = _FrameLayout.matched(
        label, list(map(str, frame.columns)), wanted, {}, frame=frame, pieces=[piece]
    )
    return replace(with_evidence(layout, wanted.options), frame=None)


class FrameTables(Tables):
    def __init__(self, pool: Pool, options: ReadingOptions, frames: Mapping[str, Any]) -> None:
        super().__init__(pool, options)
        self._frames = frames

    def has(self, table: Table) -> bool:
        return self._frames.get(table.name) is not None

    def look_at(self, wanted: Wanted) -> Survey:
        name = wanted.table.name
        frame = self._frames[name]
        if not isinstance(frame, pd.DataFrame) and not (is_on_dask(frame) and hasattr(frame, "columns")):
            raise InputError(f"{name} must be a pandas or Dask DataFrame, not {type(frame).__name__}")
        parts = partitions_of(self.pool, frame)
        labels = [f"{name}, partition {number}" if len(parts) > 1 else name for number in range(len(parts))]
        return replace(
            survey_of(name, parts.collect(_look, wanted, each=labels), "", self.options), frames=parts
        )
