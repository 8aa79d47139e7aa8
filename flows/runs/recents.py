"""The recent sales, events and past levels that a run keeps for its pictures. Format 1 has none."""

import pandas as pd
from pydantic import ValidationError

from fillpoint.engine.partitions import join_frames
from fillpoint.engine.review import Recent
from fillpoint.flows.runs.catalog import DamagedError, read_json
from fillpoint.flows.runs.tables import store_table, stored_frames
from fillpoint.flows.storage import Place
from fillpoint.schemas.summary import Timeline
from fillpoint.schemas.tables import KEYS


def timeline_of(folder: Place) -> Timeline | None:
    place = folder / "timeline.json"
    try:
        return Timeline.model_validate(read_json(place, "")) if place.exists() else None
    except (ValidationError, DamagedError):
        return None  # it costs a picture its past, and must not cost a run


def store_recent(recent: Recent, folder: Place) -> None:
    store_table(recent.rows, folder, "recent", "never")
    if recent.events:
        store_table(recent.events, folder, "events", "never", [*KEYS, "start", "event"])
    (folder / "timeline.json").write(recent.timeline.model_dump_json().encode())


def rows_of_skus(folder: Place, name: str, skus: list[str]) -> pd.DataFrame | None:
    """Reads some SKUs' rows of a stored table, if the run has it."""
    if not (place := folder / f"{name}.parquet").exists():
        return None
    return join_frames([frame[frame["sku"].isin(skus)] for frame in stored_frames(place)])
