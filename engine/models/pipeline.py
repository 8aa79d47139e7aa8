"""Lost sales with several orders open: backorders at a shifted level, with a fitted correction.

Lost units are never reordered, so the level acts as if it were higher by those of one lead time. As in
van Donselaar and Broekmeulen (2013), a regression on simulated items corrects what that leaves out.
"""

import math

import numpy as np

from fillpoint.engine.models.backorders import deviation, during, lead_demand, unfilled_share
from fillpoint.engine.numerics import COUNT, GAMMA, Floats, Record, compiled, tail

# Of the terms of `shifted`. python -m tests.benchmarks.lost_sales fits them to synthetic items.
# fmt: off
WEIGHTS = np.array([
    -0.005, -0.811, 3.173, -0.499, 1.378, 1.748, 0.113, -0.525, 1.533, 1.923,
    -1.902, -1.213, -2.442, -0.955, 2.042, -1.415, 0.291, 0.457, -0.938,
])
# fmt: on
_FIRST_SCARCE, _MOST_FITTED = 0.25, 0.35


@compiled
def _share(odds: float) -> float:
    return odds / (1.0 + odds)


@compiled
def _fixed_point(item: Record, level: float) -> tuple[float, float, float, float]:
    """Finds the shortfall whose lost units shift the level to where backorders give that same shortfall.

    Also gives its slope, and the chances that a cycle opens and that it closes without stock.
    """
    is_count = item["family"] == COUNT
    pipeline = lead_demand(item)
    low = level
    high = level + pipeline + 1.0
    trial = level
    for _ in range(60):
        opening = during(item, trial, 0.0)
        closing = during(item, trial, 1.0)
        unfilled = unfilled_share(item, opening, closing)
        gain = max(closing.uncovered - opening.uncovered, 0.0) / item["cycle_mean"]
        move = (level + unfilled * pipeline - trial) / (1.0 + gain * pipeline)
        if (-1e-9 <= move <= 1.0 or high - low <= 1.0) if is_count else abs(move) < 1e-4 * deviation(item):
            break
        low, high = (trial + is_count, high) if move > 0.0 else (low, trial)
        trial = trial + move if low <= trial + move < high else 0.5 * (low + high)
        trial = np.floor(trial) if is_count else trial
    return (
        min(max(unfilled - move * gain, 1e-15), 1.0 - 1e-9),
        gain / (1.0 + gain * pipeline),
        max(opening.uncovered + opening.bend * -move, 0.0),
        max(closing.uncovered + closing.bend * -move, 0.0),
    )


@compiled
def shifted(item: Record, level: float, terms: Floats) -> float:
    """The shortfall before its correction. `terms` gets what the correction of its log-odds is linear in."""
    shortfall, gain, opens_empty, closes_empty = _fixed_point(item, level)
    lot = item["lot"]
    cycle = item["cycle_mean"]
    pipeline = lead_demand(item)
    spread = deviation(item)
    size = item["cycle_variance"] / cycle
    is_count = item["family"] == COUNT
    # A stock-out leaves the position at a multiple of the lot, which may lie high or low above the level.
    if is_count:
        offset = (-level) % lot - 0.5 * (lot - 1.0)
    else:
        offset = lot / math.pi * math.sin(2.0 * math.pi * level / lot) * min(lot / spread, 1.0)
    lattice = min(max(offset * gain / (shortfall * (1.0 - shortfall)), -4.0), 4.0) * (level > lot)
    short = min(shortfall, _MOST_FITTED)
    late = (1e-9 - pipeline / cycle) % 1.0
    orders = _share(pipeline / math.sqrt(lot**2 + cycle**2 + size**2))
    early = min(opens_empty / shortfall, 1.0)
    review = cycle / (pipeline + cycle)
    packed = lot / (lot + cycle + size)
    lumpy = _share(size / (pipeline + cycle))
    noisy = _share(spread / (lot + cycle))
    resets = _share(closes_empty * max(lot / cycle, 1.0))
    deep = _share(short * lot / (spread + 1e-12))
    products = (
        1.0,
        orders**2,
        orders**2 * short,
        orders * review * noisy,
        review * late * short * closes_empty,
        resets * orders**2,
        lattice * short * noisy,
        packed * lumpy * is_count / max(size, 1.0),
        deep * packed**2,
        lumpy * closes_empty * noisy,
        resets * early * orders,
        deep**3,
        orders * short,
        lattice * short,
        early * short,
        review * late * orders * closes_empty,
        orders**2 * lumpy,
        lattice * late * closes_empty,
        early**2 * short,
    )
    for term in range(len(products)):
        terms[term] = products[term]
    return shortfall


@compiled
def _least_shortfall(item: Record, level: float) -> float:
    """Gives the shortfall where stock is so scarce that the open orders limit the sales.

    A cycle opens with the position less the sales of the whole cycles on their way, and sells what it can of
    that. The opening stock varies more with more open orders and a larger shortfall, by a rule that is fitted
    to simulated negative binomial demand.
    """
    cycle, variance = item["cycle_mean"], item["cycle_variance"]
    open_orders = np.floor(lead_demand(item) / cycle + 1e-9)
    position = level + item["lot"] - (item["family"] == COUNT)
    unevenness = min(variance / cycle**2, 1.5) * open_orders**0.25 / 8.0
    low, high = 0.0, 1.0
    for _ in range(24):
        served, sold = 0.5 * (low + high), 0.0
        spread = min(math.sqrt(unevenness * (4.0 - 3.0 * served)), 1.0)
        for side in (-spread, spread):
            opening = max(position - served * cycle * open_orders, 0.0) * (1.0 + side)
            found = tail(GAMMA, cycle, variance, opening)
            sold += 0.5 * (cycle - found.excess + (opening - cycle) * found.above)
        low, high = (served, high) if sold > served * cycle else (low, served)
    return 1.0 - low


@compiled
def approximate(item: Record, level: float) -> tuple[float, float]:
    """Approximates the shortfall and mean stock under lost sales, with several orders open.

    The stock is the position less the sales on their way, by Little's law.
    """
    terms = np.empty(len(WEIGHTS))
    shortfall = shifted(item, level, terms)
    correction = 0.0
    for term in range(len(terms)):
        correction += WEIGHTS[term] * terms[term]
    # Beyond the fitted range the correction fades, and the limit of scarce stock takes over.
    correction *= min((1.0 - shortfall) / (1.0 - _MOST_FITTED), 1.0)
    shortfall = _share(shortfall / (1.0 - shortfall) * math.exp(correction))
    if shortfall > _FIRST_SCARCE:
        weight = min((shortfall - _FIRST_SCARCE) / (_MOST_FITTED - _FIRST_SCARCE), 1.0)
        shortfall += weight * max(_least_shortfall(item, level) - shortfall, 0.0)
    position = level + 0.5 * (item["lot"] - (item["family"] == COUNT))
    sold = (1.0 - shortfall) * item["cycle_mean"]
    return shortfall, max(
        position - (1.0 - shortfall) * lead_demand(item) - 0.5 * sold, 0.25 * min(sold, level)
    )
