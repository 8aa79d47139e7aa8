"""Each series' latest sales and past levels, packed to be kept with a run.

`sales` has a byte for each period where all are whole numbers up to 255, and else a float32. `flags` has a
byte for each period, or is empty. `past_levels` has a float32 for each date.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, compiled
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import (
    DISCOUNT_KINDS,
    DISCOUNT_STEP,
    Calendar,
    Chain,
    Entries,
    History,
    date_of,
    expand,
    period_of_day,
)
from fillpoint.engine.stockouts import PastLevels, SeriesLevels, pack_levels
from fillpoint.schemas.summary import Timeline
from fillpoint.schemas.tables import KEYS

_MOST_PERIODS = {"day": 182, "week": 104, "month": 60}
_DAYS_AHEAD = 91


def _as_column(offsets: Integers, content: Numbers) -> pd.api.extensions.ExtensionArray:
    buffers = [None, pa.py_buffer(offsets.astype(np.int64)), pa.py_buffer(content.reshape(-1)[: offsets[-1]])]
    return pd.arrays.ArrowExtensionArray(pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers))


def _packed(bytes_by_row: Numbers, is_kept: Flags) -> pd.api.extensions.ExtensionArray:
    """Makes a column of bytes, in which only the kept rows have any."""
    return _as_column(np.append(0, (bytes_by_row.shape[1] * is_kept).cumsum()), bytes_by_row[is_kept])


@compiled
def _pack(
    entries: Entries, first_day: int, lookup: Integers, count: int
) -> tuple[Integers, Integers, Integers]:
    """Offsets and bytes of the sales, and the flags."""
    rows = len(entries.begin)
    offsets = np.zeros(rows + 1, np.int64)
    content = np.empty(4 * count * rows, np.uint8)
    sold = np.empty(count)
    flags = np.empty((rows, count), np.uint8)
    wide = np.empty(count, np.float32)
    wide_bytes = wide.view(np.uint8)
    for row in range(rows):
        expand(entries, row, first_day, lookup, sold, flags[row])
        at, is_small = offsets[row], True
        for period in range(count):
            content[at + period] = int(sold[period])
            wide[period] = sold[period]
            is_small &= content[at + period] == sold[period]
        for byte in range(0 if is_small else 4 * count):
            content[at + byte] = wide_bytes[byte]
        offsets[row + 1] = at + count * (1 if is_small else 4)
    return offsets, content, flags


def _sales(history: History, edges: Integers) -> pd.DataFrame:
    """Packs each series' latest sales and flags into bytes, for its picture."""
    if len(edges) < 2:
        return history.series.frame()
    offsets, content, flags = _pack(history.for_kernels(), edges[0], period_of_day(edges), len(edges) - 1)
    return history.series.frame().assign(
        sales=_as_column(offsets, content[: offsets[-1]].copy()),
        flags=_packed(flags, np.asarray(flags.any(axis=1))),
    )


def _unpacked(cells: pd.Series, count: int) -> Floats:
    """Empty and missing cells give zeros."""
    values = np.zeros((len(cells), count))
    for row, cell in enumerate(cells.tolist()):
        if isinstance(cell, bytes) and cell:
            values[row] = np.frombuffer(cell, np.uint8 if len(cell) == count else "<f4")
    return values


def unpack_sales(recent: pd.DataFrame, timeline: Timeline) -> tuple[Floats, Integers]:
    """Net sales and flags, by series and period."""
    sold, flags = (_unpacked(recent[name], len(timeline.edges) - 1) for name in ("sales", "flags"))
    return sold, flags.astype(np.uint8)


def _named_events(spans: pd.DataFrame, names: list[str], first_day: int, end: int) -> pd.DataFrame:
    """Lists the events that a picture shows, with their names and dates.

    A holiday stands for its run-up too.
    """
    kinds = [f"{DISCOUNT_STEP * (kind + 1):.0%} off" for kind in range(DISCOUNT_KINDS)] + names
    spans = spans[(spans["stop"] > first_day) & (spans["start"] < end + _DAYS_AHEAD)]
    dates = {
        name: pd.array((spans[edge].to_numpy(np.int64) - less).astype("M8[D]").astype(str), "str")
        for name, edge, less in (("start", "start", 0), ("end", "stop", 1))
    }
    rows = spans.reindex(columns=[*KEYS, "group"]).assign(
        event=pd.array(kinds, "str").take(spans["kind"].to_numpy(np.intp)), **dates
    )
    return rows[~rows["event"].str.endswith(" days)")]


def _sku_events(history: History, names: list[str], first_day: int, end: int) -> pd.DataFrame:
    assert history.events is not None
    return _named_events(history.events, names, first_day, end).assign(group="")


@dataclass(frozen=True)
class Recent:
    timeline: Timeline
    rows: Partitions[pd.DataFrame]
    events: Partitions[pd.DataFrame] | None = None
    """Of single SKUs."""


def recent_sales(chain: Chain, calendar: Calendar | None) -> Recent:
    """Keeps each series' latest sales and events, for the pictures."""
    if calendar is None:
        return Recent(Timeline(), chain.histories.map(_sales, np.zeros(0, np.int64)))
    edges = calendar.edges[-1 - _MOST_PERIODS[chain.trading.periods.period] :]
    events = None
    timeline = Timeline(edges=list(map(date_of, edges)))
    if chain.events:
        shared = _named_events(chain.events.spans, chain.events.names, edges[0], edges[-1])
        names = {
            column: np.array([*known, ""])[shared[column].to_numpy(np.intp)]
            for column, known in (("store", chain.trading.stores), ("group", chain.groups))
        }
        timeline.events = shared.assign(**names, sku="").to_dict("records")
        if chain.events.is_planned:
            events = chain.histories.map(_sku_events, chain.events.names, edges[0], edges[-1])
    return Recent(timeline, chain.histories.map(_sales, edges), events)


def _with_levels(rows: pd.DataFrame, past: SeriesLevels) -> pd.DataFrame:
    return rows.assign(past_levels=pack_levels(past.levels))


def with_past_levels(recent: Recent, past: PastLevels) -> Recent:
    timeline = recent.timeline.model_copy(update={"level_dates": list(map(date_of, past.dates))})
    return replace(recent, timeline=timeline, rows=recent.rows.map(_with_levels, beside=[past.rows]))
