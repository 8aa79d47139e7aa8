"""The weekdays on which an item is delivered. A set of weekdays is seven bits."""

import re

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats, Integers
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
