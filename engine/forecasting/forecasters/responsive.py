"""Exponential smoothing, with a faster memory as far as there are sales to support it."""

from fillpoint.engine.forecasting.basis import Basis, Prediction

NAME = "responsive"
PRIOR_WEIGHTS = {
    "any": 0.06,
    "rare": 0.1,
    "stopped": 0.4,
    "shifted": 0.08,
    "trending": 0.05,
    "own-season": 0.01,
}


def predict(basis: Basis) -> Prediction:
    return basis.completed(basis.with_past_errors(basis.rate))
