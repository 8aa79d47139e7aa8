"""Plays levels against the sales that then happened."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import numbers
from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.engine.simulation.stock import NQ, TALLY_SIZE, Supply, play, starting_stock, whole_days

WARM_UP_DAYS = 28


def replay_levels(
    items: pd.DataFrame,
    demand: Floats,
    levels: Floats,
    lots: Floats,
    *,
    loses_sales: bool,
    days_per_level: int = 7,
    warm_up: int = WARM_UP_DAYS,
) -> Floats:
    """Tallies by series and week, empty for the warm-up.

    `levels` has a row for each `days_per_level` days.
    """
    lead_time = whole_days(numbers(items, "lead_time_days"))
    review = whole_days(numbers(items, "review_days"), 1)
    day = np.arange(demand.shape[1])
    slot, in_force = np.where(day < warm_up, -1, day // 7), np.minimum(day // days_per_level, len(levels) - 1)
    return _replay(
        demand, np.ascontiguousarray(levels.T), in_force, lots.copy(), lead_time, review, slot, loses_sales
    )


@compiled
def _replay(
    demand: Floats,
    levels: Floats,
    in_force: Integers,
    lot: Floats,
    lead_time: Integers,
    review: Integers,
    slot: Integers,
    loses_sales: bool,
) -> Floats:
    tallies = np.zeros((len(levels), (len(slot) + 6) // 7, TALLY_SIZE))
    for row in range(len(levels)):
        level = np.full(len(slot), np.nan)
        for day in range(0, len(slot), review[row]):
            level[day] = levels[row, in_force[day]]
        supply = Supply(NQ, lot[row], 0.0, np.inf, loses_sales)
        on_hand = starting_stock(levels[row, 0], lot[row])
        play(supply, on_hand, demand[row], level, np.full(len(slot), lead_time[row]), slot, tallies[row])
    return tallies
