"""The item model: service, stock and their slopes at a reorder level.

An item is one record of ITEM. Everything above this module knows it only through `point_at`.
"""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.models.backorders import (
    FILL_RATE,
    GIVEN,
    NO_DEMAND,
    PERIODIC,
    READY_RATE,
    backorder_outcome,
    deviation,
    during,
    unfilled_share,
)
from fillpoint.engine.models.cycles import OF_DEMAND, OF_TIME, SPARED, cycles_of, relief
from fillpoint.engine.models.lost_sales import grid_cell, lost_sales_outcomes
from fillpoint.engine.models.perishables import tabled_outcome
from fillpoint.engine.numerics import COUNT, Floats, Record, Records, compiled, kernel_codes, mixed_tail

_ONE, _TWO, _THREE = kernel_codes(4)[1:]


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
def _cycle_outcome(item: Record, level: float) -> tuple[float, float, float]:
    """Gives the shortfall, stock and backorders of an item that keeps and has one kind of cycle."""
    if item["review"] == NO_DEMAND:
        return 0.0, max(level, 0.0), 0.0
    if item["review"] == GIVEN:
        return item["given_shortfall"], item["given_stock"], 0.0
    if item["family"] == COUNT:
        level = float(math.ceil(level - 1e-9))  # a whole position below s is also below ceil(s)
    if item["lost_sales"]:
        shortfall, stock = lost_sales_outcomes(item, level, 0.0, _ONE)[0]
        return shortfall, stock, 0.0
    return backorder_outcome(item, level)


@compiled
def outcome_at(item: Record, level: float) -> tuple[float, float, float]:
    """Gives the shortfall in the item's service measure, the mean stock and the mean backorders."""
    if item["expires"]:
        return tabled_outcome(item, np.ceil(level - 1e-9) if item["family"] == COUNT else level)
    if not item["has_cycles"]:
        return _cycle_outcome(item, level)
    cycles, shares = cycles_of(item)
    found = np.empty((3, len(cycles)))
    for at in range(len(cycles)):
        cycles[at]["lost_sales"] = False
        found[0, at], found[1, at], found[2, at] = _cycle_outcome(cycles[at], level)
    shortfall = stock = backorders = 0.0
    for at in range(len(cycles)):
        unfilled, held, waiting = found[0, at], found[1, at], found[2, at]
        if item["lost_sales"]:
            cycles[at]["lost_sales"] = True
            lost = _cycle_outcome(cycles[at], level)
            share = relief(cycles, found[0], at) if level > 0.0 else 1.0
            unfilled += share * (lost[0] - unfilled)
            held += share * (lost[1] - held)
            waiting = 0.0
        shortfall += shares[OF_TIME if item["measure"] == READY_RATE else OF_DEMAND, at] * unfilled
        stock += shares[OF_TIME, at] * held - shares[SPARED, at] * (1.0 - unfilled)
        backorders += shares[OF_TIME, at] * waiting
    return shortfall, max(stock, 0.0), backorders


@compiled
def is_standard(item: Record) -> bool:
    """Tells whether the 2021 paper's model holds: periodic review, backorders and the long-run fill rate."""
    return has_standard_cycles(item) and not item["has_cycles"]


@compiled
def has_standard_cycles(item: Record) -> bool:
    return bool(
        item["review"] == PERIODIC
        and item["measure"] == FILL_RATE
        and not item["simpson"]
        and not item["lost_sales"]
    )


@compiled
def _has_plain_lost_sales(item: Record) -> bool:
    return bool(
        item["lost_sales"] and item["review"] == PERIODIC and not item["has_cycles"] and not item["expires"]
    )


@compiled
def _with_tail_slope(level: float, shortfall: float, stock: float, gain: float, rise: float) -> Point:
    """Makes a point without evaluating the slope of its gain.

    Evaluations are dear under lost sales, so the slope of the gain is that of an exponential tail.
    """
    return Point(level, shortfall, stock, gain, rise, -gain * gain / max(shortfall, 1e-300), 0.0)


@compiled
def _lost_sales_point(item: Record, level: float) -> Point:
    """Gives the point at a level under lost sales, with slopes by differences."""
    if item["step"] > 0.0:
        found = lost_sales_outcomes(item, level, item["step"], _TWO)
        here, width = found[0], item["step"]
    else:
        width = grid_cell(item) if level > 0.0 else 1e-6 * grid_cell(item)
        width = min(width, level) if level > 0.0 else width
        found = lost_sales_outcomes(item, level - 0.5 * width, 0.5 * width, _THREE)
        here = found[1]
    gain = (found[0, 0] - found[-1, 0]) / width
    rise = (found[-1, 1] - found[0, 1]) / width
    return _with_tail_slope(level, here[0], here[1], gain, rise)


