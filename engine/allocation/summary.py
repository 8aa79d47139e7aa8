"""From items to a policy and its summary: the solve, its certificate and its baseline."""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.assortment import Assortment, Levels
from fillpoint.engine.allocation.bounds import REASONS
from fillpoint.engine.allocation.depots import bound_without_depots, depot_totals, place_depots
from fillpoint.engine.allocation.methods import Solution, solve
from fillpoint.engine.allocation.policy import OutcomeSums, standing_sums, todays_sums, write_policy
from fillpoint.engine.allocation.problem import Problem, pose
from fillpoint.engine.items import DISTRIBUTIONS, depot_names
from fillpoint.engine.models import DAYS_PER_YEAR
from fillpoint.engine.partitions import Partitions, finish_sums
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.summary import Calibration, Outcome, ScopeOutcome, Stability, Summary, Today

_WIDE_PARTING = 0.02
_BUDGET_ROUNDS = 14
_SIMULATED_PROOF = (
    "Goods that expire lose their unmet demand and are planned on simulated tables, so there is no "
    "certificate that the levels are the optimum, and lower_bound is 0."
)
_LOOSE_PROOF = (
    "That bound is what the stores would need behind depots that held nothing and never made them wait, "
    "so most of the gap cannot be saved."
)
_NO_PROOF = "Under lost sales there is no certificate that the levels are the optimum, so lower_bound is 0."


@dataclass(frozen=True)
class Allocation:
    problem: Problem
    solution: Solution
    rounds: int
    items: Partitions[pd.DataFrame]
    """As they were given, of all stores."""
    stores: list[str] | None

    @property
    def levels(self) -> Partitions[Levels]:
        return self.solution.search.standings.map(attrgetter("levels"))

    def outcome(self) -> Outcome:
        return sums_of(self.problem, self.solution).outcome()

    def today(self) -> Today | None:
        return today_of(self.problem, self.solution)


def sums_of(problem: Problem, solution: Solution) -> OutcomeSums:
    return OutcomeSums.of(solution.search.standings.collect(standing_sums, beside=[problem.assortments]))


def today_of(problem: Problem, solution: Solution) -> Today | None:
    reports = solution.search.standings.collect(todays_sums, problem.options, beside=[problem.assortments])
    today, planned = (OutcomeSums.of([report[side] for report in reports]).outcome() for side in range(2))
    return Today(**today.model_dump(), planned_stock_value=planned.stock_value) if today.series else None


def check_weights(solution: Solution, sums: OutcomeSums, options: PlanOptions) -> None:
    if options.weights != "volume" and sums.volume.sum() > 0 and solution.search.weight.sum() == 0:
        remedy = "give prices above unit_cost" if options.weights == "profit" else "use --weights volume"
        raise InputError(f"under --weights {options.weights} every item weighs nothing; {remedy}")


def _of_stores(items: pd.DataFrame, stores: list[str]) -> pd.DataFrame:
    return items[items["store"].isin(stores)]


def _loses_sales(assortment: Assortment) -> bool:
    return bool(assortment.records["lost_sales"].any())


def _short_lived(assortment: Assortment) -> int:
    return int((assortment.bounds.floor_reason == REASONS.index("short-life")).sum())


def _has_waste(assortment: Assortment) -> bool:
    return bool(assortment.records["expires"].any())


def _spend_on_stock(problem: Problem, solution: Solution, *, holds_levels: bool) -> Solution:
    """The search counts waste as stock and a budget does not, so its own budget is found by bisection."""
    options, budget = problem.options, problem.options.budget or 0.0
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


def allocate(
    items: Partitions[pd.DataFrame],
    options: PlanOptions,
    *,
    stores: list[str] | None = None,
    holds_levels: bool = False,
    may_fall_short: bool = False,
    calibration: Calibration | None = None,
    is_rough: bool = False,
) -> Allocation:
    """`items` are screened rows that carry their demand, and `previous_level` where levels are held.

    The goal holds over `stores`, by default all.
    """
    depots = set[str]().union(*items.collect(depot_names))
    rounds_before = items.pool.rounds

    def posed(rows: Partitions[pd.DataFrame]) -> Problem:
        problem = pose(rows if stores is None else rows.map(_of_stores, stores), options, depots)
        if calibration:
            problem = replace(
                problem, stock_factor=calibration.stock_factor, cost_factor=calibration.cost_factor
            )
        return replace(problem, may_fall_short=may_fall_short, is_rough=is_rough)

    problem = posed(items)
    if depots:
        if options.review_model != "exact" or options.measure != "fill-rate":
            raise InputError(
                "depots are planned for --measure fill-rate under the exact review model; use those, "
                "or drop supplied_by with --columns supplied_by="
            )
        problem = posed(
            place_depots(items, problem, stores, holds_levels=holds_levels and options.method == "optimal")
        )
        totals, holding_cost = depot_totals(problem)
        settled = totals.stock_value if options.budget_kind == "stock-value" else holding_cost
        problem = replace(problem, depots=totals, settled_cost=settled)
    solution = solve(problem, options.method, holds_levels=holds_levels)
    if options.budget is not None and any(problem.assortments.collect(_has_waste)):
        solution = _spend_on_stock(problem, solution, holds_levels=holds_levels)
    return Allocation(problem, solution, items.pool.rounds - rounds_before, items, stores)


