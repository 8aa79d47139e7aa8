"""The periods in which sales are totalled. Days are counted from 1 January 1970."""

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fillpoint.engine.items import weekdays
from fillpoint.engine.numerics import Flags, Floats, Integers

Period = Literal["day", "week", "month"]
DAYS_PER_PERIOD = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}
_LONGEST_PERIOD = 100
_EPOCH = datetime.date(1970, 1, 1)


def day_of(date: datetime.date) -> int:
    return (date - _EPOCH).days


def date_of(day: int) -> datetime.date:
    return _EPOCH + datetime.timedelta(int(day))


def _months(days: Integers) -> Integers:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_days(months: Integers) -> Integers:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def month_days(days: Integers) -> Integers:
    """Gives each date's day of the month, counted from 0."""
    return days - _first_days(_months(days))


def _is_first(days: Integers) -> Flags:
    return np.asarray(month_days(days) == 0)


@dataclass(frozen=True)
class Periods:
    period: Period
    anchor: int
    """A day on which a period starts."""
    lengths: tuple[int, ...] = ()
    """Of fiscal periods, fortnights or quarters, from the anchor on.

    Before and after, the nearest year repeats.
    """

    @property
    def days(self) -> float:
        return float(np.mean(self.lengths)) if self.lengths else DAYS_PER_PERIOD[self.period]

    def edges(self, start: int, end: int) -> Integers:
        """The days from `start` to `end`, both included, on which a period starts."""
        days: Integers = np.arange(max(start, 0), end + 1)
        if self.lengths:
            year = round(364 / self.days)
            cycle = year if len(self.lengths) >= year else min(3, len(self.lengths))
            later = np.concatenate([[0], self.lengths, np.resize(self.lengths[-cycle:], 5000)])
            earlier = np.resize(self.lengths[:cycle][::-1], 5000)
            return np.intersect1d(days, self.anchor + np.append(-np.cumsum(earlier), np.cumsum(later)))
        if self.period == "month":
            return np.extract(_is_first(days), days)
        return np.extract((days - self.anchor) % int(self.days) == 0, days)

    def start_of(self, day: int) -> int:
        return int(np.append(0, self.edges(day - _LONGEST_PERIOD, day))[-1])

    def end_of(self, day: int) -> int:
        """The day after the period that holds `day`."""
        return int(self.edges(day + 1, day + _LONGEST_PERIOD)[0])


def _fiscal(days: Integers, volume: Floats, are_ends: bool) -> Periods | None:
    """Periods of four to six whole weeks, or fortnights.

    Their totals show which end of each the dates are.
    """
    gaps = np.diff(days)
    if len(gaps) < 3 or not ((gaps == 14).all() or (gaps.min() >= 28 and np.mean(gaps <= 42) >= 0.8)):
        return None
    if np.ptp(gaps) and volume.all():
        as_starts, as_ends = (
            np.median(np.abs(np.diff(np.log(part / gaps)))) for part in (volume[:-1], volume[1:])
        )
        are_ends = are_ends or as_ends < 0.5 * as_starts
    # A long gap holds periods without a sale.
    lengths = [
        part
        for gap in gaps.tolist()
        for part in ([28] * (gap // 28 - 1) + [28 + gap % 28] if gap > 42 else [gap])
    ]
    return Periods("week" if gaps[0] == 14 else "month", int(days[0]) + are_ends, tuple(lengths))


def detect_periods(days: Integers, volume: Floats, stated: str, *, are_ends: bool = False) -> Periods:
    """Tells days from weeks and months, by the distinct dates in order and the units of each.

    `are_ends` is what the header says of the dates.
    """
    first, months = int(days[0]), _months(days)
    on_weekday = weekdays(days) == np.bincount(weekdays(days)).argmax()
    is_monthly = np.ptp(days - _first_days(months)) == 0 or _is_first(days + 1).all()
    if (
        stated in ("auto", "month")
        and on_weekday.all()
        and not is_monthly
        and (fiscal := _fiscal(days, volume, are_ends))
    ):
        return fiscal
    if stated == "auto" and is_monthly and len(days) > 3 and (np.diff(months) == 3).all():
        starts = _first_days(months[0] - 2 * int(_is_first(days + 1).all()) + 3 * np.arange(len(days) + 1))
        return Periods("month", int(starts[0]), tuple(np.diff(starts).tolist()))
    if stated == "month" or (stated == "auto" and len(days) >= 3 and is_monthly):
        return Periods("month", first)
    # A week that is split at the turn of a month or year has one more date.
    split_at_start, split_at_end = (_is_first(days[~on_weekday] + shift).all() for shift in (0, 1))
    is_weekly = on_weekday.sum() >= max(3, 3 * (~on_weekday).sum()) and (split_at_start or split_at_end)
    if stated == "week" or (stated == "auto" and is_weekly):
        return Periods(
            "week",
            int(days[on_weekday][0]) + (are_ends or not split_at_start) if is_weekly else first + are_ends,
        )
    return Periods("day", first)


def looks_unfinished(rates: Floats, cycle: int, year: int) -> bool:
    """Whether the last of these rates is far below those of the like periods before it, unlike a year ago."""
    before = rates[-1::-cycle][1:13]
    if len(before) < 3 or rates[-1] >= min(0.6 * np.median(before), 0.8 * before.min()):
        return False
    return len(rates) <= year + cycle or rates[-1 - year] >= 0.75 * rates[-1 - year - cycle]


def period_of_day(edges: Integers) -> Integers:
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))


def last_full_day(days: Integers, series_on_day: Integers) -> int:
    """The last of these days on which at least half as many series sold as usual."""
    by_size = np.sort(series_on_day)
    usual = by_size[np.searchsorted(by_size.cumsum(), by_size.sum() / 2)]  # the day of the median row
    return int(days[2 * series_on_day >= usual][-1])
