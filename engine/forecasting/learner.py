"""Gradient-boosted trees, trained across the series, that correct the blend's mean and its error.

Each half of the past origins trains a model of its own, which the other half then judges.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers
from fillpoint.engine.partitions import side_by_side
from fillpoint.engine.sales import Learning
from fillpoint.schemas.errors import InputError

if TYPE_CHECKING:
    from lightgbm import Booster

# A normal error's standard deviation, over its mean absolute size.
_SD_PER_ERROR = 1.25


class Learner(NamedTuple):
    """The trees of each half, as LightGBM's text, so that they can be compared and sent."""

    for_mean: tuple[str, ...]
    for_error: tuple[str, ...]
    error_offset: float
    """Trees share the error out between series.

    This sets its size, so that it is a true deviation on average.
    """
    weight: float = 1.0


class Examples(NamedTuple):
    """Past forecasts of the blend, with the demand that came. Each is over its whole horizon."""

    features: Numbers
    mean: Floats
    variance: Floats
    demand: Floats
    holding_cost: Floats
    stockout_chance: Floats
    origin: Integers
    """Numbered from 0, in order."""


def _load_lightgbm() -> None:
    """Imports LightGBM, and says what to install if it cannot load."""
    try:
        import lightgbm  # noqa: F401
    except OSError as failure:
        raise InputError(
            "LightGBM, which the forecast needs, cannot load the OpenMP library; install it with "
            "'apt install libgomp1' on Debian or Ubuntu, or 'brew install libomp' on macOS"
        ) from failure


@lru_cache(maxsize=16)
def _booster(trees: str) -> "Booster":
    _load_lightgbm()
    from lightgbm import Booster

    return Booster(model_str=trees)


def _scores(trees: str, features: Numbers) -> Floats:
    return np.asarray(_booster(trees).predict(features, num_threads=1))


def corrections(learner: Learner, features: Numbers) -> Floats:
    """Gives the logarithms of the learner's factors on each series' mean and on its error, as two rows."""
    if not len(features):
        return np.zeros((2, 0))
    halves = [
        [_scores(trees, features) for trees in models] for models in (learner.for_mean, learner.for_error)
    ]
    return np.asarray(learner.weight * (np.mean(halves, axis=1) + np.array([[0.0], [learner.error_offset]])))


def corrected(base: Prediction, logarithms: Floats) -> Prediction:
    on_mean, on_error = np.exp(logarithms)
    mean, variance = base.times(on_mean)
    return Prediction(mean, variance * on_error**2)


def _boost(
    examples: Examples, rules: Learning, rate: float, slopes: Callable[[Floats], tuple[Floats, Floats]]
) -> str:
    """Trains boosted trees, and gives them as LightGBM's text.

    `slopes` gives the loss's first and second derivative at each example's score.
    """
    _load_lightgbm()
    from lightgbm import Dataset, train

    settings = {
        "objective": lambda scores, _: slopes(scores),
        "learning_rate": rate,
        "num_leaves": rules.leaves,
        "min_data_in_leaf": rules.least_in_leaf,
        "lambda_l2": 10.0,
        "max_delta_step": 1.0,
        "max_bin": 31,
        "bin_construct_sample_cnt": 3000,
        # Splits drawn at random make for smoother corrections, and steadier levels.
        "extra_trees": True,
        "feature_fraction": 0.6,
        "feature_pre_filter": False,
        # The trees must be the same on any machine and cluster.
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbose": -1,
    }
    return train(settings, Dataset(examples.features, params=settings), rules.trees).model_to_string()


def _train_mean(examples: Examples, rules: Learning) -> str:
    """A Poisson loss, weighted by the money at stake."""
    mean = examples.mean
    deviation = np.sqrt(examples.variance)
    demand = np.minimum(examples.demand, mean + rules.largest_error * deviation)
    weight = np.sqrt(examples.holding_cost * deviation / np.sqrt(examples.stockout_chance))
    weight *= mean / examples.variance / np.hypot(1, mean / deviation)
    weight /= np.mean(weight * mean)

    def slopes(scores: Floats) -> tuple[Floats, Floats]:
        expected = mean * np.exp(scores / rules.mean_share)
        return weight * (expected - demand), weight * (expected + demand) / 2

    return _boost(examples, rules, rules.learning_rate * rules.mean_share, slopes)


def _train_error(examples: Examples, rules: Learning) -> str:
    """The scale of the pinball loss.

    Demand above the mean counts more, so a skewed series gets more stock.
    """
    deviation = np.sqrt(examples.variance)
    excess = examples.demand - examples.mean
    error = 2 * np.maximum(rules.upper_share * excess, (rules.upper_share - 1) * excess) / deviation
    error = _SD_PER_ERROR * np.minimum(error, 2 * rules.largest_error)
    weight = np.sqrt(examples.holding_cost * deviation)
    weight /= weight.mean()

    def slopes(scores: Floats) -> tuple[Floats, Floats]:
        relative = error * np.exp(-scores)
        return weight * (1 - relative), weight * (1 + relative) / 2

    return _boost(examples, rules, rules.learning_rate, slopes)


def _train_half(examples: Examples, rules: Learning, is_chosen: Flags) -> tuple[str, str]:
    half = Examples._make(column[is_chosen] for column in examples)
    for_mean = _train_mean(half, rules)
    mean, variance = Prediction(half.mean, half.variance).times(np.exp(_scores(for_mean, half.features)))
    return for_mean, _train_error(half._replace(mean=mean, variance=variance), rules)


def _without_common_swings(examples: Examples, rules: Learning) -> Examples:
    """Divides out of the examples what moved all series at one origin.

    A dozen origins cannot teach what moves all series at once; the trees would only learn their dates.
    """
    deviation = np.sqrt(examples.variance)
    came, expected = (
        np.bincount(examples.origin, amount / deviation) + 1
        for amount in (
            np.minimum(examples.demand, examples.mean + rules.largest_error * deviation),
            examples.mean,
        )
    )
    swing = np.log(came / expected)
    return examples._replace(demand=examples.demand * np.exp(swing.mean() - swing)[examples.origin])


def train_learner(examples: Examples, rules: Learning) -> tuple[Learner, Floats]:
    """Trains the two halves.

    Parameters
    ----------
    examples : In an order that does not depend on the partitions, and from at least two origins.
    rules : The constants of learning.

    Returns
    -------
    The learner, and for each example the corrections of the half that has not seen it.
    """
    # Neighbouring origins share their demand, so they go to one half where there are enough of them.
    is_first = examples.origin // (2 if examples.origin.max() > 2 else 1) % 2 == 0
    train = partial(_train_half, _without_common_swings(examples, rules), rules)
    halves = side_by_side(train, [is_first, ~is_first])
    unseen = np.zeros((2, len(is_first)))
    for trees, is_unseen in zip(halves, (~is_first, is_first), strict=True):
        unseen[:, is_unseen] = [_scores(model, examples.features[is_unseen]) for model in trees]
    for_mean, for_error = zip(*halves, strict=True)
    mean, variance = corrected(Prediction(examples.mean, examples.variance), unseen)
    squares = np.minimum((examples.demand - mean) ** 2 / variance, rules.largest_error**2)
    offset = round(float(np.log(np.average(squares, weights=np.sqrt(examples.variance)) + 0.01)) / 2, 4)
    return Learner(for_mean, for_error, offset), unseen + np.array([[0.0], [offset]])