@compiled
def _standard_point(item: Record, level: float) -> Point:
    """Gives the point at a level under the standard model, slopes and all, in one evaluation."""
    opening = during(item, level, 0.0)
    closing = during(item, level, 1.0)
    if closing.uncovered < opening.covered:
        uncovered_in_cycle = closing.uncovered - opening.uncovered
    else:
        uncovered_in_cycle = opening.covered - closing.covered
    return Point(
        level,
        unfilled_share(item, opening, closing),
        0.5 * (opening.on_hand + closing.on_hand),
        uncovered_in_cycle / item["cycle_mean"],
        0.5 * (opening.covered + closing.covered),
        (opening.bend - closing.bend) / item["cycle_mean"],
        0.5 * (opening.bend + closing.bend),
    )


@compiled
def _mixed_point(item: Record, level: float) -> Point:
    """Gives the point at a level as the mean over the week's several cycles."""
    cycles, shares = cycles_of(item)
    shortfall = stock = gain = rise = gain_slope = rise_slope = 0.0
    for at in range(len(cycles)):
        point = _standard_point(cycles[at], level)
        of_demand = shares[OF_DEMAND, at]
        of_time = shares[OF_TIME, at]
        spared = shares[SPARED, at]
        shortfall += of_demand * point.shortfall
        gain += of_demand * point.gain
        gain_slope += of_demand * point.gain_slope
        stock += of_time * point.stock - spared * (1.0 - point.shortfall)
        rise += of_time * point.rise - spared * point.gain
        rise_slope += of_time * point.rise_slope - spared * point.gain_slope
    return Point(level, shortfall, stock, gain, rise, gain_slope, rise_slope)


@compiled
def point_at(item: Record, level: float) -> Point:
    """Gives an item's shortfall and stock at a level, with their slopes.

    The standard model takes one fused evaluation; the others take differences.
    """
    step = item["step"]
    if has_standard_cycles(item) and step == (1.0 if item["family"] == COUNT else 0.0):
        return _mixed_point(item, level) if item["has_cycles"] else _standard_point(item, level)
    if _has_plain_lost_sales(item):
        return _lost_sales_point(item, level)
    mean = item["open_mean"] + item["cycle_mean"]
    width = step if step > 0.0 else 1e-3 * max(min(deviation(item), mean), 1e-3 * mean, 1e-9)
    shortfall, stock, _ = outcome_at(item, level)
    shortfall_up, stock_up, _ = outcome_at(item, level + width)
    shortfall_down, stock_down, _ = outcome_at(item, level - width)
    gain_slope = (2.0 * shortfall - shortfall_up - shortfall_down) / (width * width)
    rise_slope = (stock_up + stock_down - 2.0 * stock) / (width * width)
    if step > 0.0:
        gain = (shortfall - shortfall_up) / width
        rise = (stock_up - stock) / width
    else:
        gain = (shortfall_down - shortfall_up) / (2.0 * width)
        rise = (stock_up - stock_down) / (2.0 * width)
    return Point(level, shortfall, stock, gain, rise, gain_slope, rise_slope)


@compiled
def point_after(item: Record, known: Point, level: float) -> Point:
    """Gives the point at a level. Under lost sales, it shares an evaluation with a known one a step away."""
    step = item["step"]
    if not _has_plain_lost_sales(item) or abs(level - known.level) != step:
        return point_at(item, level)
    if level > known.level:
        shortfall = known.shortfall - known.gain * step
        stock = known.stock + known.rise * step
        shortfall_up, stock_up, _ = outcome_at(item, level + step)
    else:
        shortfall, stock, _ = outcome_at(item, level)
        shortfall_up, stock_up = known.shortfall, known.stock
    return _with_tail_slope(
        level, shortfall, stock, (shortfall - shortfall_up) / step, (stock_up - stock) / step
    )


@compiled
def outcomes(items: Records, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """Gives `outcome_at` for every item, with the shortfall held to [0, 1]."""
    shortfall = np.empty(len(items))
    stock = np.empty(len(items))
    backorders = np.empty(len(items))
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
