"""The daily sales of one partition's series. Days without a row take no room."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, compiled, forward
from fillpoint.engine.partitions import Weighed
from fillpoint.engine.sales.periods import Periods, period_of_day

# The bits of an entry's flags. Those above these two hold the chance of a stock-out that was only inferred.
OUT_OF_STOCK, PROMOTION = 1, 2
CHANCE_SHIFT, CHANCE_STEPS = 2, 63
# Days count from 1970 and fit sixteen bits.
LAST_DAY = 65_000
NEVER = LAST_DAY + 1


class Entries(NamedTuple):
    """Series i owns the entries from begin[i] up to end[i], in order of day."""

    begin: Integers
    end: Integers
    day: Integers
    quantity: Numbers
    flags: Integers


@dataclass(frozen=True)
class History(Weighed):
    series: Rows
    """With the days of their first sales, and later with the item columns."""
    entries: Entries
    events: pd.DataFrame | None = None
    """Those that name a SKU."""
    receipts: pd.DataFrame | None = None
    forecasts: pd.DataFrame | None = None
    """The planner's: KEYS, `start`, `stop`, `quantity` and `is_firm`, with the rows that win last."""

    @property
    def tables(self) -> list[pd.DataFrame | None]:
        return [self.events, self.receipts, self.forecasts]

    def subset(self, rows: Flags | Integers) -> "History":
        """Shares its entries with the whole."""
        entries = self.entries._replace(begin=self.entries.begin[rows], end=self.entries.end[rows])
        return replace(self, series=self.series[rows].renumbered(), entries=entries)

    def compacted(self) -> "History":
        """Gives the same history without the entries and rows that belong to none of its series."""
        lengths = self.entries.end - self.entries.begin
        end = np.cumsum(lengths)
        kept = np.arange(lengths.sum()) + np.repeat(self.entries.end - end, lengths)
        day, quantity, flags = (column[kept] for column in self.entries[2:])
        tables = (
            None if table is None else table[table["sku"].isin(self.series.sku.unique())]
            for table in self.tables
        )
        return History(self.series, Entries(end - lengths, end, day, quantity, flags), *tables)

    def for_kernels(self) -> Entries:
        """Gives the entries in fixed types, so that each kernel is compiled once."""
        types = (np.int64, np.int64, np.uint16, np.float64, np.uint8)
        return Entries(
            *(np.require(column, kind, ["C", "W"]) for column, kind in zip(self.entries, types, strict=True))
        )


def join_histories(histories: list[History]) -> History:
    """Joins histories into one, in order of key, however the series were partitioned."""
    offsets = np.cumsum([0] + [len(history.entries.day) for history in histories[:-1]])
    shifted = [
        history.entries._replace(begin=history.entries.begin + offset, end=history.entries.end + offset)
        for history, offset in zip(histories, offsets, strict=True)
    ]
    series = Rows.joined([history.series for history in histories])
    tables = (
        None if frames[0] is None else pd.concat(frames)
        for frames in zip(*(history.tables for history in histories), strict=True)
    )
    entries = Entries(*(np.concatenate(columns) for columns in zip(*shifted, strict=True)))
    joined = History(series, entries, *tables)
    return joined.subset(series.in_order(Rows.sku, Rows.store))


@compiled
def stockout_chance(marks: int) -> float:
    return 1.0 if marks & OUT_OF_STOCK else (marks >> CHANCE_SHIFT) / CHANCE_STEPS


def stockout_chances(marks: Integers) -> Floats:
    return np.asarray([stockout_chance(value) for value in range(256)])[marks]


@compiled
def expand(
    entries: Entries, row: int, first_day: int, period_of_day: Integers, sold: Floats, marks: Integers
) -> None:
    """Writes one series' net sales and flags for each period.

    `period_of_day` covers the days from `first_day` on.
    """
    sold[:] = 0.0
    marks[:] = 0
    begin, end = entries.begin[row], entries.end[row]
    for entry in range(forward(begin + np.searchsorted(entries.day[begin:end], first_day)), end):
        offset = np.uint64(entries.day[entry] - first_day)
        if offset >= len(period_of_day):
            break
        period = np.uint64(period_of_day[offset])
        sold[period] += entries.quantity[entry]
        marks[period] |= entries.flags[entry]


def sales_between(history: History, edges: Integers) -> tuple[Floats, Integers]:
    """Gives the net sales and flags, by series and stretch of days."""
    sold, marks = (np.zeros((len(history.series), len(edges) - 1), kind) for kind in (np.float64, np.uint8))
    _expand_all(history.for_kernels(), edges[0], period_of_day(edges), sold, marks)
    return sold, marks


def daily_sales(history: History, periods: Periods, start: int, end: int) -> tuple[Floats, Integers]:
    """Sales and flags, a row for each series. A week's or a month's total is spread evenly over its days."""
    edges = periods.edges(periods.start_of(start), periods.end_of(end - 1))
    sold, marks = sales_between(history, edges)
    days = period_of_day(edges)[start - edges[0] : end - edges[0]]
    return (np.maximum(sold, 0) / np.diff(edges)).take(days, axis=1), marks.take(days, axis=1)


@compiled
def _expand_all(entries: Entries, first_day: int, lookup: Integers, sold: Floats, marks: Integers) -> None:
    for row in range(len(sold)):
        expand(entries, row, first_day, lookup, sold[row], marks[row])
