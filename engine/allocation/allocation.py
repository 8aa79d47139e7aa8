"""A solved problem, and its figures."""

from dataclasses import dataclass
from operator import attrgetter

from fillpoint.engine.allocation.assortment import Levels
from fillpoint.engine.allocation.methods import Solution
from fillpoint.engine.allocation.policy import OutcomeSums, at_todays_levels, standing_sums, todays_sums
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.items import Rows
from fillpoint.engine.models import behind_depots
from fillpoint.engine.partitions import Partitions
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.summary import Outcome, Today


@dataclass(frozen=True)
class Allocation:
    problem: Problem
    solution: Solution
    rounds: int
    items: Partitions[Rows]
    """Of all stores, with what has been settled behind depots."""
    stores: list[str] | None
    is_corrected: bool = False
    """Whether the waits at its depots were corrected by simulation."""
    has_settled: bool = True

    @property
    def levels(self) -> Partitions[Levels]:
        return self.solution.search.standings.map(attrgetter("levels"))

    @property
    def raised_by(self) -> float:
        """By how much a calibration has raised the fill rate on paper above the one that was asked."""
        weight = self.solution.search.weight
        return float(self.problem.raised_by @ weight / weight.sum()) if weight.any() else 0.0

    def outcome(self) -> Outcome:
        return sums_of(self.problem, self.solution).outcome()

    def today(self) -> Today | None:
        """Gives the figures of the series that have a current level, at that level."""
        standings, options = self.solution.search.standings, self.problem.options
        items = behind_depots(self.items.map(at_todays_levels, beside=[standings]), options)
        reports = standings.collect(todays_sums, options, beside=[self.problem.assortments, items])
        today, planned = (OutcomeSums.of([report[side] for report in reports]).outcome() for side in range(2))
        return Today(**today.model_dump(), planned_stock_value=planned.stock_value) if today.series else None


def sums_of(problem: Problem, solution: Solution) -> OutcomeSums:
    return OutcomeSums.of(solution.search.standings.collect(standing_sums, beside=[problem.assortments]))


def check_weights(solution: Solution, sums: OutcomeSums, options: PlanOptions) -> None:
    if options.weights != "volume" and sums.volume.sum() > 0 and solution.search.weight.sum() == 0:
        remedy = "give prices above unit_cost" if options.weights == "profit" else "use --weights volume"
        raise InputError(f"under --weights {options.weights} every item weighs nothing; {remedy}")
