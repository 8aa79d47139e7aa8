"""Sets the depots' levels, by a search on λ in which each answers together with its stores.

The best level of a depot hardly moves with λ, so this search is short. The one that follows, on the stores'
levels behind those depots, meets the goal exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import TypeVar

import numpy as np

from fillpoint.engine.allocation.assortment import Assortment, prepare
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.allocation.rounds import Standing, answer, begin, may_be_held
from fillpoint.engine.allocation.rules import make_rule, shortfall_times_multiplier
from fillpoint.engine.items import DAYS_PER_YEAR, Corrections, Rows
from fillpoint.engine.models import (
    BUYER,
    CHOICE,
    Network,
    build_network,
    with_depot_levels,
    without_waits,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, Records, filled, ratio
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.schemas.summary import Depots

State = TypeVar("State")
_MOST_ROUNDS = 8
# In the logarithms of missed demand, and of λ.
_CLOSE_ENOUGH, _FAR_MOVE = 0.08, 0.4
# Of a SKU's whole cost, for each unit of --hold-tolerance.
_HOLD_SHARE = 0.1


@dataclass(frozen=True)
class _Joint:
    standing: Standing
    """As if no order waited. It answers for the rows that come direct."""
    network: Network
    is_counted: Flags
    choices: Records
    buyers: Records


def _keeping_current(items: Rows, stores: list[str] | None) -> Rows:
    """Fixes the levels of the stores outside the solve, which their depot must still serve."""
    if stores is None:
        return items
    kept = filled(items.current_reorder_level, items.previous_level)
    is_outside = ~items.store.isin(stores)
    return items.changed(fixed_level=filled(items.fixed_level, np.where(is_outside, kept, np.nan)))


def _standing(assortment: Assortment, problem: Problem) -> Standing:
    if problem.is_by_cost:
        assortment = assortment.weighted_by_shortage_cost()
    elif problem.options.budget and problem.options.budget_kind == "stock-value":
        assortment = assortment.costed_by_value()
    return begin(assortment, make_rule(assortment, "h2"), is_rough=True)


def _prepared(items: Rows, problem: Problem, stores: list[str] | None) -> Assortment:
    return prepare(_keeping_current(items, stores), problem.options, problem.scopes, problem.floors)


def _is_counted(items: Rows, stores: list[str] | None) -> Flags:
    return np.full(len(items), True) if stores is None else np.asarray(items.store.isin(stores))


def _open(
    items: Rows, problem: Problem, stores: list[str] | None, holds_levels: bool
) -> tuple[_Joint, Integers]:
    """Makes a partition's records. Also gives the weight of each scope, and its missed demand times λ."""
    standing = _standing(_prepared(without_waits(items), problem, stores), problem)
    assortment = standing.assortment
    items, models, options = assortment.items, assortment.models, problem.options
    network = build_network(items, models, options)
    floor = problem.floors[assortment.scope]
    rows = network.rows.stores
    buyers = np.zeros(len(network.draws), BUYER)
    spoilage_factor = items.spoilage_factor
    buyers["cost"] = (assortment.cost * spoilage_factor)[rows]
    buyers["floor"] = assortment.floor.level[rows]
    buyers["cap"] = assortment.bounds.caps[rows]
    buyers["level"] = np.nan
    buyers["most_shortfall"] = 1 - filled(items.min_fill_rate, floor)[rows]

    rows = network.rows.depots
    choices = np.zeros(len(network.depots), CHOICE)
    previous = items.previous_level[rows]
    change = filled(items.allowed_change, np.inf)[rows]
    least = filled(items.min_level, 0.0)[rows]
    fixed = items.fixed_level[rows]
    most = np.fmin(
        filled(items.max_level, np.inf)[rows],
        items.max_cover_days[rows] * network.throughput[0],
    )
    fixed = np.where(items.cover_cycle_days[rows] == 0, 0.0, fixed)
    lowest = np.fmax(np.maximum(least, 0), np.minimum(previous - change, most))
    choices["floor"] = np.where(np.isnan(fixed), lowest, fixed)
    choices["cap"] = np.where(np.isnan(fixed), np.fmax(np.fmin(previous + change, most), lowest), fixed)
    choices["most_shortfall"] = 1 - filled(items.min_fill_rate, 0.0)[rows]
    choices["least_shortfall"] = 1 - filled(items.max_fill_rate, 1.0)[rows]
    # A depot that is a scope of its own has no other row to make up for its customers.
    own_floor = problem.targets[assortment.scope] if options.scope == "store" else floor
    choices["most_own_shortfall"] = np.where(models.mean > 0, 1 - own_floor - 1e-9, 1.0)[rows]
    choices["cost"] = (assortment.cost * spoilage_factor)[rows]
    choices["waste_cost"] = (
        assortment.cost * ratio(DAYS_PER_YEAR * items.waste_costs, models.holding_cost, 0.0)
    )[rows]
    choices["previous"] = previous
    choices["level"] = previous if items.has(Corrections) else np.nan  # without a level, a scan comes first
    choices["hold_share"] = _HOLD_SHARE * options.hold_tolerance * holds_levels * may_be_held(items)[rows]

    is_counted = _is_counted(items, stores)
    weight = assortment.weight * is_counted
    constant = weight * spoilage_factor * shortfall_times_multiplier(assortment, standing.rule)
    sums = assortment.sums(weight, constant)
    return _Joint(standing, network, is_counted, choices, buyers), sums


