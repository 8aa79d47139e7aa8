"""Plays a sample of a plan in the simulator, on drawn demand and without dates.

The model cannot cover every mix of features. So the simulator corrects the waits behind depots, measures how
urgent the rule for purchase orders must be, and says how much stock and waste the plan really has.
"""

from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.allocation import Allocation
from fillpoint.engine.allocation.assortment import Assortment, Levels
from fillpoint.engine.allocation.bounds import REASONS
from fillpoint.engine.allocation.depots import answer_of, placed_at
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.items import (
    COVER_COLUMNS,
    DATED_COLUMNS,
    Scopes,
    delivery_weekdays,
    firm_quantities,
    has_label,
    is_bought_jointly,
    networks_of,
    numbers,
    order_keys,
    protection_days,
    shelf_lives,
    supply_calendar,
    waste_costs,
)
from fillpoint.engine.models import has_feedback, laws_of, with_corrected_waits, with_model_columns
from fillpoint.engine.numerics import Flags, Floats, Integers, ratio
from fillpoint.engine.partitions import Partitions, finish_sums, join_frames, partial_sums, text_hashes
from fillpoint.engine.replenishment import (
    DAYS,
    DEMAND,
    SERVED,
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
from fillpoint.schemas.summary import Terms
from fillpoint.schemas.tables import KEYS

_SERIES_ON_ORDERS, _SERIES_BEHIND_DEPOTS, _SKUS_BEHIND_DEPOTS, _MOST_SERIES = 2000, 4000, 60, 60_000
_SERIES_WEEKS, _MOST_WEEKS, _LEAST_CYCLES, _MOST_SHORTENING = 160_000, 4000, 8, 4
# Stores run short together, so a chain behind depots must be played longer for the same precision.
_LONGER_BEHIND_DEPOTS = 3
_MOST_URGENCY, _MOST_WAIT_FACTOR, _ROUNDS, _CLOSE_ENOUGH = 8.0, 50.0, 6, 0.02
# A scope's own miss counts for half where it has this many days short.
_SHORTAGES_TO_TRUST = 300.0


def needs_correction(items: pd.DataFrame, options: ModelOptions) -> bool:
    """Tells whether any depot meets a feature for which its model is only a first guess."""
    networks = networks_of(items)
    rows = np.append(networks.stores, networks.depots)
    is_special = (
        (delivery_weekdays(items) > 0) | is_bought_jointly(items) | (options.depot_shortages == "cut")
    )
    return bool(is_special[rows].any()) or has_feedback(items, options)


def as_policy(assortment: Assortment, levels: Levels) -> pd.DataFrame:
    """Gives the items with all that the simulator needs of their policy, and with what the model expects."""
    models, items = assortment.models, assortment.items
    is_capped = (levels.level >= assortment.bounds.caps - 1e-9) & (assortment.bounds.cap_reason > 0)
    stock, waste = assortment.stock_and_waste(levels)
    return with_model_columns(items, models).assign(
        reorder_level=levels.level + firm_quantities(items),
        bound=pd.array(REASONS, "str").take(assortment.bounds.cap_reason * is_capped),
        weight=assortment.weight,
        fill_rate=1 - levels.shortfall,
        on_hand=stock,
        daily_waste=waste,
        own_variance=models.variance,
        law=laws_of(models),
    )


class _Played(NamedTuple):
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


class _Days(NamedTuple):
    """The draws on which a sample is played, again and again."""

    timetable: Timetable
    demand: Floats
    slot: Integers

    @staticmethod
    def of(policy: pd.DataFrame, length: int = 1) -> "_Days":
        cycle = int(np.ceil(np.quantile(protection_days(policy) + shelf_lives(policy), 0.98) / 7))
        # Each review takes time, so frequent ones shorten the simulation, but only so far.
        work = np.clip(7 / np.maximum(numbers(policy, "review_days"), 1), 1, _MOST_SHORTENING).sum()
        weeks = max(min(int(length * _SERIES_WEEKS / work), _MOST_WEEKS), _LEAST_CYCLES * cycle)
        slot = np.repeat([-1, 0], [14 * cycle, 7 * weeks])
        mean = numbers(policy, "own_demand_mean", numbers(policy, "demand_mean"))
        customers = customers_of(policy, mean, numbers(policy, "own_variance"), policy["law"].to_numpy())
        rows = np.arange(len(policy))
        timetable = drawn_timetable(policy, supply_calendar(policy), len(slot), customers["seed"] // 3)
        return _Days(
            timetable, draw_demand(customers, rows, 0 * rows, len(slot), 1.5, np.zeros((0, 0))), slot
        )

    def play(self, policy: pd.DataFrame, options: ModelOptions, urgency: float = 1.0) -> _Played:
        shelves = shelves_of(policy, numbers(policy, "case_pack"), options)
        policies = Policies(
            numbers(policy, "reorder_level")[None], 0 * self.slot, lines_of(policy, urgency)[None]
        )
        tallies = play(shelves, self.timetable, policies, self.demand, self.slot)[:, 0]
        weight, cost = numbers(policy, "weight"), numbers(policy, "unit_cost")
        shortfall = 1 - served_share(tallies[:, SERVED], tallies[:, DEMAND])
        return _Played(
            weight,
            weight * shortfall,
            weight * (1 - numbers(policy, "fill_rate")),
            cost * mean_stock(tallies),
            cost * numbers(policy, "on_hand"),
            waste_costs(policy) * tallies[:, THROWN_AWAY] / tallies[:, DAYS],
            waste_costs(policy) * numbers(policy, "daily_waste"),
            shortfall * np.minimum(tallies[:, DEMAND], tallies[:, DAYS]) * (weight > 0),
        )


def _undated(rows: pd.DataFrame) -> pd.DataFrame:
    """Takes the dates out of a sample, and sorts it, so that its partitions play no part."""
    steady = rows.assign(reorder_level=numbers(rows, "reorder_level") - firm_quantities(rows))
    dated = [*DATED_COLUMNS, *COVER_COLUMNS, "allowed_change", "previous_level"]
    return steady.drop(columns=dated, errors="ignore").sort_values(KEYS, ignore_index=True)


def _network_fractions(items: pd.DataFrame) -> Floats:
    """Gives each row of a depot or its stores a random fraction by its SKU, and the others infinity."""
    networks, fractions = networks_of(items), np.full(len(items), np.inf)
    rows = np.append(networks.stores, networks.depots)
    fractions[rows] = pd.util.hash_array(text_hashes(items["sku"].iloc[rows])) / 2.0**64
    return fractions


def _sizes(fractions: Floats) -> tuple[int, int, float]:
    """Counts the rows that can be sampled and their fractions, and gives the least of those."""
    known = fractions[np.isfinite(fractions)]
    return len(known), len(np.unique(known)), float(known.min(initial=np.inf))


def _taken(rows: pd.DataFrame, fractions: Floats, share: float) -> pd.DataFrame:
    return rows[fractions <= share]


def _sample(
    rows: Partitions[pd.DataFrame], fractions: Partitions[Floats], series: int, trees: int = 0
) -> Partitions[pd.DataFrame] | None:
    """Brings about so many series together on one worker, or more where that takes so many trees."""
    counts, distinct, least = zip(*fractions.collect(_sizes), strict=True)
    if not sum(counts):
        return None
    share = min(max(series / sum(counts), trees / sum(distinct)), _MOST_SERIES / sum(counts))
    return rows.map(_taken, max(share, min(least)), beside=[fractions]).merge(join_frames).map(_undated)


def _slope(tried: list[tuple[float, float]], slope: float) -> float:
    """Gives the slope with which the miss falls by the logarithm of a factor, from the last two (factor,
    miss)."""
    if len(tried) < 2 or tried[-1][0] == tried[-2][0]:
        return slope
    (before, missed_before), (now, missed) = tried[-2:]
    return float(np.clip((missed_before - missed) / (now - before), 0.3 * slope, 2 * slope))


def _fit_waits(
    sample: pd.DataFrame, problem: Problem, stores: list[str] | None, multipliers: Floats
) -> Floats:
    placed = placed_at(sample, problem, stores, multipliers)
    scope, count = problem.scopes.codes(sample), len(multipliers)
    is_counted = sample["store"].isin(stores).to_numpy() if stores else 1.0
    factors, days, tried, best = np.zeros(count), None, list[tuple[float, float]](), (np.inf, np.zeros(count))
    for _ in range(_ROUNDS):
        found = answer_of(
            with_corrected_waits(placed.assign(wait_factor=np.exp(factors[scope]))),
            problem,
            stores,
            multipliers,
        )
        policy = as_policy(found.assortment, found.levels)
        days = days or _Days.of(policy, _LONGER_BEHIND_DEPOTS)
        played = days.play(policy.assign(weight=policy["weight"] * is_counted), problem.options)
        missed, expected, shortages = (
            np.bincount(scope, column, count)
            for column in (played.missed, played.model_missed, played.shortages)
        )
        trust = shortages / (shortages + _SHORTAGES_TO_TRUST)
        misses = played.miss() + trust * (
            np.log(ratio(missed + 1e-12, expected).clip(0.1, 10)) - played.miss()
        )
        error = float(np.average(np.abs(misses), weights=expected + 1e-300))
        best = min(best, (error, factors), key=itemgetter(0))
        if error < _CLOSE_ENOUGH:
            break
        tried.append((float(np.average(factors, weights=expected + 1e-300)), played.miss()))
        factors = np.clip(
            factors + misses / _slope(tried, 0.3), *np.log([1 / _MOST_WAIT_FACTOR, _MOST_WAIT_FACTOR])
        )
    return np.asarray(np.exp(best[1]).round(3))


def _with_wait_factors(items: pd.DataFrame, scopes: Scopes, factors: Floats) -> pd.DataFrame:
    return items.assign(wait_factor=factors[scopes.codes(items)])


def with_wait_factors(
    placed: Partitions[pd.DataFrame], problem: Problem, stores: list[str] | None, multipliers: Floats
) -> Partitions[pd.DataFrame]:
    """Gives each row the `wait_factor` with which the stores of its scope get in simulation what the model
    says."""
    sample = _sample(placed, placed.map(_network_fractions), _SERIES_BEHIND_DEPOTS, _SKUS_BEHIND_DEPOTS)
    factors = (
        sample.collect(_fit_waits, problem.without_items(), stores, multipliers)[0]
        if sample
        else np.ones(len(multipliers))
    )
    return placed.map(_with_wait_factors, problem.scopes, factors)


def _fit_urgency(policy: pd.DataFrame, options: ModelOptions) -> tuple[float, _Played]:
    """What is missed falls about as 1 / urgency."""
    days, urgency, found = _Days.of(policy), 1.0, dict[float, _Played]()
    while len(found) < _ROUNDS and urgency not in found:
        found[urgency] = played = days.play(policy, options, urgency)
        if abs(played.miss()) >= _CLOSE_ENOUGH:
            slope = _slope([(np.log(tried), own.miss()) for tried, own in found.items()], 1.0)
            urgency = round(
                float(np.clip(urgency * np.exp(played.miss() / slope), 1 / _MOST_URGENCY, _MOST_URGENCY)), 3
            )
    return min(found.items(), key=lambda trial: abs(trial[1].miss()))


def _play_networks(policy: pd.DataFrame, options: ModelOptions) -> _Played:
    return _Days.of(policy, _LONGER_BEHIND_DEPOTS).play(policy, options)


def _is_on_a_direct_order(policy: pd.DataFrame) -> Flags:
    return np.asarray(is_bought_jointly(policy) & np.isinf(_network_fractions(policy)))


def _usual_order_fractions(policy: pd.DataFrame) -> Floats:
    """Where a closure, a launch or an end sets a level, a simulation without dates says nothing."""
    is_usual = _is_on_a_direct_order(policy) & ~has_label(policy, "cover_reason")
    return np.where(is_usual, order_keys(policy) / 2.0**63, np.inf)


def _usual_network_fractions(policy: pd.DataFrame) -> Floats:
    is_special = policy["sku"].isin(policy["sku"][has_label(policy, "cover_reason")])
    return np.where(is_special, np.inf, _network_fractions(policy))


def _values(policy: pd.DataFrame) -> Integers:
    """Adds up stock and waste at cost, of the rows that are alone, on direct orders, and with depots."""
    part = _is_on_a_direct_order(policy) + 2 * np.isfinite(_network_fractions(policy))
    stock, waste = (
        numbers(policy, "on_hand") * numbers(policy, "unit_cost"),
        numbers(policy, "daily_waste") * waste_costs(policy),
    )
    return partial_sums(part, 3, stock, waste)


class Checked(NamedTuple):
    """What the simulator found of a plan."""

    terms: Terms
    """Its factors are those of the whole plan."""
    behind_depots: tuple[float, float] | None
    """The fill rate that the model promises the stores of a sample, and the one that they got."""


def play_plan(allocation: Allocation, *, is_calibrated: bool = False) -> Checked:
    """Plays samples of a plan's purchase orders and of its depots, each on a worker.

    A calibration has played the depots already, so its factors on their stock and waste are not given again.
    """
    options = allocation.problem.options
    policy = allocation.problem.assortments.map(as_policy, beside=[allocation.levels])
    terms, behind_depots, played = Terms(), None, dict[int, _Played]()
    if sample := _sample(policy, policy.map(_usual_order_fractions), _SERIES_ON_ORDERS):
        terms.urgency, played[1] = sample.collect(_fit_urgency, options)[0]
        terms.promised_fill_rate, terms.delivered_fill_rate = played[1].fill_rates()
    if allocation.is_corrected and (
        sample := _sample(
            policy, policy.map(_usual_network_fractions), _SERIES_BEHIND_DEPOTS, _SKUS_BEHIND_DEPOTS
        )
    ):
        networks = sample.collect(_play_networks, options)[0]
        behind_depots = networks.fill_rates()
        played |= {} if is_calibrated else {2: networks}
    values, factors = finish_sums(policy.collect(_values)), np.ones((2, 3))
    for part, own in played.items():
        factors[:, part] = ratio(
            np.array([own.stock.sum(), own.waste.sum()]),
            np.array([own.model_stock.sum(), own.model_waste.sum()]),
        )
    terms.stock_factor, terms.waste_factor = (
        ratio((values * factors).sum(axis=1), values.sum(axis=1)).round(4).tolist()
    )
    return Checked(terms, behind_depots)
