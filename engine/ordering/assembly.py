"""The one way from the positions to today's orders, for the command and for Python."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Rows,
    as_dates,
    depot_names,
    join_exceptions,
    list_exceptions,
    sort_out,
)
from fillpoint.engine.ordering.doubts import size_findings, usual_value
from fillpoint.engine.ordering.open_orders import order_references
from fillpoint.engine.ordering.positions import Positions
from fillpoint.engine.ordering.purchases import make_purchases
from fillpoint.engine.sales import day_of
from fillpoint.schemas.options import OrderOptions
from fillpoint.schemas.tables import KEYS


class Orders(NamedTuple):
    lines: pd.DataFrame
    items: pd.DataFrame
    """What is known of each line's series, under the same index."""
    purchases: pd.DataFrame
    """A row for each purchase order that is placed or held back."""
    notes: pd.DataFrame
    """Every other series, with its reason."""
    expiring: pd.DataFrame | None
    usual_value: float
    """Of an order by the plan, for the series that are due."""
    warnings: list[str]
    oddities: list[str]
    """The warnings about the size of the whole order."""


def _due(positions: Positions, today: int) -> tuple[Rows, pd.DataFrame]:
    """Gives the series that order today and their depots, and notes on all that do not order."""
    rows, keys = positions.rows, [*KEYS, "order"]
    rows = rows.changed(order=order_references(rows, today))
    is_placed = np.zeros(len(rows), bool)
    if positions.open_lines is not None:
        is_placed = pd.MultiIndex.from_frame(rows.frame(Rows.order)).isin(
            pd.MultiIndex.from_frame(positions.open_lines[keys])
        )
    due, waiting = sort_out(
        rows,
        [
            (rows.arrival > rows.end_date, "ended", "an order would arrive after its end_date"),
            (rows.lacks_level, "no-level", "it is in no run and has no current_reorder_level"),
            (rows.delivery_day == "none", "not-due", "no delivery is ordered on this day"),
            (is_placed, "placed", "today's order is among the open orders"),
        ],
    )
    is_due = rows.index.isin(due.index)
    return rows.changed(is_due=is_due)[is_due | rows.store.isin(depot_names(due))], waiting


def assemble_orders(
    positions: Positions, options: OrderOptions, on: datetime.date, urgency: float = 1.0
) -> Orders:
    """Makes the orders of one day.

    `urgency` is the plan's factor on the price of service under suppliers' terms.
    """
    rows, waiting = _due(positions, day_of(on))
    ordered, purchases, doubts = make_purchases(rows, options, urgency)
    rows = rows[rows.is_due]
    oddities = size_findings(rows, ordered)
    warnings = positions.warnings + doubts + oddities
    if (is_late := rows.days_late > 0).any():
        delay = "; a closure delays it by " + pd.Series(rows.days_late, rows.index).astype("str") + " days"
        ordered = ordered.assign(reason=ordered["reason"] + delay.where(is_late, ""))
    ordered = ordered.assign(
        order_date=as_dates(np.full(len(rows), day_of(on))),
        due_date=as_dates(rows.arrival),
        order=rows.order,
    ).sort_values(KEYS)
    is_line = ordered["order_quantity"] > 0
    notes = join_exceptions(
        [positions.notes, waiting, list_exceptions(ordered, "no-order", ordered["reason"])[~is_line]]
    )
    lines = ordered[is_line]
    return Orders(
        lines,
        rows.to_frame().loc[lines.index],
        purchases,
        notes,
        positions.expiring,
        usual_value(rows)[0],
        warnings,
        oddities,
    )
