"""`fillpoint project`: the live run, played forward from today's stock."""

from typing import Any

import pandas as pd

from fillpoint.engine.partitions import Pool, join_frames
from fillpoint.engine.projection import Ahead, project_positions
from fillpoint.flows._stages import Stages
from fillpoint.flows.export import beside, write_notes
from fillpoint.flows.jobs.orders import read_today
from fillpoint.flows.report import model_options, projection_page, stored_pictures
from fillpoint.flows.runs import Catalog, store_table, stored_frames
from fillpoint.flows.storage import Place, Storage, write_frame
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ProjectOptions
from fillpoint.schemas.settings import ProjectSettings
from fillpoint.schemas.tables import KEYS

_PICTURED = 60
_KINDS = (".csv", ".xlsx", ".parquet")


def _of_skus(table: pd.DataFrame, skus: list[str]) -> pd.DataFrame:
    return table[table["sku"].isin(skus)]


def _store(ahead: Ahead, to: Place) -> dict[str, Place]:
    """Writes the tables. Gives their places, and the page's."""
    if to.name.lower().endswith(_KINDS):
        places = {"weeks": to, "actions": beside(to, "actions.csv"), "page": beside(to, "html")}
        write_frame(to, join_frames(ahead.weeks.fetch()).sort_values([*KEYS, "week"]))
    else:
        places = {
            "weeks": to / "weeks.parquet",
            "actions": to / "actions.csv",
            "page": to / "projection.html",
        }
        for earlier in (places["weeks"], to / "weeks.csv"):
            earlier.remove()
        store_table(ahead.weeks, to, "weeks", order=[*KEYS, "week"])
        (to / "summary.json").write(ahead.summary.model_dump_json(indent=2).encode())
    write_frame(places["actions"], ahead.actions)
    write_notes(places["actions"], ahead.notes)
    return places


def run_projection(pool: Pool, settings: ProjectSettings) -> dict[str, Any]:
    """Writes the weeks, the actions and the page. Gives the summary, with the `files`."""
    stages, catalog = Stages(), Catalog(Storage.of(settings).at(settings.out))
    to = catalog.out.storage.at(settings.to) if settings.to else catalog.out / "projection"
    if "latest.json" in to.names() or "policy.parquet" in to.names():
        raise InputError(f"{to} holds runs, whose files would be replaced; give another --to")
    options = ProjectOptions.checked(**settings.model_dump(include=set(ProjectOptions.model_fields)))
    with stages("read", "Reading the stock and the levels"):
        catalog.summary()  # without a run, that is the message to give
        date, run, positions = read_today(settings, options)
        assert run is not None
        stored = catalog.folder(run.run_id) / "outlook.parquet"
        outlook = join_frames(list(stored_frames(stored))) if stored.exists() else None
    with stages("project", f"Playing {options.weeks} weeks ahead"):
        ahead = project_positions(pool, positions, run, outlook, model_options(run), options, date)
    with stages("publish", "Writing the tables and the page"):
        places = _store(ahead, to)
        shown = ahead.actions.head(_PICTURED)
        weeks = join_frames(ahead.weeks.collect(_of_skus, list(shown["sku"].unique())))
        pictures = stored_pictures(catalog, run, shown)
        places["page"].write(
            projection_page(ahead.summary, run, ahead.actions, shown, weeks, pictures).encode()
        )
    return ahead.summary.model_dump(mode="json") | {
        "run_id": run.run_id,
        "files": {name: place.url for name, place in places.items()},
    }
