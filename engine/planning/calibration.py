"""Scales the forecast variance until weekly refreshes over the recent past deliver what they promise."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter

import numpy as np
from scipy import special

from fillpoint.engine.allocation import item_weights
from fillpoint.engine.forecast import ESTIMATORS, Forecast, forecast, lookback
from fillpoint.engine.items import numbers, own_deviation
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.planning.refresh import refresh
from fillpoint.engine.sales import PROMOTION, Chain, History, daily_sales, join_histories, take_back_all
from fillpoint.engine.simulation import DEMAND, SERVED, WARM_UP_DAYS, replay_levels, served_share
from fillpoint.schemas.options import DemandOptions, InputOptions
from fillpoint.schemas.summary import Calibration

WEEKS = 26
MOST_SERIES = 6000
_WARM_UP_WEEKS = WARM_UP_DAYS // 7
_FEWEST_WEEKS, _LEAST_HISTORY_DAYS = 3, 21
_FEWEST_SALES = 500
# Factors are tried at powers of two between these, and interpolated.
_LOWEST, _HIGHEST = -1, 4
# Doubling the variance costs much stock, so it must cut missed demand by at least about this share.
_LEAST_CURE = 0.15
_FREAK_RATIO = 10


def history_needed(options: DemandOptions) -> int:
    """Days before a refresh."""
    return lookback(options) + 7 * (WEEKS + _WARM_UP_WEEKS) + 31


def _is_eligible(history: History, stores: list[str] | None) -> Flags:
    """Series with a forecast of the user's own say nothing about ours."""
    series = history.series
    is_ours = np.isnan(numbers(series, "demand_mean")) | np.isnan(own_deviation(series))
    return np.asarray(is_ours & (series["store"].isin(stores).to_numpy() if stores is not None else True))


def _count_started(history: History, dates: list[int], stores: list[str] | None) -> Integers:
    return np.searchsorted(
        np.sort(history.series["first_sale"].to_numpy()[_is_eligible(history, stores)]), dates
    )


def _sampled(history: History, share: float, stores: list[str] | None) -> History:
    return history.subset(
        _is_eligible(history, stores) & (history.series["key_fraction"].to_numpy() < share)
    ).compacted()


