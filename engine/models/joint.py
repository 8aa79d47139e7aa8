"""At one λ: the level of a depot with which it and its stores cost least together.

The cost need not be convex in that level, so a coarse scan comes before a search in ever smaller steps.
"""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.models.draws import Pattern, asked_for, kind_of_store, order_pattern
from fillpoint.engine.models.item import outcome_at
from fillpoint.engine.models.levels import beyond_landings, solve_above
from fillpoint.engine.models.roots import MARGINAL_GAIN, SHORTFALL, evaluate_into
from fillpoint.engine.models.sweep import BOUND, open_sweep, sweep_on
from fillpoint.engine.models.trucks import NEVER_SENT, WAIT_FIGURES, trial_days
from fillpoint.engine.models.waits import depot_at, depot_waste, set_wait
from fillpoint.engine.numerics import COUNT, Floats, Integers, Record, Records, compiled, kernel_codes

BUYER = np.dtype([(name, "f8") for name in ("cost", "price", "floor", "cap", "most_shortfall", "level")])
"""A store: `price` is λ × weight, and `level` its last one."""
CHOICE = np.dtype(
    [(name, "f8") for name in ("cost", "price", "floor", "cap", "previous", "hold_share", "level")]
    + [
        (name, "f8")
        for name in ("most_shortfall", "least_shortfall", "most_own_shortfall", "least_cost", "waste_cost")
    ]
)
"""A depot, likewise. Its previous level stays while that wastes under `hold_share` of the cost."""
_MOST_STORES_TRIED, _SCANNED = 24, 8
_EVERY_STORE = kernel_codes(2)[1]


@compiled
def _store_outcome(item: Record, buyer: Record, anchors: Records) -> tuple[float, float]:
    """Finds a store's best level behind its depot and keeps it. Gives the shortfall and stock there."""
    floor = buyer["floor"]
    cap = buyer["cap"]
    threshold = buyer["cost"] / buyer["price"]
    is_free = floor < cap and 0.0 < threshold < math.inf
    if is_free and item["step"] == 0.0:
        evaluate_into(anchors[0], item, MARGINAL_GAIN, floor)
        is_free = anchors[0]["value"] > threshold
    if is_free:
        if buyer["level"] > floor:
            evaluate_into(anchors[0], item, MARGINAL_GAIN, buyer["level"])
        elif item["step"] > 0.0:
            anchors[0]["level"] = anchors[0]["decay"] = math.nan
        level, shortfall, stock = solve_above(
            anchors[0], anchors[1], item, MARGINAL_GAIN, threshold, floor, cap
        )
        level, shortfall, stock = beyond_landings(
            anchors[0], anchors[1], item, threshold, (level, shortfall, stock), cap
        )
    else:
        level = floor
        shortfall, stock, _ = outcome_at(item, floor)
    if shortfall > buyer["most_shortfall"] + 1e-9 and level < cap:
        evaluate_into(anchors[0], item, SHORTFALL, level)
        level, shortfall, stock = solve_above(
            anchors[0], anchors[1], item, SHORTFALL, buyer["most_shortfall"], level, cap
        )
    buyer["level"] = level
    return shortfall, stock


class _Sku(NamedTuple):
    """One depot's stores, with room to work in."""

    pattern: Pattern
    trial: Floats
    draws: Records
    items: Records
    buyers: Records
    waits: Floats
    anchors: Records
    found: Floats
    """Shortfall and stock of each store, and last of the depot."""


@compiled
def _joint_cost(depot: Record, choice: Record, sku: _Sku, level: float, stride: int) -> float:
    """Gives the cost of a depot at a level, with its stores at their best levels.

    Every `stride`th store stands in for all.
    """
    stock, _, own_shortfall = depot_at(depot, sku.pattern, sku.trial, max(level, 0.0), sku.waits)
    sku.found[-1, 0], sku.found[-1, 1] = own_shortfall, stock
    of_stores = tried = whole = 0.0
    for store in range(len(sku.items)):
        item, buyer, draw = sku.items[store], sku.buyers[store], sku.draws[store]
        whole += math.sqrt(draw["mean"])
        if store % stride == 0:
            wait = sku.waits[kind_of_store(sku.pattern.kinds, draw)]
            set_wait(item, draw["mean"], draw["variance"], wait[0], wait[1], wait[2])
            shortfall, held = _store_outcome(item, buyer, sku.anchors)
            sku.found[store, 0], sku.found[store, 1] = shortfall, held
            of_stores = of_stores + buyer["cost"] * held + buyer["price"] * (shortfall + wait[NEVER_SENT])
            tried += math.sqrt(draw["mean"])
    return float(
        choice["cost"] * stock
        + choice["price"] * own_shortfall
        + choice["waste_cost"] * depot_waste(depot, sku.pattern, max(level, 0.0))
        + of_stores * (whole / tried if tried else 1.0)
    )


@compiled
def _least_reaching(depot: Record, sku: _Sku, shortfall: float, own_shortfall: float, top: float) -> float:
    """Finds the depot's least level, in its own units, that keeps both shortfalls within their limits."""
    failing, passing = -1.0, top
    while passing - failing > 1.0:
        middle = np.floor(0.5 * (failing + passing))
        _, of_all, of_depot = depot_at(depot, sku.pattern, sku.trial, middle * depot["unit"], sku.waits)
        failing, passing = (
            (failing, middle) if of_all <= shortfall and of_depot <= own_shortfall else (middle, passing)
        )
    return passing


