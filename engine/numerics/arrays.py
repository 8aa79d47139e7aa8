"""Array types, and rounding that forgives floating point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Numbers = NDArray[Any]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]
Record = np.void


def is_whole(values: Floats) -> Flags:
    close: Flags = np.abs(values - np.rint(values)) < 1e-9
    return close


def round_up(values: Floats, multiple: float | Floats = 1.0) -> Floats:
    return np.ceil(values / multiple - 1e-9) * multiple


def ratio(top: Numbers, bottom: Numbers, otherwise: float | Floats = 1.0) -> Floats:
    """Divides, and gives `otherwise` where the denominator is not above zero."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.asarray(np.divide(top, bottom, np.full(shape, otherwise, np.float64), where=bottom > 0))


def filled(values: Floats, blank: float | Numbers) -> Floats:
    """Gives a new array, with `blank` in place of each NaN."""
    return np.where(np.isnan(values), blank, values)
