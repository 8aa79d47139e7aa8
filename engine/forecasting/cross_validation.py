"""Rolling-origin cross-validation: each forecaster is charged for the stock and shortage of its past levels.

The weights are renewed on fixed dates and are smooth in the evidence, so they do not flap.
"""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.forecasting.blend import CLASSES, LEARNED_CLASSES, Weighting, prior_weights
from fillpoint.engine.forecasting.forecasters import FORECASTERS
from fillpoint.engine.forecasting.learner import Examples, Learner, corrected, train_learner
from fillpoint.engine.forecasting.origin import WEEK, YEAR
from fillpoint.engine.forecasting.planned import Foretold, overruled
from fillpoint.engine.forecasting.trials import Trials, levels_of, outcomes_of, trials_from
from fillpoint.engine.items import A_MONDAY, weekdays
from fillpoint.engine.numerics import Floats, Integers, ratio
from fillpoint.engine.partitions import side_by_side
from fillpoint.engine.sales import Chain, Planning, Sample, Tuning, on_samples
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Accuracy, Choice, ForecastRecord

_MOST_SERIES = 2000
# In the other classes, a series has shown that it is not like its chain.
_ORDINARY_CLASSES = ("regular", "intermittent", "rare")
_LARGEST_SQUARED_ERROR = 100.0  # variances
_DAYS_BETWEEN_ORIGINS, _YOUNG_DAYS = 28, 91
# Renewals count from the Monday before 1970, so that every run agrees on their dates.
_FIRST_MONDAY = A_MONDAY - WEEK


def validation_days(horizon: int) -> int:
    """How far back the origins go: whole years that hold five horizons."""
    return YEAR * math.ceil(5 * min(horizon, 290) / YEAR)


def _step(chain: Chain) -> int:
    """The days between two renewals of the weights."""
    return _DAYS_BETWEEN_ORIGINS * validation_days(chain.horizons.mean) // YEAR


def _training_day(chain: Chain, date: int) -> int:
    """Gives the day on which the learner that is in force on a date was trained.

    The learner is renewed less often than the weights, since new trees take time and move many levels.
    """
    is_young = date < chain.trading.first_day + 2 * _YOUNG_DAYS
    return date - (date - _FIRST_MONDAY) % (_step(chain) * (1 if is_young else 2))


def _origins(chain: Chain, as_of: int, series: int = _MOST_SERIES) -> list[int]:
    """Lists the Mondays to forecast from, of which the last is the date of the choice in force.

    A young or small chain gets more.
    """
    span = validation_days(chain.horizons.mean)
    first = chain.trading.first_day
    step = _step(chain)
    is_fine = chain.trading.periods.days <= WEEK
    mondays = np.arange(as_of - int(weekdays(np.array(as_of))) - span - step, as_of + 1, WEEK)
    mondays = mondays[mondays >= first + 2 * WEEK]
    is_young = (mondays < first + _YOUNG_DAYS) & is_fine
    days_since_a_monday = mondays - _FIRST_MONDAY
    last = mondays[(days_since_a_monday % step == 0) | is_young].max(initial=-1)
    between = step // 2 if is_fine and 2 * series <= _MOST_SERIES else step
    is_chosen = (
        ((days_since_a_monday % between == 0) | is_young) & (last - span <= mondays) & (mondays <= last)
    )
    return mondays[is_chosen].tolist() or [as_of]


def renewal_day(chain: Chain, as_of: int) -> int:
    """Gives the day on which the weights that are in force on a date were chosen."""
    return _origins(chain, as_of)[-1]


def _accuracy(forecast: Floats, demand: Floats) -> Accuracy | None:
    if not (total := demand.sum()):
        return None
    return Accuracy(bias=(forecast - demand).sum() / total, error=np.abs(forecast - demand).sum() / total)