@compiled
def _protected_demand(depot: Record, sku: _Sku) -> tuple[float, float, float]:
    """Gives the mean and deviation of what a depot must cover, and a level at which no order waits."""
    days = depot["lead_time"] + depot["review"]
    mean, variance = asked_for(depot, sku.pattern, -1, days - 1, days)
    variance += (mean / days * depot["lead_time_sd"]) ** 2
    spread = math.sqrt(variance)
    return mean, spread, np.ceil((mean + 6.0 * spread + 10.0 * variance / max(mean, 1e-9)) / depot["unit"])


@compiled
def _best_level(depot: Record, choice: Record, sku: _Sku) -> float:
    """Finds the depot's level at which it and its stores together cost least."""
    unit = depot["unit"]
    mean, spread, top = _protected_demand(depot, sku)
    low, high = 0.0, top
    if choice["least_shortfall"] > 0.0:
        high = _least_reaching(depot, sku, choice["least_shortfall"], 1.0, top)
    if min(choice["most_shortfall"], choice["most_own_shortfall"]) < 1.0:
        low = _least_reaching(depot, sku, choice["most_shortfall"], choice["most_own_shortfall"], top)
    floor = np.ceil(choice["floor"] / unit - 1e-9)
    cap = np.floor(choice["cap"] / unit + 1e-9)
    low, high = max(min(low, cap), floor), max(min(max(high, low), cap), floor)
    if floor >= cap or low == high:
        return float(choice["floor"] if floor > cap or choice["floor"] == choice["cap"] else low * unit)

    stride = -(-len(sku.items) // _MOST_STORES_TRIED)
    best = low
    least = math.inf
    if math.isnan(choice["level"]):
        first = min(max((0.5 * mean - spread - depot["lot"]) / unit, low), high)
        step = max((min((mean + 2.5 * spread) / unit, high) - first) / _SCANNED, 1.0)
        for point in range(-1, _SCANNED + 1):
            trial = min(np.rint(first + point * step), high) if point >= 0 else low
            cost = _joint_cost(depot, choice, sku, trial * unit, stride)
            best, least = (trial, cost) if cost < least else (best, least)
    else:
        best = min(max(np.rint(choice["level"] / unit), low), high)
        step = 0.4 * spread / unit
        least = _joint_cost(depot, choice, sku, best * unit, stride)
    step = np.ceil(0.5 * step)
    direction = 1.0
    failures = 0
    while step > 0.0:
        trial = best + direction * step
        cost = _joint_cost(depot, choice, sku, trial * unit, stride) if low <= trial <= high else math.inf
        if cost < least:
            best, least, failures = trial, cost, 1
        elif failures == 0:
            direction, failures = -direction, 1
        else:
            step = np.floor(0.5 * step + 0.5) * (step > max(1.0, 0.06 * spread / unit))
            failures = 0
    previous = choice["previous"]
    if choice["hold_share"] > 0.0 and low * unit <= previous <= high * unit and mean > 0.0:
        return float(
            previous
            if _joint_cost(depot, choice, sku, previous, stride) <= least * (1.0 + choice["hold_share"])
            else best * unit
        )
    return float(best * unit)


@compiled
def _least_joint_cost(depot: Record, choice: Record, sku: _Sku) -> float:
    """A lower bound over all levels: the depot's stock rises with its level, and all other cost falls."""
    _, spread, top = _protected_demand(depot, sku)
    level, unit = choice["level"], depot["unit"]
    cap = max(min(choice["cap"], top * unit), level)
    sweep = open_sweep(min(choice["floor"], level), cap, unit, 0.1 * spread)
    while not math.isnan(level):
        whole = _joint_cost(depot, choice, sku, level, _EVERY_STORE)
        of_depot = choice["cost"] * sku.found[-1, 1]
        level = sweep_on(sweep, level, of_depot, whole - of_depot)
    return float(sweep[BOUND])


@compiled
def solve_networks(
    depots: Records,
    choices: Records,
    starts: Integers,
    draws: Records,
    items: Records,
    buyers: Records,
    anchors: Records,
    finds_bounds: bool,
) -> tuple[Floats, Floats]:
    """Leaves the levels in `choices` and `buyers`. Gives shortfall and stock, of depots and of stores.

    With `finds_bounds`, each choice also gets a lower bound on the joint cost of its depot and stores.
    """
    of_depots = np.zeros((len(depots), 2))
    of_stores = np.zeros((len(draws), 2))
    for row in range(len(depots)):
        first, end, depot, choice = starts[row], starts[row + 1], depots[row], choices[row]
        pattern = order_pattern(depot, draws[first:end])
        waits = np.zeros((len(pattern.kinds), WAIT_FIGURES))
        found = np.zeros((end - first + 1, 2))
        sku = _Sku(
            pattern,
            trial_days(depot, pattern, draws[first:end]),
            draws[first:end],
            items[first:end],
            buyers[first:end],
            waits,
            anchors,
            found,
        )
        level = _best_level(depot, choice, sku)
        if depot["family"] == COUNT and level % depot["unit"] == depot["lot"] % depot["unit"] == 0.0:
            # This level orders the same, and a replay that starts from it
            # has no broken pack to keep for ever.
            level = max(level - depot["lot"] // 2.0 % depot["unit"], choice["floor"])
        choice["level"] = level
        if finds_bounds:
            choice["least_cost"] = _least_joint_cost(depot, choice, sku)
        _joint_cost(depot, choice, sku, choice["level"], _EVERY_STORE)
        for column in range(2):
            of_depots[row, column] = found[-1, column]
            for store in range(first, end):
                of_stores[store, column] = found[store - first, column]
    return of_depots, of_stores
