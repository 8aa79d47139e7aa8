"""Listing runs, approving a held one and rolling back."""

from typing import Any

from fillpoint.flows.runs.catalog import Catalog
from fillpoint.schemas.errors import InputError

_LISTED = {
    "run_id",
    "as_of",
    "started_at",
    "series",
    "fill_rate",
    "stock_value",
    "held_by",
    "score",
    "previous_run_id",
}


def list_runs(catalog: Catalog) -> list[dict[str, Any]]:
    """Newest first."""
    if not catalog.out.exists():
        raise InputError(f"{catalog.out} does not exist; check --out")
    live, published = catalog.live_id(), {entry.run_id for entry in catalog.journal()}
    rows = []
    for run_id in reversed(catalog.run_ids()):
        if not catalog.is_whole(run_id):
            rows.append({"run_id": run_id, "state": "unfinished"})
            continue
        summary = catalog.summary(run_id)
        state = "live" if run_id == live else "replaced" if run_id in published else "held"
        rows.append(summary.model_dump(mode="json", include=_LISTED) | {"state": state})
    return rows


def approve_run(catalog: Catalog, run_id: str | None) -> str:
    if run_id is None:
        held = [row for row in list_runs(catalog) if row["state"] == "held"]
        if not held:
            raise InputError(f"{catalog.out} has no held run; fillpoint runs lists those there are")
        run_id = max(held, key=lambda row: row["started_at"])["run_id"]
        if run_id < (catalog.live_id() or ""):
            raise InputError(
                f"the held run {run_id} is older than the live one; to publish it anyway, name it with --run"
            )
    catalog.promote(catalog.summary(run_id).run_id, "approved")
    return run_id


def roll_back(catalog: Catalog, run_id: str | None) -> str:
    """By default to the run that the live one replaced; a run that was rolled back is never returned to."""
    if run_id is None:
        live = catalog.summary().run_id
        stack: list[str] = []
        for entry in catalog.journal():
            if entry.action == "restored" and entry.run_id in stack:
                stack = stack[: stack.index(entry.run_id) + 1]
            elif entry.action == "published" and stack and entry.run_id < stack[-1]:
                stack.insert(-1, entry.run_id)
            else:
                stack.append(entry.run_id)
        run_id = next(
            (earlier for earlier in reversed(stack) if earlier != live and catalog.is_whole(earlier)), None
        )
        if run_id is None:
            raise InputError(f"no run was published before {live}; to restore another, name it with --run")
    catalog.promote(catalog.summary(run_id).run_id, "restored")
    return run_id