def _leads(weights: Floats, cost: Floats, origin: Integers, tuning: Tuning) -> Floats:
    """Gives each forecaster's lead over a blend with these weights, in standard errors."""
    lead = weights @ cost - cost
    origin = pd.factorize(origin)[0]
    # Forecasts from one origin err together.
    by_origin = np.stack([np.bincount(origin, row - row.mean()) for row in lead]) if len(origin) else lead
    error = np.sqrt(np.maximum((lead**2).sum(axis=1), (by_origin**2).sum(axis=1)))
    error += tuning.blending.least_lead * cost.sum(axis=1).min()
    return np.asarray(tuning.blending.eagerness * np.clip(ratio(lead.sum(axis=1), error, 0.0), -6, 6))


def _weights(prior: Floats, leads: Floats) -> Floats:
    """Multiplies each prior weight by the exponential of the forecaster's lead."""
    weights = prior * np.exp(leads)
    return np.asarray(np.round(weights / weights.sum(), 4))


def _choose(kind: int, trials: Trials, outcomes: Floats, in_the_chain: Floats, tuning: Tuning) -> Choice:
    """Weighs the forecasters for one class of series, by what their past levels would have cost.

    Their leads `in_the_chain` count too, so a plain one that suits the whole business can win outright.
    """
    demand, naive = outcomes
    names = [member.NAME for member in FORECASTERS]
    cost = trials.costs(trials.level, demand)
    prior = prior_weights(tuning)[kind]
    weights = _weights(
        prior,
        _leads(prior, cost, trials.origin, tuning) + in_the_chain * (CLASSES[kind] in _ORDINARY_CLASSES),
    )
    total = cost.sum(axis=1)
    first, second = np.argsort(-weights, kind="stable")[:2]
    return Choice(
        name=CLASSES[kind],
        trials=len(demand),
        weights=dict(zip(names, weights.tolist(), strict=True)),
        chosen=names[first],
        runner_up=names[second],
        runner_up_cost=float(total[second] / total[first] - 1) if total[first] > 0 else None,
        accuracy=_accuracy(weights @ trials.mean, demand),
        naive_accuracy=_accuracy(naive, demand),
    )


def _learn(trials: Trials, demand: Floats, blended: Prediction, tuning: Tuning) -> Learner | None:
    """Stacks the learner on the blend, and weighs it against the blend alone on forecasts it has not seen."""
    is_example = np.isin(trials.kind, LEARNED_CLASSES) & (
        np.min([*blended, trials.holding_cost], axis=0) > 1e-9
    )
    rows = np.flatnonzero(is_example)
    rules = tuning.learning
    trials = trials.among(rows)
    demand = demand[rows]
    blended = Prediction._make(side[rows] for side in blended)
    origin = pd.factorize(trials.origin)[0]
    if (
        len(rows) < rules.least_examples
        or len(np.unique(trials.row)) < rules.least_series
        or not origin.any()
    ):
        return None
    examples = Examples(
        trials.features.T, *blended, demand, trials.holding_cost, trials.stockout_chance, origin
    )
    learner, unseen = train_learner(examples, rules)
    both = Prediction._make(np.stack([blended, corrected(blended, unseen)], axis=1))
    cost = trials.costs(levels_of(both, trials.is_whole, trials.stockout_chance), demand)
    prior = special.softmax([0.0, rules.prior_lead])
    # Where a few series hold most of the stock, little carries over from the others.
    stakes = trials.holding_cost * np.sqrt(blended.variance)
    series = stakes.sum() ** 2 / (stakes**2).sum() / (origin.max() + 1)
    weight = (
        _weights(prior, _leads(prior, cost, origin, tuning))[1]
        * series**2
        / (series**2 + rules.half_weight_series**2)
    )
    return learner._replace(weight=round(float(weight), 4))


