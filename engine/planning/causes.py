"""Why sales were lost, as far as the evidence goes.

Each series falls under the first cause for which there is a sign. Some loss is planned, so only what exceeds
the plan's allowance is shared out over the causes.
"""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, depot_rows
from fillpoint.engine.numerics import Flags, Floats, Integers, ratio
from fillpoint.engine.partitions import key_hashes, partial_sums
from fillpoint.engine.sales import History

CAUSES = ("held-down", "late-supplier", "not-ordered", "short-depot", "above-forecast", "unknown")
_HELD = ["fixed-level", "max-level", "max-cover", "max-fill-rate", "max-change"]
# An order is late, or left out, or demand high, beyond these.
_DAYS_LATE, _TIMES_THE_GAP, _DEVIATIONS = 1.0, 1.6, 1.5


def _signs_in_receipts(history: History, old: Rows, span: tuple[int, int]) -> tuple[Flags, Flags]:
    """Finds the series with an order that was overdue in the span, and those with a gap in their orders."""
    count = len(old)
    if history.receipts is None:
        return np.zeros(count, bool), np.zeros(count, bool)
    keys = history.series.frame().assign(row=np.arange(count))
    buyers = keys[history.series.supplied_by == ""].drop(columns="store")
    receipts = history.receipts[history.receipts["order_date"] < span[1]]
    is_placed = receipts["store"] != ""
    orders = pd.concat([receipts[is_placed].merge(keys), receipts[~is_placed].merge(buyers)]).sort_values(
        ["row", "order_date"]
    )
    row, placed = orders["row"].to_numpy(), orders["order_date"].to_numpy()
    lead, cycle = old.lead_time_days[row], old.cycle_days[row]
    due = placed + lead + cycle * (old.delivery_days != "")[row]
    came = np.fmin(orders["receipt_date"].to_numpy(), span[1])
    is_late = (came > due + _DAYS_LATE) & (came > span[0] - 7)
    following = orders.groupby("row")["order_date"].shift(-1).fillna(span[1]).to_numpy()
    gap = np.maximum(cycle, ratio(old.case_pack, old.demand_mean, np.inf)[row])
    is_skipped = (
        (following - placed > _TIMES_THE_GAP * gap)
        & (following + lead > span[0])
        & (placed + gap + lead < span[1])
    )
    return np.bincount(row, is_late, count) > 0, np.bincount(row, is_skipped, count) > 0


def _ran_empty(series: Rows, stock: pd.DataFrame | None, span: tuple[int, int]) -> Flags:
    if stock is None:
        return np.zeros(len(series), bool)
    empty = stock[stock["date"].between(span[0] - 7, span[1] - 1) & (stock["on_hand"] <= 0)]
    return np.isin(key_hashes(series), key_hashes(empty))


def cause_sums(
    history: History,
    old: Rows,
    stock: pd.DataFrame | None,
    wanted: Floats,
    lost: Floats,
    span: tuple[int, int],
) -> Integers:
    """Adds up, by cause, the value that was lost and the value that the plan allowed for.

    `old` has each series' row of the policy that held, and `stock` is any stock history.
    """
    series, days = history.series, span[1] - span[0]
    depot, mean = depot_rows(series), old.customer_mean
    is_late, is_skipped = _signs_in_receipts(history, old, span)
    is_held = old.bound.isin(_HELD) & ~(old.free_level <= old.reorder_level)
    signs = [
        is_held,
        np.where(depot >= 0, is_late[depot], is_late),
        is_skipped | is_skipped[depot] & (depot >= 0),
        (depot >= 0) & (_ran_empty(series, stock, span)[depot] | is_late),
        wanted > mean * days + _DEVIATIONS * old.demand_sd * np.sqrt(days),
    ]
    price = series.selling_price
    allowed = (1 - old.fill_rate) * mean * days * ~is_held
    return partial_sums(
        np.select(signs, range(len(signs)), len(signs)), len(CAUSES), price * lost, price * allowed
    )


def lost_by_cause(sums: Floats) -> dict[str, float]:
    """Turns the sums of `cause_sums` into the money of each cause, and of the `allowance`."""
    lost, allowed = sums
    beyond, excess = max(lost.sum() - allowed.sum(), 0.0), np.maximum(lost - allowed, 0)
    found = dict(zip(CAUSES, beyond * ratio(excess, excess.sum(), 0.0), strict=True)) | {
        "allowance": lost.sum() - beyond
    }
    return {
        name: round(float(value), 2)
        for name, value in sorted(found.items(), key=lambda own: -own[1])
        if value >= 0.005
    }
