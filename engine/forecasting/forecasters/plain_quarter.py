"""The mean and variance of the last months, silences included, however seldom the series sells."""

import numpy as np

from fillpoint.engine.forecasting.averages import weighted_average
from fillpoint.engine.forecasting.basis import Basis, Prediction

NAME = "plain-quarter"
PRIOR_WEIGHTS = {"any": 0.01, "intermittent": 0.06, "rare": 0.3, "own-season": 0.002}
_HALF_LIFE_DAYS = 91


def predict(basis: Basis) -> Prediction:
    half_life = np.full(len(basis.rate), _HALF_LIFE_DAYS / basis.block_days)
    rate, variance, days = weighted_average(basis.totals.demand, basis.totals.listed, half_life)
    return basis.completed(basis.with_scatter(rate, variance, days), may_be_gone=False)
