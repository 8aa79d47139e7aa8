"""Every method on one problem, costed by the same model."""

import time

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.methods import solve
from fillpoint.engine.allocation.problem import pose
from fillpoint.engine.allocation.summary import check_weights, sums_of, today_of
from fillpoint.engine.partitions import Partitions
from fillpoint.schemas.options import METHODS, PlanOptions
from fillpoint.schemas.summary import MethodOutcome, Today


def compare_methods(
    items: Partitions[pd.DataFrame], options: PlanOptions
) -> tuple[list[MethodOutcome], Today | None]:
    """Cheapest first, or under a budget the best served first. Savings are against `uniform`."""
    problem = pose(items, options.changed(tune=True))
    first = solve(problem, "optimal")  # so that no method's seconds include loading the kernels
    if problem.is_by_cost:
        problem = problem.at_fill_rates(np.minimum(sums_of(problem, first).fill_rates, 1 - 1e-9))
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
            today = today_of(problem, solution)
    if baseline := rows["uniform"].stock_value:
        for row in rows.values():
            row.saving = 1 - row.stock_value / baseline
    by_service = problem.options.budget is not None
    return sorted(rows.values(), key=lambda row: -row.fill_rate if by_service else row.holding_cost), today
