"""`fillpoint simulate`: gathers levels and demand, simulates on the partitions, and writes the results."""

import json
from typing import Any

from fillpoint.engine.partitions import (
    Pool,
    available_cores,
    stacked,
)
from fillpoint.engine.planning import estimate_demand, read_inputs
from fillpoint.engine.simulation import (
    COLUMNS_OF_THE_RUN,
    levels_by_delivery,
    outcome_of,
    playable_series,
    simulate_series,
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
        items, refused = playable_series(items, settings)
        exceptions = stacked(demand.exceptions, refused)
        if not sum(items.collect(len)):
            raise InputError(
                "no series has both demand and a level; "
                "give --out with a run, current_reorder_level, or --safety-stock with --target"
            )

    with stages("simulate", "Simulating"):
        terms = run.terms if run else None
        has_terms = bool(terms or settings.suppliers)
        simulated, tables, sums = simulate_series(items, inputs.chain, inputs.as_of, settings, terms)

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
        {"store": name, **outcome_of(own)}
        for name, own in zip(inputs.chain.trading.stores, sums.T, strict=True)
        if own[0]
    ]
    if settings.safety_stock and (
        short := [store for store in by_store if store["fill_rate"] < (settings.target or 0)]
    ):
        warnings.append(f"{len(short)} stores do not reach the target.")
    summary = {
        "format_version": FORMAT_VERSION,
        "run_id": run_id,
        **outcome_of(sums.sum(axis=1)),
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
