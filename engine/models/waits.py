"""A depot at a level: its stock, and how long its stores' orders wait, if goods can leave on any day.

The goods for an order of day t are there by day t + w if the depot's position at its last review up to
t + w - L covers all orders since. With B the backorders that these cause, P(W > w) = (B(with day t's orders)
- B(without)) / day t's orders.
"""

import math

import numpy as np

from fillpoint.engine.models.draws import (
    MOST_STRIDES_LATE,
    Pattern,
    asked_for,
    days_between_orders,
    lead_time_stride,
    nearest_order_day,
    orders_on,
)
from fillpoint.engine.models.horizon import net_stock
from fillpoint.engine.models.trucks import depot_with_trucks
from fillpoint.engine.numerics import COUNT, GAMMA, Floats, Record, Records, compiled, tail

_NEGLIGIBLE = 1e-5
_MOST_STRIDES_EARLY = 2


@compiled
def _after(
    depot: Record, pattern: Pattern, level: float, since: int, until: int, own_days: int
) -> tuple[float, float]:
    """Gives the stock on hand and what is owed, after the orders since a review."""
    mean, variance = asked_for(depot, pattern, since, until, own_days)
    unit, lot = depot["unit"], depot["lot"]
    if depot["family"] != COUNT:
        found = net_stock(GAMMA, mean, variance, level, lot)
        return found.on_hand, found.backorders
    # Where the depot receives whole packs of its stores, its position is always a multiple of them.
    shared = math.gcd(int(lot), int(unit))
    whole_level = np.ceil(level / unit - 1e-9) if shared == unit else np.floor(level / unit + 1e-9)
    found = net_stock(COUNT, mean / unit, variance / unit**2, whole_level, max(np.rint(lot / unit), 1.0))
    return unit * found.on_hand + 0.5 * (min(lot, unit) - shared), unit * found.backorders


@compiled
def depot_waste(depot: Record, pattern: Pattern, level: float) -> float:
    """Estimates the units that expire in a depot a day: those that outlast a lead time and a life."""
    days = depot["lead_time"] + depot["life"]
    since = nearest_order_day(depot, 0, 1)
    return (
        float(_after(depot, pattern, level, since, since + days - 1, days)[0] / days)
        if depot["life"]
        else 0.0
    )


@compiled
def _under_lead_time(
    depot: Record, pattern: Pattern, level: float, lead_time: int, weight: float, waits: Floats
) -> tuple[float, float, float]:
    """Gives what `depot_at` does, for one fixed lead time.

    `waits` gains P(W > 0), E[W] and E[W²], each times `weight`.
    """
    stock = asked = late = own_late = 0.0
    for day in range(pattern.days):
        ordered = asked_for(depot, pattern, day - 1, day, 0)[0]
        since, wait = nearest_order_day(depot, day - lead_time, -1), 0
        on_hand, owed = _after(depot, pattern, level, since, day, day - since)
        closing = on_hand
        if depot["own_mean"] > 0.0:
            closing, owed_later = _after(depot, pattern, level, since, day, day - since + 1)
            own_late += owed_later - owed
        stock += 0.5 * (on_hand + closing)
        asked += ordered + depot["own_mean"]
        while ordered > 0.0 and since < day:
            before = _after(depot, pattern, level, since, day - 1, day - since)[1]
            chance = min((owed - before) / ordered, 1.0)
            following = nearest_order_day(depot, since + 1, 1)
            longer = following + lead_time - day
            if chance < _NEGLIGIBLE:
                break
            late += chance * ordered * (wait == 0)
            for at, kind in enumerate(pattern.kinds):
                if orders_on(kind, day):
                    share = weight * chance / math.ceil(pattern.days / days_between_orders(kind) - 1e-9)
                    waits[at, 0] += share * (wait == 0)
                    waits[at, 1] += share * (longer - wait)
                    waits[at, 2] += share * (longer**2 - wait**2)
            since, wait = following, longer
            if since < day:
                owed = _after(depot, pattern, level, since, day, day - since)[1]
    own_shortfall = own_late / (depot["own_mean"] * pattern.days) if depot["own_mean"] > 0.0 else 0.0
    return stock / pattern.days, (late + own_late) / asked if asked > 0.0 else 0.0, max(own_shortfall, 0.0)


@compiled
def depot_at(
    depot: Record, pattern: Pattern, trial: Floats, level: float, waits: Floats
) -> tuple[float, float, float]:
    """Gives the mean stock, the share of all demand that waits, and that of the depot's own customers'.

    `waits` gets, for each kind of store: P(W > 0), E[W] and the deviation of W.
    A varying lead time is a mix of a few fixed ones. An empty depot thus passes the variation on.
    `trial` is from `trial_days`.
    """
    if len(trial):
        return depot_with_trucks(depot, pattern, trial, level, waits)
    mean, stride = depot["lead_time"], lead_time_stride(depot)
    stock = late = own_late = counted = 0.0
    waits[:] = 0.0
    first = -min(_MOST_STRIDES_EARLY, mean // stride) if stride else 0
    last = MOST_STRIDES_LATE if stride else 0
    for strides in range(first, last + 1):
        lead_time, upto = mean + strides * stride, 1.0
        if strides < last:
            upto = tail(GAMMA, float(mean), depot["lead_time_sd"] ** 2, lead_time + 0.5 * stride).below
        weight = upto - counted
        if weight > _NEGLIGIBLE:
            found = _under_lead_time(depot, pattern, level, lead_time, weight, waits)
            stock += weight * found[0]
            late += weight * found[1]
            own_late += weight * found[2]
            counted = upto
    for kind in range(len(pattern.kinds)):
        waits[kind, 2] = math.sqrt(max(waits[kind, 2] - waits[kind, 1] ** 2, 0.0))
    return stock, late, own_late


@compiled
def set_wait(item: Record, mean: float, variance: float, chance: float, days: float, spread: float) -> None:
    """An order leaves at once, or else after a wait that is fitted by its two moments."""
    item["wait_chance"] = item["wait_mean"] = item["wait_variance"] = 0.0
    if chance > 0.0 and mean > 0.0:
        if_late = days / chance
        item["wait_chance"] = min(chance, 1.0)
        item["wait_mean"] = mean * if_late
        item["wait_variance"] = variance * if_late + mean**2 * max(
            (spread**2 + days**2) / chance - if_late**2, 0.0
        )


@compiled
def set_waits(
    items: Records, mean: Floats, variance: Floats, chance: Floats, days: Floats, spread: Floats
) -> None:
    for row in range(len(items)):
        set_wait(items[row], mean[row], variance[row], chance[row], days[row], spread[row])
