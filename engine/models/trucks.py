"""A depot at a level, where goods leave only with a store's truck or are cut from its order.

First come is then not first served: each truck takes what there is, so the last before a receipt bears the
shortage, week after week. No formula is near that. So the depot is played alone, against drawn orders that
are summed by rhythm. This is some hundred times quicker than playing its stores, as a search for its level
needs.
"""

import math

import numpy as np

from fillpoint.engine.models.draws import Pattern, kind_of_store, lead_time_stride, ordered_until, orders_on
from fillpoint.engine.numerics import COUNT, Floats, Record, Records, compiled, uniform
from fillpoint.engine.replenishment import lots_to_reach

_DAYS, _STREAMS = 7 * 400, 3
# A store that gets nothing sells nothing, so it never lacks more than so many protection intervals' demand.
_MOST_LACKING = 2.0
_OWN, _LEAD_TIME = -2, -1
# After the three figures of a wait comes the share of the orders that a cutting depot never sends.
NEVER_SENT, WAIT_FIGURES = 3, 4


@compiled
def _gamma_draw(mean: float, variance: float, seed: int, day: int) -> float:
    """Draws by Wilson and Hilferty's formula, so that a small change of the moments changes little."""
    normal = math.sqrt(-2.0 * math.log(uniform(seed, 2 * day))) * math.cos(
        2.0 * math.pi * uniform(seed, 2 * day + 1)
    )
    ninth = min(variance / (9.0 * mean * mean), 3.0) if mean > 0.0 else 0.0
    return mean * max(1.0 - ninth + normal * math.sqrt(ninth), 0.0) ** 3


@compiled
def _add_orders(kind: Record, mean: float, variance: float, lot: float, seed: int, orders: Floats) -> None:
    """Adds what a group of stores orders each day, in lots. The mean is exact."""
    sold = np.zeros(_DAYS)
    for day in range(_DAYS):
        if orders_on(kind, day):
            days = ordered_until(kind, day)[1] - ordered_until(kind, day - 1)[1]
            sold[day] = _gamma_draw(mean * days, variance * days, seed, day)
    scale, lacking = mean * _DAYS / max(sold.sum(), 1e-300), lot * uniform(seed + 1, 0)
    for day in range(_DAYS):
        lacking += scale * sold[day]
        if lacking >= lot:
            orders[day] += lacking - lacking % lot
            lacking %= lot


@compiled
def trial_days(depot: Record, pattern: Pattern, draws: Records) -> Floats:
    """Draws each kind's orders by day, then the depot's own demand, and then its lead times.

    It gives no rows for a depot without trucks or cuts.
    """
    kinds, is_count = pattern.kinds, depot["family"] == COUNT
    has_trucks = False
    sums, counts = np.zeros((len(kinds), _STREAMS, 3)), np.zeros(len(kinds), np.int64)
    for draw in draws:
        at = kind_of_store(kinds, draw)
        has_trucks |= draw["waits_for_truck"] > 0
        if draw["mean"] > 0.0:
            stream = sums[at, counts[at] % _STREAMS]
            stream[0] += draw["mean"]
            stream[1] += draw["variance"] * depot["togetherness"]
            stream[2] += draw["lot"] ** 2 - is_count  # a lot with this sum varies as much as all of theirs
            counts[at] += 1
    trial = np.zeros((len(kinds) + 2 if has_trucks else 0, _DAYS))
    for at in range(len(kinds) * has_trucks):
        for number in range(min(counts[at], _STREAMS)):
            mean, variance, lot = (
                sums[at, number, 0],
                sums[at, number, 1],
                math.sqrt(sums[at, number, 2] + is_count),
            )
            _add_orders(
                kinds[at], mean, variance, lot, depot["seed"] + 2 * (at * _STREAMS + number + 1), trial[at]
            )
    for day in range(_DAYS * has_trucks):
        if depot["own_mean"] > 0.0:
            trial[_OWN, day] = _gamma_draw(depot["own_mean"], depot["own_variance"], depot["seed"], day)
        trial[_LEAD_TIME, day] = depot["lead_time"] if orders_on(depot, day) else -1.0
        if lead_time_stride(depot) and trial[_LEAD_TIME, day] > 0.0:
            drawn = _gamma_draw(trial[_LEAD_TIME, day], depot["lead_time_sd"] ** 2, depot["seed"] + 1, day)
            trial[_LEAD_TIME, day] = np.rint(drawn)
    return trial


