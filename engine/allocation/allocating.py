"""From items to their levels: depots first, then the search."""

from dataclasses import replace

import numpy as np

from fillpoint.engine.allocation.allocation import Allocation, sums_of
from fillpoint.engine.allocation.assortment import Assortment
from fillpoint.engine.allocation.correcting import needs_correction, with_corrections
from fillpoint.engine.allocation.depots import depot_totals, levels_behind, place_depots
from fillpoint.engine.allocation.goal import Goal
from fillpoint.engine.allocation.methods import Solution, begin_method, solve
from fillpoint.engine.allocation.problem import Problem, pose
from fillpoint.engine.allocation.rounds import Standing
from fillpoint.engine.allocation.rules import LAGRANGIAN_METHODS
from fillpoint.engine.allocation.search import Search
from fillpoint.engine.items import Rows, depot_names
from fillpoint.engine.models import (
    feedback,
    has_feedback,
    settle,
    with_corrected_waits,
    with_depots_at_cover,
    without_waits,
)
from fillpoint.engine.numerics import Floats, ratio
from fillpoint.engine.partitions import Partitions
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.summary import Calibration

_BUDGET_ROUNDS = 14
# While a limit on change holds some levels back, the others pay up to this many times the usual price for
# them.
_MOST_MARKUP = 1.5
# Where goods age in a depot until the target is nearly out of reach, the plan pays up to this, and says so.
_WELL_IN_REACH, _MOST_MARKUP_FOR_AGE = 0.9, 4.0


def _of_stores(items: Rows, stores: list[str]) -> Rows:
    return items[items.store.isin(stores)]


def _has_waste(assortment: Assortment) -> bool:
    return bool(assortment.models.expires.any())


def _spend_on_stock(problem: Problem, solution: Solution, *, holds_levels: bool) -> Solution:
    """Solves again until the stock alone spends the budget, as the search counts waste as stock too."""
    options = problem.options
    budget = problem.options.budget or 0.0
    low, high, factor, best = 0.0, np.inf, 1.0, solution
    for _ in range(_BUDGET_ROUNDS):
        outcome = sums_of(problem, solution).outcome()
        spent = problem.stock_factor * (
            outcome.stock_value if options.budget_kind == "stock-value" else outcome.holding_cost
        )
        low, high, best = (factor, high, solution) if spent <= budget else (low, factor, best)
        if 0 <= budget - spent < 2e-3 * budget or spent == 0:
            break
        factor = 4 * low if high == np.inf else np.sqrt(low * high) if low else high / 4
        solution = solve(
            replace(problem, stock_factor=problem.stock_factor / factor, may_fall_short=True),
            options.method,
            holds_levels=holds_levels,
        )
    return best


def _solved(problem: Problem, *, holds_levels: bool) -> Solution:
    solution = solve(problem, problem.options.method, holds_levels=holds_levels)
    if problem.options.budget is not None and any(problem.assortments.collect(_has_waste)):
        return _spend_on_stock(problem, solution, holds_levels=holds_levels)
    return solution


def _feedback(placed: Rows, found: Standing) -> Rows:
    return feedback(placed, found.assortment.models, found.levels.level)


def _settled(
    items: Partitions[Rows], problem: Problem, stores: list[str] | None, *, holds_levels: bool
) -> tuple[Partitions[Rows], bool]:
    """Places the depots, settles what their stores do to them, and corrects the waits by simulation.

    Also says whether they settled.
    """
    multipliers = np.zeros(0)

    def respond(rows: Partitions[Rows]) -> tuple[Partitions[Rows], Partitions[Rows]]:
        nonlocal multipliers
        placed, multipliers = place_depots(rows, problem, stores, holds_levels=holds_levels)
        return placed, placed.map(_feedback, beside=[levels_behind(placed, problem, stores, multipliers)[0]])

    if any(items.collect(has_feedback, problem.options)):
        placed, has_settled = settle(items, respond)
    else:
        (placed, multipliers), has_settled = (
            place_depots(items, problem, stores, holds_levels=holds_levels),
            True,
        )
    return with_corrections(placed, problem, stores, multipliers), has_settled


def _with_limits(free: Rows, items: Rows) -> Rows:
    return free.changed(allowed_change=items.allowed_change)


def _has_old_goods(assortment: Assortment) -> bool:
    return bool((assortment.items.shelf_lives * assortment.items.is_depot).any())


def _stand_in(method: str) -> str:
    """Names a method that answers a single λ much as this one does."""
    return (
        "uniform"
        if method == "matrix" or method.startswith("abc-")
        else "h2"
        if method.startswith("marginal")
        else method
    )


