"""How good a plan is: a lower bound on the cost of any plan, and the stock of one target for all."""

from typing import Any

import numpy as np

from fillpoint.engine.allocation.allocation import Allocation, sums_of
from fillpoint.engine.allocation.assortment import Assortment
from fillpoint.engine.allocation.depots import bound_with_depots
from fillpoint.engine.allocation.methods import solve
from fillpoint.engine.allocation.policy import OutcomeSums
from fillpoint.engine.allocation.rounds import Standing
from fillpoint.engine.items import DAYS_PER_YEAR
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import finish_sums

_SIMULATED_PROOF = (
    "Goods that expire lose their unmet demand and are planned on simulated tables, so there is no "
    "certificate that the levels are the optimum, and lower_bound is 0."
)
_DEPOT_PROOF = "Behind depots the bound lies a little below the optimum, so some of the gap cannot be saved."
_LOST_SALES_PROOF = (
    "Under lost sales the bound holds for the item model, which is partly approximate, and it lies a little "
    "below the optimum."
)
_CORRECTED_PROOF = (
    "Where a depot meets trucks, cuts, minimums or lost sales, the levels are corrected by simulation. "
    "So there "
    "is no certificate of the optimum, and lower_bound is 0."
)


def _loses_sales(assortment: Assortment) -> bool:
    return bool(assortment.models.loses_sales.any())


def _bound_under_lost_sales(
    standing: Standing, original: Assortment, prices: Floats, is_by_cost: bool
) -> Integers:
    weight = (original.weighted_by_shortage_cost() if is_by_cost else original).weight
    bounds = np.array([original.floor.level, original.bounds.caps])
    price = prices[original.scope] * weight
    return original.sums(original.models.least_costs(original.cost, price, standing.levels.level, bounds))


def _bound(allocation: Allocation, prices: Floats, of_search: float, columns: set[str]) -> tuple[float, str]:
    """Gives the plan's lower bound, and a text of what that leaves unproved.

    The search's own bound needs each item's cost to be convex and its own. Else the levels are swept.
    """
    problem, search = allocation.problem, allocation.solution.search
    loses_sales = problem.options.shortages == "lost"
    if "shelf_life_days" in columns and any(problem.assortments.collect(_loses_sales)):
        return 0.0, _SIMULATED_PROOF
    if allocation.is_corrected:
        return 0.0, _CORRECTED_PROOF
    allowance = float(prices @ search.totals.missed)
    if problem.depots:
        return bound_with_depots(
            allocation.items, problem, allocation.stores, prices
        ) - allowance, _DEPOT_PROOF
    if loses_sales:
        shares = search.standings.collect(
            _bound_under_lost_sales, prices, problem.is_by_cost, beside=[problem.assortments]
        )
        return float(finish_sums(shares).sum()) - allowance, _LOST_SALES_PROOF
    return of_search, ""


def assess(allocation: Allocation, sums: OutcomeSums, columns: set[str]) -> dict[str, Any]:
    """Gives the summary's lower bound, price of service, and saving against one target for all.

    Both comparisons are at the service that was asked, or else at that which is delivered.
    """
    problem, solution = allocation.problem, allocation.solution
    options, outcome = problem.options, sums.outcome()
    alike = problem
    if not options.tune or np.isnan(problem.targets).any():
        alike = problem.at_fill_rates(np.minimum(sums.fill_rates, 1 - 1e-9))
    priced = solution if solution.lower_bound is not None else solve(alike, "h2")
    is_by_value = priced is solution and options.budget and options.budget_kind == "stock-value"
    prices = priced.search.multipliers * (options.holding_rate if is_by_value else 1.0)
    bound, proof = _bound(allocation, prices, priced.lower_bound or 0.0, columns)
    lower_bound = min(max(bound * (1 - 1e-9), 0.0), outcome.holding_cost)
    price = float(prices @ priced.search.weight) / problem.cost_factor
    volume = float(sums.volume.sum())
    uniform = outcome if options.method == "uniform" else sums_of(alike, solve(alike, "uniform")).outcome()
    return {
        "lower_bound": lower_bound,
        "gap": 1 - lower_bound / outcome.holding_cost if outcome.holding_cost else 0.0,
        "proof": proof,
        "implied_shortage_cost": price / DAYS_PER_YEAR / volume if volume else None,
        "uniform_stock_value": uniform.stock_value,
        "uniform_waste_value": uniform.waste_value,
        "saving": 1 - outcome.stock_value / uniform.stock_value if uniform.stock_value else 0.0,
    }
