"""The efficient stock-service curve. Every λ gives a point on it, so no point needs a search."""

from dataclasses import replace

import numpy as np

from fillpoint.engine.allocation.allocation import Allocation
from fillpoint.engine.allocation.assortment import Assortment, Levels
from fillpoint.engine.allocation.goal import Goal
from fillpoint.engine.allocation.methods import begin_method
from fillpoint.engine.allocation.policy import OutcomeSums, outcome_sums
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.allocation.rounds import Standing, answer
from fillpoint.engine.allocation.search import Search
from fillpoint.engine.items import CHAIN
from fillpoint.engine.numerics import Floats, Integers, ratio
from fillpoint.engine.partitions import finish_sums
from fillpoint.schemas.summary import Outcome

_HIGHEST_FILL_RATE = 0.998

_SAMPLED_SERIES = 50_000


def _sweep(standing: Standing, multipliers: Floats) -> list[Integers]:
    sums = []
    for multiplier in multipliers:
        standing = answer(standing, np.array([multiplier]))
        sums.append(outcome_sums(standing.assortment, standing.levels))
    return sums


def efficient_curve(problem: Problem, points: int, scale: Floats | float = 1.0) -> list[Outcome]:
    """Gives the least stock for fill rates from the minimums up to about 99.8%, or beyond a higher target.

    `scale` takes each of the outcome's sums from a sample to the whole.
    """
    chain = replace(problem, assortments=problem.assortments.map(Assortment.scoped, CHAIN))
    search = Search.open(chain.assortments.map(begin_method, "h2"))
    highest = max(_HIGHEST_FILL_RATE, 1 - (1 - np.nan_to_num(problem.targets).max()) / 4)
    # Missed demand is about `shortfall_constant` / λ, which places both ends well enough.
    top = search.first_multipliers(Goal.for_targets(np.array([highest]), search.weight))[0]
    at_floor = search.at_floor.missed[0] / max(search.weight[0], 1e-300)
    bottom = top * (1 - highest) / max(4 * at_floor, 4 * (1 - highest))
    multipliers = np.append(0.0, np.geomspace(bottom, top, points - 1))
    reports = search.standings.collect(_sweep, multipliers)
    outcomes = [
        OutcomeSums(*(scale * finish_sums(shares))).outcome() for shares in zip(*reports, strict=True)
    ]
    return list({outcome.holding_cost: outcome for outcome in outcomes}.values())


def _drawn(
    standing: Standing, original: Assortment, share: float
) -> tuple[Assortment, tuple[Integers, Integers]]:
    """Draws a share of a partition's items, and gives the plan's sums over that sample and over all."""
    rows = original.tie_breaks(np.arange(len(original.items))) < share
    chain = original.scoped(CHAIN)
    sample = chain.subset(rows)
    return sample, (
        outcome_sums(sample, Levels(*(level[rows] for level in standing.levels))),
        outcome_sums(chain, standing.levels),
    )


def curve_of_plan(allocation: Allocation, series: int, points: int) -> list[Outcome]:
    """Gives the least stock for a range of fill rates, under the plan's bounds.

    A large chain's curve comes from a sample, scaled so that the sample's plan matches the whole one.
    """
    problem = allocation.problem
    if series <= 2 * _SAMPLED_SERIES:
        return efficient_curve(problem, points)
    sample, reports = allocation.solution.search.standings.step(
        _drawn, _SAMPLED_SERIES / series, beside=[problem.assortments]
    )
    part, whole = (finish_sums(side) for side in zip(*reports, strict=True))
    return efficient_curve(replace(problem, assortments=sample), points, ratio(whole, part) * (1 + 1e-12))
