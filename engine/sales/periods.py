"""The periods in which sales are totalled. Days are counted from 1 January 1970."""

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fillpoint.engine.numerics import Integers

Period = Literal["day", "week", "month"]
DAYS_PER_PERIOD = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}
_EPOCH = datetime.date(1970, 1, 1)


def day_of(date: datetime.date) -> int:
    return (date - _EPOCH).days


def date_of(day: int) -> datetime.date:
    return _EPOCH + datetime.timedelta(int(day))


def weekdays(days: Integers) -> Integers:
    """Monday is 0."""
    return (days + 3) % 7


def _months(days: Integers) -> Integers:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_days(months: Integers) -> Integers:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def detect_period(days: Integers) -> Period:
    """From the distinct dates, in order: all on one weekday, or all on one day of the month."""
    if len(days) < 3:
        return "day"
    months = _months(days)
    if np.ptp(days - _first_days(months)) == 0 or (days + 1 == _first_days(months + 1)).all():
        return "month"
    return "week" if np.ptp(weekdays(days)) == 0 else "day"


@dataclass(frozen=True)
class Periods:
    period: Period
    anchor: int
    """A day on which a period starts."""

    @property
    def days(self) -> float:
        return DAYS_PER_PERIOD[self.period]

    def edges(self, start: int, end: int) -> Integers:
        """The days from `start` to `end`, both included, on which a period starts."""
        days: Integers = np.arange(max(start, 0), end + 1)
        if self.period == "month":
            return np.extract(days == _first_days(_months(days)), days)
        return np.extract((days - self.anchor) % int(self.days) == 0, days)

    def end_of(self, day: int) -> int:
        """The day after the period that holds `day`."""
        return int(self.edges(day + 1, day + 31)[0])


def period_of_day(edges: Integers) -> Integers:
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))
