"""Forecasts from past origins, the demand that then came, and what their levels would have cost."""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.forecasting.basis import Basis, Prediction
from fillpoint.engine.forecasting.blend import classes_of, level_factors, predict, with_factors
from fillpoint.engine.forecasting.features import features_of
from fillpoint.engine.forecasting.model import fit
from fillpoint.engine.forecasting.origin import origin_at
from fillpoint.engine.forecasting.planned import planned_within
from fillpoint.engine.forecasting.realised import realised_demand
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, ratio, upper_quantile
from fillpoint.engine.sales import Chain
from fillpoint.schemas.options import InputOptions

# Calibration will mend the size of a variance, so a forecast is judged at the best of these factors.
_VARIANCE_FACTORS = np.array([0.7, 1.5, 3.5])


class Trials(NamedTuple):
    """Past forecasts over the horizon, along the last axis."""

    mean: Floats
    """By forecaster, as is the variance."""
    variance: Floats
    level: Floats
    """By variance factor and forecaster."""
    features: Numbers
    planned: Floats
    """Two rows: the planner's quantity, and the share of the days that it is for."""
    holding_cost: Floats
    stockout_chance: Floats
    is_whole: Flags
    kind: Integers
    row: Integers
    origin: Integers
    start: Integers
    end: Integers

    def among(self, chosen: Integers) -> "Trials":
        return Trials._make(column[..., chosen] for column in self)

    def costs(self, level: Floats, demand: Floats) -> Floats:
        """The pinball loss in money, by forecaster, each at the variance factor that suits it best."""
        excess = level - demand
        cost = self.holding_cost * np.maximum(excess, excess * (1 - 1 / self.stockout_chance))
        return np.asarray(cost[cost.sum(axis=2).argmin(axis=0), np.arange(cost.shape[1])])


def levels_of(demand: Prediction, is_whole: Flags, stockout_chance: Floats) -> Floats:
    """Gives the level that each forecast would have led to, by variance factor and forecaster."""
    variance = np.maximum(demand.variance * _VARIANCE_FACTORS[:, None, None], demand.mean * is_whole)
    return upper_quantile(demand.mean, variance, stockout_chance)


def _stockout_chances(series: Rows, rate: Floats, options: InputOptions) -> Floats:
    """Estimates each item's chance of running out in a cycle, before any search.

    At the optimum, an item's chance of running out is about proportional to its holding cost.
    """
    holding = series.holding_costs(options.holding_rate)
    usual = ratio(np.array(math.fsum(holding * rate)), np.array(math.fsum(rate)))
    chance = 2 * (1 - (options.target or 0.95)) * ratio(holding, usual)
    if not options.has_limit and series.has(Rows.shortage_cost):
        for_a_cycle = holding * np.maximum(series.review_days, 1) / 365
        chance = 2 * ratio(for_a_cycle, for_a_cycle + series.shortage_cost)
    return np.clip(chance, 2e-3, 0.6)


def trials_from(chain: Chain, options: InputOptions, day: int) -> Trials:
    """Makes every forecaster's forecast on one day, in the order of the series' keys.

    The chain is one partition.
    """
    origin = origin_at(chain, day, options.changed(level_period="week"))
    model, statistics = fit(origin)
    basis = Basis(statistics.fetch()[0], model, origin)
    series = basis.statistics.series
    days = np.rint(basis.horizon).astype(np.intp)
    predictions = predict(basis)
    demand = Prediction._make(
        side[..., 0] * days for side in with_factors(predictions, level_factors(basis), basis.horizon)
    )
    # A weekly level serves every review of its week, so the trials are spread over those days.
    keys = series.key_fraction
    later = ((1e4 * keys + 0.618034 * day) % 1 * (2 * basis.statistics.age + 1)).astype(np.intp)
    start = day + basis.first_days[:, 0] + later
    if basis.has_cycles.any():
        worth = origin.weekday_factors(basis.store, start[:, None] - day, basis.horizon[:, None])[:, 0]
        demand = demand.times(np.where(basis.has_cycles, worth, 1.0))
    planned = planned_within(
        origin.chain.histories.fetch()[0], start[:, None], days[:, None].astype(np.float64)
    )
    chance = _stockout_chances(series, demand.mean[0] / days, options)
    is_whole = series.sold_whole
    found = Trials(
        *demand,
        level=levels_of(demand, is_whole, chance),
        features=features_of(basis, predictions).T,
        planned=np.array(planned)[..., 0],
        holding_cost=series.holding_costs(options.holding_rate),
        stockout_chance=chance,
        is_whole=is_whole,
        kind=classes_of(basis),
        row=np.arange(len(days)),
        origin=np.full(len(days), day),
        start=start,
        end=start + days,
    )
    order = np.argsort(keys, kind="stable")
    return found.among(order[((demand.mean.max(axis=0) > 0) & (series.cover_cycle_days != 0))[order]])


def outcomes_of(chain: Chain, options: InputOptions, trials: Trials, end: int) -> Floats:
    """The demand that came, and below it the naive forecast: that of as many days before the origin."""
    before = trials.origin - (trials.end - trials.start)
    first = int(before.min(initial=end - 1))
    is_planned = bool(chain.events and chain.events.is_planned)
    demand = realised_demand(chain, (first, end), options, with_promotions=is_planned)
    runner_up = np.partition(np.pad(demand, ((0, 0), (2, 0))), -2, axis=1)[:, [-2]]
    most = np.where(runner_up > 0, chain.tuning.cleaning.trial_outlier_ratio * runner_up, np.inf)
    running = np.pad(np.minimum(demand, most).cumsum(axis=1), ((0, 0), (1, 0)))
    ends = running[trials.row, np.array([[trials.end, trials.origin], [trials.start, before]]) - first]
    return np.asarray(ends[0] - ends[1])
