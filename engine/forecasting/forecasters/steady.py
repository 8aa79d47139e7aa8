"""The plain mean and variance since the last level shift, times the group's seasonal index."""

import numpy as np

from fillpoint.engine.forecasting.basis import Basis, Prediction

NAME = "steady"
PRIOR_WEIGHTS = {
    "any": 0.01,
    "regular": 0.04,
    "intermittent": 0.04,
    "rare": 0.03,
    "own-season": 0.002,
    "steady": 10.0,
}


def predict(basis: Basis) -> Prediction:
    stretch, tuning = basis.statistics.last_stretch, basis.tuning
    rate, variance = basis.with_scatter(stretch["rate"], stretch["variance"], np.maximum(stretch["days"], 1))
    mean = rate * basis.season
    doubt = (tuning.steadiness.drift * mean) ** 2 + (tuning.seasons.error * (mean - rate)) ** 2
    return basis.completed(Prediction(mean, variance * basis.season + doubt * basis.horizon))
