"""The mean with a half-life of one week, times the group's seasonal index."""

import numpy as np

from fillpoint.engine.forecasting.basis import Basis, Prediction

NAME = "short-memory"
PRIOR_WEIGHTS = {
    "any": 0.02,
    "regular": 0.06,
    "rare": 0.01,
    "stopped": 0.01,
    "shifted": 0.15,
    "own-season": 0.002,
}


def predict(basis: Basis) -> Prediction:
    rate = np.maximum(basis.average(half_life_days=7).mean, basis.rate / 2)
    return basis.completed(basis.with_past_errors(rate, basis.season))
