"""The one search: find λ for each scope, then close the last step."""

from dataclasses import dataclass, field

import numpy as np

from fillpoint.engine.allocation.bracket import Bracket
from fillpoint.engine.allocation.closing import close, close_by_steps, open_span
from fillpoint.engine.allocation.goal import Goal, Totals, add_up, dual_value
from fillpoint.engine.allocation.rounds import Standing, opening_sums, play_round, tally_at
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, finish_sums


@dataclass
class Search:
    """Partitions that answer λ, with every answer they have given."""

    standings: Partitions[Standing]
    at_floor: Totals
    weight: Floats
    least_missed: Floats
    """With every item at its cap."""
    shortfall_constant: Floats
    """Missed demand is about this over λ."""
    series: Floats
    totals: Totals
    multipliers: Floats
    trials: list[tuple[Floats, Totals]] = field(default_factory=list)

    @staticmethod
    def open(standings: Partitions[Standing]) -> "Search":
        """Starts a search with every item at its floor."""
        reports: list[tuple[Integers, Integers]] = standings.collect(opening_sums)
        at_floor = add_up([floor for floor, _ in reports])
        weight, least_missed, constant, series = finish_sums(sums for _, sums in reports)
        none = np.zeros(len(weight))
        return Search(
            standings, at_floor, weight, least_missed, constant, series, at_floor, none, [(none, at_floor)]
        )

    def play(self, multipliers: Floats) -> Totals:
        """Runs one round at these multipliers, and gives each scope's totals."""
        self.standings, tallies = self.standings.step(play_round, multipliers)
        self.multipliers = multipliers
        self.totals = add_up(tallies)
        self.trials.append((multipliers, self.totals))
        return self.totals

    def first_multipliers(self, goal: Goal) -> Floats:
        missed = 0.02 * self.weight if goal.is_budget else goal.limit - 1e-3 * goal.tolerance
        with np.errstate(all="ignore"):
            guess = self.shortfall_constant / missed
        return np.where((guess > 0) & np.isfinite(guess), guess, 1.0)

    def reach(self, goal: Goal, first: Floats | None = None, *, is_lagrangian: bool = False) -> None:
        """Searches until the partitions stand at levels that just meet the goal."""
        count = len(self.weight)
        nothing = np.full(count, -np.inf)
        everything = np.full(count, np.inf)
        unbounded = Totals(self.least_missed, everything, everything, everything)
        bracket = Bracket(
            goal,
            (nothing, everything),
            (self.at_floor, unbounded),
            lambda spent: self._straighten(spent, goal),
            is_lagrangian=is_lagrangian,
        )
        bracket.settle(goal.is_passed(self.at_floor) | goal.is_hit(self.at_floor), nothing, self.at_floor)
        first = self.first_multipliers(goal) if first is None else np.where(first > 0, first, 1.0)
        bracket.narrow(lambda log_lambda: self.play(np.exp(log_lambda)), np.log(first))
        low, high = np.exp(bracket.low), np.exp(bracket.high)
        if np.array_equal(low, high):
            if np.array_equal(high, self.multipliers):
                return
            settled = goal.is_met(bracket.above)
            if (goal.is_met(self.play(high)) == settled).all():
                return
        # Where a criterion has several roots an answer depends on the
        # last, so the ends may have to part again.
        for room in 0.02 * 3.0 ** np.arange(5):
            is_short = (
                np.abs(bracket.above.steps - bracket.below.steps).sum() > 0.5
                and not bracket.has_many_steps().any()
            )
            is_short = is_short and np.array_equal(bracket.below.smooth, bracket.above.smooth)
            spans, opened = self.standings.step(open_span, low, high, bool(is_short))
            ends = [opened_end for opened_end, _ in opened]
            below, above = (add_up(list(side)) for side in zip(*ends, strict=True))
            is_high, is_low = (
                (goal.is_passed(now) != goal.is_passed(then)) & ~goal.is_hit(now)
                for now, then in ((below, bracket.below), (above, bracket.above))
            )
            if not (is_high | is_low).any():
                break
            low = low * np.exp(-room * (is_high | is_low))
            high = high * np.exp(room * (is_high | is_low))
        peak = None
        if is_short and np.array_equal(below.smooth, above.smooth):
            offers = [offer for _, offer in opened if offer]
            self.standings, self.totals, crossing, peak = close_by_steps(spans, offers, below, goal)
        else:
            self.standings, self.totals, crossing = close(spans, ends, goal)
        with np.errstate(all="ignore"):
            share = np.nan_to_num(
                goal.slack(bracket.below) / (goal.slack(bracket.below) - goal.slack(bracket.above))
            )
        between = low + np.clip(share, 0, 1) * (high - low)
        self.multipliers = np.clip(np.where(np.isnan(crossing), between, crossing), low, high)
        if is_lagrangian and not goal.leeway:
            # The dual peaks at the crossing step, so this trial gives the tightest bound.
            if peak is None or not np.array_equal(crossing, self.multipliers):
                peak = add_up(self.standings.collect(tally_at, self.multipliers))
            self.trials.append((self.multipliers, peak))

    def lower_bound(self, allowed_missed: Floats) -> Floats:
        """Gives each scope the best dual value among the trials.

        It is a lower bound under a Lagrangian rule.
        """
        bounds: Floats = np.max(
            [dual_value(totals, price, allowed_missed) for price, totals in self.trials], axis=0
        )
        return bounds

    def _straighten(self, spent: Floats, goal: Goal) -> Floats:
        if goal.is_budget:
            return np.log(np.maximum(spent - self.at_floor.cost, 0))
        return np.log(np.maximum(self.at_floor.missed - spent, 0) / np.maximum(spent - self.least_missed, 0))
