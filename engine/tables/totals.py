"""Adds one partition's rows of sales up to a total for each series and day."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats, Integers, compiled
from fillpoint.engine.sales import NEVER, Entries, History
from fillpoint.engine.tables.blocks import SalesBlock, narrowed, series_keys
from fillpoint.engine.tables.shuffling import count_codes, dealt


@compiled
def _number_series(sku: Integers, store: Integers, stores: int, numbers: Integers) -> Integers:
    """Numbers each row's series in order of SKU and store.

    `numbers` has a zero for each possible key, and gets a count of the keys up to it that occur.
    """
    series, count = np.empty(len(sku), np.uint32), 0
    for row in range(len(sku)):
        series[row] = sku[row] * stores + store[row]
        numbers[series[row]] = 1
    for key in range(len(numbers)):
        count += numbers[key]
        numbers[key] = count
    for row in range(len(sku)):
        series[row] = numbers[series[row]] - 1
    return series


def _series_of(block: SalesBlock) -> tuple[Integers, Integers]:
    """Gives each row's series, and their keys in order.

    A table is quicker than hashing, unless it is mostly empty.
    """
    possible = len(block.stores) * len(block.skus)
    if possible > max(4 * len(block.day), 2**16):
        codes, keys = pd.factorize(series_keys(block), sort=True)
        return codes.astype(np.uint32), keys
    numbers = np.zeros(possible, np.int64)
    return _number_series(block.sku, block.store, len(block.stores), numbers), np.flatnonzero(
        np.diff(numbers, prepend=0)
    )


@compiled
def _is_in_order(day: Integers, starts: Integers) -> bool:
    for series in range(len(starts) - 1):
        days, faults = day[starts[series] : starts[series + 1]], 0
        for at in range(len(days) - 1):
            faults += days[at] >= days[at + 1]
        if faults:
            return False
    return True


@compiled
def _add_up_days(starts: Integers, day: Integers, quantity: Floats, flags: Integers) -> None:
    """Adds each series' rows of one day up to one entry, in place."""
    size = low = 0
    for series in range(len(starts) - 1):
        high = starts[series + 1]
        _sort_by_day(day[low:high], quantity[low:high], flags[low:high])
        while low < high:
            today, total, marks = day[low], 0.0, 0
            while low < high and day[low] == today:
                total += quantity[low]
                marks = marks | flags[low]
                low += 1
            day[size], quantity[size], flags[size] = today, total, marks
            size += 1
        starts[series + 1] = size


@compiled
def _sort_by_day(day: Integers, quantity: Floats, flags: Integers) -> None:
    for slot in range(1, len(day)):
        if day[slot] < day[slot - 1]:
            order = np.argsort(day)
            days = day.copy()
            quantities = quantity.copy()
            marks = flags.copy()
            for target, source in enumerate(order):
                day[target] = days[source]
                quantity[target] = quantities[source]
                flags[target] = marks[source]
            return


def _first_days(day: Integers, starts: Integers, applies: Flags) -> Integers:
    return (
        np.minimum.reduceat(np.where(applies, day, np.uint16(NEVER)), starts[:-1]).astype(np.int32)
        if len(day)
        else np.zeros(0, np.int32)
    )


def build_history(block: SalesBlock) -> History:
    """Adds a block's rows up to a history of daily totals."""
    codes, keys = _series_of(block)
    starts = np.append(0, count_codes(codes, len(keys)).cumsum())
    day = dealt(block.day, codes, starts)
    quantity = dealt(block.quantity, codes, starts)
    flags = np.zeros(len(codes), np.uint8) if block.flags is None else dealt(block.flags, codes, starts)
    if not _is_in_order(day, starts):
        _add_up_days(starts, day, quantity := quantity.astype(np.float64), flags)
        day, quantity, flags = (column[: starts[-1]].copy() for column in (day, quantity, flags))
    first_fraction: Integers | int = NEVER
    if quantity.dtype == np.float64:
        # Rounded, so that the order of the rows cannot matter.
        quantity = np.where(quantity == np.rint(quantity), quantity, np.rint(quantity * 1e8) / 1e8)
        first_fraction = _first_days(day, starts, quantity != np.rint(quantity))
        quantity = narrowed(quantity)
    sku, store = np.divmod(keys, max(len(block.stores), 1))
    firsts = {
        "first_row": day[starts[:-1]],
        "first_sale": _first_days(day, starts, quantity > 0),
        "first_fraction": first_fraction,
    }
    series = Rows(
        {"store": pd.array(block.stores, "str").take(store), "sku": pd.array(block.skus, "str").take(sku)}
        | {name: np.full(len(keys), first, np.int32) for name, first in firsts.items()}
    )
    return History(series, Entries(starts[:-1].copy(), starts[1:].copy(), day, quantity, flags))
