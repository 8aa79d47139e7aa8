"""Where the business stands on a day: each series with its level, its stock and what is on its way."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    UNREADABLE,
    Closures,
    Rows,
    SupplierTerms,
    arrivals,
    delivery_weekdays,
    describe_sources,
    distinct_rows,
    first_and_count,
    join_exceptions,
    labels,
    sort_out,
    supply_calendar,
    unused_rows,
    weekdays,
    with_columns,
    with_terms,
    without_closures,
)
from fillpoint.engine.numerics import Numbers, filled
from fillpoint.engine.ordering.doubts import coverage_findings
from fillpoint.engine.ordering.expiry import by_age
from fillpoint.engine.ordering.open_orders import OPEN_COLUMNS, Opened, with_open_orders
from fillpoint.engine.ordering.series import series_in_stock
from fillpoint.engine.partitions import inline
from fillpoint.engine.sales import day_of
from fillpoint.engine.tables import (
    Known,
    Tables,
    closed_for,
    names_in,
    read_frames,
    read_whole,
    usable_closures,
    usable_terms,
)
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ModelOptions, OrderOptions
from fillpoint.schemas.tables import CLOSURES, ITEMS, KEYS, LEVELS, OPEN_ORDERS, SUPPLIERS
from fillpoint.schemas.values import WEEKDAYS


class Positions(NamedTuple):
    rows: Rows
    """The series that can be ordered for, with their `Position`."""
    lots: pd.DataFrame | None
    """The stock by expiry date, where it has such dates."""
    expiring: pd.DataFrame | None
    open_lines: pd.DataFrame | None
    """None without a table of open orders."""
    notes: pd.DataFrame
    """The other series, and the odd open orders."""
    warnings: list[str]


def _with_further_tables(tables: Tables, frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Gives the rows any closures, newer terms and levels by delivery day, and returns any warnings."""
    rows, warnings = Rows(frame), list[str]()
    for table in filter(tables.has, (CLOSURES, SUPPLIERS, LEVELS)):
        suppliers, stores = names_in(rows), rows.store.unique().tolist()
        known = Known(inline(frame), {"store": stores, "supplier": suppliers - {""}})
        found, _, reading = read_whole(tables, table, known)
        warnings += sorted(reading.notes)
        if table is LEVELS:
            found = found.assign(delivery_day=Rows(found).delivery_day).drop_duplicates(
                [*KEYS, "delivery_day"]
            )
            by_day = Rows(rows.frame(Rows.delivery_day).merge(found, how="left"))
            rows = rows.changed(reorder_level=filled(by_day.reorder_level, rows.reorder_level))
            continue
        usable, attach = (usable_closures, closed_for) if table is CLOSURES else (usable_terms, with_terms)
        found, unusable = usable(found, suppliers, stores)
        warnings += unused_rows([first_and_count(unusable)])
        rows = attach(rows, found)
    return with_columns(frame, rows.arrays(Closures, SupplierTerms, Rows.reorder_level)), warnings


def _delivery_days(rows: Rows, today: int, options: OrderOptions) -> Numbers:
    """Names the weekday of the delivery that each series orders today: blank for any day, or "none"."""
    calendar = supply_calendar(rows, options.closed_days)
    is_due = (
        np.where(calendar.truck_days, calendar.truck_days, calendar.open_days) >> weekdays(np.array(today))
        & 1
    )
    names = np.where(
        calendar.truck_days, np.array(WEEKDAYS)[weekdays(arrivals(without_closures(calendar), today))], ""
    )
    return np.where(is_due, names, "none")


