"""Each series' latest sales and past levels, packed to be kept with a run.

`sales` has a byte for each period where all are whole numbers up to 255, and else a float32. `flags` has a
byte for each period, or is empty. `past_levels` has a float32 for each date.
"""

import datetime
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, compiled
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.planning import levels_in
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
from fillpoint.schemas.summary import Timeline
from fillpoint.schemas.tables import KEYS

_MOST_PERIODS, _MOST_LEVELS = {"day": 182, "week": 104, "month": 60}, 26
_DAYS_AHEAD = 91


def _as_column(offsets: Integers, content: Numbers) -> pd.api.extensions.ExtensionArray:
    buffers = [None, pa.py_buffer(offsets.astype(np.int64)), pa.py_buffer(content.reshape(-1)[: offsets[-1]])]
    return pd.arrays.ArrowExtensionArray(pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers))


def _packed(bytes_by_row: Numbers, is_kept: Flags) -> pd.api.extensions.ExtensionArray:
    """The other rows are empty."""
    return _as_column(np.append(0, (bytes_by_row.shape[1] * is_kept).cumsum()), bytes_by_row[is_kept])


@compiled
def _pack(
    entries: Entries, first_day: int, lookup: Integers, count: int
) -> tuple[Integers, Integers, Integers]:
    """Offsets and bytes of the sales, and the flags."""
    rows = len(entries.begin)
    offsets, content = np.zeros(rows + 1, np.int64), np.empty(4 * count * rows, np.uint8)
    sold, flags, wide = np.empty(count), np.empty((rows, count), np.uint8), np.empty(count, np.float32)
    wide_bytes = wide.view(np.uint8)
    for row in range(rows):
        expand(entries, row, first_day, lookup, sold, flags[row])
        at, is_small = offsets[row], True
        for period in range(count):
            content[at + period], wide[period] = int(sold[period]), sold[period]
            is_small &= content[at + period] == sold[period]
        for byte in range(0 if is_small else 4 * count):
            content[at + byte] = wide_bytes[byte]
        offsets[row + 1] = at + count * (1 if is_small else 4)
    return offsets, content, flags


def _sales(history: History, edges: Integers) -> pd.DataFrame:
    if len(edges) < 2:
        return history.series[KEYS]
    offsets, content, flags = _pack(history.for_kernels(), edges[0], period_of_day(edges), len(edges) - 1)
    return history.series[KEYS].assign(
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


def unpack_levels(recent: pd.DataFrame, count: int) -> Floats:
    """By series and date; NaN where it had none."""
    levels = np.full((len(recent), count), np.nan, np.float32)
    if count and "past_levels" in recent and (is_known := recent["past_levels"].notna().to_numpy()).any():
        content = b"".join(recent["past_levels"][is_known].tolist())
        levels[is_known] = np.frombuffer(content, "<f4").reshape(-1, count)
    return cast(Floats, levels)


def _named_events(spans: pd.DataFrame, names: list[str], first_day: int, end: int) -> pd.DataFrame:
    """A holiday stands for its run-up too."""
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
    if calendar is None:
        return Recent(Timeline(), chain.histories.map(_sales, np.zeros(0, np.int64)))
    edges, events = calendar.edges[-1 - _MOST_PERIODS[chain.trading.periods.period] :], None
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


def _with_levels(
    rows: pd.DataFrame, policy: pd.DataFrame, earlier: pd.DataFrame, count: int, kept: list[int]
) -> pd.DataFrame:
    before = unpack_levels(rows[KEYS].merge(earlier, how="left", on=KEYS), count)
    levels = np.ascontiguousarray(np.column_stack([before, levels_in(rows, policy)])[:, kept], "<f4")
    return rows.assign(past_levels=_packed(levels.view(np.uint8), np.full(len(rows), True)))


def with_past_levels(
    recent: Recent,
    as_of: datetime.date,
    policy: Partitions[pd.DataFrame],
    policy_date: datetime.date,
    earlier: Recent | None,
) -> Recent:
    """They are handed on from run to run, so that no older run need be read, or kept."""
    dates = [*(earlier.timeline.level_dates if earlier else []), policy_date]
    kept = [at for at, date in enumerate(dates) if date < as_of][-_MOST_LEVELS:]
    if not kept:
        return recent
    rows = recent.rows.map(
        _with_levels, len(dates) - 1, kept, beside=[policy, earlier.rows if earlier else policy]
    )
    return replace(
        recent,
        timeline=recent.timeline.model_copy(update={"level_dates": [dates[at] for at in kept]}),
        rows=rows,
    )
