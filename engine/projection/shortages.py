"""The demand that a shelf will miss before a new order can arrive, and transfers that would serve it."""

import heapq

import numpy as np

from fillpoint.engine.numerics import GAMMA, Floats, Integers, Record, Records, compiled, tail

SHELF_AHEAD = np.dtype(
    [
        *((name, "f8") for name in ("stock", "rate", "dispersion", "lot")),
        ("worth", "f8"),  # of a unit short
        ("spare", "f8"),  # above its level
        ("doomed", "f8"),  # will expire unsold,
        ("doomed_days", "f8"),  # the first of it after so many days
        ("waste_cost", "f8"),
        ("days", "i8"),  # until a new order can arrive
        ("first_line", "i8"),
        ("end_line", "i8"),  # its lines among those on their way, which are in order of arrival
    ]
)


@compiled
def _beyond(shelf: Record, days: float, supply: float) -> float:
    """Gives the expected demand of so many days beyond a supply."""
    mean = shelf["rate"] * days
    if mean <= 0.0 or supply <= 0.0:
        return float(max(mean, 0.0))
    found = tail(GAMMA, mean, mean * max(shelf["dispersion"], 1e-6), supply)
    return float(found.excess - (supply - mean) * found.above)


@compiled
def _short(
    shelf: Record, arrivals: Floats, quantities: Floats, extra: float, extra_day: float
) -> tuple[float, float]:
    """Gives the units short with `extra` arriving too, and the day on which mean demand empties the shelf."""
    stock, since, short, empty = max(shelf["stock"], 0.0), 0.0, 0.0, np.inf
    line, waiting = shelf["first_line"], extra
    while since < shelf["days"]:
        until = min(arrivals[line], shelf["days"]) if line < shelf["end_line"] else float(shelf["days"])
        is_extra = waiting > 0.0 and extra_day <= until
        until = extra_day if is_extra else until
        missed = _beyond(shelf, until - since, stock)
        if stock < shelf["rate"] * (until - since):
            empty = min(empty, since + stock / shelf["rate"])
        stock, short, since = stock + missed - shelf["rate"] * (until - since), short + missed, until
        if is_extra:
            stock, waiting = stock + waiting, 0.0
        elif line < shelf["end_line"]:
            stock, line = stock + quantities[line], line + 1
    return short, empty


@compiled
def shortages_ahead(shelves: Records, arrivals: Floats, quantities: Floats) -> Floats:
    """Gives two rows: the units that each shelf will be short, and the day on which it runs empty."""
    found = np.zeros((2, len(shelves)))
    for row in range(len(shelves)):
        found[0, row], found[1, row] = _short(shelves[row], arrivals, quantities, 0.0, 0.0)
    return found


@compiled
def _saved(
    shelf: Record, arrivals: Floats, quantities: Floats, got: float, pack: float, days: float
) -> float:
    """Gives the shortage in money that each unit of one more pack saves."""
    before, after = (
        _short(shelf, arrivals, quantities, got, days),
        _short(shelf, arrivals, quantities, got + pack, days),
    )
    return float(shelf["worth"] * (before[0] - after[0]) / pack)


@compiled
def _room(taker: Record, giver: Record, quantities: Floats, got: float, days: float) -> float:
    """Gives the units that a store could sell, on top of its own, before the giver's doomed goods expire."""
    own = taker["stock"] + got + quantities[taker["first_line"] : taker["end_line"]].sum()
    return float(
        min(taker["rate"] * giver["doomed_days"] - own, taker["rate"] * (giver["doomed_days"] - days))
    )


@compiled
def find_transfers(
    shelves: Records, starts: Integers, arrivals: Floats, quantities: Floats, cost: float, days: float
) -> Floats:
    """Moves whole packs between the stores of each SKU while that saves more than it costs.

    SKU i has the shelves from starts[i] up to starts[i + 1]. Gives a row of giver, taker, units and net
    saving for each pack. A giver's `spare` and `doomed` fall by what it gives.
    """
    moves, got = [(0.0, 0.0, 0.0, 0.0)][:0], np.zeros(len(shelves))
    for sku in range(len(starts) - 1):
        givers, takers = [(0.0, 0.0, 0)][:0], [(0.0, 0)][:0]
        for row in range(starts[sku], starts[sku + 1]):
            if shelves[row]["spare"] >= shelves[row]["lot"]:
                givers.append((-shelves[row]["doomed"], -shelves[row]["spare"], row))
        for row in range(starts[sku], starts[sku + 1] if givers else 0):
            if shelves[row]["spare"] < shelves[row]["lot"] and shelves[row]["rate"] > 0.0:
                takers.append(
                    (-_saved(shelves[row], arrivals, quantities, 0.0, shelves[row]["lot"], days), row)
                )
        heapq.heapify(takers)
        givers.sort()
        for _, _, row in givers:
            giver, pack, passed = shelves[row], shelves[row]["lot"], [(0.0, 0)][:0]
            while takers and giver["spare"] >= pack:
                to = heapq.heappop(takers)[1]
                saving = _saved(shelves[to], arrivals, quantities, got[to], pack, days) - cost
                room = _room(shelves[to], giver, quantities, got[to], days)
                saving += giver["waste_cost"] * max(min(giver["doomed"], room, pack), 0.0) / pack
                if saving > 0.0:
                    moves.append((float(row), float(to), pack, saving * pack))
                    giver["spare"], giver["doomed"] = giver["spare"] - pack, max(giver["doomed"] - pack, 0.0)
                    got[to] += pack
                    heapq.heappush(
                        takers, (-_saved(shelves[to], arrivals, quantities, got[to], pack, days), to)
                    )
                else:
                    passed.append((-saving - cost, to))
                    if giver["doomed"] <= 0.0:
                        break
            for entry in passed:
                heapq.heappush(takers, entry)
    found = np.zeros((len(moves), 4))
    for at, move in enumerate(moves):
        found[at, 0], found[at, 1], found[at, 2], found[at, 3] = move
    return found