@dataclass
class _Rehearsal:
    """Past refreshes of a sample. Each is solved once for each factor, however many dates look back on it."""

    chain: Chain
    history: History
    options: InputOptions
    _forecasts: dict[int, Forecast] = field(default_factory=dict)
    _levels: dict[tuple[int, float], Floats] = field(default_factory=dict)

    def forecast(self, day: int) -> Forecast:
        if day not in self._forecasts:
            self._forecasts[day] = forecast(self.chain, day, self.options)
        return self._forecasts[day]

    def levels(self, day: int, power: float) -> Floats:
        if (day, power) not in self._levels:
            allocation = refresh(self.forecast(day), self.options, 2.0**power, is_replay=True)
            self._levels[day, power] = allocation.levels.fetch()[0].level
        return self._levels[day, power]

    def base_demand(self, start: int, end: int) -> Floats:
        """Sales as the forecast means them: without promotions, sold-out days and the odd freak order."""
        demand, flags = daily_sales(self.history, self.chain.trading.periods, start - 7, end, take_back_all)
        demand[:, :7] *= flags[:, :7] & PROMOTION == 0
        for day in np.flatnonzero(flags[:, 7:].any(axis=0)) + 7:
            usual, own = demand[:, day - 7], demand[:, day]
            demand[:, day] = np.select(
                [flags[:, day] & PROMOTION > 0, flags[:, day] > 0], [usual, np.maximum(own, usual)], own
            )
        runner_up = np.partition(demand, -2, axis=1)[:, [-2]]
        return np.ascontiguousarray(
            np.minimum(demand, np.where(runner_up > 0, _FREAK_RATIO * runner_up, np.inf))[:, 7:]
        )

    def calibrate(self, as_of: int, *, is_reported: bool) -> Calibration:
        trading, target = self.chain.trading, self.options.target or 0.0
        end = trading.periods.start_of(as_of) if trading.periods.period == "month" else as_of
        days = [
            day
            for day in range(end - 7 * (WEEKS + _WARM_UP_WEEKS), end, 7)
            if day >= trading.first_day + _LEAST_HISTORY_DAYS
        ]
        self._forget_before(days[0] if days else as_of)
        if (weeks := len(days) - _WARM_UP_WEEKS) < _FEWEST_WEEKS:
            needed = _LEAST_HISTORY_DAYS // 7 + _WARM_UP_WEEKS + _FEWEST_WEEKS
            return Calibration(
                verdict=f"History is too short to test the promise, which takes {needed} weeks of sales."
            )
        end = trading.periods.start_of(end)
        demand, latest = self.base_demand(days[0], end), self.forecast(days[-1]).items.fetch()[0]
        horizon = numbers(latest, "lead_time_days") + numbers(latest, "review_days")
        if np.count_nonzero(demand[:, WARM_UP_DAYS:]) < _FEWEST_SALES * trading.periods.days:
            return Calibration(verdict="There are too few sales in recent weeks to test the promise.")
        if (
            np.median(horizon[latest["demand_mean"] > 0] if latest["demand_mean"].any() else 0)
            < trading.periods.days
        ):
            return Calibration(
                verdict=f"Sales by the {trading.periods.period} are too coarse to test the promise."
            )
        mean, variance = demand.mean(axis=1), demand.var(axis=1)
        unit_weight = np.divide(
            item_weights(latest, mean, variance, self.options.weights),
            mean,
            np.zeros(len(mean)),
            where=mean > 0,
        )
        lots = build_models(latest, self.options).records["lot"]
        played: dict[float, Floats] = {}

        def delivered(power: float, among: slice = slice(None)) -> float:
            if power not in played:
                levels = np.array([self.levels(day, power) for day in days])
                tallies = replay_levels(
                    self.history, demand, levels, lots, loses_sales=self.options.shortages == "lost"
                )
                played[power] = np.einsum("s,swk->wk", unit_weight, tallies)[_WARM_UP_WEEKS:]
            sums = played[power][among].sum(axis=0)
            return float(served_share(sums[SERVED], sums[DEMAND]))

        power = _power_that_delivers(delivered, target)
        series = int((self.history.series["first_sale"] < as_of).sum())
        found = Calibration(
            variance_factor=2.0**power, weeks=weeks, series=series, promised_fill_rate=target, verdict=""
        )
        if not is_reported:
            return found
        earlier, later = slice(weeks // 2), slice(weeks // 2, None)
        trial = _power_that_delivers(lambda power: delivered(power, earlier), target)
        ends = np.floor(trial), np.ceil(trial)
        found.holdout_fill_rate = float(np.interp(trial, ends, [delivered(end, later) for end in ends]))
        found.delivered_fill_rate, found.uncalibrated_fill_rate = delivered(power), delivered(0)
        found.margin = fill_rate_margin(played[power][:, DEMAND], played[power][:, SERVED])
        # The holdout rests on half of the weeks, and on a factor from the other half.
        worst = min(found.delivered_fill_rate + found.margin, found.holdout_fill_rate + 2 * found.margin)
        return _judged(found, target, worst)

    def _forget_before(self, day: int) -> None:
        self._forecasts = {known: ahead for known, ahead in self._forecasts.items() if known >= day}
        self._levels = {known: levels for known, levels in self._levels.items() if known[0] >= day}


def _power_that_delivers(delivered: Callable[[float], float], target: float) -> float:
    """Walk to the powers of two around the target; between them, missed demand is about log-linear."""
    step = 1 if delivered(0) < target else -1
    power = 0
    while _LOWEST <= power + step <= _HIGHEST:
        near, far = (
            np.log(max(1 - delivered(tried), 1e-6) / (1 - target)) for tried in (power, power + step)
        )
        if near * far <= 0:
            return float(power + step * near / (near - far)) if near else power
        if abs(far) > abs(near) - _LEAST_CURE:
            break  # more or less variance is no cure, as when the misses are of items that never sold before
        power += step
    return power


def fill_rate_margin(demand: Floats, served: Floats) -> float:
    """Half of a 95% confidence interval, from the scatter between weeks."""
    scatter = served - served_share(served.sum(), demand.sum()) * demand
    error = np.sqrt((scatter**2).sum() * len(demand) / max(len(demand) - 1, 1)) / max(demand.sum(), 1e-300)
    return float(special.stdtrit(max(len(demand) - 1, 1), 0.975) * error)


def _judged(found: Calibration, target: float, worst: float) -> Calibration:
    found.trusted = 1 - worst <= 1.5 * (1 - target) + 0.002
    found.verdict = (
        f"Replayed on the last {found.weeks} weeks of sales, weekly refreshes deliver "
        f"{found.delivered_fill_rate:.1%}; "
        f"calibrated on the first half of them alone, they deliver {found.holdout_fill_rate:.1%} in "
        "the second."
    )
    if not found.trusted:
        found.verdict += (
            f" The target of {target:.1%} cannot be trusted: expect less, and run fillpoint backtest."
        )
    return found


def _rehearse(chain: Chain, options: InputOptions, dates: list[int], is_reported: bool) -> list[Calibration]:
    rehearsal = _Rehearsal(chain, chain.histories.fetch()[0], options)
    return [rehearsal.calibrate(as_of, is_reported=is_reported) for as_of in dates]


def calibrate(
    chain: Chain,
    dates: list[int],
    options: InputOptions,
    target: float,
    stores: list[str] | None = None,
) -> list[Calibration]:
    """One for each refresh date, each from the sales before it alone. A single date gets the full verdict."""
    # The sample is solved as one chain, for the fill rate that a replay measures.
    goal: dict[str, object] = {
        "target": target,
        "budget": None,
        "scope": "chain",
        "scope_targets": {},
        "measure": "fill-rate",
        "tune": True,
    }
    options = options.changed(**goal, minimum_per=None, minimum=None, minimums={}, max_change=None)
    started = np.sum(chain.histories.collect(_count_started, dates, stores), axis=0)
    shares = 0.5 ** np.ceil(np.log2(np.maximum(started / MOST_SERIES, 1)))
    pending = []
    for share, own_dates in groupby(zip(shares, dates, strict=True), itemgetter(0)):
        sample: Partitions[History] = chain.histories.map(_sampled, share, stores).merge(join_histories)
        days = [day for _, day in own_dates]
        pending.append(replace(chain, histories=sample).in_place(_rehearse, options, days, len(dates) == 1))
    return [calibration for task in pending for calibration in task.fetch()[0]]


def target_to_calibrate(chain: Chain, as_of: int, options: InputOptions) -> float | None:
    """A budget is calibrated at the fill rate that it buys. None where there is nothing to calibrate."""
    if not ESTIMATORS[options.estimator].is_calibrated or not options.calibrate:
        return None
    if options.budget is None:
        return options.target or (
            float(np.mean(list(options.scope_targets.values()))) if options.scope_targets else None
        )
    bought = refresh(forecast(chain, as_of, options), options.changed(method="h2")).solution.fill_rates[0]
    return float(np.clip(bought, 0.5, 0.999).round(3))
