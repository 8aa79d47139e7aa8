"""The last orders before an end date. Each is a bet of its own, and stands outside the target.

At the shared price of service such an item would get next to nothing, and all others would have to make up
for it.
"""

import numpy as np

from fillpoint.engine.items import Rows
from fillpoint.engine.models import ItemModels
from fillpoint.engine.numerics import Floats, filled, ratio, upper_quantile

# Beyond so many deviations of safety stock, the end is too far off to matter.
_FAR_DEVIATIONS = 3.0


def last_buy_levels(items: Rows, models: ItemModels) -> Floats:
    """The newsvendor's level for all the days that are left, where that is near enough to bind; else NaN.

    A unit left over loses its waste cost. A unit short loses its shortage cost, or its margin, or else as
    much.
    """
    if not items.has(Rows.days_left):
        return np.full(len(items), np.nan)
    left = filled(items.days_left, 0.0)
    days = items.protection_days
    short = items.shortage_costs(items.unit_cost)
    level = upper_quantile(
        models.mean * left, models.variance * left, ratio(items.waste_costs, items.waste_costs + short, 0.5)
    )
    is_near = level < models.mean * days + _FAR_DEVIATIONS * np.sqrt(models.variance * days)
    lot, step = models.lots, models.steps
    level = np.maximum(level - (lot - step) / 2, 0)
    return np.where(is_near & (left * models.mean > 0), np.where(step > 0, np.rint(level), level), np.nan)
