"""Kernels that set or inspect the levels of a whole partition in one pass."""

import math

import numpy as np

from fillpoint.engine.models.backorders import (
    CONTINUOUS_REVIEW,
    GIVEN,
    NO_DEMAND,
    deviation,
    has_fixed_lead_time,
)
from fillpoint.engine.models.item import is_standard, outcome_at, point_after, point_at
from fillpoint.engine.models.perishables import best_tabled, table_ends
from fillpoint.engine.models.roots import (
    MARGINAL_GAIN,
    SHORTFALL,
    blank_anchors,
    copy_anchor,
    criterion_at,
    evaluate_into,
    point_of,
    scan_levels,
    slide_anchor,
    solve_continuous,
    solve_stepped,
)
from fillpoint.engine.models.sweep import BOUND, open_sweep, sweep_on
from fillpoint.engine.numerics import (
    COUNT,
    NORMAL,
    Flags,
    Floats,
    Integers,
    Record,
    Records,
    binomial_neighbours,
    compiled,
)

_OFTEN_EMPTY = 0.05


@compiled
def solve_above(
    anchor: Record,
    scratch: Record,
    item: Record,
    criterion: int,
    threshold: float,
    failing: float,
    cap: float,
) -> tuple[float, float, float]:
    """Finds the least level above a `failing` one that meets the threshold, with its shortfall and stock."""
    step = item["step"]
    if step == 0.0:
        return solve_continuous(anchor, item, criterion, threshold, failing, cap)
    solve_stepped(
        anchor, scratch, item, criterion, threshold, failing, np.floor((cap - failing) / step + 1e-9)
    )
    return anchor["level"], anchor["shortfall"], anchor["stock"]


@compiled
def beyond_landings(
    anchor: Record,
    scratch: Record,
    item: Record,
    threshold: float,
    found: tuple[float, float, float],
    cap: float,
) -> tuple[float, float, float]:
    """Looks for a better level than the one `found`, whole lots above it.

    A shelf that often runs empty restarts from a multiple of its lot. Its service is then a staircase in the
    level, and a search by single units stops on the first landing.
    """
    if not (
        item["lost_sales"] and item["wait_chance"] > 0.0 and item["lot"] > 1.0 and found[1] > _OFTEN_EMPTY
    ):
        return found
    best, stride = found, item["lot"] * max(np.floor(0.5 * deviation(item) / item["lot"]), 1.0)
    while best[0] + stride <= cap:
        shortfall, stock, _ = outcome_at(item, best[0] + stride)
        if threshold * stock + shortfall >= threshold * best[2] + best[1] - 1e-9:
            break
        best = (best[0] + stride, shortfall, stock)
    if best[0] == found[0]:
        return found
    evaluate_into(anchor, item, MARGINAL_GAIN, best[0])
    near = solve_above(anchor, scratch, item, MARGINAL_GAIN, threshold, best[0] - stride, cap)
    return near if threshold * near[2] + near[1] < threshold * best[2] + best[1] else best


@compiled
def _solve_globally(
    anchor: Record, scratch: Record, item: Record, threshold: float, floor: float, cap: float
) -> tuple[float, float, float]:
    """Minimises threshold × stock + shortfall where that has several local minima."""
    if item["expires"]:
        anchor["level"] = math.nan
        return best_tabled(item, threshold, floor, cap)
    shortfall, stock, _ = outcome_at(item, floor)
    best = (floor, min(shortfall, 1.0), stock)
    levels = scan_levels(item, floor, cap)
    was_falling = False
    for index in range(len(levels) + 1):
        is_end = index == len(levels)
        level = cap if is_end else levels[index]
        is_falling = not is_end and criterion_at(item, MARGINAL_GAIN, point_at(item, level))[0] > threshold
        if was_falling and not is_falling:
            found = solve_above(anchor, scratch, item, MARGINAL_GAIN, threshold, levels[index - 1], level)
            if threshold * found[2] + found[1] < threshold * best[2] + best[1]:
                best = found
        was_falling = is_falling
    anchor["level"] = math.nan
    return best


