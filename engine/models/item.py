"""The item model: service, stock and their slopes at a reorder level.

An item is one record of ITEM. Everything above this module knows it only through `point_at`.
"""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.models.horizon import NetStock, net_stock
from fillpoint.engine.numerics import COUNT, Floats, Record, Records, compiled, mixed_tail

PERIODIC, CONTINUOUS_REVIEW, NO_DEMAND = range(3)
FILL_RATE, CYCLE_FILL_RATE, READY_RATE = range(3)

# A cycle opens when a review's order arrives and closes when the next review's does.
ITEM = np.dtype(
    [
        ("open_mean", "f8"),
        ("open_variance", "f8"),
        ("cycle_mean", "f8"),
        ("cycle_variance", "f8"),
        ("lot", "f8"),
        ("step", "f8"),  # between allowed levels; 0 where they are continuous
        ("family", "i1"),
        ("review", "i1"),
        ("measure", "i1"),
        ("simpson", "?"),
        ("lost_sales", "?"),
    ],
    align=True,
)

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_EXACT_CYCLE_TERMS = 2000.0


class Point(NamedTuple):
    """Slopes are derivatives by the level, or forward differences where levels move in steps."""

    level: float
    shortfall: float
    """1 - service"""
    stock: float
    gain: float
    """The slope of service."""
    rise: float
    """The slope of stock."""
    gain_slope: float
    rise_slope: float


@compiled
def deviation(item: Record) -> float:
    """Of demand until the cycle closes."""
    return math.sqrt(item["open_variance"] + item["cycle_variance"])


@compiled
def _during(item: Record, level: float, elapsed: float, sold_share: float) -> NetStock:
    """Net stock once the share `elapsed` of the cycle has passed."""
    mean = sold_share * item["open_mean"] + elapsed * item["cycle_mean"]
    variance = sold_share * item["open_variance"] + elapsed * item["cycle_variance"]
    return net_stock(item["family"], mean, variance, level, item["lot"])


@compiled
def _out_of_stock(item: Record, level: float, elapsed: float, sold_share: float) -> float:
    """The chance of an empty shelf. In whole units the position must exceed demand by one."""
    return _during(item, level - (item["family"] == COUNT), elapsed, sold_share).uncovered


@compiled
def _unfilled_share(item: Record, opening: NetStock, closing: NetStock) -> float:
    """Equation (7) of the 2021 paper, through whichever of its two forms cancels less."""
    if closing.backorders < opening.on_hand:
        return float(closing.backorders - opening.backorders) / float(item["cycle_mean"])
    return 1.0 - (opening.on_hand - closing.on_hand) / float(item["cycle_mean"])


@compiled
def _cycle_shortfall(item: Record, level: float, opening: NetStock) -> float:
    """Equation (4) of Guijarro, Cardós and Babiloni (2016), for any lot size.

    A cycle with demand d serves I(s) - I(s - d) on average. Long sums go in cells of several d.
    """
    mean, variance = item["cycle_mean"], item["cycle_variance"]
    spread = math.sqrt(variance)
    is_long = 16.0 * spread + 25.0 * variance / mean > _EXACT_CYCLE_TERMS
    some_demand = mixed_tail(COUNT, mean, variance, 0.0).above
    edge = max(float(math.floor(mean - 8.0 * spread)) - 2.0, 0.0)
    before = mixed_tail(COUNT, mean, variance, edge)
    unserved = 0.0
    while before.above > 1e-11 * some_demand + 1e-14:
        width = max(float(math.floor(min(edge, spread) / 50.0)), 1.0) if is_long else 1.0
        after = mixed_tail(COUNT, mean, variance, edge + width)
        demand = edge + math.ceil(0.5 * width)
        served = opening.on_hand - _during(item, level - demand, 0.0, 1.0).on_hand
        unserved += (before.above - after.above) * (1.0 - served / demand)
        edge, before = edge + width, after
    return unserved / some_demand


@compiled
def _outcome(item: Record, level: float, sold_share: float) -> tuple[float, float, float]:
    opening = _during(item, level, 0.0, sold_share)
    if item["review"] == CONTINUOUS_REVIEW:
        return _out_of_stock(item, level, 0.0, sold_share), opening.on_hand, opening.backorders
    closing = _during(item, level, 1.0, sold_share)
    stock = 0.5 * (opening.on_hand + closing.on_hand)
    backorders = 0.5 * (opening.backorders + closing.backorders)
    if item["simpson"]:
        midway = _during(item, level, 0.5, sold_share)
        stock = (stock + 2.0 * midway.on_hand) / 3.0
        backorders = (backorders + 2.0 * midway.backorders) / 3.0
    if item["measure"] == CYCLE_FILL_RATE:
        return _cycle_shortfall(item, level, opening), stock, backorders
    if item["measure"] == FILL_RATE:
        return _unfilled_share(item, opening, closing), stock, backorders
    empty = 0.0
    for node in range(len(_NODES)):
        empty += 0.5 * _NODE_WEIGHTS[node] * _out_of_stock(item, level, 0.5 + 0.5 * _NODES[node], sold_share)
    return empty, stock, backorders


