"""Plays a sample of a plan in the simulator, on drawn demand and without dates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.assortment import Assortment, Levels
from fillpoint.engine.allocation.bounds import REASONS
from fillpoint.engine.items import (
    Cover,
    Dates,
    Rows,
    is_bought_jointly,
    networks_of,
    supply_calendar,
)
from fillpoint.engine.models import with_model_columns
from fillpoint.engine.numerics import Floats, Integers, filled, ratio
from fillpoint.engine.partitions import (
    Partitions,
    text_hashes,
)
from fillpoint.engine.replenishment import (
    ASKED,
    DAYS,
    DEMAND,
    SERVED,
    SHIPPED_AT_ONCE,
    THROWN_AWAY,
    Policies,
    Timetable,
    customers_of,
    draw_demand,
    drawn_timetable,
    lines_of,
    mean_stock,
    play,
    served_share,
    shelves_of,
)
from fillpoint.schemas.options import ModelOptions

SERIES_BEHIND_DEPOTS, SKUS_BEHIND_DEPOTS, _MOST_SERIES = 4000, 60, 60_000
_SERIES_WEEKS, _MOST_WEEKS, _LEAST_CYCLES, _MOST_SHORTENING = 160_000, 4000, 8, 4
# Stores run short together, so a chain behind depots must be played longer for the same precision.
LONGER_BEHIND_DEPOTS = 3
_MOST_URGENCY, MOST_PLAYS, CLOSE_ENOUGH = 8.0, 6, 0.02


def as_policy(assortment: Assortment, levels: Levels) -> Rows:
    """Gives the items with all that the simulator needs of their policy, and with what the model expects."""
    models, items = assortment.models, assortment.items
    is_capped = (levels.level >= assortment.bounds.caps - 1e-9) & (assortment.bounds.cap_reason > 0)
    stock, waste = assortment.stock_and_waste(levels)
    return with_model_columns(items, models).changed(
        reorder_level=levels.level + items.firm_quantity,
        bound=pd.array(REASONS, "str").take(assortment.bounds.cap_reason * is_capped),
        weight=assortment.weight,
        fill_rate=1 - levels.shortfall,
        on_hand=stock,
        daily_waste=waste,
        own_variance=models.variance,
        law=models.laws,
    )


class Outcomes(NamedTuple):
    """By row of a sample. Shortages are weighted, and stock and waste are at cost."""

    weight: Floats
    missed: Floats
    model_missed: Floats
    stock: Floats
    model_stock: Floats
    waste: Floats
    model_waste: Floats
    shortages: Floats
    """About the number of days on which it ran short."""
    late: Floats
    model_late: Floats
    """What a depot under terms does not ship on the day."""

    def fill_rates(self) -> tuple[float, float]:
        """Gives the fill rate that the model promises, and the one that was delivered."""
        promised, delivered = 1 - ratio(
            np.array([self.model_missed.sum(), self.missed.sum()]), self.weight.sum(), 0.0
        )
        return float(promised), float(delivered)

    def miss(self) -> float:
        """Gives the logarithm of the shortage against the model's."""
        promised, delivered = self.fill_rates()
        return float(np.log((1 - delivered + 1e-5) / (1 - promised + 1e-5)))

    def depot_miss(self) -> float:
        """Gives the same of the depots that order under terms."""
        return float(np.log((self.late.sum() + 1e-5) / (self.model_late.sum() + 1e-5)))


