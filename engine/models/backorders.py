"""An item's record, and its service and stock when unmet demand waits."""

import math
from typing import Any

import numpy as np

from fillpoint.engine.models.horizon import NetStock, mixed, net_stock
from fillpoint.engine.numerics import COUNT, Record, compiled, mixed_tail

# A depot's outcome follows from its stores, and is GIVEN in its record.
PERIODIC, CONTINUOUS_REVIEW, NO_DEMAND, GIVEN = range(4)
FILL_RATE, CYCLE_FILL_RATE, READY_RATE = range(3)

# A cycle opens when a review's order arrives and closes when the next review's does.
_FIELDS: list[Any] = [
    ("open_mean", "f8"),
    ("open_variance", "f8"),
    ("cycle_mean", "f8"),
    ("cycle_variance", "f8"),
    ("lot", "f8"),
    ("step", "f8"),  # between allowed levels; 0 where they are continuous
    ("wait_chance", "f8"),  # that an order waits at the depot
    ("wait_mean", "f8"),  # of demand during such a wait
    ("wait_variance", "f8"),
    ("given_shortfall", "f8"),
    ("given_stock", "f8"),
    ("family", "i8"),
    ("review", "i1"),
    ("measure", "i1"),
    ("simpson", "?"),
    ("lost_sales", "?"),
    # With delivery days, each order of the week has a cycle of its own; see `cycles`.
    ("has_cycles", "?"),
    ("weekday_worth", "u1", (7,)),
    ("order_gap_days", "u2", (7,)),  # by weekday of the order; 0 where there is none
    ("order_lead_days", "u2", (7,)),
    ("lead_days", "f4"),  # the days that the moments above are for
    ("cycle_days", "f4"),
    ("expires", "?"),  # then its outcomes come from its table; see `perishables`
]
# With fewer, the compiler does not play them side by side, and a table takes longer.
TABLE_LEVELS = 32
ITEM = np.dtype([*_FIELDS, ("table", "f4", (1, 1))], align=True)
# A table is large, so only a partition with goods that expire has room for one.
ITEM_WITH_TABLE = np.dtype([*_FIELDS, ("table", "f4", (6, TABLE_LEVELS))], align=True)
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_EXACT_CYCLE_TERMS = 2000.0


@compiled
def deviation(item: Record) -> float:
    """Gives the standard deviation of demand from an order until its cycle closes."""
    chance = item["wait_chance"]
    of_wait = chance * (item["wait_variance"] + (1.0 - chance) * item["wait_mean"] ** 2)
    return math.sqrt(item["open_variance"] + item["cycle_variance"] + of_wait)


@compiled
def lead_demand(item: Record) -> float:
    return float(item["open_mean"] + item["wait_chance"] * item["wait_mean"])


@compiled
def has_fixed_lead_time(item: Record) -> bool:
    """Tells whether the lead time is fixed, so that the variance of demand is proportional to time."""
    in_opening = item["open_variance"] * item["cycle_mean"]
    cycles = item["cycle_variance"] * item["open_mean"]
    return bool(abs(in_opening - cycles) <= 1e-9 * in_opening and item["wait_chance"] == 0.0)


@compiled
def during(item: Record, level: float, elapsed: float) -> NetStock:
    """Gives the net stock once the share `elapsed` of the cycle has passed."""
    mean = item["open_mean"] + elapsed * item["cycle_mean"]
    variance = item["open_variance"] + elapsed * item["cycle_variance"]
    prompt = net_stock(item["family"], mean, variance, level, item["lot"])
    if item["wait_chance"] == 0.0:
        return prompt
    late = net_stock(
        item["family"], mean + item["wait_mean"], variance + item["wait_variance"], level, item["lot"]
    )
    return mixed(prompt, late, item["wait_chance"])


@compiled
def _out_of_stock(item: Record, level: float, elapsed: float) -> float:
    """The chance of an empty shelf. In whole units the position must exceed demand by one."""
    return during(item, level - (item["family"] == COUNT), elapsed).uncovered


@compiled
def unfilled_share(item: Record, opening: NetStock, closing: NetStock) -> float:
    """Gives the share of demand that is missed, by equation (7) of the 2021 paper.

    Of its two forms, the one that cancels less is used.
    """
    if closing.backorders < opening.on_hand:
        return float(closing.backorders - opening.backorders) / float(item["cycle_mean"])
    return 1.0 - (opening.on_hand - closing.on_hand) / float(item["cycle_mean"])


@compiled
def _cycle_shortfall(item: Record, level: float, opening: NetStock) -> float:
    """Gives the mean share of a cycle's demand that is missed, for any lot size.

    It is equation (4) of Guijarro, Cardós and Babiloni (2016). A cycle with demand d serves I(s) - I(s - d)
    on average. Long sums go in cells of several d.
    """
    mean, variance = item["cycle_mean"], item["cycle_variance"]
    spread = math.sqrt(variance)
    is_long = 16.0 * spread + 25.0 * variance / mean > _EXACT_CYCLE_TERMS
    some_demand = mixed_tail(COUNT, mean, variance, 0.0).above
    edge = max(float(math.floor(mean - 8.0 * spread)) - 2.0, 0.0)
    before = mixed_tail(COUNT, mean, variance, edge)
    unserved = 0.0
    while before.above > 1e-11 * some_demand + 1e-14:
        width = max(float(math.floor(min(edge, spread) / 50.0)), 1.0) if is_long else 1.0
        after = mixed_tail(COUNT, mean, variance, edge + width)
        demand = edge + math.ceil(0.5 * width)
        served = opening.on_hand - during(item, level - demand, 0.0).on_hand
        unserved += (before.above - after.above) * (1.0 - served / demand)
        edge, before = edge + width, after
    return unserved / some_demand


@compiled
def backorder_outcome(item: Record, level: float) -> tuple[float, float, float]:
    """Gives the shortfall, the mean stock and the mean backorders at a level, where unmet demand waits."""
    opening = during(item, level, 0.0)
    if item["review"] == CONTINUOUS_REVIEW:
        return _out_of_stock(item, level, 0.0), opening.on_hand, opening.backorders
    closing = during(item, level, 1.0)
    stock = 0.5 * (opening.on_hand + closing.on_hand)
    backorders = 0.5 * (opening.backorders + closing.backorders)
    if item["simpson"]:
        midway = during(item, level, 0.5)
        stock = (stock + 2.0 * midway.on_hand) / 3.0
        backorders = (backorders + 2.0 * midway.backorders) / 3.0
    if item["measure"] == CYCLE_FILL_RATE:
        return _cycle_shortfall(item, level, opening), stock, backorders
    if item["measure"] == FILL_RATE:
        return unfilled_share(item, opening, closing), stock, backorders
    empty = 0.0
    for node in range(len(_NODES)):
        empty += 0.5 * _NODE_WEIGHTS[node] * _out_of_stock(item, level, 0.5 + 0.5 * _NODES[node])
    return empty, stock, backorders
