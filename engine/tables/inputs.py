"""From the tables of sales and items to a chain of series on the workers."""

import datetime
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import Dates, Rows, depot_names, describe_sources, require_columns
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions, join_frames, names_of
from fillpoint.engine.sales import (
    Chain,
    History,
    Horizons,
    Matching,
    Periods,
    assemble,
    day_of,
    horizons_of,
    match_items,
)
from fillpoint.engine.tables.closures import supplier_names
from fillpoint.engine.tables.codes import Recoding, has_sold, recode
from fillpoint.engine.tables.findings import matching_findings, renamed_stores, renaming_findings
from fillpoint.engine.tables.further import FURTHER_TABLES, join_further
from fillpoint.engine.tables.keys import Known
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.reading import read_frames, read_whole
from fillpoint.engine.tables.sales import nothing_sold
from fillpoint.engine.tables.sales_span import Sales, load_sales, partitions_for, span_of
from fillpoint.engine.tables.schedules import with_holidays
from fillpoint.engine.tables.stores import read_stores, with_stores
from fillpoint.engine.tables.survey import Survey, Tables, rows_of
from fillpoint.engine.tables.weights import assortment_findings
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Source
from fillpoint.schemas.tables import EVENTS, ITEMS, LINKS, SALES, STOCK_HISTORY, STORES

_ITEMS_PER_PARTITION = 45_000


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


class _Items(NamedTuple):
    rows: Partitions[pd.DataFrame]
    survey: Survey
    reading: Reading
    horizons: Horizons


