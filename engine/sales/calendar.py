"""What each store's own sales say about its days: shut, without a feed, busy or quiet."""

import math
from dataclasses import dataclass

import numpy as np

from fillpoint.engine.items import weekdays
from fillpoint.engine.numerics import Flags, Floats, Integers, compiled
from fillpoint.engine.sales.history import Entries, History
from fillpoint.engine.sales.periods import Periods, month_days

_REMEMBERED_WEEKS = 8
_PATTERN_DAYS = 182
# A count of selling series is about Poisson; this many deviations short is not chance.
_DEVIATIONS = 4.0
_PARTIAL_SHARE = 0.6
_FAILED_DAYS = 3
_SALES_FOR_A_PATTERN = 100.0
_MONTH, _LEAST_MONTHS = 31, 4
# The days of the month must differ this many times as much as chance would make them.
_CLEAR_MONTH_PATTERN = 2.5


@dataclass(frozen=True)
class Calendar:
    """A row for each store and a column for each period, up to a refresh date."""

    edges: Integers
    selling: Floats
    """How many series sold."""
    volume: Floats
    usual: Floats
    """How many sell on such a day."""
    is_shut: Flags
    """Shut, or with a feed that is missing or partial."""
    weekday_index: Floats
    """A column for each weekday, with mean 1."""
    month_index: Floats
    """A column for each day of the month, with mean 1. Paydays show here."""
    period_days: float

    @property
    def exposure(self) -> Floats:
        """The average selling days that each period is worth."""
        lengths, starts = np.diff(self.edges), self.edges[:-1]
        worth = self.weekday_index[:, weekdays(starts)] * self.month_factors(starts)
        return np.ascontiguousarray(np.where(lengths == 1, worth, lengths) * ~self.is_shut)

    def month_factors(self, days: Integers) -> Floats:
        """Gives each store's factor for the day of the month, on each of these days."""
        return np.asarray(self.month_index[:, month_days(days)])

    @property
    def block_days(self) -> float:
        """The days of a block: a week, or a period where those are longer."""
        return 7.0 if self.period_days == 1 else self.period_days

    @property
    def last_week(self) -> Flags:
        """The periods that end in it."""
        return np.asarray(self.edges[1:] > self.edges[-1] - 7)

    @property
    def ends_unfinished(self) -> bool:
        """Whether the last period alone is thin, in every store: an export taken while it was running."""
        thin = self.is_shut[self.usual[:, -1:].sum(axis=1) > 0, -2:]
        return bool(thin.size and thin[:, -1].all() and not thin[:, 0].all() and self.selling[:, -1].any())

    @property
    def has_failed(self) -> Flags:
        """By store, whether last week's feed was missing or partial. A holiday or two is no failure."""
        days = self.is_shut * np.diff(self.edges)
        days[:, -1:] *= not self.ends_unfinished
        return np.asarray(days[:, self.last_week].sum(axis=1) >= _FAILED_DAYS)

    @property
    def feed_end(self) -> Integers:
        """By store, the number of periods before its feed failed, if it has."""
        is_sound = ~self.is_shut & (self.selling > 0)
        after_last = np.max(is_sound * np.arange(1, len(self.edges)), axis=1, initial=0)
        return np.where(self.has_failed, after_last, len(self.edges) - 1)


@dataclass(frozen=True)
class Trading:
    """Each store's daily count of selling series, and their volume in thousandths."""

    stores: list[str]
    periods: Periods
    first_day: int
    counts: Integers

    def calendar(self, as_of: int, span: int) -> Calendar:
        """Makes the stores' calendar from the whole periods among the `span` days before `as_of`."""
        edges = self.periods.edges(max(as_of - span, self.first_day), as_of)
        edges = edges if len(edges) else np.array([as_of])
        running = np.cumsum(np.pad(self.counts, ((0, 0), (0, 0), (1, 0))), axis=2)
        selling, volume = np.diff(running.take(edges - self.first_day, axis=2, mode="clip")).astype(
            np.float64
        )
        is_daily = self.periods.period == "day"
        usual, is_shut = _find_shut(np.ascontiguousarray(selling), 7 if is_daily else 1)
        index = np.ones((len(self.stores), 7))
        month_index = np.ones((len(self.stores), _MONTH))
        if is_daily and len(edges) > 14:
            recent = slice(-_PATTERN_DAYS, None)
            index = _weekday_index(
                selling[:, recent], volume[:, recent], is_shut[:, recent], edges[:-1][recent]
            )
        if is_daily and len(edges) > _LEAST_MONTHS * _MONTH:
            month_index = _month_index(
                volume, index[:, weekdays(edges[:-1])] * ~is_shut, month_days(edges[:-1])
            )
        return Calendar(edges, selling, volume, usual, is_shut, index, month_index, self.periods.days)


def count_trading(history: History, store: Integers, stores: int, first_day: int, days: int) -> Integers:
    counts = np.zeros((2, stores, days), np.int64)
    _count(history.for_kernels(), store, first_day, counts)
    return counts


