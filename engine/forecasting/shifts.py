"""Each series' last level shift, and the evidence that its demand has been steady since."""

import math

import numpy as np

from fillpoint.engine.forecasting.averages import BlockTotals, chance_variance
from fillpoint.engine.numerics import Numbers, Record, Records, compiled
from fillpoint.engine.sales import Steadiness

_FEW_STEPS = 10.0
# The stretch of history since the last level shift.
STRETCH = np.dtype(
    [
        ("rate", "f8"),
        ("variance", "f8"),  # of demand, a day
        ("days", "f8"),
        ("evidence", "f8"),  # the log likelihood ratio of a constant level to a drifting one
    ]
)


@compiled
def _last_shift(demand: Numbers, exposure: Numbers, deviations: float) -> int:
    """Finds the first block after the last level shift by binary segmentation, or gives 0."""
    first = 0
    while True:
        total = days = 0.0
        for block in range(first, len(demand)):
            total += demand[block]
            days += exposure[block]
        variance, steps = chance_variance(demand[first:], exposure[first:])
        # A variance from few steps may be too low, so they must show more.
        best = deviations**2 * variance * (1.0 + _FEW_STEPS / max(steps, 1.0)) + 1e-9 * total
        split, early, early_days = 0, 0.0, 0.0
        for block in range(first, len(demand) - 1 if steps > 3.0 else 0):
            early += demand[block]
            early_days += exposure[block]
            if 1e-6 < early_days < days - 1e-3:
                gain = (early * days - total * early_days) ** 2 / (early_days * (days - early_days) * days)
                if gain > best:
                    best, split = gain, block + 1
        if not split:
            return first
        first = split


@compiled
def _log_likelihood(demand: Numbers, exposure: Numbers, drift: float) -> float:
    """The log likelihood of a local-level model by the Kalman filter, up to a constant.

    `drift` is the variance of the level's step, in units of a day's variance, which is fitted.
    """
    level = doubt = squares = 0.0
    count, determinant = -1.0, 1.0
    for block in range(len(demand)):
        span = np.float64(exposure[block])
        if span > 1e-6:
            error = demand[block] / span - level
            spread = doubt + drift + 1.0 / span
            gain = (doubt + drift) / spread if count >= 0.0 else 1.0
            if count >= 0.0:
                squares += error**2 / spread
                determinant = determinant * spread * span
            level += gain * error
            doubt = gain / span
            count += 1.0
    return -0.5 * (math.log(determinant) + count * math.log(squares + 1e-12 * level**2 + 1e-300))


@compiled
def _note_stretch(demand: Numbers, exposure: Numbers, found: Record) -> float:
    """Writes the rate, its variance and its days, and returns the number of blocks."""
    total = days = squares = count = 0.0
    for block in range(len(demand)):
        span = np.float64(exposure[block])
        if span > 1e-6:
            amount = np.float64(demand[block])
            total += amount
            days += span
            squares += amount**2 / span
            count += 1.0
    if count:
        found["rate"], found["days"] = total / days, days
        found["variance"] = max(squares - total**2 / days, 0.0) / (count - 1.0) if count > 1.0 else squares
    return count


@compiled
def find_stretches(totals: BlockTotals, block_days: float, rules: Steadiness, found: Records) -> None:
    """Writes a STRETCH for each series, of at most a year or 24 blocks."""
    blocks = max(round(364.0 / block_days), 24)
    for row in range(len(found)):
        demand = totals.demand[row, -blocks:]
        exposure = totals.exposure[row, -blocks:]
        stretch = found[row]
        first = _last_shift(demand, exposure, rules.shift_deviations)
        demand, exposure = demand[first:], exposure[first:]
        count = _note_stretch(demand, exposure, stretch)
        if count < rules.least_blocks:
            stretch["evidence"] = -math.inf if first else math.nan
        elif stretch["rate"] > 0.0:
            variance = max(stretch["variance"], 0.01 * stretch["rate"] ** 2)
            drift = (rules.weekly_drift * stretch["rate"]) ** 2 * block_days / 7.0 / variance
            stretch["evidence"] = _log_likelihood(demand, exposure, 0.0) - _log_likelihood(
                demand, exposure, drift
            )
            stretch["evidence"] -= rules.shift_surprise * (first > 0)
