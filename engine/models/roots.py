"""Per-item root finding: the least level at which a falling criterion reaches a threshold.

Newton steps inside a bracket, with bisection whenever a step leaves it or is slow, so every search
ends. An item starts from its anchor, the last point evaluated for it, and is often done there.
"""

import math

import numpy as np

from fillpoint.engine.models.backorders import deviation, lead_demand
from fillpoint.engine.models.item import Point, is_standard, point_after, point_at
from fillpoint.engine.numerics import GAMMA, Floats, Record, Records, compiled, kernel_codes, mixed_tail

SHORTFALL, MARGINAL_GAIN, DEMAND_TAIL = kernel_codes(3)

# The fields of a Point, then the criterion there, then what is known one step down.
ANCHOR = np.dtype(
    [(name, "f8") for name in (*Point._fields, "value", "decay", "value_below", "gain_below", "rise_below")]
)

NEGLIGIBLE_SHORTFALL = 1e-12
_MOST_STEPS = 200


def blank_anchors(count: int) -> Records:
    return np.full((count, ANCHOR.itemsize // 8), np.nan).view(ANCHOR)[:, 0]


@compiled
def steepest_gain(item: Record) -> float:
    """Gives the most service that a unit of stock can add.

    No unit of stock can serve more than one unit a cycle, and it is held for half of that.
    """
    return 2.0 / float(item["cycle_mean"]) if is_standard(item) else math.inf


@compiled
def criterion_at(item: Record, criterion: int, point: Point) -> tuple[float, float]:
    """The criterion's value, and the slope of its logarithm with the sign turned."""
    if criterion == SHORTFALL:
        return max(point.shortfall, 0.0), point.gain / point.shortfall
    if criterion == DEMAND_TAIL:
        mean = lead_demand(item) + item["cycle_mean"]
        variance = deviation(item) ** 2
        at = mixed_tail(item["family"], mean, variance, point.level)
        return at.above, at.density / at.above
    if point.shortfall < NEGLIGIBLE_SHORTFALL:
        return 0.0, 0.0
    if point.rise < 1e-12:
        return steepest_gain(item), 0.0  # the level is too low to hold any stock
    gain = min(max(point.gain, 0.0) / point.rise, steepest_gain(item))
    return gain, point.rise_slope / point.rise - point.gain_slope / point.gain


@compiled
def point_of(anchor: Record) -> Point:
    """Reads the point that an anchor holds."""
    return Point(
        anchor["level"],
        anchor["shortfall"],
        anchor["stock"],
        anchor["gain"],
        anchor["rise"],
        anchor["gain_slope"],
        anchor["rise_slope"],
    )


@compiled
def evaluate_into(anchor: Record, item: Record, criterion: int, level: float) -> None:
    _set_anchor(anchor, item, criterion, point_at(item, level))


@compiled
def _set_anchor(anchor: Record, item: Record, criterion: int, point: Point) -> None:
    """Stores a point in an anchor, with the criterion there."""
    anchor["level"] = point.level
    anchor["shortfall"] = point.shortfall
    anchor["stock"] = point.stock
    anchor["gain"], anchor["rise"] = point.gain, point.rise
    anchor["gain_slope"], anchor["rise_slope"] = point.gain_slope, point.rise_slope
    anchor["value"], anchor["decay"] = criterion_at(item, criterion, point)
    anchor["value_below"] = anchor["gain_below"] = anchor["rise_below"] = math.nan


@compiled
def _newton_step(anchor: Record, item: Record, criterion: int, threshold: float) -> tuple[float, float]:
    """The step to the root, and the distance from it, on a scale where the criterion is nearly straight."""
    value, decay = anchor["value"], anchor["decay"]
    distance = math.log(value / threshold) if value > 0.0 else -math.inf
    if criterion == MARGINAL_GAIN:
        # The gain levels off at its steepest; its log-odds do not.
        room = 1.0 - value / steepest_gain(item)
        if room < 1e-13:
            return math.nan, math.inf
        distance += math.log((1.0 - threshold / steepest_gain(item)) / room)
        decay /= room
    step = distance / decay if decay > 0.0 else math.nan
    if criterion == SHORTFALL:
        # Halley's correction; it is dropped far from the root, where it misleads.
        correction = 0.5 * step * (anchor["gain_slope"] / anchor["gain"] + decay)
        if abs(correction) < 0.5:
            step /= 1.0 + correction
        elif distance < 0.0 or value > 0.5:
            step = max(step, (value - threshold) / anchor["gain"])
    return step, distance


@compiled
def _first_guess(anchor: Record, item: Record, criterion: int, threshold: float) -> float:
    """A Newton step from an anchor at the floor, if that is short; else a rule of thumb."""
    spread = deviation(item)
    lot = item["lot"]
    cycle = item["cycle_mean"]
    step, distance = _newton_step(anchor, item, criterion, threshold)
    if 0.0 < distance < 3.0 and 0.0 < step < 3.0 * spread + 0.5 * lot:
        return float(anchor["level"] + step)
    span = max(lot, cycle)
    shortfall = min(threshold * (spread if criterion == MARGINAL_GAIN else 1.0), 1.0)
    if criterion == DEMAND_TAIL:
        span = 0.0
    rarity = math.log1p(0.3 * spread / (shortfall * (span + spread) + 1e-300))
    skew = spread / (item["open_mean"] + cycle + 1e-300) if item["family"] == GAMMA else 0.2
    safety = spread * rarity * (0.62 + 0.45 * min(skew, 1.0))
    return float(
        lead_demand(item) + cycle - 0.5 * cycle * (1.0 - cycle / (cycle + lot)) - shortfall * span + safety
    )


@compiled
def _trusted_reach(item: Record, level: float) -> float:
    """How far a quadratic through the anchor can be trusted: short of any kink or sharp bend."""
    opening = math.sqrt(item["open_variance"])
    smooth = min(opening if opening > 0.0 else deviation(item), abs(level), abs(level + item["lot"]))
    return float(3e-3 * smooth + 1e-10 * (item["open_mean"] + item["cycle_mean"]) + 1e-15 * abs(level))


@compiled
def _extrapolated(anchor: Record, step: float) -> tuple[float, float]:
    shortfall = anchor["shortfall"] - step * (anchor["gain"] + 0.5 * step * anchor["gain_slope"])
    return shortfall, anchor["stock"] + step * (anchor["rise"] + 0.5 * step * anchor["rise_slope"])


@compiled
def slide_anchor(anchor: Record, item: Record, level: float) -> bool:
    """Moves a continuous item's anchor without an evaluation, if the level is near enough."""
    step = level - anchor["level"]
    if item["step"] > 0.0 or not is_standard(item) or not abs(step) < 0.1 * _trusted_reach(item, level):
        return False
    anchor["shortfall"], anchor["stock"] = _extrapolated(anchor, step)
    anchor["gain"] += step * anchor["gain_slope"]
    anchor["rise"] += step * anchor["rise_slope"]
    anchor["level"] = level
    return True


@compiled
def _next_trial(proposal: float, low: float, high: float, going_up: bool, reach: float) -> float:
    """The proposal if it lies inside the bracket and within reach; else a safe step."""
    if going_up:
        limit = min(low + reach, high)
        return proposal if low < proposal < limit else min(low + reach, 0.5 * (low + high))
    limit = max(high - reach, low)
    return proposal if limit < proposal < high else max(high - reach, 0.5 * (low + high))


@compiled
def solve_continuous(
    anchor: Record, item: Record, criterion: int, threshold: float, low: float, high: float
) -> tuple[float, float, float]:
    """Finds the root between `low`, which fails the threshold, and `high`, with its shortfall and stock."""
    cap = high
    if not low < anchor["level"] <= high:
        guess = _first_guess(anchor, item, criterion, threshold)
        margin = 0.3 * min(deviation(item) + 0.1 * item["cycle_mean"], high - low)
        margin = min(margin, guess - low) if guess > low == anchor["level"] else margin
        evaluate_into(anchor, item, criterion, min(max(guess, low + margin), high - margin))
    reach = 2.0 * deviation(item) + item["lot"] + item["cycle_mean"]
    tolerance = 3e-4 if is_standard(item) else 1e-5
    # The marginal gain under lost sales has kinks, so its root is not sought closely.
    is_rough = item["lost_sales"] and criterion == MARGINAL_GAIN
    last_move = move_before = math.inf
    for _ in range(_MOST_STEPS):
        level = anchor["level"]
        going_up = anchor["value"] > threshold
        low, high = (level, high) if going_up else (low, level)
        cap = cap if going_up else math.inf
        step, distance = _newton_step(anchor, item, criterion, threshold)
        trusted = _trusted_reach(item, level)
        if is_rough and (abs(distance) < 1e-2 or high - low < 1e-2 * deviation(item)):
            return level, anchor["shortfall"], anchor["stock"]
        if abs(distance) < tolerance and abs(step) < trusted and low <= level + step <= high:
            shortfall, stock = _extrapolated(anchor, step)
            return level + step, shortfall, stock
        if high - low < _trusted_reach(item, 0.0) + 1e-14 * abs(level):
            break
        proposal = level + step if abs(step) < 0.7 * move_before else math.nan
        trial = _next_trial(proposal, low, high, going_up, reach)
        if cap <= level + reach and not proposal < cap:
            trial = cap
        move_before, last_move = last_move, abs(trial - level)
        reach = max(reach, 2.0 * last_move)
        evaluate_into(anchor, item, criterion, trial)
    if anchor["level"] != high and high < math.inf:
        evaluate_into(anchor, item, criterion, high)
    return anchor["level"], anchor["shortfall"], anchor["stock"]


@compiled
def solve_stepped(
    anchor: Record,
    passing: Record,
    item: Record,
    criterion: int,
    threshold: float,
    origin: float,
    last: float,
) -> None:
    """Leaves in `anchor` the least passing level of origin + step × (0, 1, ..., last), or else the last.

    `passing` is scratch space for the best passing point seen so far.
    """
    step = item["step"]
    low, high = -1.0, last + 1.0
    index = np.rint((anchor["level"] - origin) / step)
    if not low < index < high or abs(origin + index * step - anchor["level"]) > 1e-9 * step:
        index = min(
            max(np.rint((_first_guess(anchor, item, criterion, threshold) - origin) / step), 0.0), last
        )
        evaluate_into(anchor, item, criterion, origin + index * step)
    value_below = gain_below = rise_below = math.nan
    if anchor["value"] <= threshold < anchor["value_below"]:
        return
    reach = (2.0 * deviation(item) + item["lot"] + item["cycle_mean"]) / step + 2.0
    last_move = move_before = math.inf
    for _ in range(_MOST_STEPS):
        going_up = anchor["value"] > threshold and index < last
        if going_up:
            low = index
            value_below = anchor["value"]
            gain_below = anchor["gain"]
            rise_below = anchor["rise"]
        else:
            high = index
            copy_anchor(anchor, passing)
        if high - low <= 1.0:
            break
        move = _newton_step(anchor, item, criterion, threshold)[0] / step
        proposal = math.nan
        if abs(move) < 0.7 * move_before + 1.0:
            proposal = min(max(np.ceil(index + move), low + 1.0), high - 1.0)
        trial = min(max(np.rint(_next_trial(proposal, low, high, going_up, reach)), low + 1.0), high - 1.0)
        move_before, last_move = last_move, abs(trial - index)
        reach, index = max(reach, 2.0 * last_move), trial
        _set_anchor(anchor, item, criterion, point_after(item, point_of(anchor), origin + index * step))
    copy_anchor(passing, anchor)
    anchor["value_below"] = value_below
    anchor["gain_below"] = gain_below
    anchor["rise_below"] = rise_below


@compiled
def copy_anchor(source: Record, copy: Record) -> None:
    copy["level"] = source["level"]
    copy["shortfall"] = source["shortfall"]
    copy["stock"] = source["stock"]
    copy["gain"], copy["rise"] = source["gain"], source["rise"]
    copy["gain_slope"], copy["rise_slope"] = source["gain_slope"], source["rise_slope"]
    copy["value"], copy["decay"] = source["value"], source["decay"]


@compiled
def scan_levels(item: Record, floor: float, cap: float) -> Floats:
    """Lists rising allowed levels, dense where either end of the lot meets the bulk of demand."""
    spread = deviation(item)
    mean = item["open_mean"] + item["cycle_mean"] * (3.0 if item["has_cycles"] else 1.0)
    start = item["open_mean"] - 4.0 * spread
    end = mean + 8.0 * spread + (0.0 if mean == 0.0 else 20.0 * spread * spread / mean)
    bulk = np.concatenate(
        (np.linspace(start, mean + 4.0 * spread, 40), np.linspace(mean + 5.0 * spread, end, 5))
    )
    levels = np.concatenate((np.full(1, floor), bulk - item["lot"], bulk))
    if item["step"] > 0.0:
        levels = floor + np.ceil((levels - floor) / item["step"]) * item["step"]
    return np.unique(np.minimum(np.maximum(levels, floor), cap))
