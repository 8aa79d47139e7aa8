"""The main job, as four stages. Each makes a new value of the last."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal
from zoneinfo import ZoneInfo

import pandas as pd

from fillpoint.engine.allocation import curve_of_plan, stock_with_depots_held
from fillpoint.engine.partitions import Partitions, Pool, side_by_side
from fillpoint.engine.planning import (
    Demand,
    Learnt,
    estimate_demand,
    failing_feeds,
    feed_finding,
    judge_factors,
    live_stores,
    make_plan,
    read_inputs,
    require_goal,
    score_policy,
    with_known_stockouts,
)
from fillpoint.engine.review import Recent, make_worklist, recent_sales, with_past_levels
from fillpoint.engine.sales import day_of
from fillpoint.engine.simulation import savings_by_store, shelf_table
from fillpoint.engine.stockouts import Memory, past_levels_of
from fillpoint.engine.tables import Inputs, entries_of
from fillpoint.flows._stages import Runner, Stages, announce, directly, on_steady_inputs
from fillpoint.flows.intake import FolderCache, StoredTables
from fillpoint.flows.jobs.guards import jumps, stale_sales
from fillpoint.flows.jobs.previous import (
    Previous,
    compare_with_live,
    load_previous,
    stores_with_sales,
)
from fillpoint.flows.jobs.publication import catch_up, make_live
from fillpoint.flows.jobs.rollout import RECORD, follow_rollout
from fillpoint.flows.report import Breakdowns, Highlights, break_down, pick_highlights, run_page
from fillpoint.flows.runs import (
    Catalog,
    new_run_id,
    remove_old_runs,
    store_learnt,
    store_memory,
    store_recent,
    store_table,
)
from fillpoint.flows.storage import Storage, write_frame
from fillpoint.schemas.errors import InputError, JobError
from fillpoint.schemas.settings import RunSettings
from fillpoint.schemas.summary import Overrides, Pilot, RunSummary, Score, Source
from fillpoint.schemas.tables import KEYS, SALES

_CURVE_POINTS = 12
_AS_CSV: dict[str, Literal["always", "never"]] = {
    "exceptions": "always",
    "forecast": "never",
    "outlook": "never",
}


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
    scored: tuple[Score, Partitions[pd.DataFrame]] | None
    recent: Recent
    held_by: list[str]
    rollout: tuple[Pilot, pd.DataFrame] | None


@dataclass(frozen=True)
class _Solved:
    tables: Mapping[str, Partitions[pd.DataFrame]]
    recent: Recent
    memory: Memory | None
    breakdowns: Breakdowns
    highlights: Highlights
    summary: RunSummary
    store_weeks: pd.DataFrame | None
    learnt: Learnt | None


def _read(run: _Run, pool: Pool) -> _Read:
    """Reads the tables, and what is needed of the live run."""
    settings = run.settings
    with run.stages("read", "Reading sales and items"):
        dated = settings.changed(as_of=run.today) if settings.time_zone and not settings.as_of else settings
        cache = FolderCache(run.catalog.out / "cache")
        require_goal(tables := StoredTables(pool, settings, cache=cache), settings)
        run.catalog.check_writable()
        inputs = read_inputs(tables, dated)
        for name, source in inputs.sources.items():
            announce(
                "read", f"Read {source.rows:,} rows of {name} from {source.files:,} files", is_detail=True
            )
        if SALES.name in inputs.read:
            survey, reading = inputs.read[SALES.name]
            cache.keep_only(entries_of(survey.layouts, reading, settings))
            if kept := reading.rows_from_cache:
                announce("read", f"Of the sales, {kept:,} rows came from the cache", is_detail=True)
        as_of = inputs.as_of or day_of(settings.as_of or run.today)
        return _Read(inputs, load_previous(pool, run.catalog, inputs, settings, as_of))


def _estimate(run: _Run, read: _Read) -> _Estimated:
    """Finds the stock-outs, forecasts the demand, scores the live levels and checks the feeds."""
    settings, inputs, previous = run.settings, read.inputs, read.previous
    with run.stages("estimate", "Estimating demand"):
        as_of = inputs.as_of or day_of(settings.as_of or run.today)
        past = past_levels_of(inputs.chain.histories, previous.memory, as_of) if previous else None
        inputs = with_known_stockouts(inputs, settings, past)
        demand = estimate_demand(inputs, settings, run.today, previous.learnt if previous else None, past)
        held_by = []
        score = score_policy(inputs, previous.policy, previous.summary, settings) if previous else None
        recent = recent_sales(inputs.chain, demand.forecast.calendar)
        recent = with_past_levels(recent, past) if past else recent
        if calendar := demand.forecast.calendar:
            sold_before = set().union(*previous.policy.collect(stores_with_sales) if previous else [])
            feeds = failing_feeds(inputs, calendar, sold_before - set(settings.skip_stores))
            live = live_stores(settings, demand.stores, demand.depots, demand.as_of)
            in_shadow = [feeds.pop(store) for store in list(feeds) if live is not None and store not in live]
            demand = replace(demand, warnings=[*demand.warnings, *feed_finding(in_shadow)])
            stale = stale_sales(
                inputs, calendar, settings, previous.summary if previous else None, run.started_at
            )
            held_by = stale or feed_finding(list(feeds.values()))
        if (
            previous
            and inputs.as_of
            and (trials := judge_factors(inputs.chain, as_of, previous.policy, previous.summary))
        ):
            demand = replace(
                demand, overrides=(demand.overrides or Overrides()).model_copy(update={"trials": trials})
            )
        rollout = follow_rollout(run.catalog, inputs, past, previous.summary if previous else None, settings)
        return _Estimated(demand, previous, inputs.sources, score, recent, held_by, rollout)


def _solve(run: _Run, estimated: _Estimated) -> _Solved:
    """Finds the levels, and compares them with the alternatives and with the live run."""
    settings, previous, demand = run.settings, estimated.previous, estimated.demand
    with run.stages("solve", "Searching for the levels"):
        holds = previous and previous.has_same_options
        planned = make_plan(
            demand,
            settings if holds else settings.changed(hold_tolerance=0),
            previous.basis if previous else None,
        )
    with run.stages("compare", "Comparing with the alternatives"):
        tables = dict(planned.tables)
        held_by = list(estimated.held_by)
        plan = planned.summary
        curve = curve_of_plan(planned.allocation, plan.series, _CURVE_POINTS)
        shelves = []
        changes = against_live = None
        if by_week := demand.by_week():
            tables["forecast"] = by_week
        if outlook := demand.outlook():
            tables["outlook"] = outlook
        if plan.depots:
            plan.depots.stock_value_at = stock_with_depots_held(planned.allocation, plan)
        if "shelf_capacity" in demand.columns:
            tables["shelves"] = planned.optimised.map(shelf_table, settings)
            shelves = savings_by_store(tables["shelves"], demand.stores)
        doubts = list[str]()
        if previous:
            tables["changes"], changes, against_live = compare_with_live(tables["policy"], plan, previous)
            jumped, doubts = jumps(tables["policy"], previous.policy, settings)
            held_by += jumped
            doubts += previous.warnings
        breakdowns = break_down(planned.optimised, tables["exceptions"], tables.get("changes"))
        score, *misses = estimated.scored or (None,)
        earlier = [previous.policy, *misses] if previous else []
        price = previous.summary.implied_shortage_cost if previous else None
        worklist = make_worklist(planned, demand.forecast.items, settings, earlier, price)
        highlights = pick_highlights(worklist, tables["policy"], estimated.recent, settings)
    left_out = f"{plan.exceptions:,} series got no level; exceptions.csv gives the reason for each."
    summary = RunSummary(
        **plan.model_dump(exclude={"warnings"}),
        run_id=new_run_id(demand.as_of, run.started_at),
        started_at=run.started_at,
        previous_run_id=previous and previous.summary.run_id,
        basis_run_id=previous and previous.basis_id,
        week_start=previous.week_start if previous else demand.as_of,
        held_by=held_by * settings.guards,
        warnings=[
            *held_by * (not settings.guards),
            *doubts,
            *plan.warnings,
            *[left_out] * bool(plan.exceptions),
        ],
        is_draft=settings.draft,
        against_live=against_live,
        pilot=estimated.rollout[0] if estimated.rollout else None,
        score=score,
        changes=changes,
        shelves=shelves,
        curve=curve,
        worklist=worklist["reason"].value_counts().sort_index().to_dict(),
        settings=settings.model_dump(mode="json"),
        inputs=estimated.sources,
    )
    return _Solved(
        tables,
        estimated.recent,
        previous.memory if previous else None,
        breakdowns,
        highlights,
        summary,
        estimated.rollout[1] if estimated.rollout else None,
        demand.learnt,
    )


def _publish(run: _Run, solved: _Solved) -> RunSummary:
    """Stores everything under the run's id, the summary last, and only then lets the run go live."""
    summary = solved.summary.model_copy(deep=True)
    catalog = run.catalog
    folder = catalog.folder(summary.run_id)
    try:
        with run.stages("publish", "Publishing"):
            writes: list[Callable[[], object]] = [
                partial(
                    store_table,
                    table,
                    folder,
                    name,
                    _AS_CSV.get(name, "if-it-fits"),
                    ["effective_date"] * (name == "schedule") + KEYS,
                )
                for name, table in sorted(solved.tables.items(), key=lambda own: own[0] != "policy")
            ]
            writes.append(partial(store_recent, solved.recent, folder))
            writes += [partial(store_memory, solved.memory, folder)] if solved.memory else []
            writes += [partial(store_learnt, solved.learnt, folder)] if solved.learnt else []
            side_by_side(lambda write: write(), writes)
            if solved.store_weeks is not None:
                write_frame(folder / RECORD, solved.store_weeks)
            write_frame(folder / "worklist.csv", solved.highlights.worklist)
            if (live_id := catalog.live_id() or "") > summary.run_id:
                summary.held_by.append(f"The live run {live_id} is newer than this one.")
            elif live_id and not summary.previous_run_id and not catalog.sound_summary(live_id):
                lost = f"The live run {live_id} is missing or damaged, so the stock could not be compared."
                (summary.held_by if run.settings.guards else summary.warnings).append(lost)
            (folder / "report.html").write(run_page(summary, solved.breakdowns, solved.highlights).encode())
        summary.seconds = run.stages.seconds
        (folder / "summary.json").write(summary.model_dump_json(indent=2).encode())
    except JobError:
        folder.remove()  # on a full disk, what was written only makes it worse
        raise
    return _go_live(run, summary)


