"""Exponential smoothing of one series: its rate of demand, and how far its past forecasts have missed."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from fillpoint.engine.numerics import Flags, Floats, Record, compiled, forward, inlined
from fillpoint.engine.sales import Smoothing

Values = TypeVar("Values", float, Floats)


class Series(NamedTuple):
    """One series' cleaned periods. Absences have no exposure."""

    demand: Floats
    exposure: Floats
    hidden_variance: Floats
    is_absent: Flags
    start: int
    period_days: float
    stretch: float
    """The factor by which memories lengthen, for a series that seldom sells."""
    horizon: float
    age: float
    """The mean days since the weekly refresh, at a review."""
    unit: float


class _Sums(NamedTuple):
    """Exponentially weighted sums of demand and of exposure."""

    fast_demand: float
    fast_days: float
    medium_demand: float
    medium_days: float
    slow_demand: float
    slow_days: float
    slow_squares: float


# In a table of sums by week, these rows of days follow the fields of _Sums.
_EXPOSED = len(_Sums._fields)
_ABSENT = len(_Sums._fields) + 1


@compiled
def error_variance(
    rate: Values,
    slow_rate: Values,
    size: Values,
    exposure: Values,
    horizon: Values,
    age: Values,
    rules: Smoothing,
) -> Values:
    """The variance to expect of the forecast error over the horizon, from chance, drift and thin history.

    `size` is the size of a purchase, and `exposure` the days of history.
    """
    chance = (rules.slow_share * slow_rate + (1.0 - rules.slow_share) * rate) * horizon * size
    drift = (rules.drift * rate) ** 2 * (1.0 + rules.drift_by_age * age / horizon)
    level = (drift + rules.disagreement * (rate - slow_rate) ** 2) * horizon**2
    return (chance + level) * (1.0 + horizon / (exposure + horizon))


@inlined
def _rates(
    sums: _Sums, unit: float, period_days: float, horizon: float, rules: Smoothing
) -> tuple[float, float, float]:
    """The rate, the slow rate and the purchase size. Each faster average counts as far as it has evidence."""
    slow = sums.slow_demand / sums.slow_days
    least_size = unit if unit else 0.02 * slow
    size = max(sums.slow_squares / sums.slow_demand - slow * period_days, least_size)
    weight = slow * sums.medium_days / (slow * sums.medium_days + rules.medium_purchases * size)
    shift = sums.medium_demand / sums.medium_days - slow
    medium = slow + weight * min(shift, rules.lasting_rise * shift)
    # A dip of a few days is more often an empty shelf than a fall in demand, so only surges count.
    surge = max(sums.fast_demand / sums.fast_days - medium, 0.0)
    surge -= rules.chance_surge * math.sqrt(medium * size / (2.0 * sums.fast_days))
    weight = medium * sums.fast_days / (medium * sums.fast_days + rules.fast_purchases * size)
    return medium + weight * min(rules.surge_days / horizon, 0.5) * surge, slow, size


@compiled
def _smallest_sale(series: Series) -> float:
    """Gives the smallest sale, which stands in for a unit of goods sold by weight.

    It is 0 for goods that sell in every period.
    """
    sold = series.demand[series.exposure > 0.0]
    return float(sold[sold > 0.0].min()) if 0 < np.count_nonzero(sold) < len(sold) else 0.0


@compiled
def without_campaigns(series: Series, rules: Smoothing, calm: Floats) -> None:
    """Writes the demand to `calm`, with the usual rate in place of each short burst that has ended.

    A burst needs a base of two units a period, and must stand out by two deviations a period and six in all.
    """
    demand, exposure, period_days = series.demand, series.exposure, series.period_days
    decay = 0.5 ** min(period_days / 28.0, 0.125)
    shortest = 3 if period_days == 1.0 else 1
    base = 2.0 * (series.unit or _smallest_sale(series))
    busy = 0
    least = base * rules.campaign_ratio
    longest = rules.campaign_days / period_days
    for period in range(len(demand)):
        calm[period] = demand[period]
    for period in range(len(demand) - 2):
        goes_on = (shortest == 1) | (demand[period + 1] > least) & (demand[period + 2] > least)
        busy += (demand[period] > least) & goes_on
    total = days = squares = periods = excess = 0.0
    first, run = series.start, 0
    for period in range(series.start if busy else len(demand), len(demand)):
        if exposure[period] == 0.0:
            continue
        is_high = demand[period] * days > rules.campaign_ratio * total * exposure[period]
        if is_high and periods > 7.0 and total > base * periods:
            above = demand[period] - total / days * exposure[period]
            if above**2 * periods > 4.0 * squares and run < longest:
                first = first if run else period
                run += 1
                excess += above
                continue
        is_burst = shortest <= run < longest and excess**2 * periods > 36.0 * run * squares
        for at in range(first if run else period, period + 1):
            if exposure[at] > 0.0:
                usual = total / days * exposure[at] if days > 0.0 else demand[at]
                if is_burst and at < period:
                    calm[at] = usual
                else:
                    total = total * decay + demand[at]
                    days = days * decay + exposure[at]
                    squares = squares * decay + (demand[at] - usual) ** 2
                    periods = periods * decay + 1.0
        run, excess = 0, 0.0


