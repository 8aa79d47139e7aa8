"""History chooses: each estimator forecasts the past from fixed dates, and is charged for its stock and its
shortage.

The weights are renewed on those dates alone and are smooth in the evidence, so they do not flap.
"""

import math
from collections.abc import Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.ndimage import map_coordinates

from fillpoint.engine.forecast.adaptive import (
    CANDIDATES,
    CLASSES,
    DEFAULT_WEIGHTS,
    days_ahead,
    estimate_candidates,
    read_chain,
    with_days_ahead,
)
from fillpoint.engine.forecast.painting import WEEK
from fillpoint.engine.forecast.seam import question_for
from fillpoint.engine.forecast.shrinking import ratio
from fillpoint.engine.items import holding_costs, numbers, sold_whole
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import side_by_side
from fillpoint.engine.sales import OUT_OF_STOCK, PROMOTION, Chain, History, Sample, daily_sales, on_samples
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Choice

MOST_SERIES = 2000
_STEP, _YOUNG_DAYS = 28, 91
# Calibration will mend a variance that is too large or too small, so each estimator is judged at its best of
# these.
_VARIANCE_FACTORS = np.array([0.7, 1.5, 3.5])
# A lead of one standard error multiplies a weight by e to this power. Leads under a hundredth of the cost
# count less.
_EAGERNESS, _LEAST_LEAD = 1.0, 0.01
_LOG_SHAPES, _LOG_CHANCES = np.linspace(-7, 12, 96), np.linspace(np.log(2e-3), np.log(0.6), 20)


@cache
def _quantiles() -> Floats:
    """Gamma quantiles, in deviations above the mean."""
    shape = np.exp(_LOG_SHAPES)[:, None]
    return np.asarray((special.gammainccinv(shape, np.exp(_LOG_CHANCES)) - shape) / np.sqrt(shape))


def _level(mean: Floats, variance: Floats, chance: Floats) -> Floats:
    """That which demand exceeds with this chance."""
    places = [
        (np.log(values + 1e-300) - grid[0]) / (grid[1] - grid[0])
        for values, grid in zip(
            np.broadcast_arrays(ratio(mean**2, variance), chance), (_LOG_SHAPES, _LOG_CHANCES), strict=True
        )
    ]
    return np.asarray(
        np.maximum(
            mean + np.sqrt(variance) * map_coordinates(_quantiles(), places, order=1, mode="nearest"), 0
        )
    )


def trial_span(horizon: int) -> int:
    """The days over which trials go back."""
    return 364 * math.ceil(3 * min(horizon, 480) / 364)


def trial_dates(chain: Chain, as_of: int, series: int = MOST_SERIES) -> list[int]:
    """The last is the date of the choice in force. A young history or a few series are tried more often."""
    span, first = trial_span(chain.horizons.mean), chain.trading.first_day
    step, is_fine = _STEP * span // 364, chain.trading.periods.days <= WEEK
    mondays = np.arange(as_of - (as_of + 3) % WEEK - span - step, as_of + 1, WEEK)
    mondays = mondays[mondays >= first + 14]
    is_young = (mondays < first + _YOUNG_DAYS) & is_fine
    last = mondays[((mondays + 3) % step == 0) | is_young].max(initial=-1)
    between = step // 2 if is_fine and 2 * series <= MOST_SERIES else step
    dates = mondays[
        (((mondays + 3) % between == 0) | is_young) & (last - span <= mondays) & (mondays <= last)
    ]
    return dates.tolist() or [as_of]


class _Trial(NamedTuple):
    cost: Floats
    """By variance factor, estimator and series."""
    kind: Integers
    end: Integers
    """The day from which each series' outcome is known."""


