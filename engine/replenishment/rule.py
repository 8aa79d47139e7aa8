"""The rule: from the inventory positions to today's orders.

`orders` is one call of it, and so is each day played.
"""

from typing import NamedTuple

import numpy as np

from fillpoint.engine.numerics import Flags, Floats, Records, compiled, compiled_in_place, inlined
from fillpoint.engine.replenishment.joint_orders import DECISION, PLACED, decide
from fillpoint.engine.replenishment.shelves import EFFICIENT_FULL_SERVICE, FULL_SERVICE, NQ, SHELF_ONLY

ROUNDING = 1e-9


class Review(NamedTuple):
    """By arranged row. The rule reads the first three, and writes the others."""

    is_due: Flags
    level: Floats
    position: Floats
    """A depot's loses its stores' orders."""
    alone: Floats
    """The lots that it would order without its supplier's terms."""
    needed: Floats
    """The lots that it needs under them."""
    lots: Floats
    """The lots on its order, also where that is held back."""
    ordered: Floats
    """In units."""
    decisions: Records
    """In the first row of each purchase order."""


def blank_review(count: int) -> Review:
    """Makes room for the orders of so many rows, none of which is due."""
    level, position, alone, needed, lots, ordered = np.zeros((6, count))
    return Review(
        np.zeros(count, bool), level, position, alone, needed, lots, ordered, np.zeros(count, DECISION)
    )


@inlined
def lots_to_reach(level: float, position: float, lot: float) -> float:
    """Gives the fewest lots that bring a position to a level."""
    return float(max(np.ceil((level - position) / lot - ROUNDING), 0.0))


@compiled_in_place
def lots_to_order(strategy: int, position: float, level: float, lot: float, fill_to: float) -> float:
    """Gives the lots that one row orders by itself: equations (1) and (2) of the shelf paper."""
    if strategy == NQ or (strategy == EFFICIENT_FULL_SERVICE and lots_to_reach(level, position, lot) == 0.0):
        return lots_to_reach(level, position, lot)
    fitting = float(max(np.floor((fill_to - position) / lot + ROUNDING), 0.0))
    return fitting if strategy == SHELF_ONLY else max(fitting, lots_to_reach(level, position, lot))


@compiled
def _order_jointly(shelves: Records, lines: Records, today: Review, first: int) -> None:
    """Decides one supplier's order as a whole, under its terms.

    Under terms a row needs what cannot wait for the next review, unless it fills a shelf.
    """
    terms, end = shelves[first], shelves[first]["order_end"]
    has_terms = (
        terms["least_value"] + terms["least_weight"] + terms["order_cost"] > 0.0 or terms["truck"] < np.inf
    )
    free = np.empty(end - first)
    for row in range(first, end):
        line, position = lines[row], today.position[row]
        free[row - first] = position - line["firm"]
        if (
            has_terms
            and today.is_due[row]
            and today.needed[row] <= lots_to_reach(today.level[row], position, line["lot"])
        ):
            today.needed[row] = lots_to_reach(line["need"], free[row - first], line["lot"])
    order = today.decisions[first]
    decide(
        lines[first:end],
        free,
        today.is_due[first:end],
        terms,
        today.needed[first:end],
        today.lots[first:end],
        order,
    )
    for row in range(first, end):
        today.ordered[row] = today.lots[row] * shelves[row]["lot"] * (order["status"] == PLACED)


@inlined
def place_orders(shelves: Records, lines: Records, today: Review, first: int, end: int) -> None:
    """Decides the orders of whole trees: the stores', then their depots', and then each supplier's as one."""
    is_joint = False
    for row in range(np.uint64(first), np.uint64(end)):
        shelf, position, level, lots = shelves[row], today.position[row], today.level[row], 0.0
        # The comparison spares most reviews the divisions of the rule itself.
        if today.is_due[row] and (position < level or shelf["strategy"] in (FULL_SERVICE, SHELF_ONLY)):
            lots = lots_to_order(shelf["strategy"], position, level, shelf["lot"], shelf["fill_to"])
            is_joint |= shelf["order"] >= 0
            if shelf["depot"] >= 0:
                today.position[shelf["depot"]] -= lots * shelf["lot"]
        today.alone[row] = today.needed[row] = today.lots[row] = lots
        today.ordered[row] = lots * shelf["lot"]
    for head in range(first, end if is_joint else first):
        if shelves[head]["order_end"]:
            _order_jointly(shelves, lines, today, head)
