"""What follows from the journal: the list of runs, the run to approve or return to, and those to remove."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from fillpoint.flows.runs.catalog import Catalog, read_json
from fillpoint.flows.runs.journal import Entry
from fillpoint.schemas.errors import InputError

_LISTED = {
    "run_id",
    "as_of",
    "started_at",
    "series",
    "fill_rate",
    "promised_fill_rate",
    "stock_value",
    "held_by",
    "score",
    "previous_run_id",
}


def _row(catalog: Catalog, run_id: str, state: str) -> dict[str, Any]:
    if summary := catalog.sound_summary(run_id):
        return summary.model_dump(mode="json", include=_LISTED) | {
            "state": "draft" if state == "held" and summary.is_draft else state
        }
    return {"run_id": run_id, "state": "damaged" if catalog.is_whole(run_id) else "unfinished"}


def list_runs(catalog: Catalog) -> list[dict[str, Any]]:
    """Newest first."""
    journal = catalog.journal()
    live = catalog.live_id(journal)
    published = {entry.run_id for entry in journal.terms}
    line = set(journal.line)

    def row(run_id: str) -> dict[str, Any]:
        state = "live" if run_id == live else "replaced" if run_id in published else "held"
        return _row(catalog, run_id, state) | {"rolled_back": state == "replaced" and run_id not in line}

    with ThreadPoolExecutor(8) as threads:
        return list(threads.map(row, reversed(catalog.run_ids())))


def list_terms(catalog: Catalog) -> list[dict[str, Any]]:
    """What went live when, and how."""

    def term(entry: Entry) -> dict[str, Any]:
        at = None
        with suppress(InputError):
            at = read_json(catalog.out / "journal" / entry.name, "").get("at")
        return {"at": at, "action": entry.action, "run_id": entry.run_id}

    with ThreadPoolExecutor(8) as threads:
        return list(threads.map(term, catalog.journal().terms))


def refuse_overtaken(catalog: Catalog, run_id: str) -> None:
    """Raises InputError for a draft that has never been live, if a later run has been since."""
    draft, journal = catalog.summary(run_id), catalog.journal()
    if not draft.is_draft or any(entry.run_id == run_id for entry in journal.terms):
        return
    live = catalog.sound_summary(live_id) if (live_id := catalog.live_id(journal)) else None
    if live and live.run_id != run_id and (live.run_id > run_id or live.run_id != draft.previous_run_id):
        raise InputError(
            f"the draft {run_id} has been overtaken: the run {live.run_id} is live, and the draft does "
            "not start "
            "from its levels. Make a new one with fillpoint run --draft"
        )


def run_to_approve(catalog: Catalog) -> str:
    """Finds the draft or held run that `approve` publishes by default."""
    journal = catalog.journal()
    live = catalog.live_id(journal) or ""
    others = set(catalog.run_ids()) - {live, *(entry.run_id for entry in journal.terms)}
    by_start = sorted(others, key=lambda run_id: run_id.partition("-")[2], reverse=True)
    run_id = next(filter(catalog.sound_summary, by_start), None)
    if run_id is None:
        raise InputError(f"{catalog.out} has no held run or draft; fillpoint runs lists those there are")
    refuse_overtaken(catalog, run_id)
    if run_id < live:
        raise InputError(
            f"the held run {run_id} is older than the live one; to publish it anyway, name it with --run"
        )
    return run_id


def earlier_runs(catalog: Catalog) -> Iterator[str]:
    """Those that were live before the live one and are still whole, the last first. None was rolled back."""
    return filter(catalog.sound_summary, reversed(catalog.journal().line[:-1]))


def run_to_return_to(catalog: Catalog) -> str:
    live = catalog.live_id() or catalog.summary().run_id
    if (run_id := next(earlier_runs(catalog), None)) is None:
        raise InputError(
            f"no run was published before {live} that is still stored; to restore another, name it with --run"
        )
    return run_id


def remove_old_runs(catalog: Catalog, keep: int) -> int:
    """Removes all but the latest runs, and gives their number.

    Only runs that have been live go, so never one that is held or in progress.
    """
    journal, live = catalog.journal(), catalog.summary()
    stored = set(catalog.run_ids())
    by_recency = [
        run_id
        for run_id in dict.fromkeys(entry.run_id for entry in reversed(journal.terms))
        if run_id in stored
    ]
    needed = {live.run_id, live.basis_run_id, next(earlier_runs(catalog), None)}
    old = [run_id for run_id in by_recency[keep:] if run_id not in needed]
    for run_id in old:
        (catalog.folder(run_id) / "summary.json").remove()  # so that a run half removed is not whole
        catalog.folder(run_id).remove()
    return len(old)
