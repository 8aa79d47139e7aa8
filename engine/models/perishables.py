"""The item model for goods that expire: a table of outcomes by level, made by simulation.

The search knows stock alone, so a table's stock includes the waste, as the stock that would cost as much to
hold.
"""

import math

import numpy as np

from fillpoint.engine.models.backorders import TABLE_LEVELS
from fillpoint.engine.numerics import Floats, Record, Records, compiled, kernel_codes, ratio

LEVEL, SHORTFALL, STOCK, WASTE, WASTE_AS_STOCK, IN_PACKS = kernel_codes(6)


@compiled
def _place(item: Record, level: float) -> tuple[int, float]:
    """Finds the table's entry at or above a level, and the share of the way to that entry.

    An empty shelf leaves a position of whole packs, and such a position orders up to the next whole pack.
    """
    levels = item["table"][LEVEL]
    in_packs = item["table"][IN_PACKS]
    lot = item["lot"]
    at = 0
    while at < len(levels) - 1 and levels[at] < level:
        at += 1
    low = np.float64(levels[at - 1]) * (at > 0)
    high = np.float64(levels[at])
    weight = 0.5 * (in_packs[max(at - 1, 0)] + in_packs[at]) * lot
    packs = np.ceil(low / lot - 1e-6), np.ceil(level / lot - 1e-6), np.ceil(high / lot - 1e-6)
    along = (1.0 - weight / lot) * (level - low) + weight * (packs[1] - packs[0])
    return at, max(along, 0.0) / (
        (1.0 - weight / lot) * (high - low) + weight * (packs[2] - packs[0]) + 1e-12
    )


@compiled
def _between(item: Record, row: int, place: tuple[int, float]) -> float:
    """Interpolates one row of a table at a place.

    Shortfall and waste fade out, so their square roots are interpolated. At 0 nothing is ordered.
    """
    (at, share), values = place, item["table"][row]
    low = np.float64(values[at - 1]) if at else 1.0 * (row == SHORTFALL)
    high = np.float64(values[at])
    if share > 1.0:
        return float(high if row == SHORTFALL else high + (share - 1.0) * max(high - low, 0.0))
    if row == STOCK or not at:
        return float(low + share * (high - low))
    return float((math.sqrt(low) + share * (math.sqrt(high) - math.sqrt(low))) ** 2)


@compiled
def tabled_outcome(item: Record, level: float) -> tuple[float, float, float]:
    """Interpolates the shortfall, and the stock with its waste, from an item's table. None is backordered."""
    place = _place(item, level)
    return (
        _between(item, SHORTFALL, place),
        _between(item, STOCK, place) + _between(item, WASTE_AS_STOCK, place),
        0.0,
    )


@compiled
def best_tabled(item: Record, threshold: float, floor: float, cap: float) -> tuple[float, float, float]:
    """Minimises threshold × stock + shortfall: from the best entry, in ever shorter steps."""
    levels, best, least = item["table"][LEVEL], floor, math.inf
    stride = np.float64(levels[-1] - levels[0]) / len(levels)
    finest = max(item["step"], 1e-4 * levels[-1])
    for at in range(-1, len(levels)):
        level = min(max(np.float64(levels[at]), floor), cap) if at >= 0 else floor
        shortfall, stock, _ = tabled_outcome(item, level)
        if threshold * stock + shortfall < least:
            best, least = level, threshold * stock + shortfall
    while True:
        stride = np.ceil(stride / finest) * finest
        centre = best
        for level in (max(centre - stride, floor), min(centre + stride, cap)):
            shortfall, stock, _ = tabled_outcome(item, level)
            if threshold * stock + shortfall < least:
                best, least = level, threshold * stock + shortfall
        if best == centre and stride < 1.5 * finest:
            shortfall, stock, _ = tabled_outcome(item, best)
            return best, shortfall, stock
        stride *= 0.49 if best == centre else 1.0 - 1e-9


@compiled
def _wastes(items: Records, levels: Floats) -> Floats:
    """Gives each item's waste a day at its level, in units and as the stock that costs as much."""
    found = np.zeros((2, len(items)))
    for row in range(len(items)):
        if items[row]["expires"]:
            place = _place(items[row], levels[row])
            found[0, row] = _between(items[row], WASTE, place)
            found[1, row] = _between(items[row], WASTE_AS_STOCK, place)
    return found


def stock_and_waste(records: Records, levels: Floats, stock: Floats) -> tuple[Floats, Floats]:
    """Parts the stock that the search knows into what is on hand, and the units thrown away a day."""
    if not records["expires"].any():
        return stock, np.zeros(len(stock))
    waste, as_stock = _wastes(records, levels)
    return np.maximum(stock - as_stock, 0.0), waste


def table_ends(records: Records) -> tuple[Floats, Floats]:
    """Gives each table's level with the best fill rate, and that rate; NaN for an item without one."""
    tables = records["table"]
    rows = np.arange(len(records))
    best = TABLE_LEVELS - 1 - tables[:, SHORTFALL, ::-1].argmin(axis=1)
    level, shortfall = (
        np.where(records["expires"], tables[rows, row, best].astype(np.float64), np.nan)
        for row in (LEVEL, SHORTFALL)
    )
    return level, 1 - shortfall


def shortfall_per_gain(records: Records) -> Floats:
    """Gives each table's shortfall over its marginal gain near its best service, for a first λ."""
    tables = records["table"]
    rows = np.arange(len(records))
    excess = tables[:, SHORTFALL] - tables[:, SHORTFALL].min(axis=1, keepdims=True)
    last = np.maximum((excess < 0.02).argmax(axis=1), 1)
    low, high = (tables[rows, :, entry].astype(np.float64).T for entry in (np.maximum(last - 3, 0), last))
    added = high[STOCK] + high[WASTE_AS_STOCK] - low[STOCK] - low[WASTE_AS_STOCK]
    return np.asarray(
        added * ratio(np.sqrt(low[SHORTFALL] * high[SHORTFALL]), low[SHORTFALL] - high[SHORTFALL], 0.1)
    )