def _planners_record(
    trials: Trials, demand: Floats, blended: Prediction, rules: Planning
) -> ForecastRecord | None:
    """Compares the errors of the planner's past forecasts with ours, if there are enough of them."""
    rows = np.flatnonzero(trials.planned[1] >= rules.least_planned_share)
    days = (trials.end - trials.start)[rows]
    demand = demand[rows]
    planned = Foretold._make(trials.planned[:, rows])
    ours = Prediction._make(side[rows] / days for side in blended)
    theirs = overruled(ours, planned, days.astype(np.float64), rules)
    accuracy, our_accuracy = (_accuracy(side.mean * days, demand) for side in (theirs, ours))
    if len(rows) < rules.least_trials or not accuracy or not our_accuracy:
        return None
    missed, we_missed = (
        np.minimum(
            ratio((side.mean * days - demand) ** 2, side.variance * days), _LARGEST_SQUARED_ERROR
        ).sum()
        + rules.least_trials
        for side in (theirs, ours)
    )
    is_hindsight = accuracy.error < rules.hindsight_error * our_accuracy.error
    return ForecastRecord(
        trials=len(rows),
        accuracy=accuracy,
        our_accuracy=our_accuracy,
        variance_factor=1.0 if is_hindsight else round(missed / we_missed, 3),
        is_hindsight=is_hindsight,
    )


def _weigh(chain: Chain, trials: Trials, options: InputOptions, end: int, *, learns: bool) -> Weighting:
    """Weighs the forecasters on the trials that had ended by `end`, and trains the trees if it `learns`."""
    trials = trials.among(np.flatnonzero(trials.end <= end))
    outcomes = outcomes_of(chain, options, trials, end)
    by_class = [np.flatnonzero(trials.kind == kind) for kind in range(len(CLASSES))]
    even = np.full(len(FORECASTERS), 1 / len(FORECASTERS))
    leads = _leads(even, trials.costs(trials.level, outcomes[0]), trials.origin, chain.tuning)
    choices = [
        _choose(kind, trials.among(rows), outcomes[:, rows], leads, chain.tuning)
        for kind, rows in enumerate(by_class)
    ]
    weights = Weighting(choices).weights(chain.tuning)[trials.kind].T
    blended = Prediction._make((weights * side).sum(axis=0) for side in (trials.mean, trials.variance))
    learner = _learn(trials, outcomes[0], blended, chain.tuning) if learns else None
    return Weighting(choices, learner, _planners_record(trials, outcomes[0], blended, chain.tuning.planning))


def _weigh_sample(chain: Chain, dates: list[int], options: InputOptions) -> list[Weighting]:
    """Cross-validates one sample for each of the dates, and makes each past forecast once."""
    history = chain.histories.fetch()[0]
    by_origin = dict[int, Trials]()
    found = dict[int, Weighting]()
    trained_on = {date: _training_day(chain, date) for date in dates}
    for date in sorted(
        {*dates, *(day for day in trained_on.values() if day > chain.trading.first_day + 2 * WEEK)}
    ):
        origins = _origins(chain, date, int((history.series.first_sale < date).sum()))[:-1] or [date]
        new = [day for day in origins if day not in by_origin]
        by_origin |= zip(new, side_by_side(partial(trials_from, chain, options), new), strict=True)
        by_origin = {day: by_origin[day] for day in origins}
        trials = Trials._make(np.concatenate(side, axis=-1) for side in zip(*by_origin.values(), strict=True))
        end = chain.trading.periods.start_of(date)
        found[date] = _weigh(chain, trials, options, end, learns=date in trained_on.values())
    return [found[date].with_learner(found.get(trained_on[date], Weighting()).learner) for date in dates]


def cross_validate(chain: Chain, days: Iterable[int], options: InputOptions) -> dict[int, Weighting]:
    """Weighs the forecasters and trains the learner, on a sample of the series.

    Parameters
    ----------
    chain : The series, with their sales and items.
    days : The forecast origins for which weights are wanted. Each gets them from earlier sales alone.
    options : The goal, which sets how much a shortage costs against stock.

    Returns
    -------
    For each of the days, a choice for each class of series and the learner; neither under the window
    estimator.
    """
    made_on = {day: renewal_day(chain, day) for day in days}
    if not options.is_adaptive:
        return dict.fromkeys(made_on, Weighting())
    dates = sorted(set(made_on.values()))
    chosen = dict(
        zip(dates, on_samples(chain, Sample(_MOST_SERIES), _weigh_sample, dates, options), strict=True)
    )
    return {day: chosen[date] for day, date in made_on.items()}
