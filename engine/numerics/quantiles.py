"""Quantiles of gamma demand for many series at once, interpolated from a table."""

from functools import cache

import numpy as np
from scipy import special

from fillpoint.engine.numerics.arrays import Floats, ratio

_LOG_SHAPES = np.linspace(-7, 12, 192)
_LOG_ODDS = np.linspace(-6.5, 2.5, 91)


@cache
def _table() -> Floats:
    """Tabulates the gamma quantile by shape and chance, in standard deviations above the mean."""
    shape = np.exp(_LOG_SHAPES)[:, None]
    return np.asarray((special.gammainccinv(shape, special.expit(_LOG_ODDS)) - shape) / np.sqrt(shape))


def _place(values: Floats, grid: Floats) -> tuple[np.ndarray, Floats]:
    position = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1.000001)
    return position.astype(np.intp), position % 1


def upper_quantile(mean: Floats, variance: Floats, chance: Floats | float) -> Floats:
    """The amount that demand exceeds with this chance, which lies between 0.002 and 0.9."""
    row, down = _place(np.log(ratio(mean**2, variance) + 1e-300), _LOG_SHAPES)
    column, across = _place(np.asarray(special.logit(chance)), _LOG_ODDS)
    table = _table()
    near, far = (table[at, column] * (1 - across) + table[at, column + 1] * across for at in (row, row + 1))
    return np.asarray(np.maximum(mean + np.sqrt(variance) * (near + down * (far - near)), 0))
