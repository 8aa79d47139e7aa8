"""From one series' sales to its base demand: cancellations, promotions, stock-outs and freak orders, in
place.
"""

import numpy as np

from fillpoint.engine.numerics import COUNT, GAMMA, Floats, Integers, compiled, losses
from fillpoint.engine.sales.history import OUT_OF_STOCK, PROMOTION

_FREAK_RATIO = 4.0
_BURST_RATIO, _LONGEST_BURST, _LEAST_BURST_BASE = 2.0, 22.0, 2.0
_LARGE_ORDER_RATIO, _REVERSAL_DAYS = 3.0, 120.0


@compiled
def take_back(sold: Floats, period_days: float) -> None:
    """A large net return cancels the nearest earlier sale of its size. Small ones are everyday returns."""
    for period in range(len(sold)):
        returned = -sold[period]
        if returned <= 1.0:
            continue
        smaller = larger = total = 0.0
        match = -1
        for earlier in range(len(sold)):
            amount = sold[earlier]
            if 0.0 < amount < returned:
                smaller, total = smaller + 1.0, total + amount
            elif amount >= returned:
                larger += 1.0
                if 0.0 < (period - earlier) * period_days <= _REVERSAL_DAYS and (
                    match < 0 or amount <= sold[match]
                ):
                    match = earlier
        usual = total / max(smaller, 1.0)
        if match >= 0 and returned >= _LARGE_ORDER_RATIO * usual and larger <= 3.0 + 0.1 * smaller:
            # What is left is the ordinary sales of both days, or else the part of the order that stands.
            left = sold[match] - returned
            sold[period] = min(0.5 * left, usual)
            sold[match] = left - sold[period]


@compiled
def take_back_all(sold: Floats, period_days: float) -> None:
    for row in range(len(sold)):
        take_back(sold[row], period_days)


@compiled
def cap_freaks(sold: Floats, exposure: Floats, start: int) -> int:
    """The largest day, or in a long history the largest few, may not tower over the rest."""
    count, largest, fourth = 0, np.zeros(4), 0.0
    for period in range(start, len(sold)):
        count += sold[period] * exposure[period] > 0.0
        if sold[period] > fourth and exposure[period] > 0.0:
            slot = 3
            while slot and largest[slot - 1] < sold[period]:
                largest[slot], slot = largest[slot - 1], slot - 1
            largest[slot] = sold[period]
            fourth = largest[3]
    ordinary, capped = largest[min(1 + count // 50, 3)], 0
    if count >= 5 and largest[0] > _FREAK_RATIO * ordinary:
        for period in range(start, len(sold)):
            if sold[period] > _FREAK_RATIO * ordinary and exposure[period] > 0.0:
                sold[period], capped = 2.0 * ordinary, capped + 1
    return capped


@compiled
def uncensor(
    sold: Floats, exposure: Floats, marks: Integers, start: int, unit: float, decay: float, unseen: Floats
) -> None:
    """Demand on a day that sold out was at least its sales: use its expectation, and note its variance.

    Leaving such days out would keep only the quiet ones. This is the EM algorithm, with a moving mean.
    """
    seen = sold.copy()
    level = np.empty(len(sold))
    for _ in range(8):
        for first, stop, direction in ((start, len(sold), 1), (len(sold) - 1, start - 1, -1)):
            total = weight = 0.0
            for period in range(first, stop, direction):
                if exposure[period] > 0.0:
                    total, weight = total * decay + sold[period], weight * decay + exposure[period]
                    level[period] = (
                        total / weight if direction == 1 else 0.5 * (level[period] + total / weight)
                    )
        squares = total = 0.0
        for period in range(start, len(sold)):
            if exposure[period] > 0.0:
                squares += (sold[period] - level[period] * exposure[period]) ** 2 + unseen[period]
                total += sold[period]
        dispersion = max(squares / total, unit if unit else 1e-3 * total / len(sold))
        for period in range(start, len(sold)):
            if marks[period] & OUT_OF_STOCK and exposure[period] > 0.0:
                mean = level[period] * exposure[period]
                chance, beyond, half_square = losses(
                    COUNT if unit else GAMMA, mean, mean * dispersion, seen[period] - unit, 1.0
                )
                if chance > 1e-9:
                    sold[period] = seen[period] - unit + beyond / chance
                    unseen[period] = max(
                        (2.0 * half_square - unit * beyond) / chance - (beyond / chance) ** 2, 0.0
                    )


@compiled
def _first_sale(sold: Floats, exposure: Floats, marks: Integers, ignored: int) -> int:
    for period in range(len(sold)):
        if sold[period] * exposure[period] > 0.0 and not marks[period] & ignored:
            return period
    return len(sold)


@compiled
def leave_out(sold: Floats, exposure: Floats, marks: Integers) -> tuple[int, bool]:
    """Take the exposure from periods that say nothing of base demand.

    Returns the first period left with a sale, and whether any of those left sold out.
    """
    marked = 0
    for period in range(len(sold)):
        sold[period], marked = max(sold[period], 0.0), marked | marks[period]
    start, ignored, is_censored = _first_sale(sold, exposure, marks, PROMOTION), PROMOTION, False
    if start == len(sold):
        # A series that has only ever sold on promotion has nothing else to go by.
        start, ignored = _first_sale(sold, exposure, marks, 0), 0
    for period in range(len(sold) if marked else 0):
        is_out = marks[period] & OUT_OF_STOCK != 0
        if marks[period] & ignored or (is_out and sold[period] == 0.0):
            exposure[period] = 0.0
        is_censored |= is_out and exposure[period] > 0.0
    return start, is_censored


@compiled
def level_campaigns(sold: Floats, exposure: Floats, start: int, period_days: float, calm: Floats) -> None:
    """`calm` gets the sales, with the usual rate in place of each burst that has ended within three weeks."""
    decay, shortest = 0.5 ** min(period_days / 28.0, 0.125), 3 if period_days == 1.0 else 1
    busy, least = 0, _BURST_RATIO * _LEAST_BURST_BASE
    for period in range(len(sold)):
        calm[period] = sold[period]
    for period in range(len(sold) - 2):
        busy += (sold[period] > least) & (
            (shortest == 1) | (sold[period + 1] > least) & (sold[period + 2] > least)
        )
    total = worth = squares = periods = excess = 0.0
    first, run = start, 0
    for period in range(start if busy else len(sold), len(sold)):
        amount = sold[period]
        if exposure[period] == 0.0:
            continue
        if (
            amount * worth > _BURST_RATIO * total * exposure[period]
            and periods > 7.0
            and total > _LEAST_BURST_BASE * periods
        ):
            above = amount - total / worth * exposure[period]
            if above**2 * periods > 4.0 * squares and run * period_days < _LONGEST_BURST:
                first, run, excess = first if run else period, run + 1, excess + above
                continue
        is_burst = (
            shortest <= run
            and run * period_days < _LONGEST_BURST
            and excess**2 * periods > 36.0 * run * squares
        )
        for own in range(first if run else period, period + 1):
            if exposure[own] > 0.0:
                usual = total / worth * exposure[own] if worth > 0.0 else sold[own]
                if is_burst and own < period:
                    calm[own] = usual
                else:
                    total, worth = total * decay + sold[own], worth * decay + exposure[own]
                    squares, periods = squares * decay + (sold[own] - usual) ** 2, periods * decay + 1.0
        run, excess = 0, 0.0