def _answer(
    joint: _Joint, multipliers: Floats, *, scans: bool, finds_bounds: bool = False
) -> tuple[_Joint, Floats, Floats]:
    """Solves a partition's depots and stores at these multipliers, and gives each row's shortfall and stock.

    The last multiplier is for rows outside every scope. Unless it `scans`, a depot starts from its last
    level. `finds_bounds` is as for `solve_networks`.
    """
    assortment, (rows, depots, draws, _) = joint.standing.assortment, joint.network
    price = multipliers[assortment.scope] * assortment.weight
    choices = joint.choices.copy()
    buyers = joint.buyers.copy()
    choices["price"], buyers["price"] = price[rows.depots], price[rows.stores]
    if scans:
        choices["level"] = np.nan
    found = assortment.models.levels_behind(rows, depots, draws, choices, buyers, finds_bounds=finds_bounds)
    standing = answer(joint.standing, multipliers)
    shortfall = standing.levels.shortfall.copy()
    stock = standing.levels.stock.copy()
    for echelon, outcome in zip((rows.depots, rows.stores), found, strict=True):
        shortfall[echelon], stock[echelon] = outcome.T
    return replace(joint, standing=standing, choices=choices, buyers=buyers), shortfall, stock


def _goal_sums(assortment: Assortment, is_counted: Flags, shortfall: Floats, stock: Floats) -> Integers:
    weight = assortment.weight * is_counted
    return assortment.sums(weight, weight * shortfall, assortment.cost * stock * is_counted)


def _play(joint: _Joint, multipliers: Floats, scans: bool) -> tuple[_Joint, Integers]:
    joint, shortfall, stock = _answer(joint, multipliers, scans=scans)
    return joint, _goal_sums(joint.standing.assortment, joint.is_counted, shortfall, stock)


def _approach(
    states: Partitions[State],
    play: Callable[[State, Floats, bool], tuple[State, Integers]],
    multipliers: Floats,
    problem: Problem,
    within: float,
) -> tuple[Partitions[State], Floats]:
    """Moves each scope's λ until its goal is nearly met. `play` is also told whether λ has moved far."""
    log_lambda, stride, error = np.log(multipliers[:-1]), 1.0, np.zeros(len(multipliers) - 1)
    for _ in range(_MOST_ROUNDS):
        states, reports = states.step(play, multipliers, np.abs(stride * error).mean() > _FAR_MOVE)
        (weight, missed, cost), last, played = finish_sums(reports), error, multipliers
        if budget := problem.options.budget:
            error = 5 * np.log(budget / problem.stock_factor / np.maximum(cost, 1e-300))
        else:
            error = np.log(np.maximum(missed, 1e-300) / np.maximum(_allowed(weight, problem), 1e-300))
        error = np.clip(error, -2, 2) * (weight > 0)
        if problem.is_by_cost or np.average(np.abs(error), weights=weight + 1e-300) < within:
            break
        stride *= 0.6 if error @ last < 0 else 1.0
        multipliers = _multipliers(log_lambda + stride * error, weight, problem)
        log_lambda = np.log(multipliers[:-1])
    return states, played


def _allowed(weight: Floats, problem: Problem) -> Floats:
    return weight * (1 - np.nan_to_num(problem.targets, nan=0.98))


def _multipliers(log_lambda: Floats, weight: Floats, problem: Problem) -> Floats:
    """Gives the λ of each scope, and last the usual one, for rows outside them."""
    if problem.most_multipliers is not None:
        log_lambda = np.minimum(log_lambda, np.log(np.maximum(problem.most_multipliers, 1e-9)))
    usual = np.average(log_lambda, weights=weight + 1e-300)
    return np.exp(np.append(np.where(weight > 0, log_lambda, usual), usual))


def _behind(placed: Rows, problem: Problem, stores: list[str] | None) -> tuple[Standing, Flags]:
    return _standing(_prepared(placed, problem, stores), problem), _is_counted(placed, stores)


def _play_behind(
    state: tuple[Standing, Flags], multipliers: Floats, _: bool
) -> tuple[tuple[Standing, Flags], Integers]:
    """Plays one round of the search with the depots' levels held, and sums up the rows that count."""
    standing, is_counted = answer(state[0], multipliers), state[1]
    return (standing, is_counted), _goal_sums(standing.assortment, is_counted, *standing.levels[1:])


