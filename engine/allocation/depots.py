"""Sets the depots' levels, by a search on λ in which each answers together with its stores.

The best level of a depot hardly moves with λ, so this search is short. The one that follows, on the stores'
levels behind those depots, meets the goal exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.assortment import Assortment, prepare
from fillpoint.engine.allocation.problem import Problem
from fillpoint.engine.allocation.rounds import Standing, answer, begin
from fillpoint.engine.allocation.rules import make_rule, shortfall_times_multiplier
from fillpoint.engine.items import Scopes, labels, numbers
from fillpoint.engine.models import (
    BUYER,
    CHOICE,
    Network,
    blank_anchors,
    build_network,
    solve_networks,
    with_depot_levels,
    without_waits,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, Records
from fillpoint.engine.partitions import InlinePool, Partitions, finish_sums, partial_sums
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.summary import Depots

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


def _keeping_current(items: pd.DataFrame, stores: list[str] | None) -> pd.DataFrame:
    """Stores outside the solve keep their levels, and the depot has to serve them at those."""
    if stores is None:
        return without_waits(items)
    kept = numbers(items, "current_reorder_level", numbers(items, "previous_level"))
    is_outside = ~items["store"].isin(stores).to_numpy()
    return without_waits(items).assign(
        fixed_level=numbers(items, "fixed_level", np.where(is_outside, kept, np.nan))
    )


def _open(
    assortment: Assortment, problem: Problem, stores: list[str] | None, holds_levels: bool
) -> tuple[_Joint, Integers]:
    """Also gives the weight of each scope, and its missed demand times λ."""
    items, models, options = assortment.items, assortment.models, problem.options
    if problem.is_by_cost:
        assortment = assortment.weighted_by_shortage_cost()
    elif options.budget and options.budget_kind == "stock-value":
        assortment = assortment.costed_by_value()
    standing, network = begin(assortment, make_rule(assortment, "h2")), build_network(items, models)
    floor = problem.floors[assortment.scope]
    rows, buyers = network.rows.stores, np.zeros(len(network.draws), BUYER)
    buyers["cost"] = assortment.cost[rows]
    buyers["floor"], buyers["cap"], buyers["level"] = (
        assortment.floor.level[rows],
        assortment.bounds.caps[rows],
        np.nan,
    )
    buyers["most_shortfall"] = 1 - numbers(items, "min_fill_rate", floor)[rows]

    rows, choices = network.rows.depots, np.zeros(len(network.depots), CHOICE)
    previous, change = numbers(items, "previous_level")[rows], numbers(items, "allowed_change", np.inf)[rows]
    least, fixed = numbers(items, "min_level", 0.0)[rows], numbers(items, "fixed_level")[rows]
    most = np.fmin(
        numbers(items, "max_level", np.inf)[rows],
        numbers(items, "max_cover_days")[rows] * network.throughput[0],
    )
    fixed = np.where(numbers(items, "cover_cycle_days")[rows] == 0, 0.0, fixed)
    lowest = np.fmax(np.maximum(least, 0), np.minimum(previous - change, most))
    choices["floor"] = np.where(np.isnan(fixed), lowest, fixed)
    choices["cap"] = np.where(np.isnan(fixed), np.fmax(np.fmin(previous + change, most), lowest), fixed)
    choices["most_shortfall"] = 1 - numbers(items, "min_fill_rate", 0.0)[rows]
    choices["least_shortfall"] = 1 - numbers(items, "max_fill_rate", 1.0)[rows]
    # A depot that is a scope of its own has no other row to make up for its customers.
    own_floor = problem.targets[assortment.scope] if options.scope == "store" else floor
    choices["most_own_shortfall"] = np.where(models.mean > 0, 1 - own_floor - 1e-9, 1.0)[rows]
    choices["cost"], choices["previous"], choices["level"] = assortment.cost[rows], previous, np.nan
    is_steady = numbers(items, "has_peak", 0.0) + numbers(items, "is_released", 0.0) == 0
    choices["hold_share"] = _HOLD_SHARE * options.hold_tolerance * holds_levels * is_steady[rows]

    is_counted = np.full(len(items), True) if stores is None else items["store"].isin(stores).to_numpy()
    weight = assortment.weight * is_counted
    sums = assortment.sums(weight, weight * shortfall_times_multiplier(assortment, standing.rule))
    return _Joint(standing, network, is_counted, choices, buyers), sums


def _play(joint: _Joint, multipliers: Floats, scans: bool) -> tuple[_Joint, Integers]:
    """The last multiplier is for rows outside every scope.

    Unless it `scans`, a depot starts from its last level.
    """
    assortment, (rows, depots, draws, _) = joint.standing.assortment, joint.network
    price, choices, buyers = (
        multipliers[assortment.scope] * assortment.weight,
        joint.choices.copy(),
        joint.buyers.copy(),
    )
    choices["price"], buyers["price"] = price[rows.depots], price[rows.stores]
    if scans:
        choices["level"] = np.nan
    found = solve_networks(
        depots, choices, rows.starts, draws, assortment.records[rows.stores], buyers, blank_anchors(2).copy()
    )
    standing = answer(joint.standing, multipliers)
    shortfall, stock = standing.levels.shortfall.copy(), standing.levels.stock.copy()
    for echelon, outcome in zip((rows.depots, rows.stores), found, strict=True):
        shortfall[echelon], stock[echelon] = outcome.T
    sums = assortment.sums(
        assortment.weight * shortfall * joint.is_counted, assortment.cost * stock * joint.is_counted
    )
    return replace(joint, standing=standing, choices=choices, buyers=buyers), sums


def _placed(joint: _Joint, items: pd.DataFrame) -> pd.DataFrame:
    return with_depot_levels(items, joint.network, joint.choices["level"].copy())


def place_depots(
    items: Partitions[pd.DataFrame], problem: Problem, stores: list[str] | None, *, holds_levels: bool
) -> Partitions[pd.DataFrame]:
    """The items with their waits. `problem` is posed on `stores`, but all of `items` draw on the depots."""
    options, bare = problem.options, replace(problem, assortments=Partitions(InlinePool(), []))
    assortments = items.map(_keeping_current, stores).map(prepare, options, problem.scopes, problem.floors)
    joints, reports = assortments.step(_open, bare, stores, holds_levels)
    weight, constant = finish_sums(reports)
    allowed, has_weight = weight * (1 - np.nan_to_num(problem.targets, nan=0.98)), weight > 0
    log_lambda = np.log(
        np.divide(1.5 * constant, allowed, np.ones(len(weight)), where=has_weight & (constant > 0))
    )
    log_lambda, stride = np.log([problem.cost_factor]) if problem.is_by_cost else log_lambda, 1.0
    error = np.zeros(len(weight))
    for _ in range(_MOST_ROUNDS):
        usual = np.average(log_lambda, weights=weight + 1e-300)
        joints, reports = joints.step(
            _play,
            np.exp(np.append(np.where(has_weight, log_lambda, usual), usual)),
            np.abs(stride * error).mean() > _FAR_MOVE,
        )
        missed, cost = finish_sums(reports)
        last = error
        if options.budget:
            error = 5 * np.log(options.budget / problem.stock_factor / np.maximum(cost, 1e-300))
        else:
            error = np.log(np.maximum(missed, 1e-300) / np.maximum(allowed, 1e-300)) * has_weight
        error = np.clip(error, -2, 2)
        if problem.is_by_cost or np.average(np.abs(error), weights=weight + 1e-300) < _CLOSE_ENOUGH:
            break
        stride *= 0.6 if error @ last < 0 else 1.0
        log_lambda = log_lambda + stride * error
    return joints.map(_placed, beside=[items])


def _without_depots(
    assortment: Assortment, options: PlanOptions, scopes: Scopes, multipliers: Floats, is_by_cost: bool
) -> Integers:
    """By scope, the least cost + λ × missed of stores whose orders never wait, at each row of multipliers."""
    is_store = assortment.items["depot_level"].isna().to_numpy()
    unbounded = ["min_fill_rate", "max_fill_rate", "min_level", "fixed_level", "allowed_change"]
    items = without_waits(assortment.items[is_store]).drop(columns=unbounded, errors="ignore")
    free = prepare(
        items, options.changed(nonnegative_safety_stock=False), scopes, np.zeros(len(scopes.names))
    )
    free = free.weighted_by_shortage_cost() if is_by_cost else free
    standing, columns = begin(free, make_rule(free, "h2")), []
    for row in multipliers:
        standing = answer(standing, row)
        least = free.cost * standing.levels.stock + row[free.scope] * free.weight * standing.levels.shortfall
        columns.append(least * (free.cost > 0))
    return free.sums(*columns)


def bound_without_depots(problem: Problem, multipliers: Floats, missed: Floats) -> float:
    """A wait is a random cut in a store's level, so no stores behind any depots cost less than these."""
    tried = np.outer([0.5, 0.8], multipliers)
    sums = finish_sums(
        problem.assortments.collect(
            _without_depots, problem.options, problem.scopes, tried, problem.is_by_cost
        )
    )
    return float((sums - tried * missed).max(axis=0).clip(0).sum())


def _sums(assortment: Assortment) -> Integers:
    items = assortment.items
    flow, stock = numbers(items, "depot_mean", 0.0), numbers(items, "depot_on_hand", 0.0)
    drawn = assortment.models.mean * (labels(items, "supplied_by") != "").to_numpy()
    columns = (
        items["depot_level"].notna().to_numpy(),
        stock * numbers(items, "unit_cost"),
        stock * assortment.models.holding_cost,
        flow,
        flow * numbers(items, "depot_shortfall", 0.0),
        drawn,
        drawn * numbers(items, "expected_wait_days"),
    )
    return partial_sums(np.zeros(len(items), np.intp), 1, *columns)


def depot_totals(problem: Problem) -> tuple[Depots, float]:
    """Also gives their holding cost."""
    series, value, holding, flow, late, drawn, waited = finish_sums(problem.assortments.collect(_sums))[:, 0]
    fill_rate, wait = 1 - late / max(flow, 1e-300), waited / max(drawn, 1e-300)
    return Depots(series=int(series), stock_value=value, fill_rate=fill_rate, mean_wait_days=wait), holding
