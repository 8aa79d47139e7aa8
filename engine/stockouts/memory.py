"""The levels that earlier refreshes published, and the terms that held then.

Each refresh hands them on, so that no older one need be kept, and today's items cannot rewrite the past.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fillpoint.engine.items import Rows, whole_days
from fillpoint.engine.numerics import Integers, Numbers, filled
from fillpoint.engine.partitions import Columnar, Partitions, key_hashes, names_of, rows_of_keys
from fillpoint.engine.sales import History

# As many weeks as a forecast reads. A stock-out that is no longer known would pass for low demand again.
_MOST_DATES = 112
REMEMBERED_TERMS = (
    Rows.case_pack,
    Rows.lead_time_days,
    Rows.counts_working_days,
    Rows.review_days,
    Rows.shelf_life_days,
    Rows.freshest_share,
    Rows.delivery_days,
    Rows.order_days,
)
REMEMBERED_COLUMNS = names_of(Columnar, Rows.reorder_level, Rows.current_reorder_level, *REMEMBERED_TERMS)
_STORED = Rows.since, *REMEMBERED_TERMS, Rows.current_reorder_level


@dataclass(frozen=True)
class Memory:
    dates: list[int]
    """From when each level was in force."""
    rows: Partitions[pd.DataFrame]
    """A row for each series and each change of its terms, with the day `since` which they hold.

    A series' first row also has its `past_levels`, and the `current_reorder_level` that it had before them.
    """


class SeriesLevels(NamedTuple):
    levels: Numbers
    """By series and date; NaN where it had none."""
    terms: Rows
    """One or more for each series, in order of its `row` and `since`.

    The first also holds for all earlier days.
    """

    @property
    def first_terms(self) -> Rows:
        return self.terms[np.diff(self.terms.row, prepend=-1) > 0]

    def subset(self, rows: Integers) -> "SeriesLevels":
        terms = self.terms[np.isin(self.terms.row, rows)]
        return SeriesLevels(self.levels[rows], terms.changed(row=np.searchsorted(rows, terms.row)))


@dataclass(frozen=True)
class PastLevels:
    dates: list[int]
    """From when each level was in force."""
    rows: Partitions[SeriesLevels]
    """In the order of the chain's series."""


def pack_levels(levels: Numbers) -> pd.api.extensions.ExtensionArray:
    """A cell for each series, with a float32 for each date."""
    content = np.ascontiguousarray(levels, "<f4")
    offsets = np.arange(len(content) + 1, dtype=np.int64) * 4 * content.shape[1]
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content.reshape(-1))]
    return pd.arrays.ArrowExtensionArray(pa.Array.from_buffers(pa.large_binary(), len(content), buffers))


def unpack_levels(rows: pd.DataFrame, count: int) -> Numbers:
    """Reads the column `past_levels` into an array by series and date."""
    levels = np.full((len(rows), count), np.nan, np.float32)
    if count and "past_levels" in rows and (is_known := rows["past_levels"].notna().to_numpy()).any():
        content = b"".join(rows["past_levels"][is_known].tolist())
        levels[is_known] = np.frombuffer(content, "<f4").reshape(-1, count)
    return levels


def _terms_in(rows: Rows, since: int) -> Rows:
    """Takes the terms from a policy or the items.

    A measured lead time counts in whole days, as it moves weekly.
    """
    lead_time = filled(rows.lead_time_days, 0)
    return Rows(rows.arrays(Columnar)).changed(
        since=since,
        case_pack=filled(rows.case_pack, 0),
        lead_time_days=np.where(rows.counts_working_days, lead_time.round(1), whole_days(lead_time)),
        counts_working_days=1.0 * rows.counts_working_days,
        review_days=filled(rows.review_days, 0),
        shelf_life_days=rows.shelf_life_days,
        freshest_share=rows.freshest_share,
        delivery_days=rows.delivery_days,
        order_days=rows.order_days,
        current_reorder_level=rows.current_reorder_level,
    )


