"""The one way from tables and a policy to today's orders, for the command and for Python."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    UNREADABLE,
    arrivals,
    delivery_weekdays,
    depot_names,
    describe_sources,
    distinct_rows,
    first_and_count,
    join_exceptions,
    labels,
    list_exceptions,
    numbers,
    sort_out,
    supply_calendar,
    unused_rows,
    weekdays,
    with_terms,
    without_closures,
)
from fillpoint.engine.numerics import Numbers
from fillpoint.engine.ordering.doubts import coverage_findings, size_findings, usual_value
from fillpoint.engine.ordering.expiry import by_age
from fillpoint.engine.ordering.purchases import make_purchases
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
from fillpoint.schemas.tables import CLOSURES, ITEMS, KEYS, LEVELS, SUPPLIERS
from fillpoint.schemas.values import WEEKDAYS


class Orders(NamedTuple):
    lines: pd.DataFrame
    items: pd.DataFrame
    """What is known of each line's series, under the same index. `arrival` is the day that it is due."""
    purchases: pd.DataFrame
    """A row for each purchase order that is placed or held back."""
    notes: pd.DataFrame
    """Every other series, with its reason."""
    expiring: pd.DataFrame | None
    usual_value: float
    """Of an order by the plan, for the series that are due."""
    warnings: list[str]


def _with_further_tables(tables: Tables, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows with any closures, newer terms and levels by delivery day; and warnings."""
    warnings = list[str]()
    for table in filter(tables.has, (CLOSURES, SUPPLIERS, LEVELS)):
        suppliers, stores = names_in(rows), rows["store"].unique().tolist()
        known = Known(inline(rows), {"store": stores, "supplier": suppliers - {""}})
        found, _, reading = read_whole(tables, table, known)
        warnings += sorted(reading.notes)
        if table is LEVELS:
            found = found.assign(delivery_day=labels(found, "delivery_day")).drop_duplicates(
                [*KEYS, "delivery_day"]
            )
            by_day = rows[[*KEYS, "delivery_day"]].merge(found, how="left")
            rows = rows.assign(reorder_level=numbers(by_day, "reorder_level", numbers(rows, "reorder_level")))
            continue
        usable, attach = (usable_closures, closed_for) if table is CLOSURES else (usable_terms, with_terms)
        found, unusable = usable(found, suppliers, stores)
        warnings += unused_rows([first_and_count(unusable)])
        rows = attach(rows, found)
    return rows, warnings


def _delivery_days(rows: pd.DataFrame, today: int, options: OrderOptions) -> Numbers:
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


def _orderable(rows: pd.DataFrame, lacks_level: pd.Series, today: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Gives the series that are due today and the depots, with their `arrival`; and notes on all that are not
    due."""
    deliveries, place = delivery_weekdays(rows), describe_sources(rows)
    rows, unusable = sort_out(
        rows,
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
                (deliveries > 0) & np.isnan(numbers(rows, "lead_time_days")),
                "bad-item",
                place + "delivery_days needs lead_time_days",
            ),
        ],
    )
    calendar = supply_calendar(rows)
    arrival = arrivals(calendar, today)
    rows = rows.assign(arrival=arrival, days_late=arrival - arrivals(without_closures(calendar), today))
    due, waiting = sort_out(
        rows,
        [
            (arrival > calendar.last_day, "ended", "an order would arrive after its end_date"),
            (lacks_level[rows.index], "no-level", "it is in no run and has no current_reorder_level"),
            (rows["delivery_day"] == "none", "not-due", "no delivery is ordered on this day"),
        ],
    )
    is_due = rows.index.isin(due.index)
    return rows.assign(is_due=is_due)[is_due | rows["store"].isin(depot_names(due))], join_exceptions(
        [unusable, waiting]
    )


def assemble_orders(
    tables: Tables,
    options: OrderOptions,
    on: datetime.date,
    policy: pd.DataFrame | None,
    urgency: float = 1.0,
    item_defaults: dict[str, float | str] | None = None,
) -> Orders:
    """Makes the orders of one day.

    Parameters
    ----------
    tables : The stock, and any items, closures, suppliers and levels.
    options, on : The order rule, and the day of ordering.
    policy : The levels in force. Without it, the items' current_reorder_level counts.
    urgency : The plan's factor on the price of service under suppliers' terms.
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
    rows = rows.assign(delivery_day=_delivery_days(rows, today, options))
    rows, doubts = _with_further_tables(tables, rows)
    fills_shelf = (numbers(rows, "shelf_capacity") >= 0) & (options.strategy == "shelf-only")
    lacks_level = rows["reorder_level"].isna() & ~fills_shelf
    if lacks_level.all() and options.strategy != "shelf-only":
        raise InputError(
            "there are no reorder levels; give --out with a published run, or add current_reorder_level to "
            "the items"
        )
    has_level = (~lacks_level | (tables.has(LEVELS) & (rows["delivery_day"] == "none"))) & rows["is_item"]
    warnings += doubts + coverage_findings(rows, stock, has_level.to_numpy())
    # A store that the stock does not cover is not listed series by series.
    rows = rows[rows["store"].isin(["", *stock.series["store"].unique()])]
    rows, expiring = by_age(rows, stock.lots, today)
    rows, notes = _orderable(rows, lacks_level, today)
    ordered, purchases, doubts = make_purchases(rows, options, urgency)
    rows = rows[rows["is_due"]]
    warnings += doubts + size_findings(rows, ordered)
    if (is_late := rows["days_late"] > 0).any():
        delay = "; a closure delays it by " + rows["days_late"].astype("str") + " days"
        ordered = ordered.assign(reason=ordered["reason"] + delay.where(is_late, ""))
    ordered = ordered.sort_values(KEYS)
    is_line = ordered["order_quantity"] > 0
    notes = join_exceptions([notes, list_exceptions(ordered, "no-order", ordered["reason"])[~is_line]])
    lines = ordered[is_line]
    return Orders(lines, rows.loc[lines.index], purchases, notes, expiring, usual_value(rows)[0], warnings)
