"""The plain mean and variance, with a half-life of a quarter."""

from fillpoint.engine.forecasting.basis import Basis, Prediction

NAME = "quarter"
PRIOR_WEIGHTS = {"any": 0.05, "rare": 0.3, "stopped": 0.01}


def predict(basis: Basis) -> Prediction:
    return basis.completed(basis.average(half_life_days=91))