def _extended(
    policy: pd.DataFrame, earlier: pd.DataFrame, count: int, kept: list[int], dates: list[int]
) -> pd.DataFrame:
    """Adds a policy's levels and terms to a partition's memory.

    `earlier` has `count` levels for each series, of which the `kept` stay. `dates` are theirs and the
    policy's.
    """
    earlier = earlier if count else earlier[:0]
    series, keys = pd.factorize(np.concatenate([key_hashes(earlier), key_hashes(policy)]))
    old, new = series[: len(earlier)], series[len(earlier) :]
    levels = np.full((len(keys), len(dates)), np.nan, np.float32)
    is_first = earlier["past_levels"].notna().to_numpy() if count else np.zeros(0, bool)
    levels[old[is_first], :-1] = unpack_levels(earlier[is_first], count)[:, kept]
    levels[new, -1] = Rows(policy).reorder_level
    rows = _terms_in(Rows(policy), dates[-1]).frame(*_STORED).assign(series=new)
    if "since" in earlier:
        rows = pd.concat([earlier.assign(series=old).loc[earlier["since"] < dates[-1], list(rows)], rows])
    rows = rows[np.asarray(~np.isnan(levels).all(axis=1))[rows["series"]]].sort_values(
        ["series", "since"], ignore_index=True
    )
    same = rows[["series", *names_of(*REMEMBERED_TERMS)]]
    rows = rows[(same != same.shift()).any(axis=1)]
    is_first = ~rows["series"].duplicated()
    is_over = (rows["series"].shift(-1) == rows["series"]) & (rows["since"].shift(-1) <= dates[0])
    firsts = rows[is_first].assign(past_levels=pack_levels(levels[rows["series"][is_first]]))
    return pd.concat([firsts, rows[~is_first & ~is_over]], ignore_index=True).drop(columns="series")


def remembering(memory: Memory | None, policy: Partitions[pd.DataFrame], date: int) -> Memory:
    """Adds a policy that is in force from `date` on. A series that it lacks keeps its past."""
    before = memory.dates if memory else []
    kept = [at for at, earlier in enumerate(before) if earlier < date][1 - _MOST_DATES :]
    dates = [*(before[at] for at in kept), date]
    return Memory(
        dates, policy.map(_extended, len(before), kept, dates, beside=[memory.rows if memory else policy])
    )


def series_levels(series: Rows, levels: Numbers, remembered: Rows | None = None) -> SeriesLevels:
    """Joins levels to the `remembered` terms, which have a `row`. A series without any has today's."""
    lot = np.fmax(series.case_pack, series.min_order_quantity)
    terms = _terms_in(series, 0).changed(row=np.arange(len(series)), case_pack=lot)
    if remembered is not None:
        terms = Rows.joined([terms[~np.isin(terms.row, remembered.row)], remembered])
    return SeriesLevels(levels, terms[np.lexsort((terms.since, terms.row))])


def _aligned(history: History, rows: pd.DataFrame, count: int, kept: int) -> SeriesLevels:
    rows = rows.assign(row=rows_of_keys(history.series, rows))
    rows = rows[rows["row"] >= 0]
    firsts = rows[rows["past_levels"].notna()]
    levels = np.full((len(history.series), kept), np.nan, np.float32)
    levels[firsts["row"]] = unpack_levels(firsts, count)[:, :kept]
    return series_levels(history.series, levels, Rows(rows.drop(columns="past_levels")))


def past_levels_of(histories: Partitions[History], memory: Memory, as_of: int) -> PastLevels | None:
    """Gives the chain's series what is remembered of them from before `as_of`, if there is anything."""
    dates = [date for date in memory.dates if date < as_of]
    rows = histories.map(_aligned, len(memory.dates), len(dates), beside=[memory.rows]) if dates else None
    return PastLevels(dates, rows) if rows else None