def levels_behind(
    placed: Partitions[Rows],
    problem: Problem,
    stores: list[str] | None,
    multipliers: Floats,
    *,
    is_sample: bool = False,
) -> tuple[Partitions[Standing], Floats]:
    """Finds about the best level of every row behind placed depots, and their λ from a first guess."""
    states = placed.map(_behind, problem.without_items(), stores)
    # A budget says nothing of a sample, which thus keeps its λ.
    within = np.inf if is_sample and problem.options.budget else _CLOSE_ENOUGH / 3
    states, multipliers = _approach(states, _play_behind, multipliers, problem, within)
    return states.map(itemgetter(0)), multipliers


def _placed(joint: _Joint, items: Rows) -> Rows:
    return with_depot_levels(items, joint.network, joint.choices["level"].copy())


def _joints(
    items: Partitions[Rows], problem: Problem, stores: list[str] | None, holds_levels: bool
) -> tuple[Partitions[_Joint], list[Integers]]:
    return items.step(_open, problem.without_items(), stores, holds_levels)


def place_depots(
    items: Partitions[Rows], problem: Problem, stores: list[str] | None, *, holds_levels: bool
) -> tuple[Partitions[Rows], Floats]:
    """Gives the items with the model's waits, and the λ of each scope and last of the rows outside them.

    `problem` is posed on `stores`, but all of `items` draw on the depots.
    """
    joints, reports = _joints(items, problem, stores, holds_levels)
    weight, constant = finish_sums(reports)
    first = np.divide(
        1.5 * constant, _allowed(weight, problem), np.ones(len(weight)), where=(weight > 0) & (constant > 0)
    )
    first = np.array([problem.cost_factor]) if problem.is_by_cost else first
    joints, multipliers = _approach(
        joints, _play, _multipliers(np.log(first), weight, problem), problem, _CLOSE_ENOUGH
    )
    return joints.map(_placed, beside=[items]), multipliers


def placed_at(items: Rows, problem: Problem, stores: list[str] | None, multipliers: Floats) -> Rows:
    """Places the depots of one frame at given multipliers."""
    return _placed(_answer(_open(items, problem, stores, False)[0], multipliers, scans=True)[0], items)


def _bound_of_partition(joint: _Joint, multipliers: Floats) -> Integers:
    """A lower bound on cost + λ × missed.

    Stores behind a depot lose their bounds, since only then can a longer wait never lower their cost.
    """
    assortment, rows = joint.standing.assortment, joint.network.rows
    choices = joint.choices.copy()
    buyers = joint.buyers.copy()
    is_free = joint.is_counted[rows.stores] & (buyers["cost"] > 0)
    buyers["floor"] = np.where(is_free, np.floor(-assortment.models.lots[rows.stores]), buyers["floor"])
    buyers["cap"] = np.where(is_free, np.inf, buyers["floor"])
    buyers["most_shortfall"] = 1.0
    buyers["cost"] *= is_free
    choices["cost"] *= joint.is_counted[rows.depots]
    counts = joint.is_counted.copy()
    counts[rows.stores] = is_free
    standing = replace(joint.standing, assortment=replace(assortment, weight=assortment.weight * counts))
    relaxed = replace(joint, standing=standing, choices=choices, buyers=buyers)
    solved, shortfall, stock = _answer(relaxed, multipliers, scans=True, finds_bounds=True)
    least = (assortment.cost * stock + multipliers[assortment.scope] * assortment.weight * shortfall) * counts
    least[rows.stores], least[rows.depots] = 0.0, solved.choices["least_cost"]
    return partial_sums(np.zeros(len(least), np.intp), 1, least)


def bound_with_depots(
    items: Partitions[Rows], problem: Problem, stores: list[str] | None, multipliers: Floats
) -> float:
    """The least holding cost + λ × missed over all levels of depots and stores, or a little less."""
    problem = replace(problem, options=problem.options.changed(budget_kind="holding-cost"))
    joints, _ = _joints(items, problem, stores, False)
    return float(finish_sums(joints.collect(_bound_of_partition, np.append(multipliers, 0.0))).sum())


def _sums(assortment: Assortment) -> Integers:
    """Adds up a partition's depots: their stock and cost, their late orders, and their stores' waits."""
    items = assortment.items
    flow = filled(items.depot_mean, 0.0)
    stock = items.depot_on_hand
    drawn = assortment.models.mean * (items.supplied_by != "")
    columns = (
        ~np.isnan(items.depot_level),
        stock * items.unit_cost,
        stock * assortment.models.holding_cost,
        flow,
        flow * items.depot_shortfall,
        drawn,
        drawn * items.expected_wait_days,
    )
    return partial_sums(np.zeros(len(items), np.intp), 1, *columns)


def depot_totals(problem: Problem) -> tuple[Depots, float]:
    """Adds up the depots' stock, fill rate and waits, and gives their holding cost too."""
    series, value, holding, flow, late, drawn, waited = finish_sums(problem.assortments.collect(_sums))[:, 0]
    fill_rate = 1 - late / max(flow, 1e-300)
    wait = waited / max(drawn, 1e-300)
    return Depots(series=int(series), stock_value=value, fill_rate=fill_rate, mean_wait_days=wait), holding
