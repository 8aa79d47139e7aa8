"""Scales the forecast variance until refreshes over the recent past deliver what they promise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from fillpoint.engine.allocation import item_weights
from fillpoint.engine.forecast import ESTIMATORS, Forecast, choose, forecast, lookback, ratio, trial_span
from fillpoint.engine.items import numbers
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import Floats
from fillpoint.engine.planning.refresh import refresh, refresh_days
from fillpoint.engine.sales import (
    OUT_OF_STOCK,
    PROMOTION,
    Chain,
    History,
    daily_sales,
    on_samples,
    take_back_all,
)
from fillpoint.engine.simulation import DEMAND, SERVED, WARM_UP_DAYS, replay_levels, served_share
from fillpoint.schemas.options import DemandOptions, InputOptions
from fillpoint.schemas.summary import Calibration, Choice

MOST_SERIES = 6000
# A small chain needs a whole year, for enough sales and for every season.
_REFRESHES, _SMALL_CHAIN = 26, 1000
_FEWEST_WEEKS, _LEAST_HISTORY_DAYS = 2, 14
_FEWEST_SALES = 500
# Factors are tried at powers of two between these, and interpolated.
_LOWEST, _HIGHEST = -2, 4
# Doubling the variance costs much stock, so it must cut missed demand by at least about this share.
_LEAST_CURE = 0.22
_FREAK_RATIO = 10


def _step(period_days: float, horizon: int) -> int:
    """Days between the replayed refreshes, which must span a few lead times."""
    return 7 * min(max(round(2.5 * horizon / 7 / _REFRESHES), int(period_days // 7), 1), 8)


def history_needed(options: DemandOptions, period_days: float, horizon: int) -> int:
    """Days before a refresh: the replay, the trials behind its first refresh, and the history behind
    theirs.
    """
    if options.estimator == "window":
        return lookback(options, period_days, horizon) + 31
    replay = max(_step(period_days, horizon) * (_REFRESHES + 1), 14 * _REFRESHES) + WARM_UP_DAYS
    return lookback(options, period_days, horizon) + trial_span(horizon) * 14 // 13 + replay + 100


def replayed_days(chain: Chain, as_of: int, series: int = 0) -> list[int]:
    """The refreshes that a calibration replays. The most, if the number of series is not given."""
    periods = chain.trading.periods
    step, end = (
        _step(periods.days, chain.horizons.mean),
        periods.start_of(as_of) if periods.days > 7 else as_of,
    )
    count = _REFRESHES * (2 if series <= _SMALL_CHAIN and step == 7 else 1) + -(-WARM_UP_DAYS // step)
    last = end - 7 if step == 7 else (end - 1) // step * step
    return [
        day
        for day in range(last - step * (count - 1), last + 1, step)
        if day >= chain.trading.first_day + _LEAST_HISTORY_DAYS
    ]


@dataclass
class _Rehearsal:
    """Past refreshes of a sample. Each is solved once for each factor, however many dates look back on it."""

    chain: Chain
    history: History
    options: InputOptions
    choices: dict[int, list[Choice]]
    _forecasts: dict[int, Forecast] = field(default_factory=dict)
    _levels: dict[tuple[int, float], list[Floats]] = field(default_factory=dict)

    def forecast(self, day: int) -> Forecast:
        if day not in self._forecasts:
            self._forecasts[day] = forecast(self.chain, day, self.options, self.choices[day])
        return self._forecasts[day]

    def levels(self, day: int, power: float, options: InputOptions) -> list[Floats]:
        if (day, power) not in self._levels:
            allocations = refresh_days(self.forecast(day), options, 2.0**power, is_replay=True)
            self._levels[day, power] = [allocation.levels.fetch()[0].level for allocation in allocations]
        return self._levels[day, power]

    def demand(self, start: int, end: int, *, is_base: bool) -> Floats:
        """Sales as the forecast means them: without sold-out days, the odd freak order and, for the base,
        promotions.
        """
        demand, flags = daily_sales(self.history, self.chain.trading.periods, start - 7, end, take_back_all)
        is_promoted = (flags & PROMOTION > 0) & is_base
        usual = demand * (flags & PROMOTION == 0)
        for day in np.flatnonzero(flags[:, 7:].any(axis=0)) + 7:
            before, own = usual[:, day - 7], demand[:, day]
            demand[:, day] = np.select(
                [is_promoted[:, day], flags[:, day] & OUT_OF_STOCK > 0],
                [before, np.maximum(own, before)],
                own,
            )
            usual[:, day] = np.where(flags[:, day] & PROMOTION > 0, before, demand[:, day])
        runner_up = np.partition(demand, -2, axis=1)[:, [-2]]
        return np.ascontiguousarray(
            np.minimum(demand, np.where(runner_up > 0, _FREAK_RATIO * runner_up, np.inf))[:, 7:]
        )

    def calibrate(self, as_of: int, *, is_reported: bool) -> Calibration:
        periods, target = self.chain.trading.periods, self.options.target or 0.0
        series = int((self.history.series["first_sale"] < periods.start_of(as_of)).sum())
        days, end = replayed_days(self.chain, as_of, series), periods.start_of(as_of)
        self._forget_before(days[0] if days else as_of)
        # With little history and short lead times, a week is enough to forget the starting stock.
        warm_up = 7 if len(days) < 13 and self.chain.horizons.mean <= 7 else WARM_UP_DAYS
        if not days or (weeks := (end - days[0] - warm_up + 6) // 7) < _FEWEST_WEEKS:
            needed = (_LEAST_HISTORY_DAYS + warm_up) // 7 + _FEWEST_WEEKS
            return Calibration(
                verdict=f"History is too short to test the promise, which takes {needed} weeks of sales."
            )
        is_base = not (self.chain.events and self.chain.events.is_planned)
        demand, latest = self.demand(days[0], end, is_base=is_base), self.forecast(days[-1]).items.fetch()[0]
        horizon = numbers(latest, "lead_time_days") + numbers(latest, "review_days")
        if np.count_nonzero(demand[:, warm_up:]) < _FEWEST_SALES * periods.days:
            return Calibration(verdict="There are too few sales in recent weeks to test the promise.")
        if (
            np.median(horizon[latest["demand_mean"] > 0] if latest["demand_mean"].any() else 0)
            < periods.days - 1
        ):
            return Calibration(verdict=f"Sales by the {periods.period} are too coarse to test the promise.")
        mean, variance = demand.mean(axis=1), demand.var(axis=1)
        unit_weight = ratio(item_weights(latest, mean, variance, self.options.weights), mean, 0.0)
        lots, step = (
            build_models(latest, self.options).records["lot"],
            _step(periods.days, self.chain.horizons.mean),
        )
        options = self.options if step == 7 else self.options.changed(level_period="week")

        def play(power: float, demand: Floats) -> Floats:
            """Weighted tallies by week."""
            levels = np.concatenate([self.levels(day, power, options) for day in days])
            tallies = replay_levels(
                self.history,
                demand,
                levels,
                lots,
                loses_sales=options.shortages == "lost",
                days_per_level=step * len(days) // len(levels),
                warm_up=warm_up,
            )
            return np.asarray(np.einsum("s,swk->wk", unit_weight, tallies)[warm_up // 7 :])

        played = cache(partial(play, demand=demand))

        def delivered(power: float, among: slice = slice(None)) -> float:
            sums = played(power)[among].sum(axis=0)
            return float(served_share(sums[SERVED], sums[DEMAND]))

        # The weeks ahead may be worse than any seen, so one more is counted that misses twice the allowance.
        # Weeks within one horizon are partly the same evidence.
        aim = 1 - (1 - target) * (1 - np.sqrt(max(self.chain.horizons.mean / 7, 1)) / (weeks + 1)).clip(0.5)
        power = _power_that_delivers(delivered, aim)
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
        found.margin = fill_rate_margin(played(power)[:, DEMAND], played(power)[:, SERVED])
        if is_base and (self.history.entries.flags & PROMOTION).any():
            sums = play(power, self.demand(days[0], end, is_base=False)).sum(axis=0)
            found.all_demand_fill_rate = float(served_share(sums[SERVED], sums[DEMAND]))
        # The holdout rests on half of the weeks, and on a factor from the other half.
        return _judged(
            found,
            target,
            min(found.delivered_fill_rate + found.margin, found.holdout_fill_rate + 2 * found.margin),
        )

    def _forget_before(self, day: int) -> None:
        self._forecasts = {known: ahead for known, ahead in self._forecasts.items() if known >= day}
        self._levels = {known: levels for known, levels in self._levels.items() if known[0] >= day}


def fill_rate_margin(demand: Floats, served: Floats) -> float:
    """Half of a 95% confidence interval, from the scatter between weeks."""
    scatter = served - served_share(served.sum(), demand.sum()) * demand
    error = np.sqrt((scatter**2).sum() * len(demand) / max(len(demand) - 1, 1)) / max(demand.sum(), 1e-300)
    return float(special.stdtrit(max(len(demand) - 1, 1), 0.975) * error)


def _power_that_delivers(delivered: Callable[[float], float], target: float) -> float:
    """Walk to the powers of two around the target; between them, missed demand is about log-linear."""
    step = 1 if delivered(0) < target else -1
    power = 0
    while _LOWEST <= power + step <= _HIGHEST:
        near, far = (
            np.log(max(1 - delivered(tried), 1e-6) / (1 - target)) for tried in (power, power + step)
        )
        # More variance is no cure for some misses, such as those of items that had never sold.
        cure = step * (near - far)
        share = min(abs(near) / max(cure, 1e-9), float(np.clip(3 * cure / _LEAST_CURE - 2, 0, 1)))
        if share < 1:
            return float(power + step * share)
        power += step
    return power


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


def _rehearse(
    chain: Chain, dates: list[int], options: InputOptions, choices: dict[int, list[Choice]], is_reported: bool
) -> list[Calibration]:
    rehearsal, periods = (
        _Rehearsal(chain, chain.histories.fetch()[0], options, choices),
        chain.trading.periods,
    )
    once = cache(partial(rehearsal.calibrate, is_reported=is_reported))
    return [once(periods.start_of(as_of) if periods.days > 7 else as_of) for as_of in dates]


def calibrate(
    chain: Chain, dates: list[int], options: InputOptions, stores: list[str] | None = None
) -> tuple[list[list[Choice]], list[Calibration | None]]:
    """The choice of estimators and the calibration of each refresh date, from the sales before it alone.

    A single date gets the full verdict.
    """
    calibrates = ESTIMATORS[options.estimator].is_calibrated and options.calibrate
    replayed = {day for as_of in dates for day in replayed_days(chain, as_of)} if calibrates else set()
    choices = choose(chain, {*dates, *replayed}, options)
    chosen = [choices[as_of] for as_of in dates]
    if not calibrates or not (target := _target_to_calibrate(chain, dates[0], options, chosen[0])):
        return chosen, [None] * len(dates)
    # The sample is solved as one chain, for the fill rate that a replay measures.
    goal: dict[str, Any] = {
        "target": target,
        "budget": None,
        "scope": "chain",
        "scope_targets": {},
        "measure": "fill-rate",
        "tune": True,
    }
    options = options.changed(**goal, minimum_per=None, minimum=None, minimums={}, max_change=None)
    return chosen, [
        *on_samples(chain, MOST_SERIES, stores, _rehearse, dates, options, choices, len(dates) == 1)
    ]


def _target_to_calibrate(
    chain: Chain, as_of: int, options: InputOptions, choices: list[Choice]
) -> float | None:
    """A budget is calibrated at the fill rate that it buys."""
    if options.budget is None:
        return options.target or (
            float(np.mean(list(options.scope_targets.values()))) if options.scope_targets else None
        )
    bought = refresh(
        forecast(chain, as_of, options, choices), options.changed(method="h2")
    ).solution.fill_rates[0]
    return float(np.clip(bought, 0.5, 0.999).round(3))
