"""Spends what the last step overshot, by trading single steps among the items nearest the margin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fillpoint.engine.allocation.goal import Goal, Totals, add_up, tally
from fillpoint.engine.allocation.knapsack import MOST_ITEMS, best_moves
from fillpoint.engine.allocation.rounds import Standing
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions

# Shares of the cost: the first pass is skipped below the one, and later passes below the other.
_WORTH_A_PASS, _WORTH_MORE_PASSES = 2e-5, 5e-4
_MOST_PASSES = 12


class _Candidates(NamedTuple):
    row: Integers
    scope: Integers
    reduced_cost: Floats
    tie_break: Floats
    options: Floats


def polish(
    standings: Partitions[Standing], totals: Totals, goal: Goal, multipliers: Floats, bound: Floats
) -> tuple[Partitions[Standing], Totals]:
    """Trades single steps up and down between a few items, where that meets the goal for less.

    `bound` is each scope's least cost + λ × missed.
    """
    is_small = len(multipliers) <= 16
    most_items, most_states = (MOST_ITEMS, 4096) if is_small else (24, 128)
    is_improving = multipliers > 0
    for number in range(_MOST_PASSES if is_small else 2):
        slack = goal.slack(totals)
        room = slack * (1.0 if goal.is_budget else multipliers)
        gap = room + totals.cost + multipliers * totals.missed - bound
        is_improving &= gap > (_WORTH_MORE_PASSES if number else _WORTH_A_PASS) * totals.cost
        if not is_improving.any():
            break
        limits = np.where(is_improving, gap, -np.inf)
        offers = standings.collect(_offer, multipliers, limits, most_items, goal.is_budget)
        offered = _Candidates(*(np.concatenate(column) for column in zip(*offers, strict=True)))
        core = _nearest(offered.scope, offered.reduced_cost, offered.tie_break, most_items)
        starts = np.searchsorted(offered.scope[core], np.arange(len(multipliers) + 1))
        directions = np.zeros(len(offered.row))
        directions[core] = best_moves(offered.options[core], starts, slack, room, most_states)
        is_improving &= np.bincount(offered.scope, directions != 0, len(multipliers)) > 0
        if not is_improving.any():
            break
        by_partition = np.split(directions, np.cumsum([len(offer.row) for offer in offers])[:-1])
        moves = [(offer.row, mine) for offer, mine in zip(offers, by_partition, strict=True)]
        standings, tallies = standings.step(_move, each=moves)
        totals = add_up(tallies)
    return standings, totals


def _nearest(scope: Integers, reduced_cost: Floats, tie_break: Floats, count: int) -> Integers:
    """Positions of the `count` lowest reduced costs of each scope, in order."""
    order = np.lexsort((tie_break, reduced_cost, scope))
    rank = np.arange(len(order)) - np.searchsorted(scope[order], scope[order])
    return order[rank < count]


def _offer(
    standing: Standing, multipliers: Floats, limits: Floats, count: int, is_budget: bool
) -> _Candidates:
    """Offers a partition's `count` items whose step up or down costs least at these multipliers."""
    assortment, level = standing.assortment, standing.levels.level
    floor, step = assortment.floor.level, assortment.step
    gain_up, rise_up, gain_down, rise_down = assortment.models.neighbours(level, floor, standing.anchors)
    cost = np.stack([rise_up, -rise_down], 1) * assortment.cost[:, None]
    missed = np.stack([-gain_up, gain_down], 1) * assortment.weight[:, None]
    price = multipliers[assortment.scope, None]
    is_allowed = np.stack([level + step <= assortment.bounds.caps, level > floor], 1) & (missed != 0)
    reduced = np.where(is_allowed, cost + price * missed, np.inf)
    least = np.minimum(reduced[:, 0], reduced[:, 1])
    rows = np.flatnonzero(least < limits[assortment.scope])
    tie_break = assortment.tie_breaks(rows)
    nearest = _nearest(assortment.scope[rows], least[rows], tie_break, count)
    rows = rows[nearest]
    loss, use = (price[rows] * missed[rows], cost[rows]) if is_budget else (cost[rows], missed[rows])
    options = np.stack([loss, use, reduced[rows]], axis=-1)
    return _Candidates(rows, assortment.scope[rows], least[rows], tie_break[nearest], options)


def _move(standing: Standing, moves: tuple[Integers, Floats]) -> tuple[Standing, Integers]:
    assortment, (rows, directions) = standing.assortment, moves
    level = standing.levels.level.copy()
    level[rows] += directions * assortment.step[rows]
    levels = assortment.moved(standing.levels, level)
    return replace(standing, levels=levels), tally(assortment, levels)
