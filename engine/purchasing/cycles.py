"""How often each supplier's order goes out: once its demand buys a minimum, or repays its order cost."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    DAYS_PER_YEAR,
    Rows,
    has_terms,
    is_bought_jointly,
    lacks_weight,
    networks_of,
    order_keys,
)
from fillpoint.engine.numerics import Floats, Integers, filled, ratio
from fillpoint.engine.partitions import Columns, by_key
from fillpoint.engine.replenishment import top_up_limits
from fillpoint.engine.sales import Chain, History, Periods, sales_between
from fillpoint.schemas.errors import named
from fillpoint.schemas.options import ModelOptions

_RECENT_DAYS, _LEAST_PERIODS = 91, 6
_LONGEST_CYCLE_DAYS = 364
# Sums are in whole millionths, so that they do not depend on the partitions.
_PARTS = 1e6
NO_WEIGHT = "its terms are by weight, but not all of its items have a unit_weight"
BEYOND_ITS_RANGE = (
    "its minimum is more than all its items can take within their shelves, caps and a year's demand"
)


def cycle_of(terms: Rows, value: Floats, weight: Floats, holding: Floats) -> Floats:
    """Gives the days between orders, from their daily demand in money and weight and its holding cost.

    The cost of ordering gives the economic order interval.
    """
    to_minimum = np.maximum(
        ratio(filled(terms.min_order_value, 0.0), value, 0.0),
        ratio(terms.min_order_weight, weight, 0.0),
    )
    economic = np.sqrt(ratio(2 * terms.supplier_order_cost, holding, 0.0))
    economic = np.fmin(economic, ratio(terms.max_order_weight, weight, np.nan))
    return np.asarray(np.minimum(np.maximum(to_minimum, economic), _LONGEST_CYCLE_DAYS).round(1))


def _recent_rates(history: History, periods: Periods, span: tuple[int, int]) -> Floats:
    """Gives each series' demand a day: the planner's, or that of the recent sales.

    A depot's includes its stores'.
    """
    series = history.series
    edges = periods.edges(*span) if span[0] < span[1] else np.zeros(0, np.int64)
    rate = np.zeros(len(series))
    if len(edges) > 1:
        days = edges[-1] - np.clip(series.first_sale, edges[0], max(edges[-1] - 7, edges[0]))
        rate = np.maximum(sales_between(history, edges[[0, -1]])[0][:, 0], 0) / days
    rate = filled(series.demand_mean, rate)
    networks = networks_of(series)
    np.add.at(rate, networks.depots[networks.depot_of_store], rate[networks.stores])
    return rate


def _partial_sums(
    history: History, periods: Periods, span: tuple[int, int], options: ModelOptions
) -> tuple[Columns, Integers, Floats]:
    """Adds up by order. Also gives each series' place among those, and the value of its daily demand."""
    series = history.series
    rate = _recent_rates(history, periods, span)
    cost = series.unit_cost
    weight = filled(series.unit_weight, 0.0)
    room = top_up_limits(series, rate) * (rate > 0)
    columns = (
        rate * cost,
        rate * weight,
        rate * series.holding_costs(options.holding_rate),
        room * cost,
        room * weight,
        lacks_weight(series),
    )
    place, keys = pd.factorize(order_keys(series))
    sums = np.column_stack([np.bincount(place, np.rint(_PARTS * column), len(keys)) for column in columns])
    return (keys, sums), place, columns[0]


def _summed(columns: Columns) -> Floats:
    keys, sums = columns
    place = pd.factorize(keys)[0]
    return np.asarray(np.column_stack([np.bincount(place, column)[place] for column in sums.T]) / _PARTS)


def _with_cycles(
    history: History, place: Integers, own_value: Floats, sums: Floats
) -> tuple[History, dict[str, set[str]], float]:
    """Gives each series the days between its supplier's orders.

    It also gives the suppliers whose orders cannot be made, by cause, and the longest cycle.
    """
    series = history.series
    value, weight, holding, most_value, most_weight, unweighed = sums[place].T
    days = cycle_of(series, value, weight * (unweighed == 0), holding / DAYS_PER_YEAR)
    is_beyond = (most_value < series.min_order_value) | (most_weight < series.min_order_weight)
    faults = {NO_WEIGHT: unweighed > 0, BEYOND_ITS_RANGE: is_beyond & (unweighed == 0) & (value > 0)}
    is_blocked = np.any(list(faults.values()), axis=0)
    days = np.where((days > series.review_days) & ~is_blocked, days, np.nan)
    series = series.changed(
        order_cycle_days=days,
        has_reachable_terms=has_terms(series) & ~is_blocked,
        order_share=ratio(own_value, value),
    )
    names = {cause: set(series.supplier[rows].unique()) for cause, rows in faults.items() if rows.any()}
    return replace(history, series=series), names, float(np.nanmax(days, initial=0))


def with_order_cycles(chain: Chain, as_of: int, options: ModelOptions) -> tuple[Chain, list[str]]:
    """Adds `order_cycle_days` where a supplier's terms make orders rarer than reviews, and gives warnings."""
    if not chain.has_terms:
        return chain, []
    trading = chain.trading
    start = max(as_of - max(_RECENT_DAYS, round(_LEAST_PERIODS * trading.periods.days)), trading.first_day)
    span = (start, as_of) if trading.counts.any() else (0, 0)
    partial = chain.histories.map(_partial_sums, trading.periods, span, options)
    found = chain.histories.map(
        _with_cycles,
        beside=[
            partial.map(itemgetter(1)),
            partial.map(itemgetter(2)),
            by_key(partial.map(itemgetter(0)), _summed),
        ],
    )
    faults, longest = zip(*found.collect(itemgetter(1, 2)), strict=True)
    warnings = [
        f"No order can be made for {named(sorted(names))}, in some or all places: {cause}. The levels are as "
        "if it had no terms, and will not hold until that is put right."
        for cause in (NO_WEIGHT, BEYOND_ITS_RANGE)
        if (names := set().union(*(part.get(cause, ()) for part in faults)))
    ]
    horizons = chain.horizons._replace(longest=chain.horizons.longest + round(max(longest)))
    return replace(chain, histories=found.map(itemgetter(0)), horizons=horizons), warnings


def on_fixed_cycles(series: Rows, *, but_depots: bool = False) -> Rows:
    """Takes each series off its purchase order, and has it reviewed as often as that order goes out."""
    if not series.has(Rows.order_cycle_days):
        return series
    stays = np.zeros(len(series), bool)
    stays[networks_of(series).depots] = but_depots
    cycle = series.order_cycle_days
    return series.changed(
        review_days=np.where(
            stays | np.isnan(cycle), series.review_days, np.maximum(np.floor(cycle + 0.5), 1)
        ),
        order_cycle_days=np.where(stays, cycle, np.nan),
        has_reachable_terms=stays & is_bought_jointly(series),
    )
