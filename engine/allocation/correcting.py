"""Corrects the model of the depots by simulation, as no formula covers every mix of features.

First a depot's orders under terms get the urgency with which it ships as the model says. Then the waits are
scaled until the stores get what the model says. A chain that is played whole gets a factor for each SKU.
"""

from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.depots import levels_behind, placed_at
from fillpoint.engine.allocation.playing import (
    CLOSE_ENOUGH,
    LONGER_BEHIND_DEPOTS,
    MOST_PLAYS,
    SERIES_BEHIND_DEPOTS,
    SKUS_BEHIND_DEPOTS,
    Draws,
    Outcomes,
    as_policy,
    fit_urgency,
    network_fractions,
    sample_of,
    slope_of,
)
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.items import Rows, Scopes, delivery_weekdays, is_bought_jointly, networks_of
from fillpoint.engine.models import has_feedback, with_corrected_waits
from fillpoint.engine.numerics import Floats, Integers, ratio
from fillpoint.engine.partitions import Partitions, inline
from fillpoint.schemas.options import ModelOptions

_MOST_WAIT_FACTOR, _PLAYS_BY_SKU, _DEPOTS_CLOSE_ENOUGH = 8.0, 3, 0.08
# The miss of a scope or SKU counts for half where it has this many days short.
_SHORTAGES_TO_TRUST = 300.0
# The logarithm of the miss falls about so fast with that of the factor.
_USUAL_SLOPE = 0.8


def needs_correction(items: Rows, options: ModelOptions) -> bool:
    """Tells whether any depot meets a feature for which its model is only a first guess."""
    networks = networks_of(items)
    rows = np.append(networks.stores, networks.depots)
    is_special = (
        (delivery_weekdays(items) > 0) | is_bought_jointly(items) | (options.depot_shortages == "cut")
    )
    is_special[networks.depots] |= items.lead_time_sd_days[networks.depots] > 0
    return bool(is_special[rows].any()) or has_feedback(items, options)


class _Corrections(NamedTuple):
    urgency: float
    by_scope: Floats
    by_sku: dict[str, float]
    """Both are logarithms of factors on the waits."""

    def applied(self, items: Rows, scopes: Scopes) -> Rows:
        """Gives the items their `wait_factor`, and the depots their urgency."""
        own = pd.Series(items.sku).map(self.by_sku).to_numpy(np.float64, na_value=0.0)
        factor = np.exp(self.by_scope[scopes.codes(items)] + own).clip(
            1 / _MOST_WAIT_FACTOR, _MOST_WAIT_FACTOR
        )
        items = items.changed(wait_factor=factor.round(3))
        if not items.has(Rows.order_cycle_days):
            return items
        return items.changed(depot_urgency=np.where(np.isnan(items.depot_level), np.nan, self.urgency))


def _misses(played: Outcomes, group: Integers, count: int) -> tuple[Floats, Floats]:
    """Gives each group's miss, drawn toward the sample's where noisy, and its shortage by the model."""
    missed, expected, shortages = (
        np.bincount(group, column, count) for column in (played.missed, played.model_missed, played.shortages)
    )
    own = np.log(ratio(missed + 1e-12, expected).clip(0.2, 5))
    return played.miss() + shortages / (shortages + _SHORTAGES_TO_TRUST) * (
        own - played.miss()
    ), expected.astype(np.float64)


@dataclass
class _Trials:
    """Solves and plays one sample under one set of corrections after another, on the same draws."""

    placed: Rows
    problem: Problem
    stores: list[str] | None
    multipliers: Floats
    draws: Draws | None = None

    def policy(self, corrections: _Corrections) -> Rows:
        """Solves the sample's stores under these corrections."""
        items = inline(with_corrected_waits(corrections.applied(self.placed, self.problem.scopes)))
        standings, self.multipliers = levels_behind(
            items, self.problem, self.stores, self.multipliers, is_sample=True
        )
        found = standings.fetch()[0]
        is_counted = self.placed.store.isin(self.stores) if self.stores else 1.0
        return as_policy(found.assortment, found.levels).changed(weight=found.assortment.weight * is_counted)

    def play(self, policy: Rows, urgency: float) -> Outcomes:
        self.draws = self.draws or Draws.of(policy, LONGER_BEHIND_DEPOTS)
        return self.draws.play(policy.changed(depot_urgency=urgency), self.problem.options)