@compiled
def _sums_by_week(series: Series, demand: Floats, rules: Smoothing, stride: int) -> Floats:
    """A table of the sums, with a column for the end of each week since the first sale."""
    end = len(demand)
    pace = series.period_days / series.stretch
    fast = 0.5 ** (pace / rules.fast_half_life)
    medium = 0.5 ** (pace / rules.medium_half_life)
    slow = 0.5 ** (pace / rules.slow_half_life)
    sums = _Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    by_week = np.empty((_ABSENT + 1, (end - series.start + stride - 1) // stride))
    exposed = absent = 0.0
    for week in range(by_week.shape[1]):
        week_end = end - stride * (by_week.shape[1] - 1 - week)
        for period in range(forward(max(week_end - stride, series.start)), week_end):
            amount, days = demand[period], series.exposure[period]
            absent += series.is_absent[period]
            if days > 0.0:
                fast_kept, medium_kept = fast, medium
                if absent:  # the recent averages age at half speed while an item is away
                    fast_kept = fast ** (1.0 + 0.5 * absent)
                    medium_kept = medium ** (1.0 + 0.5 * absent)
                sums = _Sums(
                    sums.fast_demand * fast_kept + amount,
                    sums.fast_days * fast_kept + days,
                    sums.medium_demand * medium_kept + amount,
                    sums.medium_days * medium_kept + days,
                    sums.slow_demand * slow + amount,
                    sums.slow_days * slow + days,
                    sums.slow_squares * slow + amount * amount + series.hidden_variance[period],
                )
                exposed, absent = exposed + days, 0.0
        for field in range(len(sums)):
            by_week[field, week] = sums[field]
        by_week[_EXPOSED, week], by_week[_ABSENT, week] = exposed, absent
    return by_week


@inlined
def _sums_in(by_week: Floats, week: int) -> _Sums:
    return _Sums(
        by_week[0, week],
        by_week[1, week],
        by_week[2, week],
        by_week[3, week],
        by_week[4, week],
        by_week[5, week],
        by_week[6, week],
    )


@compiled
def smooth(series: Series, demand: Floats, rules: Smoothing, past: Floats, found: Record) -> None:
    """Forecasts at the end of each past week as the refresh would have, and then at the refresh.

    `past` gets those forecasts by period: a rate and its variance a day, with a rate of 0 for none.
    """
    stride = 7 if series.period_days == 1.0 else 1
    horizon = series.horizon
    by_week = _sums_by_week(series, demand, rules, stride)
    weeks = by_week.shape[1]
    # The forecasts get a loop of their own, in which the processor can work on several weeks at once.
    rates, variances = np.empty(weeks), np.empty(weeks)
    for week in range(weeks):
        rate, slow_rate, size = _rates(
            _sums_in(by_week, week), series.unit, series.period_days, horizon, rules
        )
        exposed, absent = by_week[_EXPOSED, week], by_week[_ABSENT, week]
        rates[week] = rate if (exposed >= 7.0) & (absent == 0.0) else 0.0
        variances[week] = error_variance(rate, slow_rate, size, exposed, horizon, series.age, rules) / horizon
    for week in range(weeks):
        week_end = len(demand) - stride * (weeks - 1 - week)
        past[week_end, 0], past[week_end, 1] = rates[week], variances[week]
    found["rate"], found["slow_rate"], found["size"] = _rates(
        _sums_in(by_week, weeks - 1), series.unit, series.period_days, horizon, rules
    )
    found["exposure"] = by_week[_EXPOSED, weeks - 1]


@compiled
def measure_errors(series: Series, running: Floats, past: Floats, rules: Smoothing, found: Record) -> None:
    """Compares the forecasts in `past` with the demand that followed.

    `running` has the sums of demand, exposure and hidden variance before each period.
    """
    end = len(series.demand)
    stride = 7 if series.period_days == 1.0 else 1
    span = max(round(series.horizon / series.period_days), 1)
    decay = 0.5 ** (stride * series.period_days / rules.error_half_life / series.stretch)
    weight = min(stride / span, 1.0) ** 0.5  # overlapping horizons are not fresh evidence
    for origin in range(end - stride * math.ceil(span / stride), series.start, -stride):
        days = running[1, origin + span] - running[1, origin]
        if past[origin, 0] > 0.0 and days > 1e-9:
            squared = (running[0, origin + span] - running[0, origin] - past[origin, 0] * days) ** 2
            squared += running[2, origin + span] - running[2, origin]
            found["errors"] += weight * min(squared / (past[origin, 1] * days), rules.largest_error)
            found["error_count"] += weight
            weight *= decay
            if weight < 0.01:
                break
