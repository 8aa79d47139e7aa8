"""From the tables of sales and items to a chain of series on the workers."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    DATED_COLUMNS,
    depot_names,
    describe_sources,
    first_and_count,
    require_columns,
    unused_rows,
)
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, Pool, join_frames, stacked
from fillpoint.engine.sales import (
    LAST_DAY,
    Chain,
    History,
    Matching,
    Periods,
    assemble,
    count_trading,
    date_of,
    day_of,
    detect_periods,
    horizons_of,
    last_full_day,
    looks_unfinished,
    match_items,
)
from fillpoint.engine.tables.closures import with_closures
from fillpoint.engine.tables.codes import recode
from fillpoint.engine.tables.findings import matching_findings, renamed_stores, renaming_findings
from fillpoint.engine.tables.forecasts import with_forecasts
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.reading import read_frames, read_whole
from fillpoint.engine.tables.receipts import with_receipts
from fillpoint.engine.tables.sales import Sold, nothing_sold, read_sales
from fillpoint.engine.tables.schedules import with_events, with_holidays, with_listed
from fillpoint.engine.tables.shuffling import count_codes
from fillpoint.engine.tables.stock_history import stock_of
from fillpoint.engine.tables.suppliers import with_suppliers
from fillpoint.engine.tables.survey import Survey, Tables, rows_of
from fillpoint.engine.tables.weights import assortment_findings
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Source
from fillpoint.schemas.tables import (
    CLOSURES,
    EVENTS,
    FORECASTS,
    ITEMS,
    LINKS,
    RECEIPTS,
    SALES,
    STOCK_HISTORY,
    SUPPLIERS,
)

_SALES_PER_PARTITION, _ITEMS_PER_PARTITION = 7_000_000, 45_000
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


@dataclass(frozen=True)
class Inputs:
    chain: Chain
    exceptions: Partitions[pd.DataFrame]
    columns: set[str]
    """Of the items, with those that have a default."""
    as_of: int | None
    """None without sales."""
    sales_days: Integers
    read: dict[str, tuple[Survey, Reading]]
    warnings: list[str]
    """What the reading and the matching of the tables found."""
    successors: dict[str, str]
    """For a store whose sales stop just as a new store's start, the new one."""
    stock_history: Partitions[pd.DataFrame] | None

    @property
    def has_stock_flags(self) -> bool:
        return "sales" in self.read and "in_stock" in self.read["sales"][0].columns

    @property
    def sources(self) -> dict[str, Source]:
        return {name: _source(*table) for name, table in self.read.items()}


def _partitions_for(rows: int, most_in_one: int) -> int:
    """Each has a fixed cost, so they are large; but enough to share out, and even in number."""
    count = max(math.ceil(rows / most_in_one), min(math.ceil(2 * rows / most_in_one), 16))
    return count + count % 2 * (count > 1)


def _days_and_stores(sold: Sold) -> tuple[Integers, pd.DataFrame]:
    """By day, the series with a row and their sales in thousandths; and the days on which each store sold."""
    series, entries = sold.history.series, sold.history.entries
    counts = count_trading(sold.history, np.zeros(len(series), np.int64), 1, 0, LAST_DAY + 1)
    counts[0, 0] = count_codes(np.require(entries.day, requirements="W"), LAST_DAY + 1)
    ends = {"first": entries.day[entries.begin], "last": entries.day[entries.end - 1]}
    lives = pd.DataFrame(ends | {"rows": entries.end - entries.begin}, series["store"].array, dtype=np.int64)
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
    tasks, all_rows = looked.tasks(start, span[1]), rows_of(looked.tasks(0, span[1]))
    count = options.partitions or max(_partitions_for(rows_of(tasks), _SALES_PER_PARTITION), least_partitions)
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
    """A mistyped year or an open order would move the as-of date, and turn every series into a dead one."""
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
                f"{stray} or later; "
                f"correct them, or give --as-of {date_of(sales.periods.end_of(day_of(last)))}"
            )