def _only_store(survey: Survey, stores: set[str], item_stores: set[str]) -> str | None:
    """Names the one store that the sales are of, or gives None if there are several."""
    if stores != {""}:
        return next(iter(stores)) if len(stores) == 1 else None
    if len(named := sorted(item_stores - {""})) > 1:
        raise InputError(
            f"{survey.location} has no column store, but the items name several ({named[0]}, {named[1]}); "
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
    """Reads the table of links, if there is one.

    A link that is left out would understate a SKU's demand unseen, so a bad one is an error.
    """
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


def _likes(history: History) -> pd.DataFrame:
    return history.series.frame(Rows.like_sku)[["sku", "like_sku"]].dropna().drop_duplicates()


def _with_dates(chain: Chain, columns: set[str]) -> Chain:
    """Notes what the items say of launches and ends."""
    likes = join_frames(chain.histories.collect(_likes)) if "like_sku" in columns else None
    return replace(
        chain,
        is_dated=not columns.isdisjoint(names_of(Dates)),
        likes=likes if likes is not None and len(likes) else None,
    )


def _refuse_what_needs_sales(tables: Tables, options: InputOptions) -> None:
    if tables.has(SALES) and options.is_adaptive:
        return
    if tables.has(EVENTS) or options.holidays:
        raise InputError(
            "events and holidays are learnt from sales; give --sales with the default --estimator, or "
            "drop them"
        )
    if tables.has(STOCK_HISTORY):
        raise InputError(
            "a stock history corrects sales; give --sales with the default --estimator, or drop it"
        )


def _matching(
    sales: Sales | None, items: _Items, recoding: Recoding, options: InputOptions, today: int
) -> Matching:
    """Gathers what is needed to match the sales' stores with the items'."""
    depots = {str(options.item_defaults.get("supplied_by", ""))} - {""}
    if "supplied_by" in items.survey.columns:
        depots = depots.union(*items.rows.map(Rows).collect(depot_names))
    if sales is None:
        return Matching(False, None, options.skip_stores, depots, [], today)
    stores = {recoding.stores.get(store, store) for store in sales.stores.index}
    only_store = _only_store(sales.survey, stores, items.reading.stores - depots)
    return Matching(
        True, only_store, options.skip_stores, depots, sorted(stores - {"", *options.skip_stores}), today
    )


def _refuse_an_empty_chain(chain: Chain, exceptions: Partitions[pd.DataFrame], columns: set[str]) -> None:
    if (not chain.trading.counts.any() and "demand_mean" not in columns) or not chain.trading.stores:
        for first in pd.concat(exceptions.collect(pd.DataFrame.head, 1)).head(1).itertuples():
            raise InputError(f"no series can be planned. The first is SKU {first.sku!r}: {first.detail}")


def _read_sales_and_items(
    tables: Tables,
    options: InputOptions,
    items_survey: Survey,
    history_needed: Callable[[float, int], int],
    span: tuple[int | None, int | None],
    least_partitions: int,
) -> tuple[Sales | None, _Items, int]:
    """Reads the sales and the items, and gives the days of history that are needed.

    Long lead times can have the sales read again.
    """
    pool = tables.pool
    history_days = history_needed(1, 1)
    sales = None
    count = options.partitions or max(
        partitions_for(rows_of(items_survey.tasks()), _ITEMS_PER_PARTITION), least_partitions
    )
    if tables.has(SALES):
        sales = load_sales(pool, tables.survey(SALES), options, history_days, count, span)
        count = len(sales.sold)
    rows, reading = read_frames(pool, items_survey, count)
    horizons = horizons_of(rows, options)
    if sales and (longer := history_needed(sales.periods.days, horizons.mean)) > history_days:
        history_days = longer
        if sales.is_cut:
            sales = load_sales(pool, sales.survey, options.changed(partitions=count), longer, count, span)
    return sales, _Items(rows, items_survey, reading, horizons), history_days


def load(
    tables: Tables,
    options: InputOptions,
    history_needed: Callable[[float, int], int],
    span: tuple[int | None, int | None] | None = None,
    least_partitions: int = 1,
) -> Inputs:
    """Reads and joins all tables into a chain of series, with the exceptions and warnings.

    `span` is a backtest's first refresh and its end; by default both are the as-of date. `history_needed`
    gives the days before a refresh, from the days of a period and of the mean horizon.
    """
    as_of = day_of(options.as_of) if options.as_of else None
    span = span or (as_of, as_of)
    _refuse_what_needs_sales(tables, options)
    # The further tables are looked at first, so that a fault in one shows before the sales are read.
    surveys = [tables.survey(table) for table in FURTHER_TABLES if tables.has(table)]
    items_survey = tables.survey(ITEMS, needed_item_columns(options))
    require_columns(items_survey.columns, options, items_survey.location, needs_demand=not tables.has(SALES))
    read: dict[str, tuple[Survey, Reading]] = {}
    links = _read_links(tables, read)
    sales, items, history_days = _read_sales_and_items(
        tables, options, items_survey, history_needed, span, least_partitions
    )
    read[ITEMS.name] = items.survey, items.reading
    if sales:
        read[SALES.name] = sales.survey, sales.reading
    first_day, end, notes = span_of(sales, span, history_days) if sales else (0, 0, [])

    sold = sales.sold if sales else Partitions.build(tables.pool, nothing_sold, range(len(items.rows)))
    if links is not None and not any(sold.collect(has_sold, set(links["sku"]))):
        notes.append(f"{read[LINKS.name][0].location}: none of its SKUs has sales, so nothing of it is used")
    sold, item_rows, recoding = recode(sold, items.rows, items.reading.stores, links)
    items = items._replace(rows=item_rows)
    matching = _matching(sales, items, recoding, options, end or as_of or day_of(datetime.date.today()))
    stores = shut = None
    if tables.has(STORES):
        present = {*matching.stores, *items.reading.stores, matching.only_store or ""} - {""}
        stores, shut, looked, reading = read_stores(tables, present, matching.today)
        read[STORES.name], matching = (looked, reading), matching._replace(new_stores=stores)
    matched = sold.map(match_items, options, matching, beside=[items.rows])
    periods = sales.periods if sales else Periods("day", 0)
    chain = assemble(matched.map(itemgetter(0)), periods, items.horizons, first_day, end)
    exceptions = matched.map(itemgetter(1))
    columns = items.survey.columns | set(options.item_defaults)
    _refuse_an_empty_chain(chain, exceptions, columns)

    places = {*chain.trading.stores, *matching.stores, *options.skip_stores} | items.reading.stores - {""}
    names: dict[str, Collection[str]] = {"store": places, "group": chain.groups}
    if any("supplier" in survey.table.names for survey in surveys):
        names["supplier"] = supplier_names(chain) - {""}
    known = Known(items.rows, names, recoding.stores)
    chain = _with_dates(chain, items.survey.columns)
    if stores is not None and shut is not None:
        chain = with_stores(chain, stores, shut)
    joined = join_further(chain, exceptions, surveys, known, matching.only_store, end or as_of)
    read |= joined.read
    chain = with_holidays(joined.chain, options.holidays, end) if options.holidays else joined.chain

    successors = renamed_stores(sales.stores, recoding.stores, periods, end) if sales else {}
    warnings = [
        *sorted(note for _, reading in read.values() for note in reading.notes),
        *notes,
        *joined.warnings,
        *matching_findings(chain, items.rows, joined.exceptions, recoding.stores),
        *assortment_findings(chain, items.survey, options),
        *renaming_findings(successors),
    ]
    days = sales.days if sales else np.zeros(0, np.intp)
    return Inputs(
        chain,
        joined.exceptions,
        columns,
        end if sales else None,
        days,
        read,
        warnings,
        successors,
        joined.stock_history,
    )
