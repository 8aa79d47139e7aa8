"""The demand of the days ahead, and the levels as they will move with it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Dates,
    Rows,
    SupplyCalendar,
    days_to_cover,
    networks_of,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, filled, ratio
from fillpoint.schemas.tables import KEYS

# A launch has no level to scale yet, and gets so many deviations of safety stock.
_LAUNCH_DEVIATIONS = 2.0


class Rates(NamedTuple):
    """Each series' demand a day, by week of the plan. The last week's goes on for ever."""

    by_week: Floats
    age: int
    """The days from the plan's as-of date to today. All other days count from today."""

    def on(self, days: Integers) -> Floats:
        """Gives the demand of each series on each of these days."""
        return self.by_week[:, np.clip((self.age + days) // 7, 0, self.by_week.shape[1] - 1)]

    def _since_the_plan(self, days: Floats) -> Floats:
        rows, week = (
            np.arange(len(self.by_week)),
            np.clip(days // 7, 0, self.by_week.shape[1] - 1).astype(np.intp),
        )
        before = 7 * (self.by_week.cumsum(axis=1) - self.by_week)
        return np.asarray(before[rows, week] + (days - 7 * week) * self.by_week[rows, week])

    def between(self, first: Numbers | float, end: Numbers | float) -> Floats:
        """Gives each series' demand from its day `first` up to its day `end`."""
        zeros = np.zeros(len(self.by_week))
        return self._since_the_plan(self.age + end + zeros) - self._since_the_plan(self.age + first + zeros)

    def take(self, rows: Integers | Flags) -> "Rates":
        return Rates(self.by_week[rows], self.age)

    def with_depots(self, rows: Rows) -> "Rates":
        """Adds each store's demand to its depot's, as much earlier as the store orders it."""
        networks, pooled = networks_of(rows), self.by_week.copy()
        early = np.rint(rows.lead_days[networks.stores] / 7).astype(np.intp)
        weeks = np.minimum(np.arange(pooled.shape[1]) + early[:, None], pooled.shape[1] - 1)
        np.add.at(pooled, networks.depots[networks.depot_of_store], pooled[networks.stores[:, None], weeks])
        return Rates(pooled, self.age)


def with_outlook(rows: Rows, outlook: pd.DataFrame | None, age: int) -> tuple[Rows, Rates]:
    """Gives the rows the plan's dates where they have none, and finds the demand of their own customers."""
    flat = filled(rows.customer_mean, 0.0)[:, None]
    if outlook is None:
        return rows, Rates(flat, age)
    found = rows.frame().merge(outlook, how="left", on=KEYS)
    by_week = found.filter(regex=r"^week_\d+$").to_numpy(np.float64)
    return rows.changed(**Rows(found).arrays(Dates) | rows.arrays(Dates)), Rates(
        np.where(np.isnan(by_week), flat, by_week), age
    )


def dispersions(rows: Rows) -> Floats:
    """Gives the variance of each row's own demand over its mean."""
    mean = filled(rows.customer_mean, 0.0)
    return ratio(filled(rows.own_demand_sd, filled(rows.demand_sd, np.sqrt(mean))) ** 2, mean)


def levels_ahead(rows: Rows, rates: Rates, calendar: SupplyCalendar, today: int, weeks: int) -> Floats:
    """Gives the level of each week of the plan from today's on, as its weekly refreshes will set it.

    A level follows the demand of the days that it covers, and its safety stock the root of that.
    """
    pooled, level = rates.with_depots(rows), rows.reorder_level
    beyond = np.nan_to_num(rows.cycle_days - rows.review_cycle_days) + rows.expected_wait_days
    is_dated = rows.has(Dates)
    usual = None if is_dated else days_to_cover(calendar, today - rates.age)

    def covered(day: int) -> Floats:
        first, days = usual or days_to_cover(calendar, today + day)
        return pooled.between(1.0 * day + first, day + first + (days + beyond) * (days > 0))

    then = covered(-rates.age)
    later = np.array([covered(7 * week - rates.age % 7) for week in range(1, weeks + 1)])
    growth, safety = ratio(later, then), level - then
    moved = np.where(safety > 0, later + safety * np.sqrt(growth), level * growth)
    moved = np.where(
        then > 0, moved, np.maximum(level, later + _LAUNCH_DEVIATIONS * np.sqrt(dispersions(rows) * later))
    )
    moved = np.where(rows.sold_whole & (np.abs(growth - 1) > 1e-6) | (then == 0), np.rint(moved), moved)
    moved = np.fmin(np.fmax(moved, rows.min_level), np.fmax(filled(rows.max_level, np.inf), level))
    return np.vstack([level, np.where(rows.bound == "fixed-level", level, moved.round(6))])