@compiled
def solve_levels(
    items: Records,
    criterion: int,
    thresholds: Floats,
    floors: Records,
    caps: Floats,
    uneven: Flags,
    anchors: Records,
) -> tuple[Floats, Floats, Floats]:
    """Finds each item's level at its threshold, with the shortfall and stock there.

    `floors` are anchors for this criterion, and `anchors` are moved.
    """
    level = np.empty(len(items))
    shortfall = np.empty(len(items))
    stock = np.empty(len(items))
    scratch = anchors[:1].copy()
    for row in range(len(items)):
        item, floor, threshold = items[row], floors[row], thresholds[row]
        found = (floor["level"], floor["shortfall"], floor["stock"])
        is_free = caps[row] > floor["level"]
        if criterion == MARGINAL_GAIN and uneven[row]:
            if is_free and threshold < math.inf:
                found = _solve_globally(anchors[row], scratch[0], item, threshold, floor["level"], caps[row])
        elif is_free and threshold < floor["value"]:
            if math.isnan(anchors[row]["level"]) and item["step"] == 0.0:
                copy_anchor(floor, anchors[row])
            found = solve_above(
                anchors[row], scratch[0], item, criterion, threshold, floor["level"], caps[row]
            )
        if criterion == MARGINAL_GAIN and not uneven[row] and threshold < math.inf:
            found = beyond_landings(anchors[row], scratch[0], item, threshold, found, caps[row])
        level[row] = found[0]
        shortfall[row] = min(max(found[1], 0.0), 1.0)
        stock[row] = found[2]
    return level, shortfall, stock


@compiled
def least_costs(items: Records, cost: Floats, price: Floats, levels: Floats, bounds: Floats) -> Floats:
    """Bounds cost × stock + price × shortfall from below, under lost sales. `bounds` has floors and caps."""
    found = np.zeros(len(items))
    for row in range(len(items)):
        item, level = items[row], levels[row]
        if cost[row] == 0.0:
            continue
        stride = 0.02 * (deviation(item) + 0.5 * (item["lot"] + item["cycle_mean"]))
        # Under lost sales nothing is ordered at a level of 0, and the stock jumps just above it.
        least_ordering = item["step"] or 1e-6 * stride
        floor = min(max(bounds[0, row], least_ordering), bounds[1, row])
        sweep = open_sweep(floor, bounds[1, row], item["step"], stride)
        level = max(level, floor)
        while not math.isnan(level):
            shortfall, stock, _ = outcome_at(item, level)
            level = sweep_on(sweep, level, cost[row] * stock, price[row] * min(max(shortfall, 0.0), 1.0))
        found[row] = min(sweep[BOUND], price[row] if bounds[0, row] <= 0.0 else math.inf)
    return found


@compiled
def move_anchors(items: Records, criterion: int, levels: Floats, anchors: Records) -> None:
    """Brings each anchor to its level and criterion, evaluating only those that are elsewhere."""
    for row in range(len(items)):
        anchor = anchors[row]
        if anchor["level"] != levels[row] and not slide_anchor(anchor, items[row], levels[row]):
            evaluate_into(anchor, items[row], criterion, levels[row])
        else:
            anchor["value"], anchor["decay"] = criterion_at(items[row], criterion, point_of(anchor))


@compiled
def _is_known_convex(item: Record) -> bool:
    """Tells whether theory gives an item one best level.

    Demand with a log-concave distribution function and independent increments has one best level.
    """
    if item["review"] == NO_DEMAND:
        return True
    mean, variance = item["open_mean"], item["open_variance"]
    if binomial_neighbours(item["family"], mean, variance)[2] > 0.0:
        return False
    if item["review"] == CONTINUOUS_REVIEW:
        return True
    cycle_mean, cycle_variance = item["cycle_mean"], item["cycle_variance"]
    return bool(
        is_standard(item)
        and item["family"] != NORMAL
        and has_fixed_lead_time(item)
        and binomial_neighbours(item["family"], cycle_mean, cycle_variance)[2] == 0.0
    )


