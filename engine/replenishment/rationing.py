"""What a depot that is short sends to whom."""

import heapq

import numpy as np

from fillpoint.engine.numerics import Floats, Record, Records, compiled, compiled_in_place
from fillpoint.engine.replenishment.lines import sold_by, stride
from fillpoint.engine.replenishment.rule import ROUNDING


@compiled
def _saving(line: Record, position: float) -> float:
    """Gives the weighted shortage that a unit of one more pack saves before the next truck arrives."""
    free = position - line["firm"]
    if free < 0.0 < line["firm"]:
        return np.inf
    if line["rate"] == 0.0:
        return 0.0
    return float(line["worth"] * sold_by(line, line["wait_days"], max(free, 0.0), line["lot"]) / line["lot"])


@compiled
def ration(lines: Records, position: Floats, ordered: Floats, stock: float, shipped: Floats) -> None:
    """Shares a depot's stock over its stores' orders in whole packs, each where it saves the most."""
    is_enough = ordered.sum() <= stock + ROUNDING
    for store in range(len(lines)):
        shipped[store] = ordered[store] * is_enough
    if is_enough:
        return
    queue = [(0.0, 0)][:0]
    for store in range(len(lines)):
        if ROUNDING < lines[store]["lot"] <= min(ordered[store], stock) + ROUNDING:
            queue.append((-_saving(lines[store], position[store]), store))
    heapq.heapify(queue)
    while queue:
        store = heapq.heappop(queue)[1]
        line, room = lines[store], min(ordered[store] - shipped[store], stock)
        if room >= line["lot"] - ROUNDING:
            amount = line["lot"] * stride(line, room)
            shipped[store] += amount
            stock -= amount
            heapq.heappush(queue, (-_saving(line, position[store] + shipped[store]), store))


@compiled_in_place
def ship_by_turns(shelves: Records, owed: Floats, stock: float, first: int, shipped: Floats) -> float:
    """Ships whole packs of what is `owed`, the stores taking turns from `first` on.

    Returns the stock left.
    """
    while True:
        one_each = 0.0
        for store in range(len(owed)):
            one_each += shelves[store]["lot"] * (owed[store] > ROUNDING)
        before = stock
        turns = max(np.floor(stock / one_each), 1.0) if one_each else 0.0
        for turn in range(len(owed) if one_each else 0):
            store = (first + turn) % len(owed)
            amount = min(turns * shelves[store]["lot"], owed[store])
            if ROUNDING < amount <= stock + ROUNDING:
                owed[store] -= amount
                shipped[store] += amount
                stock -= amount
        if stock == before:
            return stock
