"""Closes a bracket that no λ hits, because whole levels or flat costs make the total jump.

The steps between the two ends are taken in the order in which a rising λ would take them, ties
broken by key, until the goal is reached. Continuous levels then give back what is left over.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.assortment import Levels
from fillpoint.engine.allocation.bracket import Bracket
from fillpoint.engine.allocation.goal import Goal, Totals, add_up, tally
from fillpoint.engine.allocation.rounds import Standing, answer
from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.partitions import Partitions, Weighed

Ends = tuple[Integers, Integers]


# Steps so fine that rounding blurs them can leave an item's two ends far apart.
_MOST_STEPS_OF_AN_ITEM = 1e6


@dataclass(frozen=True)
class Span(Weighed):
    """The levels at both ends of a bracket."""

    standing: Standing
    low: Levels
    high: Levels
    is_divisible: bool = True
    """Whether an item may stop between its two ends."""

    def reported(self) -> tuple["Span", Ends]:
        return self, (tally(self.standing.assortment, self.low), tally(self.standing.assortment, self.high))

    def blend(self, shares: Floats) -> Levels:
        """Continuous levels move by the share; that share of the stepped ones, by key, go all the way."""
        assortment = self.standing.assortment
        share = shares[self.standing.assortment.scope]
        distance = self.high.level - self.low.level
        rows = np.flatnonzero((assortment.step > 0) & (distance != 0) & (share > 0) & (share < 1))
        share[rows] = assortment.tie_breaks(rows) < share[rows]
        nearest = self.low.unless(share == 1, self.high)
        return assortment.moved(
            nearest, np.where(share == 1, self.high.level, self.low.level + share * distance)
        )


class _Steps(NamedTuple):
    row: Integers
    scope: Integers
    multiplier: Floats
    tie_break: Floats
    size: Floats
    missed_less: Floats
    cost_more: Floats
    is_jump: Flags
    """All the way from one end to the other."""


def open_span(
    standing: Standing, low: Floats, high: Floats, offers: bool
) -> tuple[Span, tuple[Ends, _Steps | None]]:
    """Solves a partition at both ends of the bracket, and gives their totals.

    With `offers`, its steps come along, which saves a round.
    """
    at_low = answer(standing, low)
    at_high = answer(at_low, high)
    span, ends = Span(at_high, at_low.levels, at_high.levels).reported()
    return span, (ends, _steps_across(span) if offers else None)


def close_by_steps(
    spans: Partitions[Span], offers: list[_Steps], start: Totals, goal: Goal
) -> tuple[Partitions[Standing], Totals, Floats, Totals | None]:
    """Closes the last gap where only whole levels move. Their steps say all, so no round is needed.

    Last come the totals at the crossing λ, unless a step jumps over levels that might be better there.
    """
    chosen, crossing, steps = _choose_steps(offers, start, goal)

    def total(column: Floats) -> Floats:
        return np.asarray(np.bincount(steps.scope, column, len(goal.limit)), np.float64)

    counts = np.where(steps.is_jump, steps.size, 1.0)
    totals = Totals(
        start.missed - total(steps.missed_less),
        start.cost + total(steps.cost_more),
        start.steps + total(counts),
        start.smooth,
    )
    is_convex = not any(offer.is_jump.any() for offer in offers)
    return spans.map(_after_steps, each=chosen), totals, crossing, totals if is_convex else None


def close(
    spans: Partitions[Span], ends: list[Ends], goal: Goal
) -> tuple[Partitions[Standing], Totals, Floats]:
    """Takes single steps between the bracket's ends until each scope just meets its goal.

    Gives the levels, their totals, and the λ of the step that crossed each goal, or NaN where none did.
    """
    spans, bracket = _narrow(spans, ends, goal)
    crossing = np.full(len(goal.limit), np.nan)
    if (np.abs(bracket.above.steps - bracket.below.steps) > 0.5).any():
        offers = spans.collect(_offer_steps, goal.is_budget)
        start = add_up([sums for _, sums in offers])
        chosen, crossing, _ = _choose_steps([steps for steps, _ in offers], start, goal)
        spans, bracket = _narrow(*spans.step(_take_steps, each=chosen), goal)
    totals = bracket.below if goal.is_budget else bracket.above
    return spans.map(_keep_end, goal.is_budget), totals, crossing


def _narrow(spans: Partitions[Span], ends: list[Ends], goal: Goal) -> tuple[Partitions[Span], Bracket]:
    """Searches on a blend of the two ends, which places continuous levels and thins out ties."""
    below = add_up([low for low, _ in ends])
    above = add_up([high for _, high in ends])
    zero = np.zeros(len(goal.limit))
    one = np.ones(len(goal.limit))
    sign = 1.0 if goal.is_budget else -1.0
    bracket = Bracket(replace(goal, narrowest=1e-9), (zero, one), (below, above), lambda spent: sign * spent)
    at_low = goal.is_passed(below) | goal.is_hit(below)
    bracket.settle(at_low, zero, below)
    bracket.settle(~at_low & (~goal.is_passed(above) | goal.is_hit(above)), one, above)
    with np.errstate(all="ignore"):
        first = (goal.slack(below) - goal.tolerance / 2) / (goal.slack(below) - goal.slack(above))
    bracket.narrow(lambda shares: add_up(spans.collect(_tally_blend, shares)), np.clip(first, 1e-9, 1 - 1e-9))
    return spans.map(_shrink, bracket.low, bracket.high), bracket


def _tally_blend(span: Span, shares: Floats) -> Integers:
    return tally(span.standing.assortment, span.blend(shares))


def _shrink(span: Span, low: Floats, high: Floats) -> Span:
    return replace(span, low=span.blend(low), high=span.blend(high))


def _keep_end(span: Span, is_budget: bool) -> Standing:
    return replace(span.standing, levels=span.low if is_budget else span.high)


def _steps_across(span: Span) -> _Steps:
    """Lists the steps from a span's low levels to its high ones, each with the λ at which it is taken."""
    standing, low, high = span.standing, span.low, span.high
    assortment, rule = standing.assortment, standing.rule
    differs = (assortment.step > 0) & (high.level != low.level)
    jumps = standing.uneven | (standing.hold is not None or not span.is_divisible) | (high.level < low.level)

    jumps |= high.level - low.level > _MOST_STEPS_OF_AN_ITEM * assortment.step
    climbing = np.flatnonzero(differs & ~jumps)
    counts = np.rint((high.level - low.level)[climbing] / assortment.step[climbing]).astype(np.intp)
    value, gain, rise = assortment.models[climbing].steps_above(rule.criterion, low.level[climbing], counts)
    singles = np.repeat(climbing, counts)
    whole = np.flatnonzero(differs & jumps)
    rows = np.concatenate([singles, whole])
    missed_less = assortment.weight[rows] * np.concatenate([gain, (low.shortfall - high.shortfall)[whole]])
    cost_more = assortment.cost[rows] * np.concatenate([rise, (high.stock - low.stock)[whole]])
    with np.errstate(all="ignore"):
        by_rule = rule.scale[singles] / value - rule.offset[singles]
        multiplier = np.concatenate([by_rule, (cost_more / missed_less)[len(singles) :]])
    size = np.concatenate([assortment.step[singles], (high.level - low.level)[whole]])
    is_jump = np.arange(len(rows)) >= len(singles)
    return _Steps(
        rows,
        assortment.scope[rows],
        multiplier,
        assortment.tie_breaks(rows),
        size,
        missed_less,
        cost_more,
        is_jump,
    )