def describe(allocation: Allocation, columns: set[str]) -> tuple[Partitions[pd.DataFrame], Summary]:
    """The policy and its summary. `columns` are the items', which saves rounds on those that they lack."""
    problem, solution = allocation.problem, allocation.solution
    options, search = problem.options, solution.search
    policy, reports = search.standings.step(write_policy, search.multipliers, beside=[problem.assortments])

    sums = OutcomeSums.of([report[0] for report in reports])
    check_weights(solution, sums, options)
    outcome = sums.outcome()
    backorders, order_lines, compared, changed = finish_sums(report[1] for report in reports).sum(axis=1)
    counts = np.sum([report[2] for report in reports], axis=0)

    # The certificate and the baseline answer for the service that was asked, or else delivered.
    alike = problem
    if not options.tune or np.isnan(problem.targets).any():
        alike = problem.at_fill_rates(np.minimum(sums.fill_rates, 1 - 1e-9))
    priced = solution if solution.lower_bound is not None else solve(alike, "h2")
    proof = _NO_PROOF if options.shortages == "lost" else ""
    if "shelf_life_days" in columns and any(problem.assortments.collect(_loses_sales)):
        proof = _SIMULATED_PROOF
    is_by_value = priced is solution and options.budget and options.budget_kind == "stock-value"
    prices = priced.search.multipliers * (options.holding_rate if is_by_value else 1.0)
    bound = 0.0 if proof else priced.lower_bound or 0.0
    if problem.depots and not proof:
        proof, bound = _LOOSE_PROOF, bound_without_depots(problem, prices, search.totals.missed)
    lower_bound = min(max(bound * (1 - 1e-9), 0.0), outcome.holding_cost)
    price = float(prices @ priced.search.weight) / problem.cost_factor
    uniform_value = outcome.stock_value
    if options.method != "uniform":
        uniform_value = sums_of(alike, solve(alike, "uniform")).outcome().stock_value

    summary = Summary(
        **outcome.model_dump(),
        method=options.method,
        target=options.target,
        budget=options.budget,
        lower_bound=lower_bound,
        gap=1 - lower_bound / outcome.holding_cost if outcome.holding_cost else 0.0,
        proof=proof,
        implied_shortage_cost=price / DAYS_PER_YEAR / volume if (volume := sums.volume.sum()) else None,
        lambda_=float((search.multipliers * search.weight).sum()),
        weight=search.weight.sum(),
        rounds=allocation.rounds + 1,
        share_at_minimum=sums.at_minimum.sum() / max(outcome.series, 1),
        backorders=backorders,
        order_lines=order_lines,
        uniform_stock_value=uniform_value,
        saving=1 - outcome.stock_value / uniform_value if uniform_value else 0.0,
        distributions={name: int(count) for name, count in zip(DISTRIBUTIONS, counts, strict=True) if count},
        depots=problem.depots,
        scopes=_scope_outcomes(problem, sums),
        today=today_of(problem, solution) if "current_reorder_level" in columns else None,
        stability=Stability(
            compared=int(compared), changed_share=changed / compared, hold_cost=solution.hold_cost
        )
        if compared
        else None,
        method_details=solution.details,
    )
    summary.warnings = _warnings(problem, solution, summary)
    if proof == _SIMULATED_PROOF and (count := sum(problem.assortments.collect(_short_lived))):
        summary.warnings.append(
            f"{count:,} series have a shelf life shorter than the time between their deliveries, so their "
            "shelves must stand empty. They stand outside the target; deliver them more often."
        )
    return policy, summary


def _scope_outcomes(problem: Problem, sums: OutcomeSums) -> list[ScopeOutcome]:
    if problem.scopes.column is None:
        return []
    return [
        ScopeOutcome(**sums.outcome(scope).model_dump(), name=name, target=problem.targets[scope])
        for scope, name in enumerate(problem.scopes.names)
    ]


def _warnings(problem: Problem, solution: Solution, summary: Summary) -> list[str]:
    options, search, warnings = problem.options, solution.search, []
    if not search.weight.any():
        return ["No series has any demand, so the fill rate says nothing."]
    if options.shortages == "lost":
        warnings.append(_NO_PROOF)
    if options.budget is None:
        allowed = search.weight * (1 - problem.targets)
        is_at_floor = (search.at_floor.missed < allowed) & (search.multipliers == 0) & (search.weight > 0)
        if is_at_floor.any():
            where = f" in {is_at_floor.sum()} of the {options.scope}s" if summary.scopes else ""
            warnings.append(
                f"The minimum fill rates and levels alone meet the target{where}, so lambda is 0. "
                "Lower --min-fill-rate to hold less stock."
            )
        if (search.totals.missed > allowed + 1e-9 * search.weight).any():
            cause = (
                "--max-change holds levels back"
                if options.tune
                else "the item targets were used as they stand"
            )
            warnings.append(f"The target is not met, because {cause}.")
    if abs(summary.fill_rate_volume - summary.fill_rate_turnover) > _WIDE_PARTING:
        warnings.append(
            f"The fill rate is {summary.fill_rate_volume:.1%} by volume but "
            f"{summary.fill_rate_turnover:.1%} by turnover, as cheap and dear items are served differently. "
            "If both matter, compare --weights or raise --min-fill-rate."
        )
    return warnings
