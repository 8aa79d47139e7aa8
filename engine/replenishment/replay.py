"""Plays levels against the sales that then happened."""

import numpy as np

from fillpoint.engine.items import A_MONDAY, Rows, supply_calendar, whole_days
from fillpoint.engine.numerics import Floats, Integers, Records, filled
from fillpoint.engine.partitions import key_hashes
from fillpoint.engine.replenishment.day import Policies, play
from fillpoint.engine.replenishment.shelves import shelves_of
from fillpoint.engine.replenishment.timetable import (
    timetable_of,
    with_late_deliveries,
    with_varying_lead_times,
)
from fillpoint.schemas.options import ModelOptions

WARM_UP_DAYS = 28


def weekly_slots(days: int, warm_up: int = WARM_UP_DAYS) -> Integers:
    """Gives each day its week as its tally, except for the days of the warm-up."""
    return np.where(np.arange(days) < warm_up, -1, np.arange(days) // 7)


def replay_levels(
    items: Rows,
    demand: Floats,
    levels: Floats,
    lots: Floats,
    options: ModelOptions,
    *,
    lines: Records | None = None,
    first_day: int = A_MONDAY,
    days_per_level: int = 7,
    slot: Integers | None = None,
    has_delays: bool = False,
) -> Floats:
    """Plays the items on their supply calendar from `first_day` on, and gives the tallies by series and slot.

    `levels` and any `lines` have a row for each `days_per_level` days. By default the slots are the weeks
    after the warm-up. With `has_delays`, lead times vary by their deviation, and an item's `late_share` of
    orders from a supplier come late.
    """
    days = demand.shape[1]
    timetable = timetable_of(supply_calendar(items), first_day, days)
    shelves = shelves_of(items, lots, options)
    if lines is not None:
        shelves["rate"] = lines["rate"].mean(axis=0)
    if has_delays:
        mean, deviation = items.lead_time_days, items.lead_time_sd_days
        if deviation.any():
            mean = np.where(deviation > 0, mean, whole_days(mean))
            timetable = with_varying_lead_times(timetable, mean, deviation, key_hashes(items) >> np.uint64(1))
        late_share = items.late_share * (shelves["depot"] < 0) * (deviation == 0)
        timetable = with_late_deliveries(timetable, late_share, 1000 * filled(items.key_fraction, 0.0))
    in_force = np.minimum(np.arange(days) // days_per_level, len(levels) - 1)
    return play(
        shelves,
        timetable,
        Policies(levels, in_force, lines),
        demand,
        weekly_slots(days) if slot is None else slot,
    )