def _try(chain: Chain, history: History, options: InputOptions, day: int) -> _Trial:
    question = question_for(chain, day, options.changed(level_period="week"))
    owns, pooled, _ = read_chain(question)
    own, periods = owns.fetch()[0], chain.trading.periods
    found = estimate_candidates(own, pooled, question)
    factor, deviation = days_ahead(own, found, question)
    days, first = np.rint(own.horizon).astype(np.intp), np.floor(own.age).astype(np.intp)
    mean, variance = (
        side * days for side in with_days_ahead(*found[:2], factor[:, 0], deviation[:, 0], own.horizon)
    )

    sold, flags = daily_sales(history, periods, day, day + (first + days).max(initial=1))
    offsets = np.arange(sold.shape[1]) - first[:, None]
    ignored = 0 if chain.events and chain.events.is_planned else PROMOTION
    is_counted = (
        (offsets >= 0)
        & (offsets < days[:, None])
        & (flags & ignored == 0)
        & ((flags & OUT_OF_STOCK == 0) | (sold > 0))
    )
    share = is_counted.sum(axis=1) / days
    demand = ratio((sold * is_counted).sum(axis=1), share, 0.0)

    # At the optimum, the chance of running out is about proportional to an item's holding cost.
    holding = holding_costs(own.series, options)
    usual = ratio(np.array(math.fsum(holding * mean[0] / days)), np.array(math.fsum(mean[0] / days)))
    chance = 2 * (1 - (options.target or 0.95)) * ratio(holding, usual)
    if not options.has_limit and "shortage_cost" in own.series:
        for_a_cycle = holding * np.maximum(numbers(own.series, "review_days"), 1) / 365
        chance = 2 * ratio(for_a_cycle, for_a_cycle + numbers(own.series, "shortage_cost"))
    chance = np.clip(chance, 2e-3, 0.6)
    level = _level(
        mean, np.maximum(variance * _VARIANCE_FACTORS[:, None, None], mean * sold_whole(own.series)), chance
    )
    cost = holding * np.maximum(level - demand, (demand - level) * (1 / chance - 1))
    is_judged = (share > 0.5) & (mean.max(axis=0) > 0)
    return _Trial(cost[..., is_judged], found.kind[is_judged], (day + first + days)[is_judged])


def _weigh(name: str, default: Floats, cost: Floats, trial: Integers) -> Choice:
    """`cost` is by variance factor, estimator and forecast; `trial` says from which date each forecast is."""
    cost = cost[cost.sum(axis=2).argmin(axis=0), np.arange(len(CANDIDATES))]
    total, lead = cost.sum(axis=1), default @ cost - cost
    # Forecasts of one date err together.
    by_date = np.stack([np.bincount(trial, own - own.mean()) for own in lead]) if len(trial) else lead
    error = np.sqrt(np.maximum((lead**2).sum(axis=1), (by_date**2).sum(axis=1)))
    score = np.clip(ratio(lead.sum(axis=1), error + _LEAST_LEAD * total.min(), 0.0), -6, 6)
    weights = default * np.exp(_EAGERNESS * score)
    first, second = np.argsort(-weights, kind="stable")[:2]
    return Choice(
        name=name,
        trials=len(trial),
        weights=dict(zip(CANDIDATES, np.round(weights / weights.sum(), 4).tolist(), strict=True)),
        chosen=CANDIDATES[first],
        runner_up=CANDIDATES[second],
        runner_up_cost=float(total[second] / total[first] - 1) if total[first] > 0 else None,
    )


def _choose_on(chain: Chain, dates: list[int], options: InputOptions) -> list[list[Choice]]:
    history, tried, chosen = chain.histories.fetch()[0], dict[int, _Trial](), []
    for date in dates:
        days = trial_dates(chain, date, int((history.series["first_sale"] < date).sum()))[:-1]
        new = [day for day in days if day not in tried]
        tried |= zip(new, side_by_side(partial(_try, chain, history, options), new), strict=True)
        tried = {day: tried[day] for day in days}
        none = _Trial(np.zeros((len(_VARIANCE_FACTORS), len(CANDIDATES), 0)), *np.zeros((2, 0), np.intp))
        cost, kind, end = (np.concatenate(side, axis=-1) for side in zip(none, *tried.values(), strict=True))
        trial = np.repeat(np.arange(len(tried)), [len(own.kind) for own in tried.values()])
        is_known = end <= chain.trading.periods.start_of(date)
        rows = [is_known & (kind == number) for number in range(len(CLASSES))]
        chosen.append(
            [
                _weigh(name, default, cost[..., own], trial[own])
                for name, default, own in zip(CLASSES, DEFAULT_WEIGHTS, rows, strict=True)
            ]
        )
    return chosen


def choose(chain: Chain, days: Iterable[int], options: InputOptions) -> dict[int, list[Choice]]:
    """The choice in force on each of these days, made on a sample and from earlier sales alone."""
    made_on = {day: trial_dates(chain, day)[-1] for day in days}
    if options.estimator != "adaptive":
        return {day: [] for day in made_on}
    dates = sorted(set(made_on.values()))
    chosen = dict(zip(dates, on_samples(chain, Sample(MOST_SERIES), _choose_on, dates, options), strict=True))
    return {day: chosen[date] for day, date in made_on.items()}
