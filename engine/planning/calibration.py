"""Scales the forecast variance until refreshes over the recent past deliver what they promise."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting import Weighting, cross_validate, forecast_chain, realised_demand
from fillpoint.engine.items import find_scopes, numbers, protection_days, shelf_lives
from fillpoint.engine.numerics import Floats, ratio
from fillpoint.engine.partitions import inline, report_progress
from fillpoint.engine.planning.confidence import fill_rate_error, fill_rate_margin
from fillpoint.engine.planning.past_refreshes import LEAST_HISTORY_DAYS, PastRefreshes, Played, replayed_days
from fillpoint.engine.planning.refresh import refresh
from fillpoint.engine.purchasing import on_fixed_cycles
from fillpoint.engine.replenishment import WARM_UP_DAYS, served_share
from fillpoint.engine.sales import PROMOTION, Chain, History, Periods, Sample, on_samples, without_firm_orders
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Calibration, ScopeCalibration

MOST_SERIES, _MOST_EXPIRING = 6000, 1500
_SERIES_PER_SCOPE, _SKUS_BEHIND_DEPOTS, _MOST_SCOPED_SERIES = 100, 40, 40_000
_FEWEST_WEEKS, _FEWEST_SALES = 2, 500
# Factors are tried at powers of two between these, and interpolated.
_LOWEST, _HIGHEST = -2, 4
# Doubling the variance costs much stock, so it must cut missed demand by at least about this share.
_LEAST_CURE = 0.22
# Stock is judged on a fresh start this long ago.
# In a longer replay, the leftovers of a few early levels would decide it.
_STOCK_DAYS = 91

Play = Callable[[float], Played]
"""The replay with all variances scaled by two to this power."""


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


def _power_that_costs_least(cost: Callable[[float], float]) -> float:
    """Walk downhill, and take the foot of the parabola through the last three."""
    power = 0
    for step in (1, -1):
        while _LOWEST < power + step < _HIGHEST and cost(power + step) < cost(power):
            power += step
    below, here, above = (cost(power + step) for step in (-1, 0, 1))
    return power + float(
        np.clip(ratio(np.array(below - above), np.array(2 * (below - 2 * here + above)), 0.0), -1, 1)
    )


def _best_power(play: Play, aim: float | None, weeks: slice = slice(None)) -> float:
    if aim is None:
        return _power_that_costs_least(lambda power: play(power).cost[:, weeks].sum())
    return _power_that_delivers(lambda power: play(power).fill_rate(weeks), aim)


def _between(play: Play, power: float) -> Played:
    """Interpolated from the whole powers, which other dates have solved already."""
    low = play(math.floor(power))
    high = play(math.ceil(power))
    share = power % 1
    return Played(*(one + share * (other - one) for one, other in zip(low, high, strict=True)))


def _scope_powers(play: Play, power: float, targets: Floats) -> Floats:
    """Each scope's miss against its allowance, beyond the chain's, as far as chance does not explain it."""
    played = _between(play, power)
    low = min(math.floor(power), _HIGHEST - 1)
    demand = played.demand.sum(axis=1)
    missed = np.maximum(1 - served_share(played.served.sum(axis=1), demand), (1 - targets) / 10)
    noise = (fill_rate_error(played.demand, played.served) / missed) ** 2 + 1 / np.maximum(
        demand * missed, 1e-9
    )
    excess = np.log(missed / (1 - targets)) - np.log(ratio(demand @ missed, demand @ (1 - targets)))
    between = max(np.average(excess**2 - noise, weights=1 / (noise + 0.1) ** 2), 0.0)
    cure = np.log(max(1 - play(low).fill_rate(), 1e-6) / max(1 - play(low + 1).fill_rate(), 1e-6))
    move = between / (between + noise) * excess / max(cure, 2 * _LEAST_CURE)
    return np.asarray(np.clip(power + np.clip(move, -1, 2), _LOWEST, _HIGHEST))


def _factors(power: float, options: InputOptions) -> Calibration:
    """Near even odds a variance hardly moves a level, so a shortage cost is scaled a little too."""
    return Calibration(
        variance_factor=2.0**power, cost_factor=1.0 if options.has_limit else 2.0 ** (power / 5), verdict=""
    )


def _untestable(items: pd.DataFrame, demand: Floats, periods: Periods) -> str | None:
    horizon = protection_days(items)[items["demand_mean"] > 0]
    if np.count_nonzero(demand) < _FEWEST_SALES * periods.days:
        return "There are too few sales in recent weeks to test the promise."
    if not len(horizon) or np.median(horizon) < periods.days - 1:
        return f"Sales by the {periods.period} are too coarse to test the promise."
    return None


def _judged(found: Calibration, play: Play, played: Played, target: float | None) -> Calibration:
    """With the fill rates, their interval and the verdict."""
    earlier = slice(found.weeks // 2)
    later = slice(found.weeks // 2, None)
    holdout = _between(play, _best_power(play, target, earlier)).fill_rate(later)
    delivered = played.fill_rate()
    margin = float(fill_rate_margin(played.demand.sum(0), played.served.sum(0)))
    promised = target or float(served_share(played.model_served.sum(), played.model_demand.sum()))
    # The holdout rests on half of the weeks, and on a factor from the other half.
    is_in_reach = 1 - min(delivered + margin, holdout + 2 * margin) <= 1.25 * (1 - promised) + 0.002
    is_trusted = is_in_reach and 1 - (delivered - margin) <= 2.5 * (1 - promised) + 0.002
    verdict = (
        f"Replayed on the last {found.weeks} weeks of sales, weekly refreshes deliver {delivered:.1%} "
        f"(95% interval {delivered - margin:.1%} to {min(delivered + margin, 1):.1%}); calibrated on the "
        f"first half of them alone, they deliver {holdout:.1%} in the second."
    )
    if not is_trusted:
        verdict += (
            f" The {'target' if target else 'promise'} of {promised:.1%} cannot be trusted: expect less, "
            "and run fillpoint backtest."
        )
    figures = {"promised_fill_rate": promised, "delivered_fill_rate": delivered, "holdout_fill_rate": holdout}
    figures |= {"uncalibrated_fill_rate": play(0).fill_rate(), "margin": margin}
    rates = served_share(played.served.sum(1), played.demand.sum(1))
    margins = fill_rate_margin(played.demand, played.served)
    scopes = [
        scope.model_copy(update={"delivered_fill_rate": float(rate), "margin": float(width)})
        for scope, rate, width in zip(found.scopes, rates, margins, strict=False)
    ]
    return found.model_copy(
        update={**figures, "scopes": scopes, "trusted": bool(is_trusted), "verdict": verdict}
    )


def _calibrate(refreshes: PastRefreshes, as_of: int, *, is_reported: bool) -> Calibration:
    chain, history, options = refreshes.chain, refreshes.history, refreshes.options
    periods = chain.trading.periods
    series = int((history.series["first_sale"] < periods.start_of(as_of)).sum())
    days = replayed_days(chain, as_of, series)
    end = periods.start_of(as_of)
    refreshes.forget_before(days[0] if days else as_of)
    # With little history and short lead times, a week is enough to forget the starting stock.
    warm_up = 7 if len(days) < 13 and chain.horizons.mean <= 7 else WARM_UP_DAYS
    if not days or (weeks := (end - days[0] - warm_up + 6) // 7) < _FEWEST_WEEKS:
        needed = (LEAST_HISTORY_DAYS + warm_up) // 7 + _FEWEST_WEEKS
        return Calibration(
            verdict=f"History is too short to test the promise, which takes {needed} weeks of sales."
        )
    is_base = not (chain.events and chain.events.is_planned)
    demand = realised_demand(chain, (days[0], end), options, with_promotions=not is_base)
    items = refreshes.forecast(days[-1]).items.fetch()[0]
    if verdict := _untestable(items, demand[:, warm_up:], periods):
        return Calibration(verdict=verdict)

    scopes = find_scopes(inline(items), options.scope)
    replay = partial(refreshes.play, days, items, warm_up=warm_up, scopes=scopes)
    play: Play = cache(lambda power: replay(demand, factors=_factors(power, options)))
    targets = np.array([options.scope_targets.get(name, options.target or 0.0) for name in scopes.names])
    target = aim = None
    if options.has_limit:
        target = round(float(np.average(targets, weights=play(0).demand.sum(axis=1) + 1e-9)), 12)
        # The weeks ahead may be worse than any seen, so one more is counted that misses twice the allowance.
        # Weeks within one horizon are partly the same evidence.
        horizon = chain.horizons.mean * (2 if chain.depots else 1)
        aim = 1 - (1 - target) * max(1 - math.sqrt(max(horizon / 7, 1)) / (weeks + 1), 0.5)
    power = _best_power(play, aim)
    found = _factors(power, options).model_copy(update={"weeks": weeks, "series": series})
    if scopes.column:
        found.scope = scopes.column
        found.scopes = [
            ScopeCalibration(name=name, variance_factor=2.0**tried_power, promised_fill_rate=promised)
            for name, tried_power, promised in zip(
                scopes.names, _scope_powers(play, power, targets), targets, strict=True
            )
        ]
    factors = found.model_copy()
    recent = [day for day in days if day >= end - warm_up - max(_STOCK_DAYS, chain.horizons.mean)] or days[
        -1:
    ]
    lately = partial(refreshes.play, recent, items, demand[:, recent[0] - days[0] :], warm_up, scopes)
    found.stock_factor = _between(cache(lambda tried: lately(_factors(tried, options))), power).stock_factor
    found.waste_factor = _between(play, power).waste_factor
    if not is_reported:
        return found

    def calibrated(sales: Floats) -> Played:
        if scopes.column:
            return replay(sales, factors=factors)
        return _between(lambda tried_power: replay(sales, factors=_factors(tried_power, options)), power)

    if is_base and (history.entries.flags & PROMOTION).any():
        found.all_demand_fill_rate = calibrated(
            realised_demand(chain, (days[0], end), options, with_promotions=True)
        ).fill_rate()
    return _judged(found, play, calibrated(demand), target)


def _calibrate_sample(
    chain: Chain, dates: list[int], options: InputOptions, weightings: dict[int, Weighting], is_reported: bool
) -> list[Calibration | None]:
    history = chain.histories.fetch()[0]
    periods = chain.trading.periods
    if not options.has_limit and "shortage_cost" not in history.series:
        return [None] * len(dates)
    sampled = find_scopes(inline(history.series), options.scope).names
    known = {name: rate for name, rate in options.scope_targets.items() if name in sampled}
    options = options.changed(
        scope_targets=known, target=options.target or max(options.scope_targets.values(), default=None)
    )
    once = cache(
        partial(_calibrate, PastRefreshes(chain, history, options, weightings), is_reported=is_reported)
    )
    found: list[Calibration | None] = []
    for as_of in dates:
        if found:
            report_progress(len(found), len(dates), "weeks")
        found.append(once(periods.start_of(as_of) if periods.days > 7 else as_of))
    return found


def _on_fixed_cycles(history: History) -> History:
    return replace(history, series=on_fixed_cycles(history.series, but_depots=True))


def _without_reopenings(history: History) -> History:
    """A store's first day after a refit says nothing of the weeks in which it sold before."""
    start = numbers(history.series, "start_date")
    start = np.where(numbers(history.series, "first_sale") < start, np.nan, start)
    return (
        replace(history, series=history.series.assign(start_date=start))
        if "start_date" in history.series
        else history
    )


