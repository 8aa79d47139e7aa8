"""Writes the chances of a stock-out into the flags of the sales, where cleaning finds them."""

from dataclasses import replace

import numpy as np

from fillpoint.engine.numerics import Integers, compiled
from fillpoint.engine.sales import CHANCE_SHIFT, Entries, History


@compiled
def _merge(old: Entries, days: Integers, steps: Integers, new: Entries) -> int:
    """Writes the entries to `new`, with each day's chance of a stock-out in its flags.

    A day without a row gets one with no sale. Returns the number of entries.
    """
    size = 0
    for row in range(len(steps)):
        new.begin[row], entry = size, old.begin[row]
        for period in range(len(days) + 1):
            if period < len(days) and not steps[row, period]:
                continue
            while entry < old.end[row] and (period == len(days) or old.day[entry] <= days[period]):
                new.day[size] = old.day[entry]
                new.quantity[size] = old.quantity[entry]
                new.flags[size] = old.flags[entry]
                size, entry = size + 1, entry + 1
            if period < len(days):
                if size == new.begin[row] or new.day[size - 1] != days[period]:
                    new.day[size], size = days[period], size + 1
                new.flags[size - 1] |= steps[row, period] << CHANCE_SHIFT
        new.end[row] = size
    return size


def with_chances(history: History, days: Integers, steps: Integers) -> History:
    """Flags a history's periods with their chance of a stock-out.

    `steps` has, by series and each of the periods that start on `days`, the chance in CHANCE_STEPS.
    """
    if not (added := np.count_nonzero(steps)):
        return history
    old = Entries._make(np.require(column, requirements=["C", "W"]) for column in history.entries)
    room = int((old.end - old.begin).sum()) + added
    new = Entries(*np.zeros((2, len(steps)), np.int64), *(np.zeros(room, column.dtype) for column in old[2:]))
    size = _merge(old, days.astype(np.int64), steps, new)
    return replace(history, entries=Entries(new.begin, new.end, *(column[:size] for column in new[2:])))
