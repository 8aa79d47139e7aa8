"""The weekdays on which an item is ordered, delivered and sold. A set of weekdays is seven bits."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import labels, numbers, whole_days
from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.schemas.values import WEEKDAYS, read_weekday

UNREADABLE = -1


def _read_days(text: str) -> int:
    bits = 0
    try:
        for word in re.findall(r"[^\s,;/|+&]+", re.sub(r"\s*[-–]\s*", "-", text)):
            ends = [WEEKDAYS.index(read_weekday(name)) for name in word.split("-")]
            span = range(ends[0], ends[0] + (ends[1] - ends[0]) % 7 + 1) if len(ends) == 2 else ends
            bits |= sum({1 << day % 7 for day in span})
    except ValueError:
        return UNREADABLE
    return bits


def delivery_weekdays(items: pd.DataFrame) -> Integers:
    """0 for an item without delivery days. Mon-Fri is a range."""
    if "delivery_days" not in items:
        return np.zeros(len(items), np.int64)
    codes, texts = pd.factorize(items["delivery_days"].fillna(""))
    return np.asarray(np.array([_read_days(text) for text in texts], np.int64).take(codes))


def mean_delivery_gap(items: pd.DataFrame) -> Floats:
    count = np.bitwise_count(np.maximum(delivery_weekdays(items), 0))
    return np.asarray(np.divide(7.0, count, np.full(len(items), np.nan), where=count > 0))


def cycle_weekdays(items: pd.DataFrame) -> Integers:
    """The delivery days of the items that order for every one of them; 0 where review_days is longer."""
    deliveries = np.maximum(delivery_weekdays(items), 0)
    if not deliveries.any():
        return deliveries
    return np.where(numbers(items, "review_days", 0.0) <= _longest_gaps()[deliveries], deliveries, 0)


@cache
def _longest_gaps() -> Integers:
    """For each set of weekdays."""
    return np.array([max(map(len, f"{bits:07b}{bits:07b}".split("1"))) + 1 for bits in range(128)])


def _read_pattern(text: str) -> list[float]:
    try:
        figures = [float(word) for word in re.split(r"[\s;/|]+", text.strip())] if text else [1.0] * 7
    except ValueError:
        figures = []
    return figures if len(figures) == 7 and min(figures) >= 0 and 0 < sum(figures) < np.inf else [np.nan] * 7


def weekday_patterns(items: pd.DataFrame) -> Floats:
    """By item, its relative sales from Monday to Sunday. A day with 0 is shut. NaN where unreadable."""
    codes, texts = pd.factorize(labels(items, "weekday_pattern"))
    return np.asarray(np.array([_read_pattern(text) for text in texts]).reshape(-1, 7)[codes])


def with_weekday_patterns(
    items: pd.DataFrame, by_store: Floats, store: Integers, closed_days: Sequence[str]
) -> pd.DataFrame:
    """Gives its store's pattern to each item that has delivery days and no pattern of its own."""
    if not (has_cycle := cycle_weekdays(items) > 0).any():
        return items
    patterns = np.maximum(by_store, 0.01) * [name not in closed_days for name in WEEKDAYS]
    texts = pd.array([" ".join(f"{worth:.2f}" for worth in pattern) for pattern in patterns], "str")
    given = labels(items, "weekday_pattern")
    return items.assign(
        weekday_pattern=given.mask((given == "") & has_cycle, pd.Series(texts.take(store), items.index))
    )


@compiled
def order_day(delivery: int, lead_time: int, pattern: Floats) -> int:
    """The last open day that still makes this delivery. Day 0 is a Monday."""
    day = delivery - lead_time
    while pattern[day % 7] == 0.0:
        day -= 1
    return day


@compiled
def _order_weekdays(deliveries: Integers, lead_time: Integers, patterns: Floats) -> Integers:
    orders = np.zeros(len(deliveries), np.int64)
    for row in range(len(deliveries)):
        for weekday in range(7):
            if deliveries[row] >> weekday & 1:
                orders[row] |= 1 << order_day(weekday, lead_time[row], patterns[row]) % 7
    return orders


def order_weekdays(items: pd.DataFrame, deliveries: Integers) -> Integers:
    """The days on which those deliveries are ordered."""
    if not deliveries.any():
        return deliveries
    return _order_weekdays(
        deliveries, whole_days(numbers(items, "lead_time_days", 0.0)), weekday_patterns(items)
    )
