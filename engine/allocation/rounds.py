"""The workers' side of the search: a partition answers each λ with levels and partial sums."""

from dataclasses import dataclass, replace

import numpy as np

from fillpoint.engine.allocation.assortment import Assortment, Levels
from fillpoint.engine.allocation.goal import tally
from fillpoint.engine.allocation.rules import Rule, shortfall_times_multiplier
from fillpoint.engine.items import Rows
from fillpoint.engine.models import (
    MARGINAL_GAIN,
    blank_anchors,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, Records, is_whole
from fillpoint.engine.partitions import Weighed

# A raise buys stock at once, and a cut frees it only as it sells, so a raise must gain more.
_RAISE_COST = 1.5
# While nothing sells, a lower level frees no stock and a higher one buys stock that stays.
_SILENT_STATUSES = ("not-selling", "winding-down")
_SILENT_CHANGE_COST = 10.0


@dataclass(frozen=True)
class Hold:
    """The previous run's levels, and what it is worth not to change each (-inf where it must change)."""

    levels: Levels
    worth: Floats


@dataclass(frozen=True)
class Standing(Weighed):
    """Where one partition stands in a search."""

    assortment: Assortment
    rule: Rule
    floors: Records
    uneven: Flags
    anchors: Records
    levels: Levels
    hold: Hold | None = None


def begin(assortment: Assortment, rule: Rule, *, is_rough: bool = False) -> Standing:
    """Sets a partition's items at their floors, ready for the rounds of a search.

    A rough search does not look for a second optimum of an item with delivery days, which takes long.
    """
    floor = assortment.floor
    floors = assortment.models.anchored(rule.criterion, floor.level, assortment.bounds.floors)
    uneven = np.zeros(len(floors), bool)
    if rule.criterion == MARGINAL_GAIN:
        uneven = assortment.models.are_uneven(floor.level, assortment.bounds.caps, scans_cycles=not is_rough)
    return Standing(assortment, rule, floors, uneven, blank_anchors(len(floors)), floor)


def opening_sums(standing: Standing) -> tuple[Integers, Integers]:
    """The totals at λ = 0; then the weight, the least missed demand, the first-λ sum and the series."""
    assortment, caps = standing.assortment, standing.assortment.bounds.caps
    capped = np.flatnonzero(np.isfinite(caps))
    least_shortfall = np.zeros(len(caps))
    least_shortfall[capped] = assortment.models[capped].outcomes(caps[capped])[0]
    weight = assortment.weight
    first_guess = weight * shortfall_times_multiplier(assortment, standing.rule)
    return tally(assortment, standing.levels), assortment.sums(
        weight, weight * least_shortfall, first_guess, weight > 0
    )


def answer(standing: Standing, multipliers: Floats) -> Standing:
    """Solves a partition's levels at a λ for each scope, keeping those that are not worth changing."""
    assortment = standing.assortment
    rule = standing.rule
    anchors = standing.anchors.copy()
    multiplier = multipliers[assortment.scope]
    levels = Levels(
        *assortment.models.levels_at(
            rule.criterion,
            rule.thresholds(multiplier),
            standing.floors,
            assortment.bounds.caps,
            standing.uneven,
            anchors,
        )
    )
    if hold := standing.hold:
        waste = assortment.cost * (hold.levels.stock - levels.stock)
        waste += multiplier * assortment.weight * (hold.levels.shortfall - levels.shortfall)
        worth = hold.worth * np.where(levels.level > hold.levels.level, _RAISE_COST, 1 / _RAISE_COST)
        levels = levels.unless(waste <= worth, hold.levels)
    return replace(standing, anchors=anchors, levels=levels)


def play_round(standing: Standing, multipliers: Floats) -> tuple[Standing, Integers]:
    standing = answer(standing, multipliers)
    return standing, tally(standing.assortment, standing.levels)


def tally_at(standing: Standing, multipliers: Floats) -> Integers:
    return play_round(standing, multipliers)[1]


def may_be_held(items: Rows) -> Flags:
    """A level that must rise for a peak, or fall after one, is never kept for the sake of steadiness."""
    return ~items.has_peak & ~items.is_released


def holding_previous(standing: Standing, change_costs: Floats) -> Standing:
    """A change costs the same whatever the item's size, which wastes least for the changes it spares."""
    assortment = standing.assortment
    previous = assortment.items.previous_level
    floor = assortment.floor
    is_allowed = (floor.level <= previous) & (previous <= assortment.bounds.caps)
    is_allowed &= (assortment.step == 0) | is_whole(previous)
    is_allowed &= may_be_held(assortment.items)
    levels = assortment.moved(standing.levels, np.where(is_allowed, previous, standing.levels.level))
    worth = np.where(is_allowed, change_costs[assortment.scope], -np.inf)
    if assortment.items.has(Rows.status):
        worth[assortment.items.status.isin(_SILENT_STATUSES)] *= _SILENT_CHANGE_COST
    return answer(replace(standing, hold=Hold(levels, worth)), np.zeros(assortment.scope_count))
