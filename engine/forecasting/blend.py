"""Predict and combine: every forecaster's answer, weighed by the class of the series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.averages import significance
from fillpoint.engine.forecasting.basis import Basis, Prediction
from fillpoint.engine.forecasting.estimates import STATUSES, Estimate
from fillpoint.engine.forecasting.event_days import Covered
from fillpoint.engine.forecasting.features import features_of
from fillpoint.engine.forecasting.forecasters import FORECASTERS
from fillpoint.engine.forecasting.learner import Learner, corrected, corrections
from fillpoint.engine.forecasting.model import Model
from fillpoint.engine.forecasting.origin import WEEK, Origin, horizons_by_day
from fillpoint.engine.forecasting.seasonality import group_indices
from fillpoint.engine.forecasting.statistics import EventsAhead, Statistics
from fillpoint.engine.numerics import Flags, Floats, Integers, ratio
from fillpoint.engine.sales import Tuning
from fillpoint.schemas.summary import Choice, ForecastRecord

CLASSES = ("regular", "intermittent", "rare", "stopped", "shifted", "trending", "own-season", "steady")
# The other classes have clear evidence of their own, and too few members to learn from.
LEARNED_CLASSES = [CLASSES.index(name) for name in ("regular", "intermittent", "rare", "stopped", "shifted")]


class Weighting(NamedTuple):
    """What cross-validation found for one date. Without choices, the prior weights count."""

    choices: Sequence[Choice] = ()
    learner: Learner | None = None
    record: ForecastRecord | None = None
    """Of the planner's past forecasts."""

    def weights(self, tuning: Tuning) -> Floats:
        """Gives the weights in force, by class and forecaster."""
        chosen = [list(choice.weights.values()) for choice in self.choices]
        return np.array(chosen) if chosen else prior_weights(tuning)

    def with_learner(self, learner: Learner | None) -> "Weighting":
        weight = learner.weight if learner else 0.0
        choices = [
            choice.model_copy(update={"learner_weight": weight * (kind in LEARNED_CLASSES)})
            for kind, choice in enumerate(self.choices)
        ]
        return self._replace(choices=choices, learner=learner)


def prior_weights(tuning: Tuning) -> Floats:
    """Gives the weights that hold before any evidence, by class and forecaster."""
    weights = np.array(
        [
            [member.PRIOR_WEIGHTS.get(name, member.PRIOR_WEIGHTS["any"]) for member in FORECASTERS]
            for name in CLASSES
        ]
    )
    weights *= [member.NAME not in tuning.blending.left_out for member in FORECASTERS]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def predict(basis: Basis) -> Prediction:
    """Gives every forecaster's prediction, with a row for each."""
    means, variances = zip(*(member.predict(basis) for member in FORECASTERS), strict=True)
    return Prediction(np.stack(means), np.stack(variances))


def _first_true(tests: dict[str, Flags], names: Sequence[str]) -> Integers:
    return np.select(list(tests.values()), [names.index(name) for name in tests], 0)


def classes_of(basis: Basis) -> Integers:
    """Positions in CLASSES."""
    rules = basis.tuning.blending
    gap = basis.facts["gap"]
    period_days = basis.origin.calendar.period_days
    recent = 28 * basis.rate
    usual = 28 * basis.average(half_life_days=91).mean
    tests = {
        "own-season": basis.series_season.trust > 0.5,
        "stopped": basis.is_absent,
        "trending": basis.trend[2] > 0.5,
        "rare": basis.is_rare,
        "steady": basis.is_steady,
        "shifted": significance(recent, usual, usual * basis.size, rules.shift_deviations) > 0,
        "intermittent": gap > 1.5 * period_days,
    }
    return _first_true(tests, CLASSES)


def _statuses(basis: Basis) -> Integers:
    """Gives each series its position in STATUSES, by its own sales."""
    is_off = basis.is_absent & (basis.series_season.trust > 0)
    tests = {
        "ok": is_off & (basis.series_season.rate > 0),
        "off-season": is_off,
        "dead": basis.is_started & (basis.remaining == 0),
        "winding-down": basis.remaining < 1,
        "not-selling": basis.is_absent,
        "new": basis.is_started & (basis.history_days < basis.tuning.pooling.new_days),
        "no-demand": ~basis.is_started,
    }
    return _first_true(tests, STATUSES)


def _against_blend(basis: Basis, indices: Floats) -> Floats:
    """Divides seasonal indices by the one that the forecasters took, for series that follow their group."""
    return np.where(basis.series_season.trust[:, None] > 0.5, 1.0, indices / basis.season[:, None])


