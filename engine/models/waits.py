"""A depot at a level: its stock, and how long its stores' orders wait.

All order on their weekdays, or every R days, so orders come in a repeating pattern. Day 0 is a Monday. The
goods for an order of day t are there by day t + w if the depot's position at its last review up to t + w - L
covers all orders since. With B the backorders that these cause, P(W > w) = (B(with day t's orders) -
B(without)) / day t's orders. Goods that have missed a truck then wait for the store's next one.
"""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.models.horizon import net_stock
from fillpoint.engine.numerics import COUNT, GAMMA, Floats, Record, Records, compiled, inlined, tail

# When a row orders: on the weekdays that are the bits of `weekdays`, or else every `review` days from `phase`
# on.
_RHYTHM = [(name, "i8") for name in ("weekdays", "review", "phase")]
DEPOT = np.dtype(
    [
        *_RHYTHM,
        *(
            (name, "f8")
            for name in ("lot", "unit", "lead_time_sd", "own_mean", "own_variance", "togetherness")
        ),
        *((name, "i8") for name in ("lead_time", "family", "life", "cuts")),
    ]
)
"""`unit` divides every store's pack, and the depot's level moves in it."""
DRAW = np.dtype(
    [
        *_RHYTHM,
        *((name, "f8") for name in ("mean", "variance", "lot")),
        ("waits_for_truck", "i8"),  # or orders again what was cut: either way it waits whole cycles
        ("orders_by", "i8", (7,)),  # with weekdays: the week's orders up to each day
        ("days_by", "f8", (7,)),  # and the selling days that they replace
    ]
)
"""What one store draws a day."""
_LONGEST_PATTERN = 84
_NEGLIGIBLE = 1e-5
_CUT_ROUNDS = 4
_MOST_STRIDES_EARLY, _MOST_STRIDES_LATE = 2, 3


class Pattern(NamedTuple):
    kinds: Records
    """A DRAW for each rhythm among the stores, with the mean of them all."""
    variances: Floats
    """By kind, and the number of its order days in a row."""
    days: int


@inlined
def _orders_on(rhythm: Record, day: int) -> bool:
    return bool(
        rhythm["weekdays"] >> day % 7 & 1
        if rhythm["weekdays"]
        else (day - rhythm["phase"]) % rhythm["review"] == 0
    )


@compiled
def _order_day(rhythm: Record, day: int, direction: int) -> int:
    """Gives the nearest order day from this day on, forward or backward."""
    if not rhythm["weekdays"]:
        return int(day + direction * (direction * (rhythm["phase"] - day) % rhythm["review"]))
    while not _orders_on(rhythm, day):
        day += direction
    return day


@inlined
def _ordered_until(kind: Record, day: int) -> tuple[int, float]:
    """Counts the orders up to a day, and the selling days that they replace, from a fixed day long ago."""
    if kind["weekdays"]:
        return day // 7 * kind["orders_by"][6] + kind["orders_by"][day % 7], 7 * (day // 7) + kind["days_by"][
            day % 7
        ]
    count = (day - kind["phase"]) // kind["review"]
    return count, float(count * kind["review"])


@inlined
def _gap(kind: Record) -> float:
    return 7.0 / kind["orders_by"][6] if kind["weekdays"] else float(kind["review"])


@compiled
def kind_of_store(kinds: Records, draw: Record) -> int:
    """Finds the kind that orders as this store does, or gives their number."""
    for at, kind in enumerate(kinds):
        is_alike = kind["weekdays"] == draw["weekdays"] and kind["waits_for_truck"] == draw["waits_for_truck"]
        if is_alike and kind["review"] == draw["review"] and kind["phase"] == draw["phase"]:
            return at
    return len(kinds)


@compiled
def _stride(depot: Record) -> int:
    """The days between the lead times that stand in for a varying one, or 0 where it is fixed."""
    return max(int(depot["lead_time_sd"] + 0.5), 1) if depot["lead_time_sd"] * depot["lead_time"] > 0.0 else 0


