"""The mean of the last year, times the group's seasonal index."""

import numpy as np

from fillpoint.engine.forecasting.basis import Basis, Prediction
from fillpoint.engine.forecasting.origin import YEAR
from fillpoint.engine.forecasting.statistics import YEARLY

NAME = "yearly-season"
PRIOR_WEIGHTS = {"any": 0.01, "regular": 0.04, "intermittent": 0.04, "rare": 0.03, "own-season": 0.002}


def predict(basis: Basis) -> Prediction:
    blocks = round(YEAR / basis.block_days)
    demand, days = (totals[:, -blocks:].sum(axis=1, dtype=np.float64) for totals in basis.totals[:2])
    index = basis.over_the_week(basis.group_season(YEARLY))[0] * basis.series_season.echo
    return basis.completed(basis.with_past_errors(basis.shrunk(demand / np.maximum(days, 1)), index))
