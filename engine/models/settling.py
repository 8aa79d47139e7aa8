"""Settles what a depot and its stores do to each other.

A store that loses sales orders less than its demand, and one that wastes orders more. That changes the waits,
and the depot's stock decides how old the goods are when they reach the store.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from fillpoint.engine.items import (
    DAYS_PER_YEAR,
    Expiry,
    Rows,
    depot_rows,
    lives_behind_depots,
    lives_left,
)
from fillpoint.engine.models.build import build_models
from fillpoint.engine.models.item_models import ItemModels
from fillpoint.engine.models.network import (
    build_network,
    with_corrected_waits,
    with_depot_levels,
    without_waits,
)
from fillpoint.engine.numerics import Floats, Integers, filled, ratio
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.schemas.options import ModelOptions

_MOST_ROUNDS = 6
# The mean change, weighted by demand, in the logarithms of the orders and of the life that is left.
_SETTLED = 0.02


def has_feedback(items: Rows, options: ModelOptions) -> bool:
    """Tells whether any store behind a depot loses sales or throws goods away."""
    is_behind = items.supplied_by != ""
    return bool((is_behind & ((lives_behind_depots(items) > 0) | (options.shortages == "lost"))).any())


def _waste_saved_by_a_day(items: Rows, models: ItemModels, levels: Floats) -> Floats:
    """Estimates the share of each row's waste that a day more of life would save.

    What is wasted is about what is left of the position after a lead time and a life of gamma demand.
    """
    scale = np.maximum(ratio(models.variance, models.mean), 1e-9)
    days = items.lead_days + lives_left(items) + np.array([[0.0], [1.0]])
    shape, position = (
        np.maximum(models.mean * days / scale, 1e-9),
        np.maximum(levels + models.lots / 2, 0) / scale,
    )
    left = (
        position * special.gammainc(shape, position) - shape * special.gammainc(shape + 1, position)
    ) / np.maximum(days, 1)
    return np.asarray(1 - ratio(left[1], left[0]))


def feedback(items: Rows, models: ItemModels, levels: Floats) -> Rows:
    """Gives items behind placed depots the `Feedback` that follows from these levels."""
    shortfall, with_waste, _ = models.outcomes(levels)
    stock, waste = models.stock_and_waste(levels, with_waste)
    depot, flow = depot_rows(items), filled(items.depot_mean, 0.0)
    life, depot_life = lives_behind_depots(items), np.append(items.shelf_lives, 0)[depot]
    # By Little's law, a unit more in the depot makes all its goods older by the time that it takes to ship
    # one.
    age = np.append(ratio(items.depot_on_hand, flow, 0.0), 0)[depot] + items.lead_days
    left = np.where(depot_life > 0, np.minimum(life, np.maximum(depot_life - age, items.cycle_days)), life)
    per_day_of_age = items.waste_costs * waste * _waste_saved_by_a_day(items, models, levels) * (left < life)
    caused = np.bincount(depot + 1, np.rint(1e9 * per_day_of_age), len(items) + 1)[1:] / 1e9
    factor = np.where(
        flow > 0, 1 + ratio(DAYS_PER_YEAR * caused, flow * models.holding_cost, 0.0), ratio(with_waste, stock)
    )
    share = 1 - shortfall * models.loses_sales + ratio(waste, models.mean, 0.0)
    return items.changed(ordered_share=share, spoilage_factor=factor, life_left_days=left)


def _moved_towards(placed: Rows, found: Rows, step: float) -> tuple[Rows, Integers]:
    """Moves the feedback a share of the way. Also gives the sums of its change and of the demand."""
    old, new = (
        np.array(
            [own.ordered_share, own.spoilage_factor, filled(own.life_left_days, lives_behind_depots(own))]
        )
        for own in (placed, found)
    )
    weight = placed.demand_mean * (placed.supplied_by != "")
    change = step * np.abs(np.log((new + 0.01) / (old + 0.01)))[[0, 2]].sum(axis=0)
    share, factor, left = old + step * (new - old)
    moved = without_waits(placed).changed(ordered_share=share, spoilage_factor=factor, life_left_days=left)
    return moved, partial_sums(np.zeros(len(placed), np.intp), 1, weight * change, weight)


def settle(
    items: Partitions[Rows],
    respond: Callable[[Partitions[Rows]], tuple[Partitions[Rows], Partitions[Rows]]],
) -> tuple[Partitions[Rows], bool]:
    """Repeats `respond` until its feedback has stopped moving.

    `respond` gives the items behind placed depots, and their `feedback`. Returns the last placed items, and
    whether they have settled. More orders mean longer waits and so fewer orders, and later steps are shorter
    to damp that.
    """
    for turn in range(_MOST_ROUNDS):
        placed, found = respond(items)
        items, sums = placed.step(_moved_towards, 1 / max(turn, 1), beside=[found])
        change, weight = finish_sums(sums)[:, 0]
        if turn and change <= _SETTLED * weight:
            return placed, True
    return placed, False


def _at_evaluated_levels(items: Rows, options: ModelOptions) -> Rows:
    """Gives the stores the waits that follow from their depots' `evaluated_level`."""
    if not items.has(Rows.supplied_by):
        return items
    network = build_network(items := without_waits(items), build_models(items, options), options)
    return with_corrected_waits(with_depot_levels(items, network, items.evaluated_level[network.rows.depots]))


def with_depots_at_cover(items: Rows, options: ModelOptions) -> Rows:
    """Gives each depot a level of its `depot_cover_days` of demand, and its stores the waits that follow.

    This spares a replay the search for the depots' levels. One without that figure covers its lead time.
    """
    keeping = build_models(items.without(Expiry), options)
    network = build_network(items, keeping, options)
    rows = network.rows.depots
    level = filled(items.depot_cover_days, items.lead_days)[rows] * network.throughput[0]
    level = np.where(keeping.is_whole[rows], np.rint(level), level)
    fixed = items.fixed_level[rows]
    return with_corrected_waits(with_depot_levels(items, network, np.where(np.isnan(fixed), level, fixed)))


def _feedback_at_evaluated_levels(placed: Rows, options: ModelOptions) -> Rows:
    return feedback(placed, build_models(placed, options), placed.evaluated_level)


def behind_depots(items: Partitions[Rows], options: ModelOptions) -> Partitions[Rows]:
    """Gives the items their waits, and the depots their outcomes, with each row at its `evaluated_level`."""

    def respond(rows: Partitions[Rows]) -> tuple[Partitions[Rows], Partitions[Rows]]:
        placed = rows.map(_at_evaluated_levels, options)
        return placed, placed.map(_feedback_at_evaluated_levels, options)

    return (
        settle(items, respond)[0]
        if any(items.collect(has_feedback, options))
        else items.map(_at_evaluated_levels, options)
    )