def _go_live(run: _Run, summary: RunSummary) -> RunSummary:
    """Publishes a stored run unless it is held or a draft, and removes old runs if asked to."""
    catalog, settings = run.catalog, run.settings
    if summary.held_by or summary.is_draft:
        summary.warnings += catch_up(catalog, settings)
        return summary
    summary.warnings += make_live(catalog, settings, "published", lambda: summary.run_id)[1]
    try:
        if all(entry.run_id != summary.run_id for entry in catalog.journal().terms):
            summary.held_by.append("A newer run went live while this one was being written.")
        elif settings.keep_runs:
            with catalog.locked():
                announce(
                    "publish",
                    f"Removed {remove_old_runs(catalog, settings.keep_runs):,} old runs",
                    is_detail=True,
                )
    except (InputError, JobError) as error:
        summary.warnings.append(f"The run is live, but old runs could not be looked at or removed: {error}")
    return summary


def run_refresh(pool: Pool, settings: RunSettings, task: Runner = directly) -> RunSummary:
    """Reads, estimates, solves and publishes one refresh, each as one `task`."""

    def job() -> RunSummary:
        catalog = Catalog(Storage.of(settings).at(settings.out))
        run = _Run(settings, catalog, datetime.datetime.now(datetime.UTC), Stages())
        # Nothing here keeps what was read, so the workers can free the sales.
        estimated = task(partial(_estimate, run, task(partial(_read, run, pool))))
        return task(partial(_publish, run, task(partial(_solve, run, estimated))))

    return on_steady_inputs(job)
