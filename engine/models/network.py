"""The depots of a partition with their stores, as records, and their outcome at given levels."""

from typing import NamedTuple

import numpy as np

from fillpoint.engine.items import (
    Networks,
    PlacedDepots,
    Rows,
    Waits,
    networks_of,
    supply_calendar,
    weekday_patterns,
    whole_days,
)
from fillpoint.engine.models.build import drawn_moments, lot_sizes
from fillpoint.engine.models.draws import DEPOT, DRAW, kind_of_store, order_pattern
from fillpoint.engine.models.item_models import ItemModels
from fillpoint.engine.models.trucks import WAIT_FIGURES, trial_days
from fillpoint.engine.models.waits import depot_at, depot_waste
from fillpoint.engine.numerics import (
    COUNT,
    GAMMA,
    Flags,
    Floats,
    Integers,
    Records,
    compiled,
    is_whole,
    ratio,
)
from fillpoint.engine.partitions import key_hashes
from fillpoint.schemas.options import ModelOptions


class Network(NamedTuple):
    rows: Networks
    depots: Records
    draws: Records
    """In the order of `rows.stores`."""
    throughput: Floats
    """Mean and variance a day, by depot."""


def without_waits(items: Rows) -> Rows:
    """Takes from the items all that follows from the depots' levels."""
    return items.without(Waits, PlacedDepots, Rows.depot_mean, Rows.depot_sd)


def _set_rhythms(records: Records, items: Rows, days: Floats) -> Flags:
    """Says when each item orders, if that is every so many `days` on average.

    Gives those that have trucks.
    """
    calendar = supply_calendar(items)
    is_usual = (days == items.review_days) & (items.cover_reason == "")
    records["weekdays"] = calendar.orders * is_usual
    records["review"] = whole_days(days, 1)
    first_weekday = np.log2(np.maximum(calendar.truck_days & -calendar.truck_days, 1))
    records["phase"] = first_weekday * (records["weekdays"] == 0)
    return np.asarray(calendar.truck_days > 0)


def _set_weeks(draws: Records, patterns: Floats) -> None:
    """An order replaces what was sold since the order before it."""
    orders = draws["weekdays"][:, None] >> np.arange(7) & 1
    draws["orders_by"] = orders.cumsum(axis=1)
    patterns = 7 * patterns / patterns.sum(axis=1, keepdims=True)
    by_last_order = np.maximum.accumulate(
        np.where(orders, patterns.cumsum(axis=1) - patterns, -np.inf), axis=1
    )
    draws["days_by"] = np.nan_to_num(np.maximum(by_last_order, by_last_order[:, -1:] - 7), neginf=0)


def build_network(items: Rows, models: ItemModels, options: ModelOptions) -> Network:
    """Makes the records of a partition's depots, and of what their stores draw."""
    rows = networks_of(items)
    depots = np.zeros(len(rows.depots), DEPOT)
    draws = np.zeros(len(rows.stores), DRAW)
    first = rows.starts[:-1]
    drawn = np.array(drawn_moments(items, models.mean, models.variance)) * items.ordered_share
    draws["mean"], draws["variance"] = drawn[:, rows.stores]
    draws["lot"] = models.lots[rows.stores]
    rhythms = np.zeros(len(items), DRAW)
    days = items.review_days
    days[rows.depots] = items.cycle_days[rows.depots]
    depots["cuts"] = options.depot_shortages == "cut"
    draws["waits_for_truck"] = _set_rhythms(rhythms, items, days)[rows.stores] | (
        options.depot_shortages == "cut"
    )
    for name in ("weekdays", "review", "phase"):
        draws[name], depots[name] = rhythms[name][rows.stores], rhythms[name][rows.depots]
    _set_weeks(draws, weekday_patterns(items)[rows.stores])
    depots["seed"] = key_hashes(items[rows.depots]) >> np.uint64(2)
    depots["life"] = items.shelf_lives[rows.depots]
    depots["lead_time"] = whole_days(items.lead_days)[rows.depots]
    depots["lead_time_sd"] = items.lead_time_sd_days[rows.depots]
    depots["togetherness"] = items.togetherness[rows.depots]
    depots["own_mean"] = models.mean[rows.depots]
    depots["own_variance"] = models.variance[rows.depots]
    if not len(depots):
        return Network(rows, depots, draws, np.zeros((2, 0)))
    mean = np.add.reduceat(draws["mean"], first) + depots["own_mean"]
    variance = np.add.reduceat(draws["variance"], first) * depots["togetherness"] + depots["own_variance"]
    depots["lot"] = lot_sizes(items[rows.depots], mean, models.holding_cost[rows.depots])
    is_whole_store = models.is_whole[rows.stores] & is_whole(draws["lot"])
    is_counted = np.logical_and.reduceat(is_whole_store, first) & is_whole(depots["lot"])
    packs = np.gcd.reduceat(np.maximum(np.rint(draws["lot"]), 1).astype(np.int64), first)
    depots["family"] = np.where(is_counted, COUNT, GAMMA)
    depots["unit"] = np.where(is_counted & (depots["own_mean"] == 0), packs, 1.0)
    is_fine = ~is_counted & ~models.is_whole[rows.depots] | ~np.logical_and.reduceat(is_whole_store, first)
    depots["unit"][is_fine] = 2.0 ** np.floor(np.log2(np.sqrt(variance[is_fine]) / 8 + 1e-3)).clip(max=0)
    return Network(rows, depots, draws, np.stack([mean, variance]))


