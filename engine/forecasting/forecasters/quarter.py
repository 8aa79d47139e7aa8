"""The plain mean and variance, with a half-life of a quarter."""

from fillpoint.engine.forecasting.basis import Basis, Prediction

NAME = "quarter"
PRIOR_WEIGHTS = {
    "any": 0.01,
    "regular": 0.04,
    "intermittent": 0.08,
    "rare": 0.3,
    "shifted": 0.02,
    "own-season": 0.002,
}


def predict(basis: Basis) -> Prediction:
    return basis.completed(basis.average(half_life_days=91))
