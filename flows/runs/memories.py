"""What a run remembers of the runs before it, apart from its pictures: its levels, and what it has learnt."""

import datetime
from contextlib import suppress

import pandas as pd
from pydantic import ValidationError

from fillpoint.engine.partitions import Partitions
from fillpoint.engine.planning import Learnt
from fillpoint.engine.sales import date_of, day_of
from fillpoint.engine.stockouts import REMEMBERED_COLUMNS, Memory, remembering
from fillpoint.flows.runs.catalog import Catalog, DamagedError, as_json, read_json
from fillpoint.flows.runs.recents import timeline_of
from fillpoint.flows.runs.tables import load_table, store_table
from fillpoint.flows.storage import Place
from fillpoint.schemas.summary import RunSummary
from fillpoint.schemas.tables import KEYS

_LEARNT = "learnt.json"


def store_memory(memory: Memory, folder: Place) -> None:
    rows = store_table(memory.rows, folder, "memory", "never", [*KEYS, "since"])
    (folder / "memory.json").write(
        as_json(rows=rows, level_dates=[str(date_of(day)) for day in memory.dates])
    )


def store_learnt(learnt: Learnt, folder: Place) -> None:
    (folder / _LEARNT).write(learnt.model_dump_json().encode())


def load_learnt(folder: Place) -> Learnt | None:
    """Loads what a run has learnt. If that is missing or damaged, the next run learns it again."""
    with suppress(DamagedError, ValidationError):
        if (folder / _LEARNT).exists():
            return Learnt.model_validate(read_json(folder / _LEARNT, ""))
    return None


def _table(
    place: Place, columns: list[str] | None, like: Partitions[pd.DataFrame]
) -> Partitions[pd.DataFrame] | None:
    """Loads a table into partitions like these, unless it is missing or damaged."""
    with suppress(DamagedError):
        return load_table(like.pool, place, columns, len(like)) if place.exists() else None
    return None


def _stored(folder: Place, like: Partitions[pd.DataFrame]) -> Memory | None:
    """Reads a run's memory of past levels, unless it is missing or damaged."""
    with suppress(DamagedError, KeyError):
        if (folder / "memory.json").exists() and (rows := _table(folder / "memory.parquet", None, like)):
            about = read_json(folder / "memory.json", "")
            if sum(rows.collect(len)) == about["rows"]:
                return Memory(
                    [day_of(datetime.date.fromisoformat(date)) for date in about["level_dates"]], rows
                )
    return None


def _in_pictures(folder: Place, like: Partitions[pd.DataFrame]) -> Memory | None:
    """Recovers the past levels from a run's pictures, which lack their terms."""
    timeline = timeline_of(folder)
    if not timeline or not timeline.level_dates:
        return None
    rows = _table(folder / "recent.parquet", [*KEYS, "past_levels"], like)
    return Memory(list(map(day_of, timeline.level_dates)), rows) if rows else None


def memory_after(
    catalog: Catalog, run: RunSummary, policy: Partitions[pd.DataFrame]
) -> tuple[Memory, list[str]]:
    """Gives the memory of a run with its own policy added, and a warning if some of the past is lost.

    A memory that is lost, or that an earlier release did not keep, is made again from the runs before.
    """
    policies, warnings = [(run, policy)], list[str]()
    while not (memory := _stored(catalog.folder(run.run_id), policy)) and run.previous_run_id:
        before = catalog.sound_summary(run.previous_run_id)
        earlier = before and _table(
            catalog.folder(before.run_id) / "policy.parquet", REMEMBERED_COLUMNS, policy
        )
        if not before or not earlier:
            memory = _in_pictures(catalog.folder(run.run_id), policy)
            warnings = [
                f"The run {run.run_id} has lost its memory.parquet and recent.parquet, and the run before "
                "it is "
                f"gone. So stock-outs before {run.as_of} are not known, and demand may be understated. "
                "Restore "
                "those files, or give --stock-history."
            ] * (memory is None)
            break
        policies.append((run := before, earlier))
    for summary, rows in reversed(policies):
        memory = remembering(memory, rows, day_of(summary.as_of))
    assert memory is not None
    return memory, warnings