@compiled
def _outcomes(depots: Records, starts: Integers, draws: Records, levels: Floats) -> tuple[Floats, Floats]:
    """Gives the outcome of each depot at its level, and the waits of each store."""
    of_depots = np.zeros((4, len(depots)))
    of_stores = np.zeros((3, len(draws)))
    for row in range(len(depots)):
        pattern = order_pattern(depots[row], draws[starts[row] : starts[row + 1]])
        trial, waits = (
            trial_days(depots[row], pattern, draws[starts[row] : starts[row + 1]]),
            np.zeros((len(pattern.kinds), WAIT_FIGURES)),
        )
        of_depots[0, row], of_depots[1, row], of_depots[2, row] = depot_at(
            depots[row], pattern, trial, levels[row], waits
        )
        of_depots[3, row] = depot_waste(depots[row], pattern, levels[row])
        for store in range(starts[row], starts[row + 1]):
            for column in range(3):
                of_stores[column, store] = waits[kind_of_store(pattern.kinds, draws[store]), column]
    return of_depots, of_stores


def with_depot_levels(items: Rows, network: Network, levels: Floats) -> Rows:
    """Gives the items the waits and the depots' outcomes that follow from a level for each depot."""
    rows = network.rows
    outcomes, waits = np.full((8, len(items)), np.nan), np.zeros((3, len(items)))
    of_depots, waits[:, rows.stores] = _outcomes(
        network.depots, rows.starts, network.draws, np.maximum(levels, 0)
    )
    outcomes[:, rows.depots] = levels, network.depots["lot"], *network.throughput, *of_depots
    level, lot, mean, variance, on_hand, shortfall, own_shortfall, waste = outcomes
    return items.changed(
        depot_level=level,
        depot_lot=lot,
        depot_mean=mean,
        depot_sd=np.sqrt(variance),
        depot_on_hand=on_hand,
        depot_shortfall=shortfall,
        depot_own_shortfall=own_shortfall,
        depot_waste=waste,
        wait_chance=waits[0],
        expected_wait_days=waits[1],
        wait_sd_days=waits[2],
    )


def with_corrected_waits(items: Rows) -> Rows:
    """Multiplies each row's wait by its `wait_factor`.

    Of a long wait, only as many days are scaled as demand varies by. Else a small factor would empty a shelf.
    """
    if not items.has(Rows.wait_factor):
        return items
    factor, wait = items.wait_factor, items.expected_wait_days
    mean, deviation = items.demand_mean, items.stated_deviation
    deviation = np.where(np.isnan(deviation), np.sqrt(mean), deviation)
    spread_days = ratio(deviation * np.sqrt(items.protection_days + wait), mean, np.inf)
    return items.changed(
        expected_wait_days=wait + (factor - 1) * np.fmin(wait, np.maximum(spread_days, 1)),
        wait_sd_days=factor * items.wait_sd_days,
    )