def _has_shelf_lives(history: History) -> bool:
    return bool(shelf_lives(history.series).any())


def _without_forecasts(history: History) -> History:
    return replace(history, forecasts=None)


def calibrate(
    chain: Chain, dates: list[int], options: InputOptions, stores: list[str] | None = None
) -> tuple[list[Weighting], list[Calibration | None]]:
    """Cross-validates the forecasters, and scales their variance until past refreshes deliver the target.

    Parameters
    ----------
    chain : The series, with their sales and items.
    dates : The refresh dates. Each is judged on the sales before it alone, and a single one gets a full
    verdict.
    options : The goal and the model.
    stores : The stores whose history counts; by default all.

    Returns
    -------
    For each date, the forecasters' weights and the calibration, which is None where it is turned off.
    """
    calibrates = options.is_adaptive and options.calibrate
    replayed = {day for as_of in dates for day in replayed_days(chain, as_of)} if calibrates else set()
    chain = replace(without_firm_orders(chain), overrides=None)
    if chain.shut is not None:
        chain = replace(chain, histories=chain.histories.map(_without_reopenings))
    if chain.has_terms:  # a store's order has too few of its lines in a sample
        chain = replace(chain, histories=chain.histories.map(_on_fixed_cycles), has_terms=False)
    weightings = cross_validate(chain, {*dates, *replayed}, options)
    if any(weighting.record and weighting.record.is_hindsight for weighting in weightings.values()):
        chain = replace(chain, histories=chain.histories.map(_without_forecasts))
    chosen = [weightings[as_of] for as_of in dates]
    if not calibrates:
        return chosen, [None] * len(dates)
    if options.budget is not None:
        # A budget is calibrated at the fill rate that it buys.
        ahead = forecast_chain(chain, dates[0], options, chosen[0])
        bought = refresh(ahead, options.changed(method="h2"), stores=stores).outcome().fill_rate
        options = options.changed(budget=None, target=float(np.clip(bought, 0.5, 0.999).round(3)))
    options = options.changed(
        measure="fill-rate", tune=True, minimum_per=None, minimum=None, minimums={}, max_change=None
    )
    count = {"chain": 1, "store": len(stores or chain.trading.stores), "group": len(chain.groups)}[
        options.scope
    ]
    most = max(
        _MOST_EXPIRING if any(chain.histories.collect(_has_shelf_lives)) else MOST_SERIES,
        min(_SERIES_PER_SCOPE * count, _MOST_SCOPED_SERIES),
    )
    sample = Sample(max(most // count, 1), options.scope, stores)
    if chain.depots:
        most = max(most, min(_SKUS_BEHIND_DEPOTS * len(chain.trading.stores), _MOST_SCOPED_SERIES))
        sample = Sample(most, keeps_skus_whole=True)
    return chosen, on_samples(chain, sample, _calibrate_sample, dates, options, weightings, len(dates) == 1)
