"""The policy of an allocation, with its summary and its warnings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.allocation import Allocation, check_weights
from fillpoint.engine.allocation.assessment import assess
from fillpoint.engine.allocation.assortment import Assortment
from fillpoint.engine.allocation.bounds import REASONS
from fillpoint.engine.allocation.methods import Solution
from fillpoint.engine.allocation.policy import OutcomeSums, write_policy
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.allocation.rounds import Standing
from fillpoint.engine.items import DISTRIBUTIONS, series_names
from fillpoint.engine.partitions import Partitions, finish_sums
from fillpoint.schemas.errors import named
from fillpoint.schemas.summary import NOT_MET, ScopeOutcome, Stability, Summary
from fillpoint.schemas.tables import KEYS

_WIDE_PARTING = 0.02
_UNSETTLED = (
    "The waits at the depots and the stores' losses and waste did not settle, so the depots' levels may be "
    "far from the best. Check them with fillpoint simulate."
)


def _short_lived(assortment: Assortment) -> int:
    return int((assortment.bounds.floor_reason == REASONS.index("short-life")).sum())


def _held_back(standing: Standing, original: Assortment) -> pd.DataFrame:
    """Lists the series that a limit on change keeps down, with the demand that each misses."""
    bounds, levels = original.bounds, standing.levels
    is_held = (bounds.cap_reason == REASONS.index("max-change")) & (levels.level >= bounds.caps - 1e-9)
    return original.items.frame().assign(missed=original.weight * levels.shortfall)[is_held]


def _shortfall_finding(problem: Problem, solution: Solution, summary: Summary) -> str:
    """Says why the target is not met, and names any levels that --max-change holds back."""
    if not problem.options.tune:
        return "The target is not met, because the item targets were used as they stand."
    held = pd.concat(solution.search.standings.collect(_held_back, beside=[problem.assortments]))
    held = held.sort_values(["missed", *KEYS], ascending=[False, True, True])
    names = series_names(held)
    if not names:
        return (
            f"{NOT_MET}: within the bounds on its levels, and the life that its goods have left, the plan "
            f"fills {summary.fill_rate:.1%}."
        )
    return (
        "The target is not met, because --max-change holds levels back: the plan fills "
        f"{summary.fill_rate:.1%}. "
        f"The other levels are not raised to make up for these {len(held):,}: {named(names)}."
    )


def describe(allocation: Allocation, columns: set[str]) -> tuple[Partitions[pd.DataFrame], Summary]:
    """The policy and its summary. `columns` are the items', which saves rounds on those that they lack."""
    policy, summary, assessment = describe_unassessed(allocation, columns)
    return policy, summary.model_copy(update=assessment())


def describe_unassessed(
    allocation: Allocation, columns: set[str]
) -> tuple[Partitions[pd.DataFrame], Summary, Callable[[], dict[str, Any]]]:
    """Gives the policy, a summary without its bound and comparisons, and a function that computes those.

    They take further solves, which a caller who only wants the levels can skip.
    """
    problem, solution = allocation.problem, allocation.solution
    options, search = problem.options, solution.search
    policy, reports = search.standings.step(write_policy, search.multipliers, beside=[problem.assortments])

    sums = OutcomeSums.of([report[0] for report in reports])
    check_weights(solution, sums, options)
    outcome = sums.outcome()
    backorders, order_lines, compared, changed = finish_sums(report[1] for report in reports).sum(axis=1)
    counts = np.sum([report[2] for report in reports], axis=0)

    summary = Summary(
        **outcome.model_dump(),
        method=options.method,
        target=options.target,
        budget=options.budget,
        lower_bound=0.0,
        gap=0.0,
        lambda_=float((search.multipliers * search.weight).sum()),
        weight=search.weight.sum(),
        rounds=allocation.rounds + 1,
        share_at_minimum=sums.at_minimum.sum() / max(outcome.series, 1),
        backorders=backorders,
        order_lines=order_lines,
        uniform_stock_value=0.0,
        saving=0.0,
        distributions={name: int(count) for name, count in zip(DISTRIBUTIONS, counts, strict=True) if count},
        depots=problem.depots,
        scopes=_scope_outcomes(problem, sums),
        today=allocation.today() if "current_reorder_level" in columns else None,
        stability=Stability(
            compared=int(compared), changed_share=changed / compared, hold_cost=solution.hold_cost
        )
        if compared
        else None,
        method_details=solution.details,
    )
    summary.warnings = _warnings(problem, solution, summary) + [_UNSETTLED] * (not allocation.has_settled)
    if "shelf_life_days" in columns and (count := sum(problem.assortments.collect(_short_lived))):
        summary.warnings.append(
            f"{count:,} series have a shelf life shorter than the time between their deliveries, so their "
            "shelves must stand empty. They stand outside the target; deliver them more often."
        )
    return policy, summary, partial(assess, allocation, sums, columns)


def _scope_outcomes(problem: Problem, sums: OutcomeSums) -> list[ScopeOutcome]:
    """Gives each store or group its outcome, beside the target that was asked of it."""
    if problem.scopes.column is None:
        return []
    asked = problem.targets if problem.asked is None else problem.asked
    return [
        ScopeOutcome(**sums.outcome(scope).model_dump(), name=name, target=target)
        for scope, (name, target) in enumerate(zip(problem.scopes.names, asked, strict=True))
    ]


def _warnings(problem: Problem, solution: Solution, summary: Summary) -> list[str]:
    """Warns of a target that is not met or needs no search, and of fill rates that part widely."""
    options = problem.options
    search = solution.search
    warnings = []
    if not search.weight.any():
        return ["No series has any demand, so the fill rate says nothing."]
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
            warnings.append(_shortfall_finding(problem, solution, summary))
    if abs(summary.fill_rate_volume - summary.fill_rate_turnover) > _WIDE_PARTING:
        warnings.append(
            f"The fill rate is {summary.fill_rate_volume:.1%} by volume but "
            f"{summary.fill_rate_turnover:.1%} by turnover, as cheap and dear items are served differently. "
            "If both matter, compare --weights or raise --min-fill-rate."
        )
    return warnings
