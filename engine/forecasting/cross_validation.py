"""Rolling-origin cross-validation: each forecaster is charged for the stock and shortage of its past levels.

The weights are renewed on fixed dates and are smooth in the evidence, so they do not flap.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.basis import Basis
from fillpoint.engine.forecasting.blend import (
    CLASSES,
    classes_of,
    level_factors,
    predict,
    prior_weights,
    with_factors,
)
from fillpoint.engine.forecasting.forecasters import FORECASTERS
from fillpoint.engine.forecasting.model import fit
from fillpoint.engine.forecasting.origin import WEEK, YEAR, origin_at
from fillpoint.engine.forecasting.realised import realised_demand
from fillpoint.engine.items import holding_costs, numbers, sold_whole
from fillpoint.engine.numerics import Floats, Integers, ratio, upper_quantile
from fillpoint.engine.partitions import side_by_side
from fillpoint.engine.sales import Chain, Sample, Tuning, on_samples, weekdays
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Accuracy, Choice

_MOST_SERIES = 2000
_DAYS_BETWEEN_ORIGINS, _YOUNG_DAYS = 28, 91
# Calibration will mend a variance that is too large or too small, so each forecaster is judged at its best of
# these.
_VARIANCE_FACTORS = np.array([0.7, 1.5, 3.5])


class _Forecasts(NamedTuple):
    """Past forecasts over the horizon, along the last axis."""

    level: Floats
    """By variance factor and forecaster."""
    mean: Floats
    """By forecaster."""
    holding_cost: Floats
    stockout_chance: Floats
    kind: Integers
    row: Integers
    origin: Integers
    start: Integers
    end: Integers

    def among(self, chosen: Integers) -> "_Forecasts":
        return _Forecasts._make(column[..., chosen] for column in self)


def validation_days(horizon: int) -> int:
    """How far back the origins go: whole years that hold three horizons."""
    return YEAR * math.ceil(3 * min(horizon, 480) / YEAR)


def _origins(chain: Chain, as_of: int, series: int = _MOST_SERIES) -> list[int]:
    """Mondays, of which the last is the date of the choice in force. A young or small chain gets more."""
    span, first = validation_days(chain.horizons.mean), chain.trading.first_day
    step, is_fine = _DAYS_BETWEEN_ORIGINS * span // YEAR, chain.trading.periods.days <= WEEK
    mondays = np.arange(as_of - int(weekdays(np.array(as_of))) - span - step, as_of + 1, WEEK)
    mondays = mondays[mondays >= first + 2 * WEEK]
    is_young, days_since_a_monday = (mondays < first + _YOUNG_DAYS) & is_fine, mondays + 3
    last = mondays[(days_since_a_monday % step == 0) | is_young].max(initial=-1)
    between = step // 2 if is_fine and 2 * series <= _MOST_SERIES else step
    is_chosen = (
        ((days_since_a_monday % between == 0) | is_young) & (last - span <= mondays) & (mondays <= last)
    )
    return mondays[is_chosen].tolist() or [as_of]


def _stockout_chances(series: pd.DataFrame, rate: Floats, options: InputOptions) -> Floats:
    """At the optimum, an item's chance of running out is about proportional to its holding cost."""
    holding = holding_costs(series, options)
    usual = ratio(np.array(math.fsum(holding * rate)), np.array(math.fsum(rate)))
    chance = 2 * (1 - (options.target or 0.95)) * ratio(holding, usual)
    if not options.has_limit and "shortage_cost" in series:
        for_a_cycle = holding * np.maximum(numbers(series, "review_days"), 1) / 365
        chance = 2 * ratio(for_a_cycle, for_a_cycle + numbers(series, "shortage_cost"))
    return np.clip(chance, 2e-3, 0.6)


def _forecast_from(chain: Chain, options: InputOptions, day: int) -> _Forecasts:
    origin = origin_at(chain, day, options.changed(level_period="week"))
    model, statistics = fit(origin)
    basis = Basis(statistics.fetch()[0], model, origin)
    series, days = basis.statistics.series, np.rint(basis.horizon).astype(np.intp)
    mean, variance = (
        side[..., 0] * days for side in with_factors(predict(basis), level_factors(basis), basis.horizon)
    )
    chance, start = (
        _stockout_chances(series, mean[0] / days, options),
        day + basis.statistics.age.astype(np.intp),
    )
    level = upper_quantile(
        mean, np.maximum(variance * _VARIANCE_FACTORS[:, None, None], mean * sold_whole(series)), chance
    )
    rows, holding = np.arange(len(days)), holding_costs(series, options)
    found = _Forecasts(
        level, mean, holding, chance, classes_of(basis), rows, np.full(len(rows), day), start, start + days
    )
    return found.among(np.flatnonzero(mean.max(axis=0) > 0))


