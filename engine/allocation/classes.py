"""Methods that give one target to each class of items: ABC, and the cost-by-demand matrix."""

import numpy as np

from fillpoint.engine.allocation.assortment import Assortment
from fillpoint.engine.allocation.goal import Goal
from fillpoint.engine.allocation.ranks import log_scores, top_cuts
from fillpoint.engine.allocation.rounds import Standing, answer, begin
from fillpoint.engine.allocation.rules import fill_rate_rule, make_rule
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.schemas.options import TargetMatrix

ABC_SHARES = (0.2, 0.5)
# Table 3.1 of the PACCAR thesis. Its breaks are not published, so thirds of the items stand in.
THESIS_TARGETS = [[0.995, 0.995, 0.998], [0.96, 0.975, 0.985], [0.8, 0.85, 0.94]]


def _scores(assortment: Assortment, criterion: str) -> Floats:
    """Scores the items by an ABC criterion, with ties broken by their keys."""
    items = assortment.items
    demand = assortment.models.mean
    holding = assortment.models.holding_cost
    cost = items.unit_cost
    with np.errstate(all="ignore"):
        values = {
            "abc-volume": demand,
            "abc-value": demand * cost,
            "abc-zhang": demand / (items.lead_time_days * holding**2),
            "abc-teunter": items.criticality * demand / (holding * assortment.models.lots),
            "cost": cost,
        }[criterion]
    tie_breaks = 1e-6 * assortment.tie_breaks(np.arange(len(items)))
    return np.where(demand > 0, log_scores(values) + tie_breaks, np.nan)


def _classify(scores: Floats, cuts: Floats) -> Integers:
    return np.asarray((~(scores[:, None] >= cuts)).sum(axis=1))


def ranked_classes(
    assortments: Partitions[Assortment], criterion: str, shares: tuple[float, float] = ABC_SHARES
) -> Partitions[Integers]:
    """Class 0 holds the top share of the items by the criterion, class 1 those down to the second."""
    scores = assortments.map(_scores, criterion)
    return scores.map(_classify, top_cuts(scores, shares))


def _cell_by_thirds(cost_class: Integers, demand_class: Integers) -> Integers:
    return (2 - cost_class) * 3 + 2 - demand_class


def _cell_by_breaks(assortment: Assortment, matrix: TargetMatrix) -> Integers:
    row = np.searchsorted(matrix.cost_breaks, assortment.items.unit_cost, side="right")
    column = np.searchsorted(matrix.demand_breaks, assortment.models.mean, side="right")
    return row * len(matrix.targets[0]) + column


def matrix_classes(
    assortments: Partitions[Assortment], matrix: TargetMatrix | None
) -> tuple[Partitions[Integers], Floats]:
    """Gives each item's cell, counted row by row, and the target of each cell."""
    if matrix:
        return assortments.map(_cell_by_breaks, matrix), np.ravel(matrix.targets)
    by_cost, by_demand = (
        ranked_classes(assortments, name, (1 / 3, 2 / 3)) for name in ("cost", "abc-volume")
    )
    return by_cost.map(_cell_by_thirds, beside=[by_demand]), np.ravel(THESIS_TARGETS)


def begin_by_class(assortment: Assortment, classes: Integers, shortfalls: Floats) -> Standing:
    """Opens a search in which each item has its class's target.

    `shortfalls` has a row for each scope and a column for each class.
    """
    return begin(assortment, fill_rate_rule(shortfalls[assortment.scope, classes]))


def _tabulate(assortment: Assortment, classes: Integers, shortfalls: Floats) -> Integers:
    standing = begin(assortment, make_rule(assortment, "uniform"))
    columns = []
    for shortfall in shortfalls:
        standing = answer(standing, np.full(assortment.scope_count, 1 / shortfall))
        columns += [assortment.weight * standing.levels.shortfall, assortment.cost * standing.levels.stock]
    return partial_sums(assortment.scope * 3 + classes, assortment.scope_count * 3, *columns)


def best_class_shortfalls(
    assortments: Partitions[Assortment], classes: Partitions[Integers], goal: Goal, smallest: float
) -> Floats:
    """Finds the best targets for A and B on a grid, as the thesis does. C takes up what the goal leaves."""
    grid = np.geomspace(smallest, 1.0, 28)
    table = finish_sums(assortments.collect(_tabulate, grid, beside=[classes])).reshape(len(grid), 2, -1, 3)
    coarse = np.log(grid)
    fine = np.linspace(coarse[0], 0.0, 4 * len(grid))
    best = np.empty((len(goal.limit), 3))
    for scope, limit in enumerate(goal.limit):
        missed, cost = (
            [np.interp(fine, coarse, table[:, measure, scope, group]) for group in range(3)]
            for measure in range(2)
        )
        # Order the grid so that what the goal limits rises along it, and what is minimised falls.
        along = slice(None, None, -1 if goal.is_budget else 1)
        used, lost = (
            [row[along] for row in rows] for rows in ((cost, missed) if goal.is_budget else (missed, cost))
        )
        left = limit - used[0][:, None] - used[1]
        loss = lost[0][:, None] + lost[1] + np.interp(left, used[2], lost[2], left=np.inf)
        first, second = np.unravel_index(loss.argmin(), loss.shape)
        third = np.interp(left[first, second], used[2], fine[along])
        best[scope] = np.exp([fine[along][first], fine[along][second], third])
    return best
