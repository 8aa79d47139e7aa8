"""Ordering by age: stock that will expire before it can sell does not count in the position."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, numbers
from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.engine.partitions import rows_of_keys
from fillpoint.engine.replenishment import LEAST_SHARE, leave_unsold

_LONGEST_DAYS = 730


@compiled
def _sell_until_expiry(units: Floats, days_left: Integers, starts: Integers, demand: Floats) -> None:
    """Calls `leave_unsold` for each series. `demand` has its rate, freshest share and lead time."""
    for series in range(len(starts) - 1):
        own = slice(starts[series], starts[series + 1])
        leave_unsold(units[own], days_left[own], demand[series, 0], demand[series, 1], demand[series, 2])


def by_age(rows: Rows, lots: pd.DataFrame | None, today: int) -> tuple[Rows, pd.DataFrame | None]:
    """The rows with a lower `inventory_position`, and the lots that will not sell in time, most money first.

    Only what expires within the protection interval, before its last day, is taken off.
    """
    if lots is None:
        return rows, None
    lots = lots.assign(row=rows_of_keys(rows, lots))
    lots = lots[(lots["row"] >= 0) & (lots["on_hand"] > 0)].sort_values(["row", "expiry_date"])
    row = lots["row"].to_numpy()
    left = Rows(lots).on_hand
    days_left = np.minimum(numbers(lots, "expiry_date", np.inf) - today, _LONGEST_DAYS + 1).astype(np.int64)
    series, starts = np.unique(row, return_index=True)
    rate = rows.demand_mean
    demand = np.column_stack([np.nan_to_num(rate), rows.freshest_share, np.nan_to_num(rows.lead_days)])
    _sell_until_expiry(left, days_left, np.append(starts, len(row)), demand[series])
    # Without a known demand, only what has expired already is certain.
    left *= (
        (days_left <= _LONGEST_DAYS)
        & (left > LEAST_SHARE * lots["on_hand"].to_numpy())
        & ((days_left < 0) | ~np.isnan(rate[row]))
    )
    is_soon = days_left < np.nan_to_num(rows.protection_days, nan=1)[row] - 1
    position = rows.inventory_position - np.bincount(row, left * is_soon, len(rows))
    listed = lots[["store", "sku"]].assign(
        **rows[row].arrays(Rows.description),
        expiry_date=pd.to_datetime(lots["expiry_date"], unit="D").dt.date,
        on_hand=lots["on_hand"],
        expiring_quantity=left.round(2),
        money_at_stake=(left * rows.waste_costs[row]).round(2),
    )
    free = rows.free_stock - np.bincount(row, left * (days_left < 0), len(rows))
    return rows.changed(inventory_position=position.round(6), free_stock=free), listed[left > 0].sort_values(
        "money_at_stake", ascending=False, kind="stable"
    )