@compiled
def depot_with_trucks(
    depot: Record, pattern: Pattern, trial: Floats, level: float, waits: Floats
) -> tuple[float, float, float]:
    """Plays the days of the trial, and gives what `depot_at` does.

    What a truck leaves behind lowers its stores' stock until their next one. So their wait is that quantity,
    in days of their demand. What was cut is ordered again, but is not in the depot's position until then.
    """
    kinds, lot, count = pattern.kinds, depot["lot"], len(pattern.kinds)
    leaves, most = np.empty((pattern.days, count), np.bool_), np.empty(count)
    for at in range(count):
        most[at] = (
            _MOST_LACKING * kinds[at]["mean"] * (depot["lead_time"] + depot["review"] + kinds[at]["review"])
        )
        most[at] += lot + kinds[at]["lot"]
        for day in range(pattern.days):
            leaves[day, at] = orders_on(kinds[at], day) or not kinds[at]["waits_for_truck"]
    arriving, owed, age = np.zeros(_DAYS + 1), np.zeros(count), np.zeros(count)
    on_hand = np.ceil(level / depot["unit"] - 1e-9) * depot["unit"]
    coming = stock = asked = late = own = own_late = 0.0
    waits[:] = 0.0
    turn = 0
    for day in range(_DAYS):
        on_hand, coming = on_hand + arriving[day], coming - arriving[day]
        leaving = known = 0.0
        for at in range(count):
            waits[at, NEVER_SENT] += max(owed[at] - most[at], 0.0)
            owed[at] = min(owed[at], most[at]) + trial[at, day]
            leaving += owed[at] * (leaves[turn, at] or trial[at, day] > 0.0)
            known += owed[at]
        position = on_hand + coming - (leaving if depot["cuts"] else known)
        if trial[_LEAD_TIME, day] >= 0.0:
            bought = lot * lots_to_reach(level, position, lot)
            if trial[_LEAD_TIME, day] == 0.0:
                on_hand += bought
            else:
                arriving[min(day + int(trial[_LEAD_TIME, day]), _DAYS)] += bought
                coming += bought
        left_behind = 1.0 - on_hand / leaving if leaving > on_hand + 1e-9 else 0.0
        on_hand = max(on_hand - leaving, 0.0)
        for at in range(count):
            if leaves[turn, at] or trial[at, day] > 0.0:
                owed[at] *= left_behind
            asked += trial[at, day]
            age[at] = (age[at] + 1.0) * (owed[at] > 0.0)
            if owed[at] > 0.0:
                is_truck, waiting = kinds[at]["waits_for_truck"], min(owed[at], trial[at, day])
                late += waiting
                waits[at, 0] += kinds[at]["mean"] if is_truck else waiting
                waits[at, 1] += owed[at]
                waits[at, 2] += owed[at] * (owed[at] / kinds[at]["mean"] if is_truck else 2.0 * age[at] - 1.0)
        sold = min(on_hand, trial[_OWN, day])
        stock, on_hand = stock + on_hand - 0.5 * sold, on_hand - sold
        own, own_late = own + trial[_OWN, day], own_late + trial[_OWN, day] - sold
        turn = turn + 1 if turn + 1 < pattern.days else 0
    for at in range(count):
        for moment in range(WAIT_FIGURES):
            waits[at, moment] /= max(kinds[at]["mean"] * _DAYS, 1e-300)
        waits[at, 2] = math.sqrt(max(waits[at, 2] - waits[at, 1] ** 2, 0.0))
    return stock / _DAYS, (late + own_late) / max(asked + own, 1e-300), own_late / max(own, 1e-300)
