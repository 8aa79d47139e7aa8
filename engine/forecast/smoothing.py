"""One pass over each series: its level of demand, how far its own forecasts have missed, and its silences.

docs/demand.md explains the design. Exposure is counted in average selling days.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from fillpoint.engine.numerics import Floats, Record, compiled

Values = TypeVar("Values", float, Floats)

# In days.
FAST_HALF_LIFE, MEDIUM_HALF_LIFE, SLOW_HALF_LIFE, ERROR_HALF_LIFE = 3.0, 14.0, 182.0, 56.0
# A surge in the fast average is taken to last this many days, and at most half the horizon.
SURGE_DAYS = 2.0
# Chance alone makes surges, of about this many deviations on average.
CHANCE_SURGE = 0.3
# The share of a rise in the medium average that lasts. A fall counts in full.
LASTING_RISE = 0.85
# An average gets half its weight once it spans this many expected purchases.
PURCHASES_FOR_FAST, PURCHASES_FOR_MEDIUM = 2.0, 5.0
# A run of zeros is an absence from the shelf once its chance is below e to the minus this.
IMPLAUSIBLE = 8.0
# The relative error of a level that is well known.
DRIFT = 0.12
# Each day that a level is already in force at a review adds this many days of drift.
DRIFT_BY_AGE = 3.0
# How far the slow rate counts in the variance: as a rate, and by its distance from the forecast.
SLOW_SHARE = DISAGREEMENT = 0.25

SIGNALS = np.dtype(
    [
        (name, "f8")
        for name in (
            "rate",
            "slow_rate",
            "size",  # of a purchase, weighted by size: variance over mean, if purchases arrive at random
            "exposure",
            "errors",  # a smoothed sum of squared errors, each over its expected variance
            "error_count",
            "silence",
            "surprise",
            "gap",  # the usual days between sales
            "short_rate",
            "quarter_rate",
            "quarter_variance",
            "year_rate",
            "all_rate",
            "all_variance",
            "trend_rate",  # of the fitted line, today
            "slope",
            "trend_trust",
            "days",
            "days_left_out",
            "days_capped",
            "sold_out_days",  # of the last seven
        )
    ]
)
_LARGEST_ERROR = 8.0


class _Averages(NamedTuple):
    """Exponentially weighted sums of sales and of exposure."""

    fast_sold: float
    fast: float
    medium_sold: float
    medium: float
    slow_sold: float
    slow: float
    slow_squares: float
    selling: float
    periods: float


@compiled
def stretch(gap: float) -> float:
    """Memories lengthen for a series that sells less often than the medium one spans."""
    return max(gap / MEDIUM_HALF_LIFE, 1.0)


@compiled
def expected_variance(
    rate: Values, slow_rate: Values, size: Values, exposure: Values, horizon: Values, age: Values
) -> Values:
    """Of the forecast error over the horizon: chance, drift, and doubt about the level."""
    chance = (SLOW_SHARE * slow_rate + (1.0 - SLOW_SHARE) * rate) * horizon * size
    drift = (DRIFT * rate) ** 2 * (1.0 + DRIFT_BY_AGE * age / horizon)
    level = (drift + DISAGREEMENT * (rate - slow_rate) ** 2) * horizon**2
    return (chance + level) * (1.0 + horizon / (exposure + horizon))


@compiled
def _forecast(sums: _Averages, period_days: float, horizon: float, unit: float) -> tuple[float, float, float]:
    """The rate, the slow rate and the purchase size. Each faster average counts as far as it has evidence."""
    slow = sums.slow_sold / sums.slow
    size = max(sums.slow_squares / sums.slow_sold - slow * period_days, unit if unit else 0.02 * slow)
    weight = slow * sums.medium / (slow * sums.medium + PURCHASES_FOR_MEDIUM * size)
    shift = sums.medium_sold / sums.medium - slow
    medium = slow + weight * min(shift, LASTING_RISE * shift)
    # A dip of a few days is more often an empty shelf than a fall in demand, so only surges count.
    surge = max(sums.fast_sold / sums.fast - medium, 0.0)
    surge -= CHANCE_SURGE * math.sqrt(medium * size / (2.0 * sums.fast))
    weight = medium * sums.fast / (medium * sums.fast + PURCHASES_FOR_FAST * size)
    return medium + weight * min(SURGE_DAYS / horizon, 0.5) * surge, slow, size


@compiled
def _surprise(sums: _Averages, silent_periods: float) -> float:
    """Minus the log chance of the silence, allowing for how little a few sales say about their rate."""
    rate = -math.log1p(-sums.selling / (sums.periods + 2.0))
    return sums.selling * math.log1p(silent_periods * rate / sums.selling)


@compiled
def _at_last_sale(trail: Floats) -> _Averages:
    own = trail[1]
    return _Averages(own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7], own[8])


@compiled
def follow(
    sold: Floats,
    exposure: Floats,
    unseen: Floats,
    start: int,
    period_days: float,
    horizon: float,
    age: float,
    unit: float,
    past: Floats,
    out: Record,
) -> None:
    """Forecast at the end of each past week as the refresh will, and then at the refresh.

    Absences lose their exposure. `past` gets the weekly forecasts: a rate and its variance a day.
    """
    end, stride = len(sold), 7 if period_days == 1.0 else 1
    pace = period_days / stretch(out["gap"])
    fast, medium, slow = (
        0.5 ** (pace / FAST_HALF_LIFE),
        0.5 ** (pace / MEDIUM_HALF_LIFE),
        0.5 ** (pace / SLOW_HALF_LIFE),
    )
    sums, trail = _Averages(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), np.zeros((2, 9))
    silence, last_sale, exposed, week_end = 0.0, start, 0.0, start + (end - 1 - start) % stride
    # Whether a day sells cannot be predicted, so nothing below branches on that alone.
    for period in range(start, end):
        amount, worth = sold[period], exposure[period]
        if worth > 0.0:
            has_sold = amount > 0.0
            if silence * has_sold > 2.5 * period_days and _is_absent(
                _at_last_sale(trail), silence / period_days
            ):
                exposure[last_sale + 1 : period] = 0.0
                past[last_sale + 2 : period + 1, 0] = 0.0
                exposed -= silence
                kept, rest = fast ** (0.5 * silence / period_days), medium ** (0.5 * silence / period_days)
                for field, share in enumerate((kept, kept, rest, rest)):
                    trail[1, field] *= share
                sums = _at_last_sale(trail)
            sums = _Averages(
                sums.fast_sold * fast + amount,
                sums.fast * fast + worth,
                sums.medium_sold * medium + amount,
                sums.medium * medium + worth,
                sums.slow_sold * slow + amount,
                sums.slow * slow + worth,
                sums.slow_squares * slow + amount * amount + unseen[period],
                sums.selling * medium + has_sold,
                sums.periods * medium + 1.0,
            )
            for field in range(9):
                trail[int(has_sold), field] = sums[field]
            exposed += worth
            last_sale, silence = max(last_sale, period * has_sold), (silence + worth) * (not has_sold)
        if period == week_end:
            rate, slow_rate, size = _forecast(sums, period_days, horizon, unit)
            past[period + 1, 0] = rate if exposed >= 7.0 else 0.0
            past[period + 1, 1] = expected_variance(rate, slow_rate, size, exposed, horizon, age) / horizon
            week_end += stride
    out["silence"], out["surprise"] = silence, _surprise(_at_last_sale(trail), silence / period_days)
    if out["surprise"] > IMPLAUSIBLE:
        sums, exposed = _at_last_sale(trail), exposed - silence
        exposure[last_sale + 1 :] = 0.0
    out["rate"], out["slow_rate"], out["size"] = _forecast(sums, period_days, horizon, unit)
    out["exposure"] = exposed


@compiled
def _is_absent(sums: _Averages, silent_periods: float) -> bool:
    if silent_periods * sums.selling < IMPLAUSIBLE * (sums.periods + 2.0 - sums.selling):
        return False  # a bound that spares most silences the logarithms
    return _surprise(sums, silent_periods) > IMPLAUSIBLE


@compiled
def score_errors(
    sold: Floats,
    exposure: Floats,
    unseen: Floats,
    start: int,
    period_days: float,
    horizon: float,
    age: float,
    past: Floats,
    out: Record,
) -> None:
    """Compare the forecasts in `past` with what then sold. The first three arrays become running sums."""
    end, stride = len(sold), 7 if period_days == 1.0 else 1
    total = worth = variance = 0.0
    live = 0
    for period in range(start, end):
        is_live = exposure[period] > 0.0
        live += is_live
        total, worth, variance = (
            total + sold[period] * is_live,
            worth + exposure[period],
            variance + unseen[period],
        )
        sold[period], exposure[period], unseen[period] = total, worth, variance
    out["days_left_out"] = period_days * (end - start - live)
    span, decay = (
        max(round(horizon / period_days), 1),
        0.5 ** (stride * period_days / ERROR_HALF_LIFE / stretch(out["gap"])),
    )
    weight = min(stride / span, 1.0) ** 0.5  # overlapping horizons are not fresh evidence
    for origin in range(end - stride * math.ceil(span / stride), start, -stride):
        first, last = origin - 1, origin + span - 1
        worth = exposure[last] - exposure[first]
        if past[origin, 0] > 0.0 and worth > 1e-9:
            squared = (sold[last] - sold[first] - past[origin, 0] * worth) ** 2 + unseen[last] - unseen[first]
            out["errors"] += weight * min(squared / (past[origin, 1] * worth), _LARGEST_ERROR)
            out["error_count"] += weight
            weight *= decay
            if weight < 0.01:
                break
