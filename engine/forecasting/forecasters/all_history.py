"""The plain mean and variance of the whole history, with its silences."""

import math

from fillpoint.engine.forecasting.basis import Basis, Prediction

NAME = "all-history"
PRIOR_WEIGHTS = {"any": 0.01, "regular": 0.02, "intermittent": 0.02, "rare": 0.45, "own-season": 0.002}


def predict(basis: Basis) -> Prediction:
    return basis.completed(basis.average(half_life_days=math.inf, with_absences=True), may_be_gone=False)