@compiled
def find_uneven(items: Records, floors: Floats, caps: Floats, scans_cycles: bool) -> Flags:
    """The items whose marginal gain rises somewhere between floor and cap. Lost sales and waits aside."""
    uneven = np.zeros(len(items), np.bool_)
    for row in range(len(items)):
        item = items[row]
        uneven[row] = item["expires"] and caps[row] > floors[row]
        if (
            item["lost_sales"]
            or item["wait_chance"] > 0.0
            or (item["has_cycles"] and not scans_cycles)
            or _is_known_convex(item)
            or caps[row] <= floors[row]
        ):
            continue
        lowest = math.inf
        for level in scan_levels(item, floors[row], caps[row]):
            point = point_at(item, level)
            gain = criterion_at(item, MARGINAL_GAIN, point)[0]
            uneven[row] = gain > lowest * (1.0 + 1e-7) or point.shortfall > 1.0 + 1e-9
            lowest = min(lowest, gain)
            if uneven[row] or point.shortfall < 1e-7:
                break
    return uneven


@compiled
def list_steps(
    items: Records, criterion: int, starts: Floats, counts: Integers
) -> tuple[Floats, Floats, Floats]:
    """Lists `counts` steps up from each start: the criterion before it, service gained and stock added."""
    value = np.empty(counts.sum())
    gain = np.empty(counts.sum())
    rise = np.empty(counts.sum())
    position = 0
    for row in range(len(items)):
        item, lowest = items[row], math.inf
        for index in range(counts[row]):
            point = point_at(item, starts[row] + index * item["step"])
            # An item's steps must sort in their own order, even where rounding blurs a flat criterion.
            lowest = min(lowest, criterion_at(item, criterion, point)[0])
            value[position] = lowest
            gain[position] = point.gain * item["step"]
            rise[position] = point.rise * item["step"]
            position += 1
    return value, gain, rise


@compiled
def neighbours(items: Records, levels: Floats, floors: Floats, anchors: Records) -> Floats:
    """Rows of service gained and stock added by the step above each level, then by the step below it."""
    found = np.zeros((4, len(items)))
    for row in range(len(items)):
        item, anchor, step = items[row], anchors[row], items[row]["step"]
        if step == 0.0 or item["review"] >= NO_DEMAND:
            continue
        is_anchored = anchor["level"] == levels[row]
        here = point_of(anchor) if is_anchored else point_at(item, levels[row])
        found[0, row] = here.gain * step
        found[1, row] = here.rise * step
        if is_anchored and not math.isnan(anchor["gain_below"]):
            found[2, row] = anchor["gain_below"] * step
            found[3, row] = anchor["rise_below"] * step
        elif levels[row] > floors[row]:
            below = point_after(item, here, levels[row] - step)
            found[2, row] = below.gain * step
            found[3, row] = below.rise * step
    return found


def least_levels(records: Records, fill_rates: Floats, anchors: Records) -> Floats:
    """Finds each item's least level that reaches its fill rate, or else that share of its best."""
    highest = np.full(len(records), np.inf)
    even = np.zeros(len(records), bool)
    if records["expires"].any():
        best, most = table_ends(records)
        highest = np.fmin(best, highest)
        fill_rates = np.where(fill_rates > most, fill_rates * most, fill_rates)
    stepped = records["step"] > 0
    empty = blank_anchors(len(records))
    empty["level"] = np.where(stepped, np.floor(-records["lot"]), -records["lot"]) + (
        records["family"] == COUNT
    )
    empty["value"] = np.where(
        (fill_rates > 0) & (records["open_mean"] + records["cycle_mean"] > 0) & (records["review"] != GIVEN),
        2.0,
        0.0,
    )
    # Rounding must neither leave a continuous level short, nor push a whole one a step up.
    thresholds = (
        1 - fill_rates + np.where(stepped, 1e-13, -1e-10 - 1e-5 * (1 - fill_rates) * records["lost_sales"])
    )
    return solve_levels(records, SHORTFALL, thresholds, empty, highest, even, anchors)[0]