@compiled
def _count(entries: Entries, store: Integers, first_day: int, counts: Integers) -> None:
    """Adds to each store's daily count of selling series, and to their volume in thousandths."""
    for row in range(len(store)):
        begin, end = entries.begin[row], entries.end[row]
        day = entries.day[begin:end]
        quantity = entries.quantity[begin:end]
        selling = counts[0, store[row]]
        volume = counts[1, store[row]]
        for entry in range(len(day)):
            offset = np.uint64(day[entry] - first_day)
            if quantity[entry] > 0 and offset < len(selling):
                selling[offset] += 1
                volume[offset] += int(1000 * quantity[entry])


@compiled
def _middle(values: Floats, count: int, scratch: Floats) -> float:
    """The lower median of the first few values, by insertion."""
    for size in range(count):
        slot = size
        while slot and scratch[slot - 1] > values[size]:
            scratch[slot], slot = scratch[slot - 1], slot - 1
        scratch[slot] = values[size]
    return float(scratch[(count - 1) // 2]) if count else 0.0


@compiled
def _is_partial(count: float, expected: float) -> bool:
    return count < _PARTIAL_SHARE * expected and expected - count > _DEVIATIONS * math.sqrt(expected)


@compiled
def _find_shut(selling: Floats, cycle: int) -> tuple[Floats, Flags]:
    """Finds the periods in which a store sold far less than in the like periods before, and the usual count.

    A long silence never becomes usual.
    """
    usual = np.zeros(selling.shape)
    is_shut = np.zeros(selling.shape, np.bool_)
    scratch = np.empty(_REMEMBERED_WEEKS)
    for store in range(len(selling)):
        recent = np.zeros((cycle, _REMEMBERED_WEEKS))
        seen = np.zeros(cycle, np.int64)
        silent, missed, has_opened = 0, 0.0, False
        for period in range(selling.shape[1]):
            count, phase = selling[store, period], period % cycle
            expected = _middle(recent[phase], min(seen[phase], _REMEMBERED_WEEKS), scratch)
            usual[store, period] = expected
            silent, missed = (silent + 1, missed + expected) if count == 0 else (0, 0.0)
            if missed > _DEVIATIONS**2:
                is_shut[store, period + 1 - silent : period + 1] = True
            elif _is_partial(count, expected):
                is_shut[store, period] = True
            has_opened = has_opened or count > 0
            if has_opened and silent < max(cycle, 1 + (expected == 0)):
                recent[phase, seen[phase] % _REMEMBERED_WEEKS] = count
                seen[phase] += 1
        # In a small store it takes the whole of the last week to tell a partial feed from chance.
        count = expected = 0.0
        for period in range(max(selling.shape[1] - cycle, 0), selling.shape[1]):
            if not is_shut[store, period]:
                count += selling[store, period]
                expected += usual[store, period]
        if _is_partial(count, expected):
            is_shut[store, -cycle:] = True
    return usual, is_shut


def _weekday_index(selling: Floats, volume: Floats, is_shut: Flags, days: Integers) -> Floats:
    """Gives each store's mean volume by weekday, trimmed, and drawn toward even where sales are few."""
    is_counted = ~is_shut & (np.cumsum(selling, axis=1) > 0)
    ordinary = volume.sum(axis=1) / np.maximum((volume > 0).sum(axis=1), 1)
    trimmed = np.minimum(volume, 4 * ordinary[:, None]) * is_counted
    on_weekday = np.eye(7)[weekdays(days)]
    means = trimmed @ on_weekday / np.maximum(is_counted @ on_weekday, 1)
    level = means.mean(axis=1, keepdims=True)
    sales = selling.sum(axis=1, keepdims=True)
    trust = sales / (sales + _SALES_FOR_A_PATTERN) * (is_counted.sum(axis=1, keepdims=True) >= 14)
    return np.asarray(1 + trust * (np.divide(means, level, np.ones_like(means), where=level > 0) - 1))


@compiled
def _month_index(volume: Floats, worth: Floats, month_day: Integers) -> Floats:
    """Gives each day of the month its volume against the month around it, where the days clearly differ.

    `worth` is what a day would be worth by its weekday alone.
    """
    index = np.ones((len(volume), _MONTH))
    for store in range(len(volume)):
        sums = np.zeros((3, _MONTH))
        around = days = 0.0
        for last in range(volume.shape[1]):
            around += volume[store, last] * (worth[store, last] > 0)
            days += worth[store, last]
            if last < _MONTH - 1:
                continue
            first, middle = last - _MONTH + 1, last - _MONTH // 2
            if around > 0.5 and worth[store, middle] > 0.5:
                seen = min(volume[store, middle] / worth[store, middle] * days / around, 6.0)
                for power in range(3):
                    sums[power, month_day[middle]] += seen**power
            around -= volume[store, first] * (worth[store, first] > 0)
            days -= worth[store, first]
        count = sums[0].sum()
        total = sums[1].sum()
        squares = sums[2].sum()
        explained = 0.0
        for day in range(_MONTH):
            explained += sums[1, day] ** 2 / max(sums[0, day], 1.0)
        if count < (_LEAST_MONTHS - 1) * _MONTH or total <= 0.0:
            continue
        between = (explained - total**2 / count) / (_MONTH - 1)
        within = (squares - explained) / (count - _MONTH)
        if between > _CLEAR_MONTH_PATTERN * within + 1e-9:
            for day in range(_MONTH):
                departure = sums[1, day] / sums[0, day] * count / total - 1.0 if sums[0, day] else 0.0
                index[store, day] += max((1.0 - within / between) * departure, -0.9)
    return index