def _only_store(survey: Survey, stores: set[str], item_stores: set[str]) -> str | None:
    if stores != {""}:
        return next(iter(stores)) if len(stores) == 1 else None
    if len(named := sorted(item_stores - {""})) > 1:
        raise InputError(
            f"{survey.location} has no column store, but the items name several ({named[0]}, "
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


def _read_links(tables: Tables, read: dict[str, tuple[Survey, Reading]]) -> pd.DataFrame | None:
    """A link that is left out would understate a SKU's demand unseen, so a bad one is an error."""
    if not tables.has(LINKS):
        return None
    links, looked, reading = read_whole(tables, LINKS)
    if reading.first_fault:
        raise InputError(reading.first_fault)
    links = links.drop_duplicates(["sku", "counts_as", "factor"])
    for place in describe_sources(links[links.duplicated(["sku", "counts_as"])]).head(1):
        raise InputError(f"{place}this link has an earlier row with another factor; keep one")
    read["links"] = looked, reading
    return links


def _span_of(
    sales: Sales, span: tuple[int | None, int | None], history_days: int
) -> tuple[int, int, list[str]]:
    """The first day of history, the day after its last, and what is to be said of them."""
    periods, end, notes = sales.periods, span[1] or sales.end, []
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


def _likes(history: History) -> pd.DataFrame:
    return history.series[["sku", "like_sku"]].dropna().drop_duplicates()


def _with_dates(chain: Chain, columns: set[str]) -> Chain:
    """Notes what the items say of launches and ends."""
    likes = join_frames(chain.histories.collect(_likes)) if "like_sku" in columns else None
    return replace(
        chain,
        is_dated=not columns.isdisjoint(DATED_COLUMNS),
        likes=likes if likes is not None and len(likes) else None,
    )


def load(
    tables: Tables,
    options: InputOptions,
    history_needed: Callable[[float, int], int],
    span: tuple[int | None, int | None] | None = None,
    least_partitions: int = 1,
) -> Inputs:
    """`span` is a backtest's first refresh and its end; by default both are the as-of date.

    `history_needed` gives the days before a refresh, from the days of a period and of the mean horizon.
    """
    pool, as_of = tables.pool, day_of(options.as_of) if options.as_of else None
    span = span or (as_of, as_of)
    if (tables.has(EVENTS) or options.holidays) and (not tables.has(SALES) or not options.is_adaptive):
        raise InputError(
            "events and holidays are learnt from sales; give --sales with the default --estimator, or "
            "drop them"
        )
    if tables.has(STOCK_HISTORY) and (not tables.has(SALES) or not options.is_adaptive):
        raise InputError(
            "a stock history corrects sales; give --sales with the default --estimator, or drop it"
        )
    beside = {
        table.name: tables.survey(table)
        for table in (EVENTS, FORECASTS, RECEIPTS, STOCK_HISTORY)
        if tables.has(table)
    }
    items_survey = tables.survey(ITEMS, needed_item_columns(options))
    require_columns(items_survey.columns, options, items_survey.location, needs_demand=not tables.has(SALES))
    count = options.partitions or max(
        _partitions_for(rows_of(items_survey.tasks()), _ITEMS_PER_PARTITION), least_partitions
    )
    read: dict[str, tuple[Survey, Reading]] = {}
    links, history_days = _read_links(tables, read), history_needed(1, 1)
    sales = (
        load_sales(pool, tables.survey(SALES), options, history_days, count, span)
        if tables.has(SALES)
        else None
    )
    items, items_reading = read_frames(pool, items_survey, count := len(sales.sold) if sales else count)
    horizons = horizons_of(items, options)
    if sales and (longer := history_needed(sales.periods.days, horizons.mean)) > history_days:
        history_days = longer
        if sales.is_cut:
            sales = load_sales(pool, sales.survey, options.changed(partitions=count), longer, count, span)
    first_day, end, notes = _span_of(sales, span, history_days) if sales else (0, 0, [])
    sold = sales.sold if sales else Partitions.build(pool, nothing_sold, range(count))
    read |= {"items": (items_survey, items_reading)} | (
        {"sales": (sales.survey, sales.reading)} if sales else {}
    )

    sold, items, recoding = recode(sold, items, items_reading.stores, links)
    stores: set[str] = set()
    only_store, depots = None, {str(options.item_defaults.get("supplied_by", ""))} - {""}
    if "supplied_by" in items_survey.columns:
        depots = depots.union(*items.collect(depot_names))
    if sales:
        stores = {recoding.stores.get(store, store) for store in sales.stores.index}
        only_store = _only_store(sales.survey, stores, items_reading.stores - depots)
    matched = sold.map(
        match_items,
        options,
        Matching(
            sales is not None,
            only_store,
            options.skip_stores,
            depots,
            sorted(stores - {"", *options.skip_stores}),
        ),
        beside=[items],
    )
    chain = assemble(
        matched.map(itemgetter(0)), sales.periods if sales else Periods("day", 0), horizons, first_day, end
    )
    exceptions, columns = matched.map(itemgetter(1)), items_survey.columns | set(options.item_defaults)
    if (not chain.trading.counts.any() and "demand_mean" not in columns) or not chain.trading.stores:
        for first in pd.concat(exceptions.collect(pd.DataFrame.head, 1)).head(1).itertuples():
            raise InputError(f"no series can be planned. The first is SKU {first.sku!r}: {first.detail}")
    if looked := beside.get("events"):
        events, events_reading = read_frames(pool, looked, count)
        read["events"] = looked, events_reading
        chain, listed = with_events(chain, events, items, recoding, only_store)
        exceptions = stacked(exceptions, listed)
    chain = _with_dates(chain, items_survey.columns)
    if looked := beside.get("forecasts"):
        rows, forecasts_reading = read_frames(pool, looked, count)
        read["forecasts"] = looked, forecasts_reading
        chain, listed, doubts = with_forecasts(chain, (rows, looked), items, recoding, only_store)
        exceptions, notes = (
            stacked(exceptions, listed),
            notes + doubts + unused_rows(listed.collect(first_and_count)),
        )
    for table, attach in ((CLOSURES, with_closures), (SUPPLIERS, with_suppliers)):
        if tables.has(table):
            whole, looked, whole_reading = read_whole(tables, table)
            read[table.name] = looked, whole_reading
            chain, unusable = attach(chain, whole, recoding)
            exceptions, notes = (
                with_listed(exceptions, unusable),
                notes + unused_rows([first_and_count(unusable)]),
            )
    if looked := beside.get("receipts"):
        receipts, receipts_reading = read_frames(pool, looked, count)
        read["receipts"] = looked, receipts_reading
        chain, listed, unused = with_receipts(chain, receipts, recoding, end or as_of)
        exceptions, notes = stacked(exceptions, listed), notes + unused
    stock = None
    if looked := beside.get("stock_history"):
        rows, stock_reading = read_frames(pool, looked, count)
        read["stock_history"] = looked, stock_reading
        stock, listed = stock_of(chain, rows, (looked, stock_reading.stores), recoding, only_store)
        exceptions = stacked(exceptions, listed)
    if options.holidays:
        chain = with_holidays(chain, options.holidays, end)
    successors = renamed_stores(sales.stores, recoding.stores, sales.periods, end) if sales else {}
    warnings = [
        *sorted(note for _, reading in read.values() for note in reading.notes),
        *notes,
        *matching_findings(chain, items, exceptions, recoding.stores),
        *assortment_findings(chain, items_survey, options),
        *renaming_findings(successors),
    ]
    days = sales.days if sales else np.zeros(0, np.intp)
    return Inputs(chain, exceptions, columns, end if sales else None, days, read, warnings, successors, stock)
