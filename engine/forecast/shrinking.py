"""How far an observed ratio is believed."""

import numpy as np

from fillpoint.engine.numerics import Floats


def ratio(top: Floats, bottom: Floats, otherwise: float | Floats = 1.0) -> Floats:
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.asarray(np.divide(top, bottom, np.full(shape, otherwise, np.float64), where=bottom > 0))


def standing_out(sold: Floats, expected: Floats, variance: Floats, deviations: float) -> Floats:
    """From 0, within so many deviations of what was expected, toward 1. Square roots even out the chance."""
    distance = np.sqrt(np.maximum(sold, 0)) - np.sqrt(expected)
    trust = 1 - ratio(deviations**2 * ratio(variance, 4 * expected), distance**2) ** 2
    return np.asarray(np.maximum(trust, 0) * (expected > 0))
