"""The timetable: on which days each row may order, and how long an order of each day takes."""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.items import A_MONDAY, Rows, SupplyCalendar, arrival, has_weekday, is_order_day
from fillpoint.engine.numerics import Flags, Floats, Integers, compiled

_DAYS_LATE, _GOLDEN = 2, 0.6180339887


class Timetable(NamedTuple):
    """By row and day. When goods really come also depends on the state, as a depot may be short."""

    may_order: Flags
    lead_days: Integers

    def take(self, rows: Integers) -> "Timetable":
        return Timetable(self.may_order[rows], self.lead_days[rows])


@compiled
def _is_review(calendar: SupplyCalendar, row: int, day: int, first_review: int) -> bool:
    """A review that falls on a closed day is held on the last open day before it."""
    is_found = has_weekday(calendar.open_days[row], day) and is_order_day(calendar, row, day, first_review)
    later = day + 1
    while has_weekday(calendar.open_days[row], day) and not has_weekday(calendar.open_days[row], later):
        is_found |= is_order_day(calendar, row, later, first_review)
        later += 1
    return is_found


@compiled
def note_days(
    calendar: SupplyCalendar, row: int, first_day: int, may_order: Flags, lead_days: Integers
) -> None:
    """Writes one row's timetable.

    Reviews count from `first_day`, or from its first truck where they skip weeks.
    """
    review, first_review = calendar.review[row], first_day
    while (
        calendar.truck_days[row]
        and review % 7 == 0
        and not has_weekday(calendar.truck_days[row], first_review)
    ):
        first_review += 1
    period = 7 if calendar.orders[row] else 7 * review // math.gcd(7, review)
    period = len(may_order) if calendar.closures[row].any() else period
    for day in range(len(may_order)):
        if day < period:
            may_order[day] = _is_review(calendar, row, first_day + day, first_review)
            lead_days[day] = arrival(calendar, row, first_day + day) - first_day - day
        else:
            may_order[day], lead_days[day] = may_order[day - period], lead_days[day - period]
    for day in range(len(may_order) if calendar.last_day[row] < first_day + len(may_order) + 2**15 else 0):
        may_order[day] &= first_day + day + lead_days[day] <= calendar.last_day[row]


@compiled
def _note_all(calendar: SupplyCalendar, first_day: int, timetable: Timetable) -> None:
    for row in range(len(timetable.may_order)):
        note_days(calendar, row, first_day, timetable.may_order[row], timetable.lead_days[row])


def timetable_of(calendar: SupplyCalendar, first_day: int, days: int) -> Timetable:
    """Makes the timetable of so many days, with fixed lead times."""
    shape = len(calendar.review), days
    timetable = Timetable(np.empty(shape, bool), np.empty(shape, np.int16))
    _note_all(calendar, int(first_day), timetable)
    return timetable


@compiled
def _vary(lead_days: Integers, mean: Floats, deviation: Floats, seeds: Integers) -> None:
    """Draws the lead time of each day's order, in place."""
    for row in range(len(mean)):
        variance = deviation[row] ** 2 * (mean[row] > 0.0)
        if variance == 0.0 and mean[row] % 1.0 == 0.0:
            continue
        np.random.seed(seeds[row] % 2**32)
        for day in range(lead_days.shape[1]):
            drawn = (
                np.random.gamma(mean[row] ** 2 / variance, variance / mean[row]) if variance else mean[row]
            )
            lead_days[row, day] = max(
                lead_days[row, day] + int(drawn + np.random.random()) - int(mean[row] + 0.5), 0
            )


def with_varying_lead_times(
    timetable: Timetable, mean: Floats, deviation: Floats, seeds: Integers
) -> Timetable:
    """Draws each lead time from a gamma distribution, and rounds it at random so that its mean is kept.

    The draws are independent, so orders may overtake each other.
    """
    lead_days = timetable.lead_days.copy()
    _vary(lead_days, mean.copy(), deviation.copy(), seeds.astype(np.int64))
    return timetable._replace(lead_days=lead_days)


def lead_times_of(items: Rows, calendar: SupplyCalendar) -> Floats:
    """Gives the mean and deviation to draw lead times with, as two rows.

    Working days are in the calendar already.
    """
    mean = np.where(calendar.working_days, calendar.lead_time, items.lead_time_days)
    return np.array([mean, items.lead_time_sd_days])


def drawn_timetable(items: Rows, calendar: SupplyCalendar, days: int, seeds: Integers) -> Timetable:
    """Makes the timetable of so many days from a Monday on, with drawn lead times."""
    mean, deviation = lead_times_of(items, calendar)
    return with_varying_lead_times(timetable_of(calendar, A_MONDAY, days), mean, deviation, seeds)


def with_late_deliveries(timetable: Timetable, share: Floats, start: Floats) -> Timetable:
    """Makes a share of each row's orders two days late.

    Steps of the golden ratio from `start` spread them evenly.
    """
    rows = np.flatnonzero(share)
    number = timetable.may_order[rows].cumsum(axis=1) - 1
    lead_days = timetable.lead_days.copy()
    lead_days[rows] += np.int16(_DAYS_LATE) * (
        (start[rows, None] + _GOLDEN * number) % 1.0 < share[rows, None]
    )
    return timetable._replace(lead_days=lead_days)
