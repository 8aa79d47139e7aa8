"""Simulation over partitions, and safety stock for a strategy: per item, or shared out across each store."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Bracket, Goal, Totals, add_up, item_weights, protected_demand
from fillpoint.engine.items import (
    A_MONDAY,
    DAYS_PER_YEAR,
    Rows,
    Scopes,
    SupplyCalendar,
    arrivals,
    cycle_from,
    has_weekday,
    supply_calendar,
    weekdays,
)
from fillpoint.engine.models import (
    ItemModels,
    build_models,
    with_model_columns,
)
from fillpoint.engine.numerics import Floats, Integers, Records, compiled, filled, ratio, round_up
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.replenishment import (
    BACKORDERS,
    DAYS,
    DEMAND,
    FULL_SERVICE,
    LAWS,
    NQ,
    OPENING,
    ORDER_LINES,
    OVERFLOW,
    READY,
    SERVED,
    STRATEGIES,
    THROWN_AWAY,
    customers_of,
    lead_times_of,
    lines_of,
    mean_stock,
    served_share,
    shelves_of,
)
from fillpoint.engine.simulation.replications import (
    FILL_RATE_ERROR,
    LEVEL,
    REPLICATIONS,
    STOCK_ERROR,
    Search,
    Trial,
    simulate_all,
)
from fillpoint.engine.simulation.shelf import adapted_shelf, weekday_pattern
from fillpoint.schemas.options import DEFAULT_MIN_FILL_RATE, PlanOptions, SimulationOptions
from fillpoint.schemas.values import WEEKDAYS

_POINTS_PER_SERIES = 14


@dataclass(frozen=True)
class Simulated:
    items: Rows
    trial: Trial
    results: Floats
    """By series, level tried and figure."""
    weight: Floats
    holding_cost: Floats
    protected_demand: Floats


@compiled
def _days_of_cover(calendar: SupplyCalendar, customers: Records) -> Floats:
    """Gives the selling days from an order until the next one arrives, by weekday and row."""
    found = np.zeros((7, len(customers)))
    for row in range(len(customers)):
        for weekday in range(7):
            day, open_days = A_MONDAY + weekday, calendar.open_days[row]
            closes = cycle_from(calendar, row, day)[1]
            while (
                calendar.review[row] == 1
                and not calendar.orders[row]
                and not has_weekday(open_days, closes - calendar.lead_time[row])
            ):
                closes += 1
            found[weekday, row] = 7 * ((closes - day) // 7)
            for offset in range((closes - day) % 7):
                found[weekday, row] += customers[row]["pattern"][(weekday + offset) % 7]
    return found


def _trial_of(
    items: Rows,
    models: ItemModels,
    past: Floats | None,
    plan: PlanOptions,
    options: SimulationOptions,
    urgency: float,
) -> Trial:
    """Gathers all that a simulation of a partition needs."""
    week = weekday_pattern(options.weekday_pattern, options.closed_days)
    closed_days = [name for name, share in zip(WEEKDAYS, week, strict=True) if not share]
    laws = models.laws if options.demand == "auto" else np.full(len(items), LAWS.index(options.demand))
    customers = customers_of(items, models.mean, models.variance, laws, options.seed)
    pattern = week if options.weekday_pattern else customers["pattern"] * week
    customers["pattern"] = pattern / pattern.mean(axis=-1, keepdims=True)
    policy = with_model_columns(items, models).changed(reorder_level=filled(items.reorder_level, 0.0))
    shelves = shelves_of(policy, models.lots, plan)
    shelves["fill_to"] = adapted_shelf(items, options.shelf_days, 7 - len(closed_days))
    shelves["strategy"] = np.where(np.isnan(shelves["fill_to"]), NQ, STRATEGIES.index(options.strategy))
    customers["past_seed"] = np.where(
        shelves["depot"] >= 0, customers["seed"][shelves["depot"]], customers["seed"]
    )
    calendar = supply_calendar(items, closed_days)
    shifts = np.zeros((1, len(items)))
    if bool(options.safety_stock) if options.moving_levels is None else options.moving_levels:
        cover = models.mean * _days_of_cover(calendar, customers)
        usual = models.mean * (
            calendar.lead_time + np.where(calendar.orders, items.review_days, calendar.review)
        )
        shifts = np.where(models.is_whole, round_up(cover) - round_up(usual), cover - usual)
    slot = np.tile(week == 0, options.warm_up_weeks + options.weeks).astype(np.int64)
    slot[: 7 * options.warm_up_weeks] = -1
    lead_times = lead_times_of(items, calendar)
    lines = lines_of(policy, urgency)
    return Trial(
        shelves,
        customers,
        calendar,
        lead_times,
        policy.reorder_level,
        shifts,
        lines,
        np.zeros((0, 0)) if past is None else past,
        slot,
        options,
    )


def _search_of(items: Rows, models: ItemModels, trial: Trial, target: float, floor: float | None) -> Search:
    """Sets the range and the steps of the search for each series' safety stock."""
    is_shared, shelves = trial.options.safety_stock == "store", trial.shelves
    least = filled(items.min_fill_rate, min(DEFAULT_MIN_FILL_RATE, target) if floor is None else floor)
    least = least if is_shared else np.maximum(least, target)
    protected = protected_demand(items, models)
    spread = np.sqrt(protected * models.variance / models.mean) + 0.1 * (protected + models.mean)
    step = np.where(models.is_whole, 1.0, spread / 100)
    # Under Full Service the shelf alone decides below this, and a lower level changes nothing.
    by_shelf = step * np.floor((shelves["fill_to"] - shelves["lot"] - trial.shifts.max(axis=0)) / step + 1e-8)
    lowest = np.fmax(
        -round_up(shelves["lot"], step), np.where(shelves["strategy"] == FULL_SERVICE, by_shelf, np.nan)
    )
    return Search(
        step, lowest, least, np.maximum(least, 1 - (1 - target) / 20), _POINTS_PER_SERIES if is_shared else 1
    )