def _offer_steps(span: Span, is_budget: bool) -> tuple[_Steps, Integers]:
    """Lists the steps between a span's two ends, and gives the totals before any is taken."""
    assortment = span.standing.assortment
    return _steps_across(span), tally(
        assortment, span.low if is_budget else span.low.unless(assortment.step == 0, span.high)
    )


def _choose_steps(
    offers: list[_Steps], start: Totals, goal: Goal
) -> tuple[list[tuple[Integers, Floats]], Floats, _Steps]:
    """Takes steps in the order of their λ until the goal is reached.

    Gives the rows and sizes to take in each partition, the λ at which each scope crosses its goal, and the
    steps that were taken.
    """
    steps = _Steps(*(np.concatenate(column) for column in zip(*offers, strict=True)))
    order = np.lexsort((steps.tie_break, steps.multiplier, steps.scope))
    amount = (steps.cost_more if goal.is_budget else steps.missed_less)[order]
    running = pd.Series(amount).groupby(steps.scope[order]).cumsum().to_numpy()
    slack = goal.slack(start)[steps.scope[order]]
    taken = np.empty(len(order), bool)
    taken[order] = running <= slack if goal.is_budget else running - amount < -slack
    crossing = np.full(len(goal.limit), np.nan)
    beyond = order[running > slack if goal.is_budget else running >= -slack]
    np.fmin.at(crossing, steps.scope[beyond], steps.multiplier[beyond])
    by_partition = np.split(taken, np.cumsum([len(offer.row) for offer in offers])[:-1])
    chosen = [(offer.row[mine], offer.size[mine]) for offer, mine in zip(offers, by_partition, strict=True)]
    return chosen, crossing, _Steps._make(column[order[taken[order]]] for column in steps)


def _after_steps(span: Span, chosen: tuple[Integers, Floats]) -> Standing:
    level = span.low.level + np.bincount(*chosen, minlength=len(span.low.level))
    return replace(span.standing, levels=span.standing.assortment.moved(span.low, level))


def _take_steps(span: Span, chosen: tuple[Integers, Floats]) -> tuple[Span, Ends]:
    low = _after_steps(span, chosen).levels
    return replace(span, low=low, high=low.unless(span.standing.assortment.step == 0, span.high)).reported()
