"""A lower bound on a cost that need not be convex in a level, but is a rising part plus a falling part.

Between two levels, such a cost is at least the rising part at the lower one plus the falling part at the
higher. A sweep goes up and then down from a good level, in strides that lengthen as the cost grows.
"""

import math

import numpy as np

from fillpoint.engine.numerics import Floats, compiled

# The entries of a sweep. Of the two parts of the cost, `_FADING` falls in the direction of the sweep.
_START, _START_RISING, _START_FALLING, _FLOOR, _CAP, _STEP, _FIRST_STRIDE = range(7)
_DIRECTION, _LEVEL, _GROWING, _FADING, _LEAST, BOUND = range(7, 13)
# The strides aim at a bound this far below the least cost found.
_SLACK = 0.01


@compiled
def open_sweep(floor: float, cap: float, step: float, first_stride: float) -> Floats:
    """Makes the state of a sweep over the levels from a floor to a cap.

    `step` is the distance between allowed levels, or 0 where they are continuous.
    """
    sweep = np.zeros(BOUND + 1)
    sweep[_FLOOR] = floor
    sweep[_CAP] = cap
    sweep[_STEP] = step
    sweep[_FIRST_STRIDE] = first_stride
    sweep[_LEAST] = sweep[BOUND] = math.inf
    return sweep


@compiled
def _moved(sweep: Floats, stride: float) -> float:
    """The next level in the sweep's direction, or NaN at its end."""
    level, step = sweep[_LEVEL], sweep[_STEP]
    room = sweep[_CAP] - level if sweep[_DIRECTION] > 0.0 else level - sweep[_FLOOR]
    if room <= 0.0:
        return math.nan
    stride = step * max(np.floor(stride / step), 1.0) if step else stride
    if stride >= room:
        return float(sweep[_CAP] if sweep[_DIRECTION] > 0.0 else sweep[_FLOOR])
    return float(level + sweep[_DIRECTION] * stride)


@compiled
def sweep_on(sweep: Floats, level: float, rising: float, falling: float) -> float:
    """Takes the two parts of the cost at a level, and gives the next level to try.

    At NaN the sweep is over, and `sweep[BOUND]` is the bound.
    """
    sweep[_LEAST] = min(sweep[_LEAST], rising + falling)
    sweep[BOUND] = min(sweep[BOUND], rising + falling)
    growing, fading = (falling, rising) if sweep[_DIRECTION] < 0.0 else (rising, falling)
    stride = sweep[_FIRST_STRIDE]
    if sweep[_DIRECTION] == 0.0:
        sweep[_START], sweep[_START_RISING], sweep[_START_FALLING] = level, rising, falling
        sweep[_DIRECTION] = 1.0
    else:
        distance = abs(level - sweep[_LEVEL])
        if distance > 1.5 * sweep[_STEP]:
            between = sweep[_GROWING] + fading
            if between < (1.0 - 1.5 * _SLACK) * sweep[_LEAST] and distance > sweep[_FIRST_STRIDE]:
                return _moved(sweep, 0.5 * distance)
            sweep[BOUND] = min(sweep[BOUND], between)
        margin = rising + falling - (1.0 - _SLACK) * sweep[_LEAST]
        stride = distance * min(margin / max(sweep[_FADING] - fading, 1e-300), 3.0)
        stride = max(stride, 0.5 * sweep[_FIRST_STRIDE])
    sweep[_LEVEL], sweep[_GROWING], sweep[_FADING] = level, growing, fading
    is_beyond_hope = growing >= sweep[_LEAST]
    trial = math.nan if is_beyond_hope else _moved(sweep, stride)
    if math.isnan(trial) and sweep[_DIRECTION] > 0.0:
        sweep[_DIRECTION], sweep[_LEVEL] = -1.0, sweep[_START]
        sweep[_GROWING], sweep[_FADING] = sweep[_START_FALLING], sweep[_START_RISING]
        trial = _moved(sweep, sweep[_FIRST_STRIDE])
    return trial
