"""What the search must reach in each scope, and the sums by which it is judged."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fillpoint.engine.allocation.assortment import Assortment, Levels
from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.partitions import finish_sums


class Totals(NamedTuple):
    """Sums per scope."""

    missed: Floats
    """Weight × shortfall."""
    cost: Floats
    steps: Floats
    """Levels counted in steps, so that a difference counts the steps between two solutions."""
    smooth: Floats
    """Continuous levels, so that a difference shows whether any of them moved."""

    def unless(self, scopes: Flags, other: "Totals") -> "Totals":
        return Totals(*(np.where(scopes, theirs, ours) for ours, theirs in zip(self, other, strict=True)))


def tally(assortment: Assortment, levels: Levels) -> Integers:
    """Adds up a partition's Totals at these levels."""
    stepped = assortment.step > 0
    steps = np.divide(levels.level, assortment.step, np.zeros(len(stepped)), where=stepped)
    # The steps of a table are not convex, so they cannot be listed: the bracket must close in on them.
    smooth = levels.level * (~stepped | assortment.models.expires)
    return assortment.sums(
        assortment.weight * levels.shortfall, assortment.cost * levels.stock, steps, smooth
    )


def add_up(tallies: list[Integers]) -> Totals:
    return Totals(*finish_sums(tallies))


@dataclass(frozen=True)
class Goal:
    """A limit on missed demand (a target) or on cost (a budget), for each scope."""

    limit: Floats
    tolerance: Floats
    """The search may stop this far inside the limit."""
    is_budget: bool = False
    narrowest: float = 1e-9
    """A bracket this narrow is closed."""
    leeway: float = 0.0
    """A share of the limit. A round that comes as near as this, on either side, ends the search."""

    @staticmethod
    def for_targets(targets: Floats, weight: Floats) -> "Goal":
        # The margin keeps the target met when the published levels are evaluated afresh.
        tolerance = np.minimum(4e-7, 2e-5 * (1 - targets))
        return Goal(weight * (1 - targets - 2e-11), weight * tolerance)

    @staticmethod
    def for_budget(budget: float) -> "Goal":
        return Goal(np.array([budget * (1 - 1e-10)]), np.array([budget * 1e-7]), is_budget=True)

    def spent(self, totals: Totals) -> Floats:
        return totals.cost if self.is_budget else totals.missed

    def slack(self, totals: Totals) -> Floats:
        return self.limit - self.spent(totals)

    def is_met(self, totals: Totals) -> Flags:
        return self.slack(totals) >= 0

    def is_hit(self, totals: Totals) -> Flags:
        is_near = np.abs(self.slack(totals)) < self.leeway * self.limit
        return np.asarray(is_near | self.is_met(totals) & (self.slack(totals) <= self.tolerance))

    def is_passed(self, totals: Totals) -> Flags:
        """Whether these levels lie above the answer."""
        return np.asarray(self.is_met(totals) != self.is_budget)


def dual_value(totals: Totals, multiplier: Floats, allowed_missed: Floats) -> Floats:
    """Gives the Lagrangian bound, below which no levels that miss at most `allowed_missed` can cost.

    The totals must be those of levels that minimise cost + λ × missed.
    """
    return totals.cost + multiplier * (totals.missed - allowed_missed)