class Draws(NamedTuple):
    """The draws on which a sample is played, again and again."""

    timetable: Timetable
    demand: Floats
    slot: Integers

    @staticmethod
    def of(policy: Rows, length: int = 1) -> "Draws":
        """Draws demand and lead times for a sample, for `length` times the usual number of weeks."""
        cycle = int(np.ceil(np.quantile(policy.protection_days + policy.shelf_lives, 0.98) / 7))
        # Each review takes time, so frequent ones shorten the simulation, but only so far.
        work = np.clip(7 / np.maximum(policy.review_days, 1), 1, _MOST_SHORTENING).sum()
        weeks = max(min(int(length * _SERIES_WEEKS / work), _MOST_WEEKS), _LEAST_CYCLES * cycle)
        slot = np.repeat([-1, 0], [14 * cycle, 7 * weeks])
        mean = policy.customer_mean
        customers = customers_of(policy, mean, policy.own_variance, policy.law)
        rows = np.arange(len(policy))
        timetable = drawn_timetable(policy, supply_calendar(policy), len(slot), customers["seed"] // 3)
        return Draws(
            timetable, draw_demand(customers, rows, 0 * rows, len(slot), 1.5, np.zeros((0, 0))), slot
        )

    def play(self, policy: Rows, options: ModelOptions, urgency: float = 1.0) -> Outcomes:
        """Plays a policy on these draws, and sets each row's outcome beside the model's."""
        shelves = shelves_of(policy, policy.case_pack, options)
        policies = Policies(policy.reorder_level[None], 0 * self.slot, lines_of(policy, urgency)[None])
        tallies = play(shelves, self.timetable, policies, self.demand, self.slot)[:, 0]
        weight, cost = policy.weight, policy.unit_cost
        shortfall = 1 - served_share(tallies[:, SERVED], tallies[:, DEMAND])
        flow = filled(policy.depot_mean, 0.0) * is_bought_jointly(policy)
        return Outcomes(
            weight,
            weight * shortfall,
            weight * (1 - policy.fill_rate),
            cost * mean_stock(tallies),
            cost * policy.on_hand,
            policy.waste_costs * tallies[:, THROWN_AWAY] / tallies[:, DAYS],
            policy.waste_costs * policy.daily_waste,
            shortfall * np.minimum(tallies[:, DEMAND], tallies[:, DAYS]) * (weight > 0),
            flow * (1 - served_share(tallies[:, SHIPPED_AT_ONCE], tallies[:, ASKED])),
            flow * policy.depot_shortfall,
        )


def _undated(rows: Rows) -> Rows:
    """Takes the dates out of a sample, and sorts it, so that its partitions play no part."""
    steady = rows.changed(reorder_level=rows.reorder_level - rows.firm_quantity)
    steady = steady.without(Dates, Cover, Rows.allowed_change, Rows.previous_level)
    return steady[steady.in_order(Rows.store, Rows.sku)].renumbered()


def network_fractions(items: Rows) -> Floats:
    """Gives each row of a depot or its stores a random fraction by its SKU, and the others infinity."""
    networks, fractions = networks_of(items), np.full(len(items), np.inf)
    rows = np.append(networks.stores, networks.depots)
    fractions[rows] = pd.util.hash_array(text_hashes(items.sku[rows])) / 2.0**64
    return fractions


def _sizes(fractions: Floats) -> tuple[int, int, float]:
    """Counts the rows that can be sampled and their fractions, and gives the least of those."""
    known = fractions[np.isfinite(fractions)]
    return len(known), len(np.unique(known)), float(known.min(initial=np.inf))


def _taken(rows: Rows, fractions: Floats, share: float) -> Rows:
    return rows[fractions <= share]


def sample_of(
    rows: Partitions[Rows], fractions: Partitions[Floats], series: int, trees: int = 0
) -> Partitions[Rows] | None:
    """Brings about so many series together on one worker, or more where that takes so many trees."""
    counts, distinct, least = zip(*fractions.collect(_sizes), strict=True)
    if not sum(counts):
        return None
    share = min(max(series / sum(counts), trees / sum(distinct)), _MOST_SERIES / sum(counts))
    return rows.map(_taken, max(share, min(least)), beside=[fractions]).merge(Rows.joined).map(_undated)


def slope_of(tried: list[tuple[float, float]], slope: float) -> float:
    """Gives how fast the miss falls with the logarithm of a factor, from the last two that were tried."""
    if len(tried) < 2 or tried[-1][0] == tried[-2][0]:
        return slope
    (before, missed_before), (now, missed) = tried[-2:]
    return float(np.clip((missed_before - missed) / (now - before), 0.3 * slope, 6 * slope))


def fit_urgency(
    play_at: Callable[[float], Outcomes], miss: Callable[[Outcomes], float], within: float = CLOSE_ENOUGH
) -> tuple[float, Outcomes]:
    """Finds the urgency at which the rule misses what the model does. That falls about as 1 / urgency."""
    urgency, found = 1.0, dict[float, Outcomes]()
    while len(found) < MOST_PLAYS and urgency not in found:
        found[urgency] = played = play_at(urgency)
        if abs(miss(played)) >= within:
            slope = slope_of([(np.log(tried), miss(own)) for tried, own in found.items()], 1.0)
            urgency *= np.exp(miss(played) / slope)
            urgency = round(float(np.clip(urgency, 1 / _MOST_URGENCY, _MOST_URGENCY)), 3)
    return min(found.items(), key=lambda trial: abs(miss(trial[1])))
