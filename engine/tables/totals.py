"""Adds one partition's rows of sales up to a total for each series and day."""

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.engine.sales import NEVER, Entries, History
from fillpoint.engine.tables.blocks import SalesBlock, narrowed, series_keys


@compiled
def _add_up_days(
    series: Integers, count: int, day: Integers, quantity: Floats, flags: Integers
) -> tuple[Entries, Integers]:
    """A counting sort by series; then each series' rows of one day become one entry."""
    starts = np.zeros(count + 1, np.int64)
    for code in series:
        starts[code + 1] += 1
    starts = np.cumsum(starts)
    free = starts[:-1].copy()
    out = Entries(free.copy(), free.copy(), np.empty_like(day), np.empty_like(quantity), np.empty_like(flags))
    for row in range(len(series)):
        slot = free[series[row]]
        out.day[slot], out.quantity[slot], out.flags[slot] = day[row], quantity[row], flags[row]
        free[series[row]] += 1
    firsts, size = np.full((3, count), NEVER), 0
    for code in range(count):
        low, high = starts[code], starts[code + 1]
        _sort_by_day(out, low, high)
        out.begin[code] = size
        while low < high:
            today, total, marks = out.day[low], 0.0, 0
            while low < high and out.day[low] == today:
                total, marks, low = total + out.quantity[low], marks | out.flags[low], low + 1
            if total != np.rint(total):
                total = np.rint(total * 1e8) / 1e8  # so that the order of the rows cannot matter
            for which, applies in enumerate((True, total > 0, total != np.rint(total))):
                if applies and today < firsts[which, code]:
                    firsts[which, code] = today
            out.day[size], out.quantity[size], out.flags[size] = today, total, marks
            size += 1
        out.end[code] = size
    return Entries(out.begin, out.end, out.day[:size], out.quantity[:size], out.flags[:size]), firsts


@compiled
def _sort_by_day(entries: Entries, low: int, high: int) -> None:
    for slot in range(low + 1, high):
        if entries.day[slot] < entries.day[slot - 1]:
            order = np.argsort(entries.day[low:high])
            for target, moved in enumerate(entries.quantity[low:high][order]):
                entries.quantity[low + target] = moved
            days, flags = entries.day[low:high][order], entries.flags[low:high][order]
            for target in range(high - low):
                entries.day[low + target], entries.flags[low + target] = days[target], flags[target]
            return


def build_history(block: SalesBlock) -> History:
    codes, keys = pd.factorize(series_keys(block), sort=True)
    flags = np.zeros(len(codes), np.uint8) if block.flags is None else block.flags
    entries, firsts = _add_up_days(codes, len(keys), block.day, block.quantity.astype(np.float64), flags)
    sku, store = np.divmod(keys, max(len(block.stores), 1))
    series = pd.DataFrame({"store": block.stores.take(store), "sku": block.skus.take(sku)})
    series[["first_row", "first_sale", "first_fraction"]] = firsts.T.astype(np.int32)
    return History(series, entries._replace(quantity=narrowed(entries.quantity)))