def _usable(rows: pd.DataFrame, today: int) -> tuple[Rows, pd.DataFrame]:
    """Gives the series whose stock and item are known, and notes on the others."""
    series, place = Rows(rows), describe_sources(rows)
    deliveries = delivery_weekdays(series)
    usable, unusable = sort_out(
        series,
        [
            (~rows["is_counted"], "no-position", "it is in items but not in the stock; add its position"),
            (rows["stock_fault"].notna(), "bad-stock", rows["stock_fault"]),
            (~rows["is_item"], "no-item", rows["stock_row"] + "this SKU has no row in items; add one"),
            (labels(rows, "fault") != "", "bad-item", labels(rows, "fault")),
            (
                deliveries == UNREADABLE,
                "bad-item",
                place + "delivery_days or order_days is unreadable; write it as Mon Wed Fri",
            ),
            (
                (deliveries > 0) & np.isnan(series.lead_time_days),
                "bad-item",
                place + "delivery_days needs lead_time_days",
            ),
        ],
    )
    calendar = supply_calendar(usable)
    arrival = arrivals(calendar, today)
    days_late = arrival - arrivals(without_closures(calendar), today)
    return usable.changed(arrival=arrival, days_late=days_late), unusable


def read_positions(
    tables: Tables,
    options: OrderOptions,
    on: datetime.date,
    policy: pd.DataFrame | None,
    item_defaults: dict[str, float | str] | None = None,
) -> Positions:
    """Reads the tables of one day, and joins them to the levels.

    Parameters
    ----------
    tables : The stock, and any items, open orders, closures, suppliers and levels.
    options, on : The order rule, and the day of ordering.
    policy : The levels in force. Without it, the items' current_reorder_level counts.
    item_defaults : For the table of items.
    """
    items, warnings, today = None, list[str](), day_of(on)
    if tables.has(ITEMS):
        frames, reading = read_frames(tables.pool, tables.survey(ITEMS, ["sku"]), 1)
        items, warnings = distinct_rows(frames.fetch()[0], today), sorted(reading.notes)
    rows, stock = series_in_stock(
        tables, items, policy, ModelOptions.checked(item_defaults=item_defaults or {})
    )
    warnings += sorted(stock.reading.notes)
    if options.strategy != "nq" and "shelf_capacity" not in rows:
        raise InputError(
            f"the items have no column shelf_capacity, which --strategy {options.strategy} needs; add it"
        )
    if count := (rows["is_counted"] & ~rows["is_planned"] & rows["reorder_level"].notna()).sum() * (
        policy is not None
    ):
        warnings.append(f"{count:,} series are not in the run, and follow their current_reorder_level.")
    if tables.has(SUPPLIERS) and policy is not None and "order_cycle_days" not in rows:
        warnings.append(
            "The levels were planned without --suppliers, so their promised service and stock do not allow "
            "for these terms."
        )
    rows = rows.assign(delivery_day=_delivery_days(Rows(rows), today, options))
    rows, doubts = _with_further_tables(tables, rows)
    fills_shelf = (Rows(rows).shelf_capacity >= 0) & (options.strategy == "shelf-only")
    lacks_level = rows["reorder_level"].isna() & ~fills_shelf
    if lacks_level.all() and options.strategy != "shelf-only":
        raise InputError(
            "there are no reorder levels; give --out with a published run, or add current_reorder_level to "
            "the items"
        )
    opened = Opened(rows, pd.DataFrame(columns=OPEN_COLUMNS), join_exceptions([]), [])
    if tables.has(OPEN_ORDERS):
        opened = with_open_orders(tables, rows, today)
    rows, doubts = opened.rows, doubts + opened.warnings
    has_level = (~lacks_level | (tables.has(LEVELS) & (rows["delivery_day"] == "none"))) & rows["is_item"]
    warnings += doubts + coverage_findings(rows, stock, has_level.to_numpy())
    # A store that the stock does not cover is not listed series by series.
    rows = rows[rows["store"].isin(["", *stock.series["store"].unique()])]
    aged, expiring = by_age(Rows(rows), stock.lots, today)
    rows = rows.assign(lacks_level=lacks_level, **aged.arrays(Rows.inventory_position, Rows.free_stock))
    usable, unusable = _usable(rows, today)
    open_lines = opened.lines if tables.has(OPEN_ORDERS) else None
    return Positions(
        usable, stock.lots, expiring, open_lines, join_exceptions([unusable, opened.notes]), warnings
    )
