"""Reads as much of the sales as a job needs, and finds the days on which their history begins and ends."""

import datetime
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.sales import (
    LAST_DAY,
    Periods,
    count_trading,
    date_of,
    day_of,
    detect_periods,
    last_full_day,
    looks_unfinished,
)
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.sales import Sold, read_sales
from fillpoint.engine.tables.shuffling import count_codes
from fillpoint.engine.tables.survey import Survey, rows_of
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import InputOptions

_SALES_PER_PARTITION = 7_000_000
_LONGEST_SILENCE = 180
_STRAY_SHARE = 1e-2
_STORE_LIFE = {"first": "min", "last": "max", "rows": "sum"}


@dataclass(frozen=True)
class Sales:
    survey: Survey
    reading: Reading
    sold: Partitions[Sold]
    stores: pd.DataFrame
    """By store: the `first` and `last` day with a row, and its `rows`."""
    days: Integers
    """The days with a row, in order."""
    series_on_day: Integers
    volume: Floats
    periods: Periods
    is_cut: bool
    """Whether the table goes back further than was read."""

    @property
    def end(self) -> int:
        """The day after the last row's period."""
        return self.periods.end_of(int(self.days[-1]))


def partitions_for(rows: int, most_in_one: int) -> int:
    """Chooses the number of partitions: few, as each has a fixed cost, but enough to share out evenly."""
    count = max(math.ceil(rows / most_in_one), min(math.ceil(2 * rows / most_in_one), 16))
    return count + count % 2 * (count > 1)


def _days_and_stores(sold: Sold) -> tuple[Integers, pd.DataFrame]:
    """Counts each day's series and sales, in thousandths, and finds the days on which each store sold."""
    series, entries = sold.history.series, sold.history.entries
    counts = count_trading(sold.history, np.zeros(len(series), np.int64), 1, 0, LAST_DAY + 1)
    counts[0, 0] = count_codes(np.require(entries.day, requirements="W"), LAST_DAY + 1)
    ends = {"first": entries.day[entries.begin], "last": entries.day[entries.end - 1]}
    lives = pd.DataFrame(ends | {"rows": entries.end - entries.begin}, series.store, dtype=np.int64)
    return counts[:, 0], lives.groupby(level=0).agg(_STORE_LIFE)


def _add_days_and_stores(found: list[tuple[Integers, pd.DataFrame]]) -> tuple[Integers, pd.DataFrame]:
    days, lives = zip(*found, strict=True)
    return np.sum(days, axis=0), pd.concat(lives).groupby(level=0).agg(_STORE_LIFE)


def load_sales(
    pool: Pool,
    looked: Survey,
    options: InputOptions,
    history_days: int,
    least_partitions: int,
    span: tuple[int | None, int | None],
) -> Sales:
    """Reads what refreshes from the first day of `span` on need, up to its second; None is the sales' end."""
    first_refresh = looked.last_day if span[0] is None else span[0]
    start = 0 if first_refresh is None else first_refresh - history_days
    tasks = looked.tasks(start, span[1])
    all_rows = rows_of(looked.tasks(0, span[1]))
    count = options.partitions or max(partitions_for(rows_of(tasks), _SALES_PER_PARTITION), least_partitions)
    sold, reading = read_sales(pool, looked, (start, span[1]), count)
    (on_day, thousandths), stores = sold.map(_days_and_stores).reduce(_add_days_and_stores)
    days = np.flatnonzero(on_day)
    if span[0] is None and start > 0 and on_day[start:].sum() < _STRAY_SHARE * all_rows:
        # The last date may be a mistake, years after the real sales, which then were skipped.
        del sold
        return load_sales(pool, looked, options, history_days, least_partitions, (0, span[1]))
    if not len(days) or (span[1] is not None and days[0] >= span[1]):
        wanted = f"the {history_days // 7} weeks before {date_of(span[1])}" if span[1] else "its dates"
        raise InputError(f"{looked.location} has no sales in {wanted}; check --as-of, or the export")
    are_ends = bool(re.search("(?<!cal)end", looked.layouts[0].header_of("date") or "", re.IGNORECASE))
    volume = thousandths[days] / 1000
    # Of the days before `start` only a few rows are kept, so their totals say nothing.
    periods = detect_periods(
        days, np.where(days < start, volume[-1], volume), options.period, are_ends=are_ends
    )
    is_cut = days[0] < start or rows_of(tasks) < all_rows
    return Sales(looked, reading, sold, stores, days, on_day[days], volume, periods, is_cut)


def _unfinished(sales: Sales) -> int | None:
    """The start of the last week or month, if it is still running or has far too few sales."""
    periods = sales.periods
    if periods.period == "day":
        return None
    edges = periods.edges(periods.start_of(int(sales.days[0])), sales.end)
    totals = np.bincount(np.searchsorted(edges, sales.days, side="right") - 1, sales.volume)
    is_running = len(edges) > 2 and edges[-2] <= day_of(datetime.date.today()) < edges[-1] - 1
    is_thin = looks_unfinished(totals / np.diff(edges), 1, round(364 / periods.days))
    return int(edges[-2]) if is_running or is_thin else None


def _refuse_stray_dates(sales: Sales) -> None:
    """Stops at sales that are dated in the future, or long after all others.

    A mistyped year or an open order would move the as-of date, and turn every series into a dead one.
    """
    tomorrow = day_of(datetime.date.today()) + 1
    is_ahead = sales.days > sales.periods.end_of(tomorrow)
    if is_ahead.any() and (full := last_full_day(sales.days, sales.series_on_day)) <= tomorrow:
        raise InputError(
            f"{sales.survey.location}, column date: sales run to {date_of(full)}, and then a few rows are "
            f"dated in the future, up to {date_of(sales.days[-1])}. If they are open orders or mistakes, "
            f"give --as-of {date_of(sales.periods.end_of(full))}"
        )
    for gap in np.flatnonzero(np.diff(sales.days) > _LONGEST_SILENCE)[-1:]:
        if sales.series_on_day[gap + 1 :].sum() < _STRAY_SHARE * rows_of(sales.survey.tasks()):
            last, stray = (date_of(day) for day in sales.days[gap : gap + 2])
            raise InputError(
                f"{sales.survey.location}, column date: sales run to {last}, and then a few rows are dated "
                f"{stray} or later; correct them, or give --as-of "
                f"{date_of(sales.periods.end_of(day_of(last)))}"
            )


def span_of(
    sales: Sales, span: tuple[int | None, int | None], history_days: int
) -> tuple[int, int, list[str]]:
    """The first day of history, the day after its last, and what is to be said of them."""
    periods = sales.periods
    end = span[1] or sales.end
    notes = []
    if span[1] is None:
        _refuse_stray_dates(sales)
        if last := _unfinished(sales):
            notes.append(
                f"The last {periods.period} of the sales, {date_of(last)}, looks unfinished; it is left out. "
                f"If it is whole, give --as-of {date_of(end)}."
            )
            end = last
    first_day = max(
        (end if span[0] is None else span[0]) - history_days, periods.start_of(int(sales.days[0]))
    )
    return first_day, end, notes
