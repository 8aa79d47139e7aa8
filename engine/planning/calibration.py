"""Scales the forecast variance until refreshes over the recent past deliver what they promise."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from fillpoint.engine.forecasting import (
    Weighting,
    cross_validate,
    forecast_chain,
    realised_demand,
    renewal_day,
)
from fillpoint.engine.items import Rows, find_scopes
from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import inline, report_progress
from fillpoint.engine.planning.confidence import fill_rate_margin
from fillpoint.engine.planning.levers import (
    Play,
    best_power,
    between_powers,
    cheapest_miss_factor,
    factors_at,
    scope_powers,
    spared_miss_factor,
)
from fillpoint.engine.planning.past_refreshes import LEAST_HISTORY_DAYS, PastRefreshes, Played, replayed_days
from fillpoint.engine.planning.refresh import refresh
from fillpoint.engine.planning.upsets import without_rare_upsets
from fillpoint.engine.purchasing import on_fixed_cycles
from fillpoint.engine.replenishment import WARM_UP_DAYS, served_share
from fillpoint.engine.sales import PROMOTION, Chain, History, Periods, Sample, on_samples, without_firm_orders
from fillpoint.engine.stockouts import shows_lost_sales
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Calibration, ScopeCalibration

MOST_SERIES, _MOST_EXPIRING = 6000, 1500
_SERIES_PER_SCOPE, _SKUS_BEHIND_DEPOTS, _MOST_SCOPED_SERIES = 100, 40, 40_000
_FEWEST_WEEKS, _FEWEST_SALES = 2, 500
# Stock is judged on a fresh start this long ago.
# In a longer replay, the leftovers of a few early levels would decide it.
_STOCK_DAYS = 91
_DAYS_IN_FORCE = 28


def _untestable(items: Rows, demand: Floats, periods: Periods) -> str | None:
    """Says why the sales cannot test the promise, if they cannot."""
    horizon = items.protection_days[items.demand_mean > 0]
    if np.count_nonzero(demand) < _FEWEST_SALES * periods.days:
        return "There are too few sales in recent weeks to test the promise."
    if not len(horizon) or np.median(horizon) < periods.days - 1:
        return f"Sales by the {periods.period} are too coarse to test the promise."
    return None


def _warm_up_days(chain: Chain, days: list[int], end: int) -> int:
    """Gives the days in which a replay forgets its starting stock, which can last until orders arrive."""
    horizon = chain.horizons.mean
    least = 7 if len(days) < 13 and horizon <= 7 else WARM_UP_DAYS
    return max(least, min(horizon, (end - days[0]) // 2) // 7 * 7 if days else 0)


def _aim(chain: Chain, target: float, weeks: int) -> float:
    """Gives the fill rate that the replay must deliver, which has the one margin of safety.

    The weeks ahead may be worse than any seen, so one more is counted that misses twice the allowance.
    Weeks within one horizon are partly the same evidence.
    """
    horizon = chain.horizons.mean * (2 if chain.depots else 1)
    return 1 - (1 - target) * max(1 - math.sqrt(max(horizon / 7, 1)) / (weeks + 1), 0.5)


def _with_delivery(found: Calibration, played: Played) -> Calibration:
    """Adds the fill rate of a replay and its margin, for the chain and for each scope."""
    rates = served_share(played.served.sum(1), played.demand.sum(1))
    margins = fill_rate_margin(played.demand, played.served)
    scopes = [
        scope.model_copy(update={"delivered_fill_rate": float(rate), "margin": float(width)})
        for scope, rate, width in zip(found.scopes, rates, margins, strict=False)
    ]
    margin = float(fill_rate_margin(played.demand.sum(0), played.served.sum(0)))
    return found.model_copy(
        update={"delivered_fill_rate": played.fill_rate(), "margin": margin, "scopes": scopes}
    )


def _judged(found: Calibration, play: Play, played: Played, target: float | None) -> Calibration:
    """Adds the fill rates, the holdout and the verdict."""
    found = _with_delivery(found, played)
    earlier = slice(found.weeks // 2)
    later = slice(found.weeks // 2, None)
    holdout = between_powers(play, best_power(play, target, earlier)).fill_rate(later)
    delivered, margin = played.fill_rate(), found.margin or 0.0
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
    figures = {"promised_fill_rate": promised, "holdout_fill_rate": holdout}
    return found.model_copy(update={**figures, "trusted": bool(is_trusted), "verdict": verdict})


def _calibrate(refreshes: PastRefreshes, as_of: int, *, is_reported: bool, may_aim: bool) -> Calibration:
    """Calibrates one date. It `may_aim` beside the target, and gets a verdict if it `is_reported`."""
    chain, history, options = refreshes.chain, refreshes.history, refreshes.options
    periods = chain.trading.periods
    end = periods.start_of(as_of)
    series = int((history.series.first_sale < end).sum())
    days = replayed_days(chain, as_of, series)
    refreshes.forget_before(days[0] if days else as_of)
    warm_up = _warm_up_days(chain, days, end)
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
    demand = without_rare_upsets(demand, refreshes.forecasts(days), refreshes.days_apart)
    scopes = find_scopes(inline(items), options.scope)

    def replay_of(replayed: list[int], sales: Floats, miss_factor: float) -> Play:
        play = partial(refreshes.play, replayed, items, sales[:, replayed[0] - days[0] :], warm_up, scopes)
        return cache(lambda power: play(factors_at(power, miss_factor, options)))

    play_at = cache(partial(replay_of, days, demand))
    targets = np.array([options.scope_targets.get(name, options.target or 0.0) for name in scopes.names])
    target = aim = None
    if options.has_limit:
        target = round(float(np.average(targets, weights=play_at(1.0)(0).demand.sum(axis=1) + 1e-9)), 12)
        aim = _aim(chain, target, weeks)
    miss_factor = 1.0
    if aim and may_aim:
        miss_factor = cheapest_miss_factor(play_at, aim)
        if miss_factor == 1 and refreshes.loses_sales and options.shortages != "lost":
            miss_factor = spared_miss_factor(play_at(1.0), aim)
    play = play_at(miss_factor)
    power = best_power(play, aim)
    played = between_powers(play, power)
    found = factors_at(power, miss_factor, options).model_copy(update={"weeks": weeks, "series": series})
    if scopes.column:
        found.scope = scopes.column
        found.scopes = [
            ScopeCalibration(name=name, variance_factor=2.0**own, promised_fill_rate=promised)
            for name, own, promised in zip(
                scopes.names, scope_powers(play, power, targets), targets, strict=True
            )
        ]
    factors = found.model_copy()
    since = min(end - warm_up - max(_STOCK_DAYS, chain.horizons.mean), days[-1])
    lately = replay_of([day for day in days if day >= since], demand, miss_factor)
    found.stock_factor = between_powers(lately, power).stock_factor
    found.waste_factor = played.waste_factor
    found.loses_sales = refreshes.loses_sales
    found.uncalibrated_fill_rate = play_at(1.0)(0).fill_rate()
    if not is_reported:
        return _with_delivery(found, played)

    def calibrated(sales: Floats) -> Played:
        if scopes.column:
            return refreshes.play(days, items, sales, warm_up, scopes, factors)
        return between_powers(replay_of(days, sales, miss_factor), power)

    if is_base and (history.entries.flags & PROMOTION).any():
        all_demand = realised_demand(chain, (days[0], end), options, with_promotions=True)
        found.all_demand_fill_rate = calibrated(all_demand).fill_rate()
    return _judged(found, play, calibrated(demand) if scopes.column else played, target)


def _calibrate_sample(
    chain: Chain,
    dates: list[int],
    options: InputOptions,
    weightings: dict[int, Weighting],
    is_reported: bool,
    may_aim: bool,
) -> list[Calibration | None]:
    """Calibrates one sample for each of the dates, and renews the calibration only when it is due."""
    history = chain.histories.fetch()[0]
    periods = chain.trading.periods
    if not options.has_limit and not history.series.has(Rows.shortage_cost):
        return [None] * len(dates)
    sampled = find_scopes(inline(history.series), options.scope).names
    known = {name: rate for name, rate in options.scope_targets.items() if name in sampled}
    options = options.changed(
        scope_targets=known, target=options.target or max(options.scope_targets.values(), default=None)
    )
    # A backtest, which has many dates, plays a shop that does as the option says.
    loses_sales = options.shortages == "lost" or (len(dates) == 1 and shows_lost_sales(history))
    refreshes = PastRefreshes(chain, history, options, weightings, loses_sales)
    once = cache(partial(_calibrate, refreshes, is_reported=is_reported, may_aim=may_aim))
    found: list[Calibration | None] = []
    made_on, calibration = 0, Calibration(verdict="")
    for as_of in dates:
        if found:
            report_progress(len(found), len(dates), "weeks")
        if not calibration.weeks or is_due(chain, made_on, as_of):
            made_on, calibration = as_of, once(periods.start_of(as_of) if periods.days > 7 else as_of)
        found.append(calibration)
    return found


def _on_fixed_cycles(history: History) -> History:
    return replace(history, series=on_fixed_cycles(history.series, but_depots=True))


def _without_reopenings(history: History) -> History:
    """Blanks a store's first day after a refit, which says nothing of the weeks in which it sold before."""
    series = history.series
    return replace(history, series=series.blanked(series.first_sale < series.start_date, Rows.start_date))


def _has_shelf_lives(history: History) -> bool:
    return bool(history.series.shelf_lives.any())


def _without_forecasts(history: History) -> History:
    return replace(history, forecasts=None)


def is_due(chain: Chain, made_on: int, as_of: int) -> bool:
    """Tells whether a calibration must be renewed: with the forecasters' weights, or after four weeks."""
    return not 0 < as_of - made_on < _DAYS_IN_FORCE or renewal_day(chain, as_of) > made_on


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
    may_aim = options.has_limit and options.budget is None and options.tune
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
    return chosen, on_samples(
        chain, sample, _calibrate_sample, dates, options, weightings, len(dates) == 1, may_aim
    )
