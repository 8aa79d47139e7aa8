"""The weekdays on which an item is ordered, delivered and sold. A set of weekdays is seven bits."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import whole_days
from fillpoint.engine.items.rows import Rows, Weekdays
from fillpoint.engine.numerics import Floats, Integers, compiled, filled
from fillpoint.engine.partitions import Text
from fillpoint.schemas.values import WEEKDAYS, read_weekday

UNREADABLE = -1
_EVERY_DAY, _MONDAY_TO_FRIDAY = 0b1111111, 0b0011111


@lru_cache(maxsize=1024)
def _read_days(text: str) -> int:
    """Reads weekdays such as "Mon Wed" or "Mon-Fri" into bits, or gives UNREADABLE."""
    bits = 0
    try:
        for word in re.findall(r"[^\s,;/|+&]+", re.sub(r"\s*[-–]\s*", "-", text)):
            ends = [WEEKDAYS.index(read_weekday(name)) for name in word.split("-")]
            span = range(ends[0], ends[0] + (ends[1] - ends[0]) % 7 + 1) if len(ends) == 2 else ends
            bits |= sum({1 << day % 7 for day in span})
    except ValueError:
        return UNREADABLE
    return bits


def weekdays_in(items: Rows, column: Text) -> Integers:
    """Reads a column of weekdays into bits. A blank is 0."""
    codes, texts = items.coded(column)
    return np.asarray(np.array([_read_days(text) for text in texts], np.int64).take(codes))


def delivery_weekdays(items: Rows) -> Integers:
    """Gives the days on which each item can be delivered, or 0 where it has neither these nor order days."""
    if not items.has(Weekdays):
        return np.zeros(len(items), np.int64)
    deliveries, orders = weekdays_in(items, Rows.delivery_days), weekdays_in(items, Rows.order_days)
    return np.select(
        [orders == UNREADABLE, (deliveries == 0) & (orders > 0)], [UNREADABLE, _EVERY_DAY], deliveries
    )


def _rhythm(items: Rows) -> Integers:
    """Gives a weekday for each order of a week: that of the delivery, or with order days its own."""
    deliveries = np.maximum(delivery_weekdays(items), 0)
    if not items.has(Rows.order_days):
        return deliveries
    allowed = weekdays_in(items, Rows.order_days)
    return np.where(allowed > 0, order_weekdays(items, deliveries * (allowed > 0), allowed), deliveries)


def review_periods(items: Rows) -> Floats:
    """Gives the mean days between orders, as the weekdays allow them; NaN where nothing is stated."""
    rhythm, stated = _rhythm(items), items.review_days
    count = np.bitwise_count(rhythm)
    is_longer = stated > _longest_gaps()[rhythm]
    gap = np.divide(7.0, count, stated.copy(), where=(count > 0) & ~is_longer)
    return np.where((count == 1) & is_longer, 7 * np.ceil(stated / 7), gap)


def cycle_weekdays(items: Rows) -> Integers:
    """Gives the delivery days of the items that order for every one of them, and 0 for the others."""
    deliveries = np.maximum(delivery_weekdays(items), 0)
    if not deliveries.any():
        return deliveries
    return np.where(filled(items.review_days, 0.0) <= _longest_gaps()[_rhythm(items)], deliveries, 0)


@cache
def _longest_gaps() -> Integers:
    """Gives the longest gap between two days, for each set of weekdays."""
    return np.array([max(map(len, f"{bits:07b}{bits:07b}".split("1"))) + 1 for bits in range(128)])


def _read_pattern(text: str) -> list[float]:
    try:
        figures = [float(word) for word in re.split(r"[\s;/|]+", text.strip())] if text else [1.0] * 7
    except ValueError:
        figures = []
    return figures if len(figures) == 7 and min(figures) >= 0 and 0 < sum(figures) < np.inf else [np.nan] * 7


def weekday_patterns(items: Rows) -> Floats:
    """Reads each item's relative sales from Monday to Sunday. A day with 0 is shut, and NaN is unreadable."""
    codes, texts = items.coded(Rows.weekday_pattern)
    return np.asarray(np.array([_read_pattern(text) for text in texts]).reshape(-1, 7)[codes])


def with_weekday_patterns(items: Rows, by_store: Floats, store: Integers, closed_days: Sequence[str]) -> Rows:
    """Gives its store's pattern to each item that has delivery days and no pattern of its own."""
    if not (has_cycle := cycle_weekdays(items) > 0).any():
        return items
    patterns = np.maximum(by_store, 0.01) * [name not in closed_days for name in WEEKDAYS]
    texts = pd.array([" ".join(f"{worth:.2f}" for worth in pattern) for pattern in patterns], "str")
    given, takes_the_stores = items.weekday_pattern, has_cycle & (items.weekday_pattern == "")
    given[takes_the_stores] = texts.take(store[takes_the_stores])
    return items.changed(weekday_pattern=given)


def open_weekdays(items: Rows, closed_days: Sequence[str] = ()) -> Integers:
    """Gives the days on which each item can be ordered: its order days, or else those on which it sells."""
    is_shut = (weekday_patterns(items) == 0) & (delivery_weekdays(items) > 0)[:, None]
    is_open = ~is_shut & [name not in closed_days for name in WEEKDAYS]
    selling = is_open @ (1 << np.arange(7))
    selling &= np.where(working_days(items) > 0, _MONDAY_TO_FRIDAY, _EVERY_DAY)
    stated = weekdays_in(items, Rows.order_days)
    return np.asarray(np.select([stated > 0, selling > 0], [stated, selling], _EVERY_DAY))


def working_days(items: Rows) -> Integers:
    """Gives the lead time in working days, where it is so stated and weekdays matter, and else 0."""
    if not items.has(Rows.counts_working_days):
        return np.zeros(len(items), np.int64)
    counts = items.counts_working_days & (delivery_weekdays(items) > 0)
    return np.where(counts, whole_days(filled(items.lead_time_days, 0.0) * 5 / 7), 0)


@compiled
def ready_day(day: int, lead_time: int, working: int) -> int:
    """Gives the day on which the lead time of an order has passed. Day 0 is a Monday."""
    if not working:
        return day + lead_time
    weeks, rest = divmod(min(day % 7, 4) + working, 5)
    return day - day % 7 + 7 * weeks + rest


@compiled
def order_day(delivery: int, lead_time: int, working: int, allowed: int) -> int:
    """Gives the last of the allowed days that still makes this delivery. Day 0 is a Monday."""
    day = delivery - (working if working else lead_time)
    while not allowed >> day % 7 & 1 or ready_day(day, lead_time, working) > delivery:
        day -= 1
    return day


@compiled
def _order_weekdays(
    deliveries: Integers, lead_time: Integers, working: Integers, allowed: Integers
) -> Integers:
    """Gives the weekdays on which to order for each row's deliveries, as bits."""
    orders = np.zeros(len(deliveries), np.int64)
    for row in range(len(deliveries)):
        for weekday in range(7):
            if deliveries[row] >> weekday & 1:
                orders[row] |= 1 << order_day(weekday, lead_time[row], working[row], allowed[row]) % 7
    return orders


def order_weekdays(items: Rows, deliveries: Integers, allowed: Integers) -> Integers:
    """Gives the days on which those deliveries are ordered."""
    if not deliveries.any():
        return deliveries
    lead_time = whole_days(filled(items.lead_time_days, 0.0))
    return _order_weekdays(deliveries, lead_time, working_days(items), allowed)
