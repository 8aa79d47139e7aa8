"""Runs any method on a problem, through the one search."""

from dataclasses import dataclass, field, replace

import numpy as np

from fillpoint.engine.allocation.assortment import Assortment
from fillpoint.engine.allocation.batch import climb_in_batches
from fillpoint.engine.allocation.classes import (
    begin_by_class,
    best_class_shortfalls,
    matrix_classes,
    ranked_classes,
)
from fillpoint.engine.allocation.goal import Goal, dual_value
from fillpoint.engine.allocation.polish import polish
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.allocation.rounds import Standing, begin, holding_previous
from fillpoint.engine.allocation.rules import LAGRANGIAN_METHODS, in_steps, make_rule
from fillpoint.engine.allocation.search import Search
from fillpoint.engine.items import Scopes
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, finish_sums
from fillpoint.schemas.errors import InputError

_LEEWAY = 0.01


@dataclass
class Solution:
    search: Search
    """Its partitions stand at the levels found."""
    lower_bound: float | None = None
    """On the objective, where the search itself proves one."""
    hold_cost: float = 0.0
    """The yearly holding cost of keeping previous levels."""
    details: dict[str, float | list[float]] = field(default_factory=dict)


def begin_method(
    assortment: Assortment, method: str, marginal_step: float | None = None, is_rough: bool = False
) -> Standing:
    if method == "marginal":
        assortment = in_steps(assortment, marginal_step)
    return begin(assortment, make_rule(assortment, method), is_rough=is_rough)


def _goal(problem: Problem, search: Search) -> Goal:
    # Under lost sales the roots are too rough to pin λ down; the closing step does the rest.
    narrowest = 1e-2 if problem.options.shortages == "lost" or problem.is_rough else 1e-9
    return replace(_limits(problem, search), narrowest=narrowest, leeway=_LEEWAY * problem.is_rough)


def _waste_at_floor(standing: Standing) -> Integers:
    assortment = standing.assortment
    return assortment.sums(
        assortment.cost * (assortment.floor.stock - assortment.stock_and_waste(assortment.floor)[0])
    )


def _limits(problem: Problem, search: Search) -> Goal:
    """Raises where the bounds rule the goal out."""
    options = problem.options
    if options.budget is not None:
        least = (search.at_floor.cost[0] + problem.settled_cost) * problem.stock_factor
        if least > options.budget:
            least -= problem.stock_factor * finish_sums(search.standings.collect(_waste_at_floor)).sum()
        if least > options.budget * (1 + 1e-9) and not problem.may_fall_short:
            raise InputError(
                f"the budget of {options.budget:,.2f} is below the {least:,.2f} that the minimum fill "
                "rates and levels cost; raise --budget to at least that, or lower --min-fill-rate"
            )
        return Goal.for_budget(max(options.budget / problem.stock_factor - problem.settled_cost, 1e-9))
    goal = Goal.for_targets(problem.targets, search.weight)
    is_beyond = search.least_missed > goal.limit
    if is_beyond.any() and not problem.may_fall_short:
        scope = int(is_beyond.argmax())
        where = (
            f" in the {problem.scopes.column} {problem.scopes.names[scope]!r}"
            if problem.scopes.column
            else ""
        )
        reachable = np.floor((1 - search.least_missed[scope] / search.weight[scope]) * 1e6) / 1e6
        raise InputError(
            f"a fill rate of {problem.targets[scope]:g} is out of reach{where}: max_fill_rate, "
            f"max_level, max_cover_days, fixed_level and shelf lives allow at most {reachable:g}; lower the "
            "target to that, or loosen those bounds"
        )
    limit = np.where(is_beyond, search.least_missed + 1e-6 * search.weight, goal.limit)
    return replace(goal, limit=limit if problem.tolerated is None else np.maximum(limit, problem.tolerated))


def _solve_by_class(problem: Problem, method: str) -> Solution:
    """Solves with one target for each ABC class or cell of the matrix."""
    options, assortments = problem.options, problem.assortments
    if method == "matrix":
        classes, own_targets = matrix_classes(assortments, options.matrix)
    else:
        classes = ranked_classes(assortments, method)
        own_targets = np.array(options.class_targets)
    if len(own_targets):
        shortfalls = np.tile(1 - own_targets, (len(problem.targets), 1))
    else:
        goal = _goal(problem, Search.open(assortments.map(begin_method, "uniform")))
        smallest = (1 - np.nan_to_num(problem.targets, nan=0.998).max()) / 30
        shortfalls = best_class_shortfalls(assortments, classes, goal, smallest)
    search = Search.open(assortments.map(begin_by_class, shortfalls, beside=[classes]))
    as_given = np.ones(len(shortfalls))
    if options.tune:
        search.reach(_goal(problem, search), as_given)
    else:
        search.play(as_given)
    solution = Solution(search)
    if len(shortfalls) == 1 and search.multipliers[0] > 0:
        solution.details["class_targets"] = np.maximum(1 - shortfalls[0] / search.multipliers[0], 0).tolist()
    return solution


def _solve_by_rule(problem: Problem, method: str) -> Solution:
    """Solves by a method that turns one λ into every item's level."""
    options = problem.options
    search = Search.open(
        problem.assortments.map(begin_method, method, options.marginal_step, problem.is_rough)
    )
    goal = _goal(problem, search)
    solution = Solution(search)
    if method == "marginal-batch":
        climb_in_batches(search, goal, options.batch_share, options.batch_step)
    elif options.tune:
        search.reach(goal, is_lagrangian=method in (*LAGRANGIAN_METHODS, "marginal"))
    else:
        search.play(search.first_multipliers(goal))
    if (
        method == "price-ratio"
        and len(search.trials) > 1
        and len(search.weight) == 1
        and search.multipliers[0] > 0
    ):
        # Equation (4) is the rule at λ = APCR / (1 - nominal target); the first trial is the target itself.
        average_ratio = search.shortfall_constant[0] / search.weight[0]
        solution.details["nominal_target"] = float(1 - average_ratio / search.multipliers[0])
        if not goal.is_budget:
            solution.details["untuned_fill_rate"] = float(
                1 - search.trials[1][1].missed[0] / search.weight[0]
            )
    return solution


