"""Demand that no safety stock could have served: a first sale, a store's opening, one huge order.

A chain that has such upsets all the time must allow for them. One that came once says little of the future.
"""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats, ratio

# An upset takes in a day a review period's demand, and this many deviations of a protection interval's.
_DEVIATIONS = 5.0
# One upset can fall in two weeks. So the third worst week is a usual one, and none counts for over twice it.
_WEEKS_OF_ONE, _MOST_TIMES_USUAL = 2, 2.0


def without_rare_upsets(demand: Floats, forecasts: list[Rows], days_apart: int) -> Floats:
    """Takes out of the demand, by series and day, the upsets that are not likely to come again.

    `forecasts` are the items at each refresh from the first day on. A store's opening is always taken out.
    """
    items, day = forecasts[-1], np.arange(demand.shape[1])
    cycle = np.maximum(items.cycle_days, 1)[:, None]
    horizon = items.lead_days[:, None] + cycle
    mean = np.column_stack([ahead.demand_mean for ahead in forecasts])
    deviation = np.column_stack([ahead.demand_sd for ahead in forecasts])
    is_open = pd.DataFrame(mean > 0).groupby(items.store_code).transform("any").to_numpy()
    # The goods for a day were ordered by the forecast of one protection interval before.
    ordered_by = ((day - horizon) // days_apart).clip(0, len(forecasts) - 1).astype(np.intp)
    mean, deviation, is_open = (np.take_along_axis(own, ordered_by, 1) for own in (mean, deviation, is_open))
    demand = demand * is_open
    excess = (demand - mean) * (demand > mean * cycle + _DEVIATIONS * deviation * np.sqrt(horizon))
    by_week = np.bincount(day // 7, excess.sum(axis=0))
    usual = np.sort(by_week)[::-1][min(_WEEKS_OF_ONE, len(by_week) // 3)]
    rare_share = np.maximum(1 - ratio(_MOST_TIMES_USUAL * usual, by_week), 0)
    return np.asarray(demand - excess * rare_share[day // 7])
