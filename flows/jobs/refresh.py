"""The main job, as four stages. Each makes a new value of the last, so one that fails can be run again."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from zoneinfo import ZoneInfo

import pandas as pd

from fillpoint.engine.allocation import efficient_curve, stock_with_depots_held
from fillpoint.engine.partitions import Partitions, Pool, finish_sums
from fillpoint.engine.planning import (
    Demand,
    estimate_demand,
    failing_feeds,
    feed_finding,
    live_stores,
    make_plan,
    read_inputs,
    require_goal,
    score_policy,
)
from fillpoint.engine.sales import day_of
from fillpoint.engine.simulation import savings_by_store, shelf_table
from fillpoint.engine.tables import Inputs
from fillpoint.flows._stages import Runner, Stages, directly
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.jobs.guards import stale_sales, stock_jump
from fillpoint.flows.jobs.previous import Previous, list_changes, load_previous, stores_with_sales
from fillpoint.flows.report import Breakdowns, break_down, run_page
from fillpoint.flows.runs import Catalog, new_run_id, store_table
from fillpoint.flows.storage import Storage
from fillpoint.schemas.errors import JobError
from fillpoint.schemas.settings import RunSettings
from fillpoint.schemas.summary import Changes, RunSummary, Score, Source
from fillpoint.schemas.tables import KEYS

_CURVE_POINTS = 12


@dataclass(frozen=True)
class _Run:
    settings: RunSettings
    catalog: Catalog
    started_at: datetime.datetime
    stages: Stages

    @property
    def today(self) -> datetime.date:
        return self.started_at.astimezone(ZoneInfo(self.settings.time_zone or "UTC")).date()


@dataclass(frozen=True)
class _Read:
    inputs: Inputs
    previous: Previous | None


@dataclass(frozen=True)
class _Estimated:
    demand: Demand
    previous: Previous | None
    sources: dict[str, Source]
    score: Score | None
    held_by: list[str]


@dataclass(frozen=True)
class _Solved:
    tables: Mapping[str, Partitions[pd.DataFrame]]
    breakdowns: Breakdowns
    summary: RunSummary


def _read(run: _Run, pool: Pool) -> _Read:
    settings = run.settings
    with run.stages("read", "Reading sales and items"):
        run.catalog.check_writable()
        dated = settings.changed(as_of=run.today) if settings.time_zone and not settings.as_of else settings
        require_goal(tables := StoredTables(pool, settings), settings)
        inputs = read_inputs(tables, dated)
        as_of = inputs.as_of or day_of(settings.as_of or run.today)
        return _Read(inputs, load_previous(pool, run.catalog, inputs, settings, as_of))


def _estimate(run: _Run, read: _Read) -> _Estimated:
    settings, inputs, previous = run.settings, read.inputs, read.previous
    with run.stages("estimate", "Estimating demand"):
        demand, held_by = estimate_demand(inputs, settings, run.today), []
        score = score_policy(inputs, previous.policy, day_of(previous.summary.as_of)) if previous else None
        if calendar := demand.forecast.calendar:
            sold_before = set().union(*previous.policy.collect(stores_with_sales) if previous else [])
            feeds = failing_feeds(demand.stores, calendar, sold_before - set(settings.skip_stores))
            live = live_stores(settings, demand.stores, demand.depots, demand.as_of)
            in_shadow = [feeds.pop(store) for store in list(feeds) if live is not None and store not in live]
            demand = replace(demand, warnings=[*demand.warnings, *feed_finding(in_shadow)])
            stale = stale_sales(
                inputs, calendar, settings, previous.summary if previous else None, run.started_at
            )
            held_by = stale or feed_finding(list(feeds.values()))
        return _Estimated(demand, previous, inputs.sources, score, held_by)


def _solve(run: _Run, estimated: _Estimated) -> _Solved:
    settings, previous, demand = run.settings, estimated.previous, estimated.demand
    with run.stages("solve", "Searching for the levels"):
        holds = previous and previous.has_same_options
        planned = make_plan(
            demand,
            settings if holds else settings.changed(hold_tolerance=0),
            previous.basis if previous else None,
        )
    with run.stages("compare", "Comparing with the alternatives"):
        tables, held_by, plan = dict(planned.tables), list(estimated.held_by), planned.summary
        curve, shelves, changes = efficient_curve(planned.allocation.problem, _CURVE_POINTS), [], None
        if plan.depots:
            plan.depots.stock_value_at = stock_with_depots_held(planned.allocation)
        if "shelf_capacity" in demand.columns:
            tables["shelves"] = planned.optimised.map(shelf_table, settings)
            shelves = savings_by_store(tables["shelves"], demand.stores)
        if previous:
            tables["changes"], shares = tables["policy"].step(
                list_changes, settings.skip_stores, beside=[previous.policy]
            )
            *counts, before, now = finish_sums(shares)[:, 0]
            changes = Changes(**dict(zip(Changes.model_fields, map(int, counts), strict=True)))
            held_by += stock_jump(before, now, settings)
        breakdowns = break_down(planned.optimised, tables["exceptions"], tables.get("changes"))
    left_out = f"{plan.exceptions:,} series got no level; exceptions.csv gives the reason for each."
    summary = RunSummary(
        **plan.model_dump(exclude={"warnings"}),
        version=version("fillpoint"),
        run_id=new_run_id(demand.as_of, run.started_at),
        started_at=run.started_at,
        previous_run_id=previous and previous.summary.run_id,
        basis_run_id=previous and previous.basis_id,
        held_by=held_by * settings.guards,
        warnings=[*held_by * (not settings.guards), *plan.warnings, *[left_out] * bool(plan.exceptions)],
        score=estimated.score,
        changes=changes,
        shelves=shelves,
        curve=curve,
        settings=settings.model_dump(mode="json"),
        inputs=estimated.sources,
    )
    return _Solved(tables, breakdowns, summary)


def _publish(run: _Run, solved: _Solved) -> RunSummary:
    """Everything lands under the run id first, the summary last; only then does the run go live."""
    summary, catalog = solved.summary.model_copy(deep=True), run.catalog
    folder = catalog.folder(summary.run_id)
    try:
        with run.stages("publish", "Publishing"):
            for name, table in solved.tables.items():
                store_table(
                    table,
                    folder,
                    name,
                    "always" if name == "exceptions" else "if-it-fits",
                    ["effective_date"] * (name == "schedule") + KEYS,
                )
            if (live_id := catalog.live_id() or "") > summary.run_id:
                summary.held_by.append(f"The live run {live_id} is newer than this one.")
            (folder / "report.html").write(run_page(summary, solved.breakdowns).encode())
        summary.seconds = run.stages.seconds
        (folder / "summary.json").write(summary.model_dump_json(indent=2).encode())
    except JobError:
        folder.remove()  # on a full disk, what was written only makes it worse
        raise
    if not summary.held_by and not catalog.promote(summary.run_id, "published"):
        summary.held_by.append("A newer run went live while this one was being written.")
    return summary


def run_refresh(pool: Pool, settings: RunSettings, task: Runner = directly) -> RunSummary:
    catalog = Catalog(Storage.of(settings).at(settings.out))
    run = _Run(settings, catalog, datetime.datetime.now(datetime.UTC), Stages())
    read = task(partial(_read, run, pool), settings.retries)
    estimated = task(partial(_estimate, run, read), 0)
    del read  # frees the sales on the workers
    return task(partial(_publish, run, task(partial(_solve, run, estimated), 0)), settings.retries)
