"""Net stock one horizon after a review, when the position is uniform over one lot."""

import math
from typing import NamedTuple

from fillpoint.engine.numerics import (
    COUNT,
    binomial_neighbours,
    compiled,
    losses,
    losses_at,
    tail,
    tail_further,
)


class NetStock(NamedTuple):
    """Slopes are derivatives by the level, or forward differences for count demand."""

    on_hand: float
    backorders: float
    covered: float
    """The slope of on_hand: the chance that the position covers demand."""
    uncovered: float
    """1 - covered, kept apart so that it stays accurate when small."""
    bend: float
    """The slope of covered."""


@compiled
def _unmixed_net_stock(family: int, mean: float, variance: float, level: float, lot: float) -> NetStock:
    """Gives the net stock after demand of one distribution, from a position that is uniform over the lot."""
    net = level + 0.5 * (lot - 1.0 if family == COUNT else lot) - mean
    # Compute the smaller of backorders and stock, and get the other by adding.
    side = 1.0 if net > 0.0 else -1.0
    if family != COUNT and lot < 1e-5 * min(mean, math.sqrt(variance)):
        # Differences over so small a lot would cancel; its midpoint is exact to 1e-10.
        chance, amount, _ = losses(family, mean, variance, level + 0.5 * lot, side)
        bend = tail(family, mean, variance, level + 0.5 * lot).density
    else:
        low = tail(family, mean, variance, level)
        high = tail_further(family, mean, variance, level, low, lot)
        low_chance, low_first, low_second = losses_at(family, mean, variance, level, side, low)
        high_chance, high_first, high_second = losses_at(family, mean, variance, level + lot, side, high)
        amount = max(side * (low_second - high_second) / lot, 0.0)
        chance = min(max(side * (low_first - high_first) / lot, 0.0), 1.0)
        bend = side * (low_chance - high_chance) / lot
    if side > 0.0:
        return NetStock(net + amount, amount, 1.0 - chance, chance, bend)
    return NetStock(amount, amount - net, chance, 1.0 - chance, bend)


@compiled
def mixed(one: NetStock, other: NetStock, share: float) -> NetStock:
    """Mixes two outcomes, where `share` is the chance of the other."""
    rest = 1.0 - share
    return NetStock(
        rest * one.on_hand + share * other.on_hand,
        rest * one.backorders + share * other.backorders,
        rest * one.covered + share * other.covered,
        rest * one.uncovered + share * other.uncovered,
        rest * one.bend + share * other.bend,
    )


@compiled
def net_stock(family: int, mean: float, variance: float, level: float, lot: float) -> NetStock:
    """Equations (3), (6) and (23) of van Donselaar, Broekmeulen and de Kok (2021)."""
    if family != COUNT or variance >= mean:
        return _unmixed_net_stock(family, mean, variance, level, lot)
    lower_mean, upper_mean, share = binomial_neighbours(family, mean, variance)
    lower = _unmixed_net_stock(family, lower_mean, lower_mean * variance / mean, level, lot)
    if share == 0.0:
        return lower
    upper = _unmixed_net_stock(family, upper_mean, upper_mean * variance / mean, level, lot)
    return mixed(lower, upper, share)
