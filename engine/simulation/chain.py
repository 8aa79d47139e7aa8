"""Simulates a whole chain on its partitions, and adds the results up by store."""

from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, Scopes
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Columns, Partitions, finish_sums, gathered_by_key, partial_sums
from fillpoint.engine.replenishment import coupling_keys
from fillpoint.engine.sales import Chain
from fillpoint.engine.simulation.preparation import as_a_steady_cycle, each_alone, past_weeks, playable
from fillpoint.engine.simulation.simulator import Simulated, simulate_partition, store_multipliers, tabulate
from fillpoint.schemas.settings import SimulateSettings
from fillpoint.schemas.summary import Terms

_SUMMED = ("stock_value", "on_hand", "order_lines", "backroom_stock", "waste_value")


def _no_past(items: Rows) -> Floats:
    return np.zeros((len(items), 0))


def _with_keys(items: Rows, past: Floats) -> Columns:
    return coupling_keys(items), items, past


def _sums(table: pd.DataFrame, stores: Scopes, precision: float) -> Integers:
    """Adds up a partition's simulated results by store."""
    weight, fill_rate, error = table[["weight", "fill_rate", "fill_rate_error"]].to_numpy().T
    columns = (
        np.ones(len(table)),
        error > precision,
        weight,
        weight * fill_rate,
        (weight * error) ** 2,
    )
    return partial_sums(
        stores.codes(Rows(table)), len(stores.names), *columns, *table[list(_SUMMED)].to_numpy().T
    )


def outcome_of(sums: Floats) -> dict[str, Any]:
    """Turns the sums of a store, or of all, into its fill rate, stock and waste."""
    series, _, weight, served, squared_error = sums[:5]
    figures = (
        {"fill_rate": served / weight, "fill_rate_error": np.sqrt(squared_error) / weight}
        if weight
        else {"fill_rate": 1.0, "fill_rate_error": 0.0}
    )
    return {"series": int(series), **figures, **dict(zip(_SUMMED, sums[5:], strict=True))}


def playable_series(
    items: Partitions[Rows], settings: SimulateSettings
) -> tuple[Partitions[Rows], Partitions[pd.DataFrame]]:
    """Parts the items into those that can be simulated, without their dates, and exceptions."""
    items = items.map(as_a_steady_cycle)
    sorted_out = (each_alone(items, settings) if settings.safety_stock else items).map(playable, settings)
    return sorted_out.map(itemgetter(0)), sorted_out.map(itemgetter(1))


def simulate_series(
    items: Partitions[Rows],
    chain: Chain,
    as_of: int | None,
    settings: SimulateSettings,
    terms: Terms | None,
) -> tuple[Partitions[Simulated], Partitions[pd.DataFrame], Floats]:
    """Simulates playable items, and gives the results, their table by series, and its sums by store."""
    past: Partitions[Any] = items.map(_no_past)
    if settings.demand == "historical":
        past = chain.histories.map(past_weeks, chain.trading.periods, as_of, beside=[items])
    if (terms or settings.suppliers) and not settings.safety_stock:
        trees = gathered_by_key(items.map(_with_keys, beside=[past]))
        items, past = trees.map(itemgetter(1)), trees.map(itemgetter(2))
    urgency = terms.urgency if terms else 1.0
    simulated = items.map(simulate_partition, settings, settings, urgency, beside=[past])
    stores = Scopes("store", chain.trading.stores)
    multipliers = np.zeros(len(stores.names))
    if settings.safety_stock == "store" and settings.target:
        multipliers = store_multipliers(simulated, stores, settings.target)
    tables = simulated.map(tabulate, stores, multipliers)
    return simulated, tables, finish_sums(tables.collect(_sums, stores, settings.precision))