def simulate_partition(
    items: Rows,
    past: Floats | None,
    plan: PlanOptions,
    options: SimulationOptions,
    urgency: float = 1.0,
) -> Simulated:
    """Simulates whole trees of items, which have demand, and a reorder_level unless it is searched.

    `past` has each one's daily sales, with NaN before the first. `urgency` is the plan's, under suppliers'
    terms.
    """
    models = build_models(items, plan)
    trial, search = _trial_of(items, models, past, plan, options, urgency), None
    if options.safety_stock and plan.target:
        search = _search_of(items, models, trial, plan.target, plan.min_fill_rate)
        trial = trial._replace(
            level=search.step * np.rint(models.least_levels(search.least_fill_rate) / search.step)
        )
    weight = item_weights(items, models.mean, models.variance, plan.weights)
    return Simulated(
        items,
        trial,
        simulate_all(trial, search),
        weight,
        models.holding_cost,
        protected_demand(items, models),
    )


def _choose(simulated: Simulated, stores: Scopes, multipliers: Floats) -> tuple[Floats, Integers]:
    """Picks each series' result of least cost + λ × missed, and adds up each store's."""
    results = simulated.results
    store = stores.codes(simulated.items)
    missed = simulated.weight[:, None] * (1 - served_share(results[..., SERVED], results[..., DEMAND]))
    cost = simulated.holding_cost[:, None] * mean_stock(results)
    cost += (
        DAYS_PER_YEAR
        * simulated.items.waste_costs[:, None]
        * ratio(results[..., THROWN_AWAY], results[..., DAYS], 0.0)
    )
    best = np.arange(len(results)), np.argmin(cost + multipliers[store, None] * missed, axis=1)
    sums = partial_sums(store, len(multipliers), missed[best], cost[best], np.zeros(len(store)), cost[best])
    return results[best], sums


def _totals(simulated: Simulated, stores: Scopes, multipliers: Floats) -> Integers:
    return _choose(simulated, stores, multipliers)[1]


def _weights(simulated: Simulated, stores: Scopes) -> Integers:
    return partial_sums(stores.codes(simulated.items), len(stores.names), simulated.weight)


def store_multipliers(simulated: Partitions[Simulated], stores: Scopes, target: float) -> Floats:
    """The least λ of each store at which its simulated fill rate reaches the target."""

    def totals_at(log_lambda: Floats) -> Totals:
        return add_up(simulated.collect(_totals, stores, np.exp(log_lambda)))

    weight = finish_sums(simulated.collect(_weights, stores))[0]
    goal, low, high = (
        Goal.for_targets(np.full(len(weight), target), weight),
        *np.outer([-40.0, 40.0], np.ones(len(weight))),
    )
    bracket = Bracket(
        goal,
        (low, high),
        (totals_at(low), totals_at(high)),
        lambda missed: -np.log(missed),
        is_lagrangian=True,
    )
    bracket.settle(goal.is_met(bracket.below), low, bracket.below)
    bracket.narrow(totals_at, np.full(len(weight), 3.0))
    return np.exp(bracket.high)


def tabulate(simulated: Simulated, stores: Scopes, multipliers: Floats) -> pd.DataFrame:
    """A row for each series. Stock is averaged over selling days; order lines are per calendar day."""
    items = simulated.items
    result = _choose(simulated, stores, multipliers)[0]
    per_day = result / result[:, [DAYS]]
    level, stock = result[:, LEVEL], mean_stock(result)
    open_share = np.mean(simulated.trial.slot[-7:] == 0)
    return items.frame().assign(
        reorder_level=level,
        safety_stock=level - simulated.protected_demand,
        fill_rate=served_share(result[:, SERVED], result[:, DEMAND]),
        fill_rate_error=result[:, FILL_RATE_ERROR],
        on_hand=stock,
        on_hand_error=result[:, STOCK_ERROR],
        opening_stock=per_day[:, OPENING],
        stock_value=stock * items.unit_cost,
        ready_rate=per_day[:, READY],
        backorders=per_day[:, BACKORDERS],
        backroom_stock=per_day[:, OVERFLOW],
        order_lines=per_day[:, ORDER_LINES] * open_share,
        waste_rate=ratio(result[:, THROWN_AWAY], result[:, DEMAND], 0.0),
        waste_value=DAYS_PER_YEAR * items.waste_costs * per_day[:, THROWN_AWAY] * open_share,
        replications=result[:, REPLICATIONS].astype(np.int64),
        weight=simulated.weight,
    )


def levels_by_delivery(simulated: Simulated, table: pd.DataFrame) -> pd.DataFrame:
    """Lists a series' level for each delivery day, or with a blank day where it has none."""
    calendar, by_weekday = simulated.trial.calendar, simulated.trial.shifts
    shifts = np.full((len(table), 8), np.nan)
    shifts[calendar.truck_days == 0, 7] = 0.0
    for weekday in range(7):
        rows = np.flatnonzero(calendar.truck_days >> weekday & 1)
        shifts[rows, weekdays(arrivals(calendar, A_MONDAY + weekday))[rows]] = by_weekday[
            weekday % len(by_weekday), rows
        ]
    row, day = np.nonzero(~np.isnan(shifts))
    level = Rows(table).reorder_level[row] + shifts[row, day]
    return (
        table[["store", "sku"]]
        .iloc[row]
        .assign(delivery_day=np.array([*WEEKDAYS, ""])[day], reorder_level=level)
    )