def _solve_scopes(problem: Problem, method: str) -> Solution:
    by_class = method == "matrix" or method.startswith("abc-")
    return (_solve_by_class if by_class else _solve_by_rule)(problem, method)


def _raise_floors(standing: Standing, original: Assortment) -> Assortment:
    return original.raised_to(standing.levels)


def _bound_with_minimums(
    parts: Search, minimums: Floats, chain_multiplier: float, allowed_missed: float
) -> float:
    """The dual with a multiplier for the chain and one for each part: an item feels the larger."""
    part_multipliers = parts.multipliers
    felt = np.maximum(part_multipliers, chain_multiplier)
    totals = parts.play(felt)
    relaxed = dual_value(totals, felt, np.zeros(len(felt))) - (felt - chain_multiplier) * parts.weight * (
        1 - minimums
    )
    return float(relaxed.sum() - chain_multiplier * allowed_missed)


def _steady(problem: Problem, search: Search) -> Search:
    change_costs = problem.options.hold_tolerance * search.totals.cost / np.maximum(search.series, 1)
    return Search.open(search.standings.map(holding_previous, change_costs))


def _least_cost(problem: Problem, *, holds_levels: bool) -> Solution:
    """Finds the levels of least holding and shortage cost.

    Weighted by what its shortage costs, each item is at its best where λ is 1.
    """
    search = Search.open(
        problem.assortments.map(Assortment.weighted_by_shortage_cost).map(begin_method, "h2")
    )
    least = search.play(multiplier := np.array([problem.cost_factor]))
    solution = Solution(search)
    if holds_levels and problem.options.hold_tolerance > 0:
        solution.search = _steady(problem, search)
        held = solution.search.play(multiplier)
        solution.hold_cost = float((held.cost - least.cost + multiplier * (held.missed - least.missed)).sum())
    solution.lower_bound = float(search.lower_bound(solution.search.totals.missed).sum())
    return solution


def _improve(problem: Problem, solution: Solution, goal: Goal, *, holds_levels: bool) -> None:
    """What only `optimal` does after the search: polish, or trade a little cost for steady levels."""
    search = solution.search
    least_lagrangian = search.lower_bound(search.totals.missed) + search.multipliers * search.totals.missed
    search.standings, search.totals = polish(
        search.standings, search.totals, goal, search.multipliers, least_lagrangian
    )
    if holds_levels and problem.options.hold_tolerance > 0:
        steady = _steady(problem, search)
        steady.reach(goal, search.multipliers)
        if goal.is_met(steady.totals).all():
            solution.hold_cost = float(steady.totals.cost.sum() - search.totals.cost.sum())
            solution.search = steady


def _holding_differs(assortment: Assortment, rate: float) -> Integers:
    return assortment.sums(
        ~np.isclose(assortment.costed_by_value().cost * rate, assortment.cost, rtol=1e-12, atol=0)
    )


def solve(problem: Problem, method: str, *, holds_levels: bool = False) -> Solution:
    """Finds the levels that meet the problem's goal by a method, with any lower bound on holding cost."""
    options, to_holding_cost = problem.options, 1.0
    assortments: Partitions[Assortment] = problem.assortments
    if options.budget is not None and options.budget_kind == "stock-value":
        is_proportional = not finish_sums(assortments.collect(_holding_differs, options.holding_rate)).any()
        to_holding_cost = options.holding_rate if is_proportional else np.nan
        problem = replace(problem, assortments=assortments.map(Assortment.costed_by_value))

    parts = None
    if problem.minimums:
        # Appendix XI of the thesis: each part's own solution is the floor of the chain's.
        part_scopes: Scopes = problem.minimums[0]
        by_part = problem.assortments.map(Assortment.scoped, part_scopes)
        subproblem = Problem(
            by_part,
            options.changed(budget=None, tune=True),
            part_scopes,
            problem.minimums[1],
            problem.floors,
            None,
            problem.may_fall_short,
        )
        parts = _solve_scopes(subproblem, method).search
        problem = replace(
            problem, assortments=parts.standings.map(_raise_floors, beside=[problem.assortments])
        )

    if problem.is_by_cost:
        return _least_cost(problem, holds_levels=holds_levels and method == "optimal")
    solution = _solve_scopes(problem, method)
    if method not in LAGRANGIAN_METHODS:
        return solution
    search = solution.search
    goal = _goal(problem, solution.search)
    if problem.is_rough:
        return solution
    if method == "optimal":
        _improve(problem, solution, goal, holds_levels=holds_levels)
    allowed = solution.search.totals.missed
    if not goal.is_budget:
        allowed = np.maximum(search.weight * (1 - problem.targets), allowed)
    if parts and problem.minimums:
        bound = _bound_with_minimums(parts, problem.minimums[1], search.multipliers[0], allowed[0])
    else:
        bound = float(search.lower_bound(allowed).sum())
    solution.hold_cost *= options.holding_rate if np.isnan(to_holding_cost) else to_holding_cost
    solution.lower_bound = None if np.isnan(to_holding_cost) else bound * to_holding_cost
    return solution
