"""Makes a run live, and keeps `latest.json` and the exports in step with the journal.

A mark is left while they may lag, so that the next command finishes what a killed one began.
"""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from fillpoint.flows.export import export_run
from fillpoint.flows.runs import Action, Catalog, as_json, read_json, refuse_overtaken
from fillpoint.schemas.errors import InputError, JobError, StorageUnavailableError
from fillpoint.schemas.settings import ErpSettings, ExportSettings, PublishSettings

_MARK, _EXPORTS = ".unsettled", "exports.json"


def _remember_exports(catalog: Catalog, settings: PublishSettings) -> None:
    """Stores the exports that follow the live run, so that approve and rollback need no flags.

    Paths are made absolute, as those may run elsewhere.
    """
    if not settings.export:
        return
    at = catalog.out.storage.at
    options = settings.model_dump(mode="json", include=set(ErpSettings.model_fields))
    options["rules"] = settings.rules and at(settings.rules).url
    pairs = (text.split("=", 1) for text in settings.export if text != "none")
    content = as_json(exports=[{"format": form, "to": at(path).url, **options} for form, path in pairs])
    if not (place := catalog.out / _EXPORTS).exists() or place.read() != content:
        (catalog.out / _MARK).write(b"\n")
        place.write(content)


def _exports(catalog: Catalog) -> list[dict[str, Any]]:
    place = catalog.out / _EXPORTS
    return list(read_json(place, "give --export again").get("exports", [])) if place.exists() else []


def _settle(catalog: Catalog) -> list[str]:
    """Returns what the exports have to say. One that fails keeps no other from being written."""
    written = None
    advice = list[str]()
    failures = list[str]()
    while (live := catalog.live_id()) != written:
        written, advice, failures = live, [], []
        catalog.point_at_live()
        for stored in _exports(catalog):
            try:
                done = export_run(catalog, ExportSettings.checked(**stored, out=catalog.out.url, run=live))
                advice += [f"{done['file']}: {warning}" for warning in done["warnings"]]
            except (InputError, JobError) as error:
                failures.append(f"the export {stored.get('to')} was not written ({error})")
    if failures:
        raise JobError(" and ".join(failures))
    with suppress(InputError):  # a role may write but not delete
        (catalog.out / _MARK).remove()
    return advice


@contextmanager
def _saying_what_is_live(catalog: Catalog, run_id: str) -> Iterator[None]:
    """Adds to any failure which run is live, and how to mend the rest.

    Past the journal's entry, no failure may pass for one that changed nothing.
    """
    try:
        yield
    except (InputError, JobError) as error:
        with suppress(InputError):
            run_id = replace(catalog, out=catalog.out.with_one_retry()).live_id() or run_id
        raise JobError(
            f"The run {run_id} is live, but {error}. Mend that, and then run: {mending(catalog, run_id)}"
        ) from None


def mending(catalog: Catalog, run_id: str) -> str:
    return f"fillpoint approve --out {shlex.quote(catalog.out.url)} --run {run_id}"


def catch_up(catalog: Catalog, settings: PublishSettings | None = None) -> list[str]:
    """Finishes the work of a command that was killed. With settings, it also mends what is missing."""
    if not catalog.out.exists() or not (settings or (catalog.out / _MARK).exists()):
        return []
    with catalog.locked():
        if settings:
            _remember_exports(catalog, settings)
        if not (live := catalog.live_id()) or not catalog.is_whole(live):
            return []
        with _saying_what_is_live(catalog, live):
            is_behind = (catalog.out / _MARK).exists() or catalog.pointed_id() != live
            is_behind = is_behind or not all(
                catalog.out.storage.at(own["to"]).exists() for own in _exports(catalog)
            )
            return _settle(catalog) if is_behind else []


def make_live(
    catalog: Catalog, settings: PublishSettings, action: Action, choose: Callable[[], str]
) -> tuple[str, list[str]]:
    """The run that was chosen, and warnings. The choice is made under the lock, where there is one."""
    if not catalog.out.exists():
        raise InputError(f"{catalog.out} does not exist; check --out")
    try:
        with catalog.locked():
            run_id = catalog.summary(choose()).run_id
            refuse_overtaken(catalog, run_id)
            _remember_exports(catalog, settings)
            (catalog.out / _MARK).write(b"\n")
            _record(catalog, run_id, action)
            with _saying_what_is_live(catalog, run_id):
                return run_id, _settle(catalog)
    except InputError:
        with suppress(InputError, JobError):
            catch_up(replace(catalog, out=catalog.out.with_one_retry()))
        raise


def _record(catalog: Catalog, run_id: str, action: Action) -> None:
    try:
        catalog.record(run_id, action)
    except StorageUnavailableError as error:
        raise JobError(f"{error}. The run {run_id} may have gone live; fillpoint runs will tell") from None


def troubles(catalog: Catalog) -> list[str]:
    """What is wrong with an output folder, and how to mend it."""
    try:
        found = catch_up(catalog)
    except (InputError, JobError) as error:
        found = [str(error)]
    if not (live := catalog.live_id()):
        return found
    if not catalog.sound_summary(live):
        return [
            *found,
            f"The live run {live} is missing or damaged. Make another one live with fillpoint rollback.",
        ]
    if (pointed := catalog.pointed_id()) != live:
        fault = f"names {pointed}" if pointed else "is missing or damaged"
        found.append(f"latest.json {fault}, but the live run is {live}. To mend it: {mending(catalog, live)}")
    return found
