"""What a depot's stores draw on it, and when.

All order on their weekdays, or every R days, so orders come in a repeating pattern. Day 0 is a Monday.
"""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.numerics import COUNT, Floats, Record, Records, compiled, inlined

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
        *((name, "i8") for name in ("lead_time", "family", "life", "cuts", "seed")),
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
MOST_STRIDES_LATE = 3


class Pattern(NamedTuple):
    kinds: Records
    """A DRAW for each rhythm among the stores, with the mean of them all."""
    variances: Floats
    """By kind, and the number of its order days in a row."""
    days: int


@inlined
def orders_on(rhythm: Record, day: int) -> bool:
    return bool(
        rhythm["weekdays"] >> day % 7 & 1
        if rhythm["weekdays"]
        else (day - rhythm["phase"]) % rhythm["review"] == 0
    )


@compiled
def nearest_order_day(rhythm: Record, day: int, direction: int) -> int:
    """Gives the nearest order day from this day on, forward or backward."""
    if not rhythm["weekdays"]:
        return int(day + direction * (direction * (rhythm["phase"] - day) % rhythm["review"]))
    while not orders_on(rhythm, day):
        day += direction
    return day


@inlined
def ordered_until(kind: Record, day: int) -> tuple[int, float]:
    """Counts the orders up to a day, and the selling days that they replace, from a fixed day long ago."""
    if kind["weekdays"]:
        return day // 7 * kind["orders_by"][6] + kind["orders_by"][day % 7], 7 * (day // 7) + kind["days_by"][
            day % 7
        ]
    count = (day - kind["phase"]) // kind["review"]
    return count, float(count * kind["review"])


@inlined
def days_between_orders(kind: Record) -> float:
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
def lead_time_stride(depot: Record) -> int:
    """The days between the lead times that stand in for a varying one, or 0 where it is fixed."""
    return max(int(depot["lead_time_sd"] + 0.5), 1) if depot["lead_time_sd"] * depot["lead_time"] > 0.0 else 0


@compiled
def order_pattern(depot: Record, draws: Records) -> Pattern:
    """Adds up a depot's stores by their rhythm."""
    kinds, count = draws.copy(), 0
    cycle = 7 if depot["weekdays"] else depot["review"]
    longest = depot["lead_time"] + max(MOST_STRIDES_LATE * lead_time_stride(depot) + cycle, depot["life"]) + 1
    for draw in draws:
        if kind_of_store(kinds[:count], draw) == count:
            kinds[count] = draw
            kinds[count]["mean"], count = 0.0, count + 1
    kinds, variances, days = kinds[:count], np.zeros((count, longest + 1)), cycle
    for kind in kinds:
        review = 7 if kind["weekdays"] else kind["review"]
        days = min(days * review // math.gcd(days, review), max(_LONGEST_PATTERN, review, cycle))
    for draw in draws:
        at, gap = kind_of_store(kinds, draw), days_between_orders(draw)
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
    """Gives the mean and variance of the orders after day `since` up to `until`, with its own sales."""
    mean = own_days * depot["own_mean"]
    variance = own_days * depot["own_variance"]
    for at, kind in enumerate(pattern.kinds):
        first, last = ordered_until(kind, since), ordered_until(kind, until)
        count = last[0] - first[0]
        if count > 0:
            mean += (last[1] - first[1]) * kind["mean"]
            variance += (
                pattern.variances[at, count] * (last[1] - first[1]) / (count * days_between_orders(kind))
            )
    return mean, variance
