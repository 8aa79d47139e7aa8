"""`fillpoint simulate`: gathers levels and demand, simulates on the partitions, and writes the results."""

import json
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Scopes,
    numbers,
)
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import (
    Columns,
    Partitions,
    Pool,
    available_cores,
    finish_sums,
    gathered_by_key,
    partial_sums,
    stacked,
)
from fillpoint.engine.planning import estimate_demand, read_inputs
from fillpoint.engine.replenishment import coupling_keys
from fillpoint.engine.simulation import (
    COLUMNS_OF_THE_RUN,
    as_a_steady_cycle,
    each_alone,
    levels_by_delivery,
    past_weeks,
    playable,
    simulate_partition,
    store_multipliers,
    tabulate,
    with_run,
)
from fillpoint.flows._stages import Stages
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.runs import Catalog, load_table, store_table
from fillpoint.flows.storage import Storage
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import SimulateSettings
from fillpoint.schemas.summary import FORMAT_VERSION, age_findings
from fillpoint.schemas.version import VERSION

_WITHOUT_TERMS = "With --safety-stock, each series is played alone, without its supplier's terms."
_SUMMED = ("stock_value", "on_hand", "order_lines", "backroom_stock", "waste_value")


def _no_past(items: pd.DataFrame) -> Floats:
    return np.zeros((len(items), 0))


def _with_keys(items: pd.DataFrame, past: Floats) -> Columns:
    return coupling_keys(items), items, past


def _sums(table: pd.DataFrame, stores: Scopes, precision: float) -> Integers:
    weight = numbers(table, "weight")
    error = numbers(table, "fill_rate_error")
    columns = (
        np.ones(len(table)),
        error > precision,
        weight,
        weight * numbers(table, "fill_rate"),
        (weight * error) ** 2,
    )
    return partial_sums(
        stores.codes(table), len(stores.names), *columns, *(numbers(table, name) for name in _SUMMED)
    )


def _outcome(sums: Floats) -> dict[str, Any]:
    series, _, weight, served, squared_error = sums[:5]
    figures = (
        {"fill_rate": served / weight, "fill_rate_error": np.sqrt(squared_error) / weight}
        if weight
        else {"fill_rate": 1.0, "fill_rate_error": 0.0}
    )
    return {"series": int(series), **figures, **dict(zip(_SUMMED, sums[5:], strict=True))}


def simulate_chain(pool: Pool, settings: SimulateSettings) -> dict[str, Any]:
    """Simulates the live run's levels or the items' own, writes the tables, and gives the summary."""
    stages = Stages()
    catalog = Catalog(Storage.of(settings).at(settings.out)) if settings.out else None
    run_id = catalog and catalog.live_id()
    stored = catalog.folder(run_id) / "policy.parquet" if catalog and run_id else None
    if not (settings.items or stored):
        raise InputError("there is nothing to simulate; give --items, or --out with a published run")
    run = catalog.summary(run_id) if catalog and run_id else None
    if run:
        inherited = {"shortages", "depot_shortages"} & set(run.settings) - settings.model_fields_set
        settings = settings.changed(**{name: run.settings[name] for name in inherited})
    reading = settings.changed(items=settings.items or str(stored), calibrate=False)
    if stored and not settings.sales:
        reading = reading.changed(item_defaults={"demand_mean": 0, **settings.item_defaults})
    with stages("read", "Reading the inputs"):
        inputs = read_inputs(StoredTables(pool, reading), reading, least_partitions=2 * available_cores())
        if settings.strategy != "nq" and "shelf_capacity" not in inputs.columns:
            raise InputError(
                f"{reading.items} has no column shelf_capacity, which --strategy {settings.strategy} "
                "needs; add it"
            )
        demand = estimate_demand(inputs, reading)
        items = demand.items
        if stored:
            items = items.map(with_run, beside=[load_table(pool, stored, COLUMNS_OF_THE_RUN, len(items))])
        items = items.map(as_a_steady_cycle)
        sorted_out = (each_alone(items, settings) if settings.safety_stock else items).map(playable, settings)
        items = sorted_out.map(itemgetter(0))
        exceptions = stacked(demand.exceptions, sorted_out.map(itemgetter(1)))
        if not sum(items.collect(len)):
            raise InputError(
                "no series has both demand and a level; "
                "give --out with a run, current_reorder_level, or --safety-stock with --target"
            )

    with stages("simulate", "Simulating"):
        past: Partitions[Any] = items.map(_no_past)
        if settings.demand == "historical":
            past = inputs.chain.histories.map(
                past_weeks, inputs.chain.trading.periods, inputs.as_of, beside=[items]
            )
        terms = run.terms if run else None
        if (has_terms := bool(terms or settings.suppliers)) and not settings.safety_stock:
            trees = gathered_by_key(items.map(_with_keys, beside=[past]))
            items, past = trees.map(itemgetter(1)), trees.map(itemgetter(2))
        simulated = items.map(
            simulate_partition, settings, settings, terms.urgency if terms else 1.0, beside=[past]
        )
        stores = Scopes("store", inputs.chain.trading.stores)
        multipliers = np.zeros(len(stores.names))
        if settings.safety_stock == "store" and settings.target:
            multipliers = store_multipliers(simulated, stores, settings.target)
        tables = simulated.map(tabulate, stores, multipliers)
        sums = finish_sums(tables.collect(_sums, stores, settings.precision))

    warnings = [
        *(age_findings(run) if run else []),
        *demand.warnings,
        *[_WITHOUT_TERMS] * (has_terms and bool(settings.safety_stock)),
    ]
    if imprecise := int(sums[1].sum()):
        warnings.append(
            f"{imprecise:,} series did not reach the precision; raise --weeks or --max-replications."
        )
    by_store = [
        {"store": name, **_outcome(own)} for name, own in zip(stores.names, sums.T, strict=True) if own[0]
    ]
    if settings.safety_stock and (
        short := [store for store in by_store if store["fill_rate"] < (settings.target or 0)]
    ):
        warnings.append(f"{len(short)} stores do not reach the target.")
    summary = {
        "format_version": FORMAT_VERSION,
        "run_id": run_id,
        **_outcome(sums.sum(axis=1)),
        "exceptions": sum(exceptions.collect(len)),
        "stores": by_store,
        "version": VERSION,
        "warnings": warnings,
        "settings": settings.model_dump(mode="json"),
        "seconds": stages.seconds,
    }
    if catalog:
        folder = catalog.out / "simulation"
        for stale in (
            "summary.json",
            *(f"{name}.{kind}" for name in ("series", "levels", "exceptions") for kind in ("parquet", "csv")),
        ):
            (folder / stale).remove()
        store_table(tables, folder, "series")
        store_table(simulated.map(levels_by_delivery, beside=[tables]), folder, "levels")
        store_table(exceptions, folder, "exceptions", "always")
        (folder / "summary.json").write(json.dumps(summary, indent=2).encode())
    return summary