@compiled
def order_pattern(depot: Record, draws: Records) -> Pattern:
    """Adds up a depot's stores by their rhythm."""
    kinds, count = draws.copy(), 0
    cycle = 7 if depot["weekdays"] else depot["review"]
    longest = depot["lead_time"] + max(_MOST_STRIDES_LATE * _stride(depot) + cycle, depot["life"]) + 1
    for draw in draws:
        if kind_of_store(kinds[:count], draw) == count:
            kinds[count] = draw
            kinds[count]["mean"], count = 0.0, count + 1
    kinds, variances, days = kinds[:count], np.zeros((count, longest + 1)), cycle
    for kind in kinds:
        review = 7 if kind["weekdays"] else kind["review"]
        days = min(days * review // math.gcd(days, review), max(_LONGEST_PATTERN, review, cycle))
    for draw in draws:
        at, gap = kind_of_store(kinds, draw), _gap(draw)
        if draw["mean"] == 0.0:
            continue
        kinds[at]["mean"] += draw["mean"]
        # Packs add (Q² - 1) / 6 to the variance, once sales have had time to cross one.
        most = max(draw["lot"] ** 2 - (depot["family"] == COUNT), 1e-12) / 6.0
        size = draw["variance"] / draw["mean"]
        fading, left = math.exp(-gap * draw["mean"] * max(draw["lot"] - size, 0.3 * draw["lot"]) / most), 1.0
        for orders in range(1, min(int(longest / gap) + 7, longest) + 1):
            left *= fading
            variances[at, orders] += depot["togetherness"] * orders * gap * draw["variance"] + most * (
                1.0 - left
            )
    return Pattern(kinds, variances, days)


@compiled
def asked_for(depot: Record, pattern: Pattern, since: int, until: int, own_days: int) -> tuple[float, float]:
    """Gives the mean and variance of the orders after day `since` up to `until`, and of its own sales in so
    many days."""
    mean = own_days * depot["own_mean"]
    variance = own_days * depot["own_variance"]
    for at, kind in enumerate(pattern.kinds):
        first, last = _ordered_until(kind, since), _ordered_until(kind, until)
        count = last[0] - first[0]
        if count > 0:
            mean += (last[1] - first[1]) * kind["mean"]
            variance += pattern.variances[at, count] * (last[1] - first[1]) / (count * _gap(kind))
    return mean, variance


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
def _as_if_it_owed(depot: Record, pattern: Pattern, level: float, lead_time: int) -> float:
    """Gives the level at which a depot that owes acts as this one does that cuts.

    What it has cut is not in its position at a review, but will be ordered again.
    """
    day, hidden, flow = _order_day(depot, 0, 1), 0.0, 1e-300
    for kind in pattern.kinds:
        hidden, flow = hidden + kind["mean"] * (not _orders_on(kind, day)), flow + kind["mean"]
    since, found = _order_day(depot, day - 1 - lead_time, -1), level
    for _ in range(_CUT_ROUNDS if hidden else 0):
        found = level - hidden / flow * _after(depot, pattern, found, since, day - 1, day - since)[1]
    return found


@compiled
def depot_waste(depot: Record, pattern: Pattern, level: float) -> float:
    """Estimates the units that expire in a depot a day: those of its position that outlast a lead time and a
    life."""
    days = depot["lead_time"] + depot["life"]
    since = _order_day(depot, 0, 1)
    return (
        float(_after(depot, pattern, level, since, since + days - 1, days)[0] / days)
        if depot["life"]
        else 0.0
    )


@compiled
def _under_lead_time(
    depot: Record, pattern: Pattern, level: float, lead_time: int, weight: float, waits: Floats
) -> tuple[float, float, float]:
    """As `depot_at`, for one fixed lead time. `waits` gains P(W > 0), E[W] and E[W²], each times `weight`."""
    level = _as_if_it_owed(depot, pattern, level, lead_time) if depot["cuts"] else level
    stock = asked = late = own_late = 0.0
    for day in range(pattern.days):
        ordered = asked_for(depot, pattern, day - 1, day, 0)[0]
        since, wait = _order_day(depot, day - lead_time, -1), 0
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
            following = _order_day(depot, since + 1, 1)
            longer = following + lead_time - day
            if chance < _NEGLIGIBLE:
                break
            late += chance * ordered * (wait == 0)
            for at, kind in enumerate(pattern.kinds):
                if _orders_on(kind, day):
                    share = weight * chance / math.ceil(pattern.days / _gap(kind) - 1e-9)
                    low, high = wait, longer
                    if kind["waits_for_truck"]:
                        low, high = (
                            _order_day(kind, day + low, 1) - day,
                            _order_day(kind, day + high, 1) - day,
                        )
                    waits[at, 0] += share * (wait == 0)
                    waits[at, 1] += share * (high - low)
                    waits[at, 2] += share * (high**2 - low**2)
            since, wait = following, longer
            if since < day:
                owed = _after(depot, pattern, level, since, day, day - since)[1]
    own_shortfall = own_late / (depot["own_mean"] * pattern.days) if depot["own_mean"] > 0.0 else 0.0
    return stock / pattern.days, (late + own_late) / asked if asked > 0.0 else 0.0, max(own_shortfall, 0.0)


@compiled
def depot_at(depot: Record, pattern: Pattern, level: float, waits: Floats) -> tuple[float, float, float]:
    """Mean stock, the share of all demand that waits, and that of its own customers'.

    `waits` gets, for each kind of store: P(W > 0), E[W] and the deviation of W.
    A varying lead time is a mix of a few fixed ones. An empty depot thus passes the variation on.
    """
    mean, stride = depot["lead_time"], _stride(depot)
    stock = late = own_late = counted = 0.0
    waits[:] = 0.0
    first = -min(_MOST_STRIDES_EARLY, mean // stride) if stride else 0
    last = _MOST_STRIDES_LATE if stride else 0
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
