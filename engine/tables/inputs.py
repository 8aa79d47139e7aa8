"""From the tables of sales and items to a chain of series on the workers."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import pandas as pd

from fillpoint.engine.items import require_columns
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.sales import (
    LAST_DAY,
    Chain,
    History,
    Matching,
    Periods,
    assemble,
    date_of,
    day_of,
    detect_period,
    match_items,
)
from fillpoint.engine.tables.reading import Reading, no_history, read_frames, read_sales
from fillpoint.engine.tables.survey import ROWS_PER_TASK, Survey, Tables, rows_of
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Source
from fillpoint.schemas.tables import ITEMS, SALES

ITEM_ROWS_PER_PARTITION = 30_000
_LONGEST_SILENCE = 180
_STRAY_SHARE = 1e-2


@dataclass(frozen=True)
class Sales:
    survey: Survey
    reading: Reading
    histories: Partitions[tuple[History, pd.DataFrame]]
    stores: set[str]
    days: Integers
    """The days with a row, in order."""
    series_on_day: Integers
    periods: Periods

    @property
    def end(self) -> int:
        """The day after the last row's period."""
        return self.periods.end_of(int(self.days[-1]))


@dataclass(frozen=True)
class Inputs:
    chain: Chain
    exceptions: Partitions[pd.DataFrame]
    columns: set[str]
    """Of the items, with those that have a default."""
    as_of: int | None
    """None without sales."""
    sales_days: Integers
    sources: dict[str, Source]
    warnings: list[str]


def _days_and_stores(sales: tuple[History, pd.DataFrame]) -> tuple[Integers, set[str]]:
    return np.bincount(sales[0].entries.day, minlength=LAST_DAY + 1), set(sales[0].series["store"].unique())


def _add_days_and_stores(found: list[tuple[Integers, set[str]]]) -> tuple[Integers, set[str]]:
    return np.sum([days for days, _ in found], axis=0), set().union(*(stores for _, stores in found))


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
    count = options.partitions or max(math.ceil(rows_of(tasks) / ROWS_PER_TASK), least_partitions)
    histories, reading = read_sales(pool, looked, tasks, count, start)
    on_day, stores = histories.map(_days_and_stores).reduce(_add_days_and_stores)
    days = np.flatnonzero(on_day)
    if not len(days) or (span[1] is not None and days[0] >= span[1]):
        wanted = f"the {history_days // 7} weeks before {date_of(span[1])}" if span[1] else "its dates"
        raise InputError(f"{looked.location} has no sales in {wanted}; check --as-of, or the export")
    period = detect_period(days) if options.period == "auto" else options.period
    return Sales(looked, reading, histories, stores, days, on_day[days], Periods(period, int(days[0])))


def _refuse_stray_dates(sales: Sales) -> None:
    """One mistyped year would move the as-of date, and turn every series into a dead one."""
    for gap in np.flatnonzero(np.diff(sales.days) > _LONGEST_SILENCE)[-1:]:
        if sales.series_on_day[gap + 1 :].sum() < _STRAY_SHARE * rows_of(sales.survey.tasks()):
            last, stray = (date_of(day) for day in sales.days[gap : gap + 2])
            raise InputError(
                f"{sales.survey.location}, column date: sales run to {last}, and then a few rows are dated "
                f"{stray} or later; "
                f"correct them, or give --as-of {date_of(sales.periods.end_of(day_of(last)))}"
            )


def _only_store(sales: Sales, item_stores: set[str]) -> str | None:
    if sales.stores != {""}:
        return next(iter(sales.stores)) if len(sales.stores) == 1 else None
    if len(named := sorted(item_stores - {""})) > 1:
        raise InputError(
            f"{sales.survey.location} has no column store, but the items name several ({named[0]}, "
            f"{named[1]}); "
            "add it, or name yours with --columns store=HEADER"
        )
    return named[0] if named else ""


def _source(looked: Survey, reading: Reading) -> Source:
    return Source(
        location=looked.location, files=len(looked.layouts), rows=reading.rows, fingerprint=looked.fingerprint
    )


def needed_item_columns(options: InputOptions) -> list[str]:
    return [
        column.name
        for column in ITEMS.columns
        if column.required and column.name not in options.item_defaults
    ]


def load(
    tables: Tables,
    options: InputOptions,
    history_days: int,
    span: tuple[int | None, int | None] | None = None,
    least_partitions: int = 1,
) -> Inputs:
    """`span` is a backtest's first refresh and its end; by default both are the as-of date."""
    pool, as_of = tables.pool, day_of(options.as_of) if options.as_of else None
    span = span or (as_of, as_of)
    items_survey = tables.survey(ITEMS, needed_item_columns(options))
    require_columns(items_survey.columns, options, items_survey.location, needs_demand=not tables.has(SALES))
    count = options.partitions or max(
        math.ceil(rows_of(items_survey.tasks()) / ITEM_ROWS_PER_PARTITION), least_partitions
    )
    sales = None
    if tables.has(SALES):
        sales = load_sales(pool, tables.survey(SALES), options, history_days, count, span)
        if span[1] is None:
            _refuse_stray_dates(sales)
    histories = sales.histories if sales else Partitions.build(pool, no_history, range(count))
    items, items_reading = read_frames(pool, items_survey, len(histories))
    matching = Matching(
        sales is not None, _only_store(sales, items_reading.stores) if sales else None, options.skip_stores
    )
    matched = histories.map(match_items, options, matching, beside=[items])

    read = {"items": (items_survey, items_reading)} | (
        {"sales": (sales.survey, sales.reading)} if sales else {}
    )
    periods, first_day, end = Periods("day", 0), 0, 0
    if sales:
        periods, end = sales.periods, span[1] or sales.end
        first_day = max(
            (end if span[0] is None else span[0]) - history_days,
            int(periods.edges(sales.days[0] - 31, sales.days[0])[-1]),
        )
    inputs = Inputs(
        assemble(matched.map(itemgetter(0)), periods, first_day, end),
        matched.map(itemgetter(1)),
        items_survey.columns | set(options.item_defaults),
        end if sales else None,
        sales.days if sales else np.zeros(0, np.intp),
        {name: _source(*table) for name, table in read.items()},
        sorted(note for _, reading in read.values() for note in reading.notes),
    )
    has_no_demand = not inputs.chain.trading.counts.any() and "demand_mean" not in inputs.columns
    if has_no_demand or not inputs.chain.trading.stores:
        for first in pd.concat(inputs.exceptions.collect(pd.DataFrame.head, 1)).head(1).itertuples():
            raise InputError(f"no series can be planned. The first is SKU {first.sku!r}: {first.detail}")
    return inputs
