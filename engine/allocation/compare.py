"""Every method on one problem, costed by the same model."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fillpoint.engine.allocation.allocating import allocate
from fillpoint.engine.allocation.allocation import Allocation, check_weights, sums_of
from fillpoint.engine.allocation.methods import solve
from fillpoint.engine.items import Rows
from fillpoint.engine.partitions import Partitions, sku_fractions
from fillpoint.schemas.options import METHODS, PlanOptions
from fillpoint.schemas.summary import MethodOutcome, Summary, Today

_SAMPLED_SERIES, _SAMPLED_DEPOT_ROWS = 20_000, 100


def compare_methods(
    items: Partitions[Rows], options: PlanOptions
) -> tuple[list[MethodOutcome], Today | None]:
    """Solves by every method, and lists them cheapest first, or under a budget the best served first.

    Savings are against `uniform`.
    """
    # This settles the depots, and no method's seconds then include loading the kernels.
    first = allocate(items, options.changed(tune=True, method="optimal"))
    problem = first.problem
    if problem.is_by_cost:
        problem = problem.at_fill_rates(np.minimum(sums_of(problem, first.solution).fill_rates, 1 - 1e-9))
    rows, today = {}, None
    for method in METHODS:
        started = time.perf_counter()
        solution = solve(problem, method)
        sums = sums_of(problem, solution)
        seconds = time.perf_counter() - started
        check_weights(solution, sums, problem.options)
        outcome = sums.outcome()
        at_minimum = sums.at_minimum.sum() / max(outcome.series, 1)
        rows[method] = MethodOutcome(
            **outcome.model_dump(), method=method, saving=0.0, share_at_minimum=at_minimum, seconds=seconds
        )
        if method == "optimal":
            today = replace(first, problem=problem, solution=solution).today()
    if baseline := rows["uniform"].stock_value:
        for row in rows.values():
            row.saving = 1 - row.stock_value / baseline
    by_service = problem.options.budget is not None
    return sorted(rows.values(), key=lambda row: -row.fill_rate if by_service else row.holding_cost), today


def _held_at(items: Rows, fill_rate: float) -> Rows:
    """Gives the items with every depot held at this fill rate."""
    return items.blanked(items.is_depot, Rows.fixed_level, Rows.min_level).changed(
        min_fill_rate=np.where(items.is_depot, fill_rate, items.min_fill_rate),
        max_fill_rate=np.where(items.is_depot, fill_rate, items.max_fill_rate),
    )


def _some_skus(items: Rows, share: float) -> Rows:
    return items[sku_fractions(items) < share]


def stock_with_depots_held(
    allocation: Allocation, plan: Summary, fill_rates: Sequence[float] = (0.95, 0.98)
) -> dict[str, float]:
    """The stock for the same service, if every depot were held at one fill rate.

    For a large chain it is the plan's stock, times what holding them adds on a sample of SKUs.
    """
    options = allocation.problem.options.changed(method="h2")
    items = allocation.items
    if not options.target and not options.scope_targets:
        options = options.changed(budget=None, target=min(plan.fill_rate, 1 - 1e-6))

    def stock(held_items: Partitions[Rows]) -> float:
        found = allocate(
            held_items, options, stores=allocation.stores, may_fall_short=True, is_rough=share < 0.5
        )
        return found.outcome().stock_value

    share = max(
        _SAMPLED_SERIES / plan.series, _SAMPLED_DEPOT_ROWS / max(plan.depots.series if plan.depots else 1, 1)
    )
    scale = 1.0
    if share < 0.5:
        items = items.map(_some_skus, share).merge(Rows.joined)
        options = options.changed(
            scope="chain",
            scope_targets={},
            minimum_per=None,
            minimum=None,
            minimums={},
            target=min(plan.fill_rate, 1 - 1e-6),
        )
        scale = plan.stock_value / stock(items)
    return {f"{rate:g}": scale * stock(items.map(_held_at, rate)) for rate in fill_rates}