def _outcomes(chain: Chain, options: InputOptions, forecasts: _Forecasts, end: int) -> Floats:
    """The demand that came, and below it the naive forecast: that of as many days before the origin."""
    before = forecasts.origin - (forecasts.end - forecasts.start)
    first, is_planned = int(before.min(initial=end - 1)), bool(chain.events and chain.events.is_planned)
    demand = realised_demand(chain, (first, end), options, with_promotions=is_planned)
    running = np.pad(demand.cumsum(axis=1), ((0, 0), (1, 0)))
    ends = running[
        forecasts.row, np.array([[forecasts.end, forecasts.origin], [forecasts.start, before]]) - first
    ]
    return np.asarray(ends[0] - ends[1])


def _accuracy(forecast: Floats, demand: Floats) -> Accuracy | None:
    if not (total := demand.sum()):
        return None
    return Accuracy(bias=(forecast - demand).sum() / total, error=np.abs(forecast - demand).sum() / total)


def _weigh(kind: int, forecasts: _Forecasts, outcomes: Floats, tuning: Tuning) -> Choice:
    """Multiplies each prior weight by the exponential of the forecaster's lead, in standard errors."""
    (demand, naive), prior, names = (
        outcomes,
        prior_weights(tuning)[kind],
        [member.NAME for member in FORECASTERS],
    )
    excess = forecasts.level - demand
    cost = forecasts.holding_cost * np.maximum(excess, excess * (1 - 1 / forecasts.stockout_chance))
    cost = cost[cost.sum(axis=2).argmin(axis=0), np.arange(len(names))]
    total, lead, origin = cost.sum(axis=1), prior @ cost - cost, pd.factorize(forecasts.origin)[0]
    # Forecasts from one origin err together.
    by_origin = np.stack([np.bincount(origin, row - row.mean()) for row in lead]) if len(origin) else lead
    error = np.sqrt(np.maximum((lead**2).sum(axis=1), (by_origin**2).sum(axis=1)))
    score = np.clip(ratio(lead.sum(axis=1), error + tuning.blending.least_lead * total.min(), 0.0), -6, 6)
    weights = prior * np.exp(tuning.blending.eagerness * score)
    weights = np.round(weights / weights.sum(), 4)
    first, second = np.argsort(-weights, kind="stable")[:2]
    return Choice(
        name=CLASSES[kind],
        trials=len(origin),
        weights=dict(zip(names, weights.tolist(), strict=True)),
        chosen=names[first],
        runner_up=names[second],
        runner_up_cost=float(total[second] / total[first] - 1) if total[first] > 0 else None,
        accuracy=_accuracy(weights @ forecasts.mean, demand),
        naive_accuracy=_accuracy(naive, demand),
    )


def _choose_on(chain: Chain, dates: list[int], options: InputOptions) -> list[list[Choice]]:
    history, by_origin, choices = chain.histories.fetch()[0], dict[int, _Forecasts](), []
    shapes = [(len(_VARIANCE_FACTORS), len(FORECASTERS), 0), (len(FORECASTERS), 0), *[(0,)] * 7]
    none = _Forecasts._make(np.zeros(shape, np.intp) for shape in shapes)
    for date in dates:
        origins = _origins(chain, date, int((history.series["first_sale"] < date).sum()))[:-1]
        new = [day for day in origins if day not in by_origin]
        by_origin |= zip(new, side_by_side(partial(_forecast_from, chain, options), new), strict=True)
        by_origin, end = {day: by_origin[day] for day in origins}, chain.trading.periods.start_of(date)
        made = _Forecasts._make(
            np.concatenate(side, axis=-1) for side in zip(none, *by_origin.values(), strict=True)
        )
        made = made.among(np.flatnonzero(made.end <= end))
        outcomes = _outcomes(chain, options, made, end)
        rows = [np.flatnonzero(made.kind == kind) for kind in range(len(CLASSES))]
        choices.append(
            [_weigh(kind, made.among(at), outcomes[:, at], chain.tuning) for kind, at in enumerate(rows)]
        )
    return choices


def cross_validate(chain: Chain, days: Iterable[int], options: InputOptions) -> dict[int, list[Choice]]:
    """Weighs the forecasters, on a sample of the series.

    Parameters
    ----------
    chain : The series, with their sales and items.
    days : The forecast origins for which weights are wanted. Each gets them from earlier sales alone.
    options : The goal, which sets how much a shortage costs against stock.

    Returns
    -------
    For each of the days, a choice for each class of series; none under the window estimator.
    """
    made_on = {day: _origins(chain, day)[-1] for day in days}
    if not options.is_adaptive:
        return {day: [] for day in made_on}
    dates = sorted(set(made_on.values()))
    chosen = dict(
        zip(dates, on_samples(chain, Sample(_MOST_SERIES), _choose_on, dates, options), strict=True)
    )
    return {day: chosen[date] for day, date in made_on.items()}