def _with_price_limit(problem: Problem, most: Floats | None) -> tuple[Problem, bool]:
    """Lets the target go where it would take a λ above `most`, and says whether it has gone.

    Without `most`, that is so only where the target is about out of reach.
    """
    search = Search.open(problem.assortments.map(begin_method, _stand_in(problem.options.method), None, True))
    goal = Goal.for_targets(problem.targets, search.weight)
    if most is None and (search.least_missed <= _WELL_IN_REACH * goal.limit).all():
        return problem, False
    missed = search.play(
        _MOST_MARKUP_FOR_AGE * search.first_multipliers(goal) if most is None else most
    ).missed
    return replace(problem, tolerated=missed, may_fall_short=True), bool((missed > goal.limit).any())


def _calibrated(problem: Problem, calibration: Calibration) -> Problem:
    """Applies a calibration's factors. Only that part of the allowed miss is scaled which can be avoided."""
    problem = replace(problem, stock_factor=calibration.stock_factor, cost_factor=calibration.cost_factor)
    factors = np.array(calibration.miss_factors(problem.scopes.names))
    if (factors == 1).all() or np.isnan(problem.targets).any():
        return problem
    search = Search.open(problem.assortments.map(begin_method, _stand_in(problem.options.method), None, True))
    avoidable = np.maximum(1 - problem.targets - ratio(search.least_missed, search.weight, 0.0), 0)
    targets = np.maximum(problem.targets + (1 - factors) * avoidable, problem.targets / 2)
    return replace(problem, targets=targets, asked=problem.targets)


def allocate(
    items: Partitions[Rows],
    options: PlanOptions,
    *,
    stores: list[str] | None = None,
    holds_levels: bool = False,
    may_fall_short: bool = False,
    calibration: Calibration | None = None,
    is_rough: bool = False,
) -> Allocation:
    """Finds the levels of the items, whose goal holds over `stores`, by default all.

    The items are screened and carry their demand. They have `previous_level` where levels are held, and
    `allowed_change` where they are limited. Those with a `wait_factor` have been settled before, and
    depots with `depot_cover_days` keep that cover.
    """
    depots = set[str]().union(*items.collect(depot_names))
    rounds_before = items.pool.rounds

    def posed(rows: Partitions[Rows]) -> Problem:
        problem = pose(rows if stores is None else rows.map(_of_stores, stores), options, depots)
        problem = _calibrated(problem, calibration) if calibration else problem
        return replace(problem, may_fall_short=may_fall_short, is_rough=is_rough)

    if is_placed := bool(depots) and any(items.collect(Rows.has, Rows.depot_cover_days)):
        items = items.map(with_depots_at_cover, options)
    problem, most, has_settled = posed(items), None, True
    if (
        problem.options.has_limit
        and not options.budget
        and options.tune
        and any(items.collect(Rows.has, Rows.allowed_change))
    ):
        method = _stand_in(options.method)
        free = allocate(
            items.map(Rows.without, Rows.allowed_change),
            options.changed(method=method),
            stores=stores,
            may_fall_short=True,
            calibration=calibration,
            is_rough=True,
        )
        most, has_settled = _MOST_MARKUP * free.solution.search.multipliers, free.has_settled
        items = free.items.map(_with_limits, beside=[items])
    is_corrected = bool(depots) and any(items.collect(needs_correction, options))
    if depots:
        if options.review_model != "exact" or options.measure != "fill-rate":
            raise InputError(
                "depots are planned for --measure fill-rate under the exact review model; use those, "
                "or drop supplied_by with --columns supplied_by="
            )
        if not is_placed:
            holds = holds_levels and options.method == "optimal"
            if is_corrected and not any(items.collect(Rows.has, Rows.wait_factor)):
                placed, has_settled = _settled(items, problem, stores, holds_levels=holds)
            else:
                ceiling = most if _stand_in(options.method) in LAGRANGIAN_METHODS else None
                limited = replace(problem, most_multipliers=ceiling)
                placed = place_depots(items, limited, stores, holds_levels=holds)[0]
            items, problem = placed.map(without_waits), posed(placed.map(with_corrected_waits))
        totals, holding_cost = depot_totals(problem)
        settled = totals.stock_value if options.budget_kind == "stock-value" else holding_cost
        problem = replace(problem, depots=totals, settled_cost=settled)
    has_target = problem.options.has_limit and not options.budget
    if most is not None or (has_target and is_corrected and any(problem.assortments.collect(_has_old_goods))):
        problem, falls_short = _with_price_limit(problem, most)
        holds_levels &= not falls_short  # with some levels held, the others would pay after all
    solution = _solved(problem, holds_levels=holds_levels)
    return Allocation(
        problem, solution, items.pool.rounds - rounds_before, items, stores, is_corrected, has_settled
    )
