"""A stored run's policy, with the levels that are in force on a day."""

import datetime
from collections.abc import Iterator

import pandas as pd

from fillpoint.engine.items import numbers, with_levels
from fillpoint.engine.partitions import join_frames
from fillpoint.flows.runs.catalog import Catalog
from fillpoint.flows.runs.tables import stored_frames
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.summary import RunSummary
from fillpoint.schemas.tables import KEYS


def _on_day(policy: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    level = numbers(policy[KEYS].merge(changes, how="left", on=KEYS), "reorder_level")
    return with_levels(policy, level)


def policy_parts(
    catalog: Catalog, summary: RunSummary, on: datetime.date | None = None, columns: list[str] | None = None
) -> Iterator[pd.DataFrame]:
    """Part by part. After the run's week, the levels of its last day stay in force."""
    folder = catalog.folder(summary.run_id)
    if on and on < summary.as_of:
        raise InputError(
            f"the run {summary.run_id} has levels from {summary.as_of} on, not for {on}; give a later day"
        )
    parts = stored_frames(folder / "policy.parquet", columns)
    if not on or not (schedule := folder / "schedule.parquet").exists():
        return parts
    changes = join_frames([rows[rows["effective_date"] <= on] for rows in stored_frames(schedule)])
    latest = changes.sort_values("effective_date").drop_duplicates(KEYS, keep="last")
    return (_on_day(policy, latest) for policy in parts)