def _fit_skus(trials: _Trials, found: _Corrections, played: Outcomes) -> tuple[_Corrections, Outcomes]:
    """Finds a factor on each SKU's waits with which its stores get what the model says."""
    sku, names = pd.factorize(trials.placed.sku)
    factors, slopes = np.zeros(len(names)), np.full(len(names), 1.5 * _USUAL_SLOPE)
    misses, expected = _misses(played, sku, len(names))
    for _ in range(_PLAYS_BY_SKU):
        if np.abs(misses) @ expected <= 4 * CLOSE_ENOUGH * expected.sum():
            break
        step, before = (misses / slopes).clip(-0.7, 0.7), misses
        factors += step
        found = found._replace(by_sku=dict(zip(names, factors, strict=True)))
        played = trials.play(trials.policy(found), found.urgency)
        misses, expected = _misses(played, sku, len(names))
        slopes = ratio(before - misses, step).clip(_USUAL_SLOPE, 8 * _USUAL_SLOPE)
    return found, played


def _fit(
    sample: Rows, problem: Problem, stores: list[str] | None, multipliers: Floats, series: int
) -> _Corrections:
    """Finds the corrections on a sample of the chain's `series` behind depots."""
    trials = _Trials(placed_at(sample, problem, stores, multipliers), problem, stores, multipliers)
    found = _Corrections(1.0, np.zeros(len(multipliers)), {})
    urgency, played = fit_urgency(
        partial(trials.play, trials.policy(found)), Outcomes.depot_miss, _DEPOTS_CLOSE_ENOUGH
    )
    found, promised = found._replace(urgency=urgency), played.model_missed.sum()
    best, tried = (np.inf, found), list[tuple[float, float]]()
    if len(sample) == series:
        found, played = _fit_skus(trials, found, played)
    for plays in range(1, MOST_PLAYS + 1):
        misses, expected = _misses(played, problem.scopes.codes(sample), len(multipliers))
        weights = expected + 1e-300
        # Waits so long that the goal is out of reach are no correction.
        error = np.average(np.abs(np.expm1(misses)), weights=weights) + max(
            np.log(ratio(weights.sum(), promised)) - 0.05, 0
        )
        best = min(best, (float(error), found), key=itemgetter(0))
        if error < CLOSE_ENOUGH or plays == MOST_PLAYS:
            break
        tried.append((float(np.average(found.by_scope, weights=weights)), played.miss()))
        found = found._replace(
            by_scope=found.by_scope + (misses / slope_of(tried, _USUAL_SLOPE)).clip(-0.7, 0.7)
        )
        played = trials.play(trials.policy(found), urgency)
    return best[1]


def _series_behind_depots(fractions: Floats) -> int:
    return int(np.isfinite(fractions).sum())


def _corrected(items: Rows, corrections: _Corrections, scopes: Scopes) -> Rows:
    return corrections.applied(items, scopes)


def with_corrections(
    placed: Partitions[Rows], problem: Problem, stores: list[str] | None, multipliers: Floats
) -> Partitions[Rows]:
    """Adds the `depot_urgency` and the `wait_factor` with which the simulator does as the model says."""
    fractions = placed.map(network_fractions)
    found = _Corrections(1.0, np.zeros(len(multipliers)), {})
    if sample := sample_of(placed, fractions, SERIES_BEHIND_DEPOTS, SKUS_BEHIND_DEPOTS):
        series = sum(fractions.collect(_series_behind_depots))
        found = sample.collect(_fit, problem.without_items(), stores, multipliers, series)[0]
    return placed.map(_corrected, found, problem.scopes)