def _by_level(basis: Basis, events: EventsAhead | None, factor: Floats) -> Covered:
    """Joins the events to other factors, by day of the week ahead, and gives those of each level."""
    of_events, deviation = (
        (side[:, :WEEK] for side in events.by_day) if events else (1.0, np.zeros_like(factor))
    )
    factor = factor * of_events
    if basis.origin.options.level_period == "day":
        days = basis.first_days if basis.first_days.shape[1] == WEEK else np.arange(WEEK)[None, :]
        return Covered._make(
            np.take_along_axis(np.asarray(side), days, axis=1) for side in (factor, deviation)
        )
    # A weekly level covers the week's busiest stretch, where that stands out.
    usual, peak = basis.over_the_week(factor)
    factor = (
        usual + (peak - usual) * ((ratio(peak, usual) - 1) / (basis.tuning.seasons.peak - 1)).clip(0, 1) ** 2
    )
    return Covered(factor[:, None], basis.over_the_week(np.asarray(deviation))[1][:, None])


def level_factors(basis: Basis) -> Covered:
    """Gives the factor of events, seasons, paydays and weekdays on the days covered, by series and level."""
    origin = basis.origin
    offsets = np.arange(WEEK)
    days = horizons_by_day(basis.statistics.series)
    factor = _against_blend(basis, basis.season_by_day) * origin.month_factors(basis.store, offsets, days)
    covered = _by_level(basis, basis.statistics.events, factor)
    if origin.options.level_period == "week":
        return covered
    worth = np.where(basis.has_cycles[:, None], 1.0, origin.weekday_factors(basis.store, offsets, days))
    return Covered(covered.factor * worth, covered.deviation * worth)


def with_factors(base: Prediction, covered: Covered, horizon: Floats) -> Prediction:
    """Adds an axis for the levels."""
    base = Prediction(base.mean[..., None], base.variance[..., None])
    mean, variance = base.times(covered.factor)
    return Prediction(mean, variance + (base.mean * covered.deviation) ** 2 * horizon[:, None])


def _weekly_factors(basis: Basis, level_factor: Floats) -> Floats | None:
    """Gives each week ahead its demand relative to the level's, if any weeks were asked for."""
    origin, events = basis.origin, basis.statistics.events
    if not origin.weeks:
        return None
    offsets = WEEK * np.arange(origin.weeks)
    days = np.full(len(basis.rate), 7.0)
    indices = _against_blend(basis, group_indices(basis.model.seasons, origin, basis.group, (offsets, days)))
    indices *= origin.month_factors(basis.store, offsets, days[:, None])
    return ratio(indices * (events.by_week.factor if events and events.by_week else 1.0), level_factor[:, :1])


def blend(statistics: Statistics, origin: Origin, model: Model, weighting: Weighting) -> Estimate:
    """Forecasts one partition: the forecasters' weighted mean, corrected by the learner and for events.

    Parameters
    ----------
    statistics, model : What `fit` gave.
    origin : The date of the forecast.
    weighting : What cross-validation found.
    """
    basis = Basis(statistics, model, origin)
    peak = origin.chain.tuning.seasons.peak
    weights = weighting.weights(basis.tuning)
    learner = weighting.learner
    kind = classes_of(basis)
    status = _statuses(basis)
    covered = level_factors(basis)
    weights = weights[kind].T * (status != STATUSES.index("off-season"))
    predictions = predict(basis)
    base = Prediction._make((weights * side).sum(axis=0) for side in predictions)
    if learner:
        base = corrected(
            base, corrections(learner, features_of(basis, predictions)) * np.isin(kind, LEARNED_CLASSES)
        )
    mean, variance = with_factors(base, covered, basis.horizon)
    event_factor = np.ones(len(kind))
    last_week = np.ones(len(kind))
    stated = statistics.stated_events and _by_level(
        basis, statistics.stated_events, np.ones((len(kind), WEEK))
    )
    if statistics.events:
        by_day = statistics.events.by_day.factor
        if statistics.stated_events:
            by_day = np.where(
                np.isnan(statistics.series.demand_mean)[:, None],
                by_day,
                statistics.stated_events.by_day.factor,
            )
        is_daily = origin.options.level_period == "day"
        last_week = by_day[:, WEEK]
        event_factor = by_day[:, 0] if is_daily else basis.over_the_week(by_day[:, :WEEK])[1]
    is_unusual = (kind == CLASSES.index("own-season")) | (mean[:, 0] > peak**2 * basis.rate * basis.remaining)
    columns = {
        "history_days": basis.history_days,
        "days_left_out": statistics.smoothed["days_left_out"],
        "days_capped": basis.facts["outliers"] * origin.calendar.period_days,
        "usual_rate": statistics.smoothed["rate"],
        "purchase_size": basis.size,
        "silent_days": basis.facts["silence"],
        "sold_out_days": statistics.smoothed["sold_out_days"],
        "lost_mean": statistics.smoothed["lost_rate"],
        "demand_class": pd.array(CLASSES, "str").take(kind),
        "event_factor": event_factor,
        "has_peak": is_unusual | (np.maximum(covered.factor[:, 0], last_week) > peak),
    }
    by_week = statistics.stated_events and statistics.stated_events.by_week
    return Estimate(mean, variance, status, columns, _weekly_factors(basis, covered.factor), stated, by_week)