@compiled
def _lost_sales_outcome(item: Record, level: float) -> tuple[float, float, float]:
    """Lost units are never reordered, so the pipeline carries sales rather than demand.

    Finds the share sold that reproduces itself as the fill rate, by the Illinois method.
    """
    if level <= 0.0:
        return 1.0, 0.0, 0.0  # without backorders the position never falls below this level
    high = 1.0
    shortfall, stock, _ = _outcome(item, level, high)
    high_error = shortfall
    low = min(max(1.0 - shortfall, 0.0), 1.0)
    shortfall, stock, _ = _outcome(item, level, low)
    low_error = low + shortfall - 1.0
    for _ in range(40):
        if abs(low_error) < 1e-14 or low_error * high_error >= 0.0:
            break
        share = low - low_error * (high - low) / (high_error - low_error)
        shortfall, stock, _ = _outcome(item, level, share)
        error = share + shortfall - 1.0
        if error * low_error < 0.0:
            high, high_error = low, low_error
        else:
            high_error *= 0.5
        low, low_error = share, error
    return shortfall, stock, 0.0


@compiled
def outcome_at(item: Record, level: float) -> tuple[float, float, float]:
    """Shortfall in the item's service measure, mean stock and mean backorders."""
    if item["review"] == NO_DEMAND:
        return 0.0, max(level, 0.0), 0.0
    if item["family"] == COUNT:
        level = float(math.ceil(level - 1e-9))  # a whole position below s is also below ceil(s)
    if item["lost_sales"]:
        return _lost_sales_outcome(item, level)
    return _outcome(item, level, 1.0)


@compiled
def is_standard(item: Record) -> bool:
    """Periodic review with backorders and the long-run fill rate: the model of the 2021 paper."""
    return bool(
        item["review"] == PERIODIC
        and item["measure"] == FILL_RATE
        and not item["simpson"]
        and not item["lost_sales"]
    )


@compiled
def point_at(item: Record, level: float) -> Point:
    """The standard model takes one fused evaluation; the others take differences."""
    step = item["step"]
    if is_standard(item) and step == (1.0 if item["family"] == COUNT else 0.0):
        opening, closing = _during(item, level, 0.0, 1.0), _during(item, level, 1.0, 1.0)
        if closing.uncovered < opening.covered:
            uncovered_in_cycle = closing.uncovered - opening.uncovered
        else:
            uncovered_in_cycle = opening.covered - closing.covered
        return Point(
            level,
            _unfilled_share(item, opening, closing),
            0.5 * (opening.on_hand + closing.on_hand),
            uncovered_in_cycle / item["cycle_mean"],
            0.5 * (opening.covered + closing.covered),
            (opening.bend - closing.bend) / item["cycle_mean"],
            0.5 * (opening.bend + closing.bend),
        )
    mean = item["open_mean"] + item["cycle_mean"]
    width = step if step > 0.0 else 1e-3 * max(min(deviation(item), mean), 1e-3 * mean, 1e-9)
    shortfall, stock, _ = outcome_at(item, level)
    shortfall_up, stock_up, _ = outcome_at(item, level + width)
    shortfall_down, stock_down, _ = outcome_at(item, level - width)
    gain_slope = (2.0 * shortfall - shortfall_up - shortfall_down) / (width * width)
    rise_slope = (stock_up + stock_down - 2.0 * stock) / (width * width)
    if step > 0.0:
        gain, rise = (shortfall - shortfall_up) / width, (stock_up - stock) / width
    else:
        gain, rise = (shortfall_down - shortfall_up) / (2.0 * width), (stock_up - stock_down) / (2.0 * width)
    return Point(level, shortfall, stock, gain, rise, gain_slope, rise_slope)


@compiled
def outcomes(items: Records, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """`outcome_at` for every item, with the shortfall held to [0, 1]."""
    shortfall, stock, backorders = np.empty(len(items)), np.empty(len(items)), np.empty(len(items))
    for row in range(len(items)):
        unfilled, stock[row], backorders[row] = outcome_at(items[row], levels[row])
        shortfall[row] = min(max(unfilled, 0.0), 1.0)
    return shortfall, stock, backorders


@compiled
def order_chances(families: Floats, mean: Floats, variance: Floats, lot: Floats) -> Floats:
    """The chance that a review orders, E[min(D, Q)] / Q, for demand D between reviews."""
    chance = np.zeros(len(mean))
    for row in range(len(mean)):
        if mean[row] > 0.0:
            at = mixed_tail(int(families[row]), mean[row], variance[row], lot[row])
            beyond_lot = at.excess - (lot[row] - mean[row]) * at.above
            chance[row] = min(max((mean[row] - beyond_lot) / lot[row], 0.0), 1.0)
    return chance
