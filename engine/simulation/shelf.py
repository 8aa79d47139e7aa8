"""The shelf paper's approximations of stock and order lines under Full Service and Efficient Full Service."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fillpoint.engine.items import Rows
from fillpoint.engine.models import undershoot_moments
from fillpoint.engine.numerics import COUNT, GAMMA, Flags, Floats, filled, round_up
from fillpoint.schemas.options import ShelfOptions
from fillpoint.schemas.values import WEEKDAYS


class ShelfFigures(NamedTuple):
    """Stock is counted at opening; order lines are per day."""

    fs_stock: Floats
    efs_stock: Floats
    fs_order_lines: Floats
    efs_order_lines: Floats


def weekday_pattern(figures: Sequence[float], closed_days: Sequence[str]) -> Floats:
    """Gives a store's relative sales with mean 1, Monday first."""
    pattern = np.array(figures or [1.0] * 7) * [name not in closed_days for name in WEEKDAYS]
    return np.asarray(pattern / pattern.mean())


def adapted_shelf(items: Rows, shelf_days: float, selling_days: int = 7) -> Floats:
    """V: the shelf, or so many selling days of demand where that is less. NaN without a shelf."""
    cover = shelf_days * filled(items.demand_mean, np.inf) * 7 / selling_days
    return np.minimum(items.shelf_capacity, np.where(items.sold_whole, round_up(cover), cover))


def shelf_of(items: Rows, options: ShelfOptions) -> Floats:
    selling_days = int(np.count_nonzero(weekday_pattern([], options.closed_days)))
    return adapted_shelf(items, options.shelf_days, selling_days)


def _undershoot_below(x: Floats, mean: Floats, variance: Floats) -> Floats:
    """Gives the chance that the undershoot is below `x`. It is gamma, or certain without a spread."""
    with np.errstate(all="ignore"):
        chance = special.gammainc(mean**2 / variance, np.maximum(x, 0) * mean / variance)
    return np.where((mean > 1e-9) & (variance > 1e-12), chance, mean < x)


def approximate_shelves(
    *,
    mean: Floats,
    variance: Floats,
    lead_time: Floats,
    review: Floats,
    lot: Floats,
    shelf: Floats,
    level: Floats,
    fill_rate: Floats,
    is_whole: Flags,
) -> ShelfFigures:
    """Equations (4) to (12), for positive demand. For goods by weight the paper's unit steps vanish."""
    unit = is_whole.astype(np.float64)
    review = np.maximum(review, 1.0)
    undershoot = undershoot_moments(np.where(is_whole, COUNT, GAMMA), mean * review, variance * review)
    room = shelf - level + unit
    fitting = np.floor(room / lot + 1e-9)
    efs_lots = np.where(
        fitting < 1, 1.0, fitting + 1 - _undershoot_below((fitting + 1) * lot - room, *undershoot)
    )
    least_lots = np.maximum(round_up((unit + undershoot[0]) / lot), 1)
    fs_lots = least_lots + 1 - _undershoot_below(least_lots * lot, *undershoot)
    fs_quantity = np.maximum(review * mean, fs_lots * lot)
    in_transit = (lead_time + (review - 1) / 2) * mean
    return ShelfFigures(
        np.maximum(np.maximum(shelf - lot + unit, level) + (lot - unit) / 2 - in_transit, 0),
        np.maximum(level + (efs_lots * lot - unit) / 2 - in_transit, 0),
        fill_rate * mean / fs_quantity,
        fill_rate * mean / np.maximum(fs_quantity, efs_lots * lot),
    )
