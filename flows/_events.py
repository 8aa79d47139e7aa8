"""The events that Prefect's automations listen for. Each says what happened, and which run is live."""

from contextlib import suppress
from typing import Any

from prefect.events import emit_event
from prefect.events.worker import EventsWorker

from fillpoint.flows._monitoring import Messenger
from fillpoint.flows.runs import Catalog
from fillpoint.schemas.errors import InputError, JobError
from fillpoint.schemas.summary import NOT_MET, RunSummary

_OF_THE_SUMMARY = {"run_id", "as_of", "series", "fill_rate", "stock_value", "exceptions", "held_by"}
_PATIENCE_SECONDS = 5


def _emit(name: str, catalog: Catalog, payload: dict[str, Any], job: str = "run") -> None:
    """Sends Prefect an event, with the id of the live run."""
    live = "unknown"
    with suppress(InputError, JobError):
        live = Catalog(catalog.out.with_one_retry()).live_id() or "none"
    resource = {
        "prefect.resource.id": f"fillpoint.run.{payload.get('run_id', 'none')}",
        "fillpoint.out": catalog.out.url,
    }
    emit_event(
        f"fillpoint.{job}.{name}", resource, payload=payload | {"out": catalog.out.url, "live_run_id": live}
    )


def doubts_of(summary: RunSummary) -> list[str]:
    """Lists the reasons why a run may not deliver what was asked."""
    doubts = [summary.calibration.verdict] if summary.calibration and not summary.calibration.trusted else []
    return doubts + [warning for warning in summary.warnings if warning.startswith(NOT_MET)]


def _of_run(catalog: Catalog, summary: RunSummary) -> dict[str, Any]:
    report = catalog.folder(summary.run_id) / "report.html"
    return summary.model_dump(mode="json", include=_OF_THE_SUMMARY) | {
        "report": report.url,
        "doubts": doubts_of(summary),
    }


def tell_of_run(messenger: Messenger, catalog: Catalog, summary: RunSummary) -> None:
    """Sends `drafted`, `held` or `published`, and after the second `doubtful` where there are doubts."""
    went_live = ["published", *["doubtful"] * bool(doubts_of(summary))]
    for name in ["drafted"] if summary.is_draft else ["held"] if summary.held_by else went_live:
        messenger.send(_emit, name, catalog, _of_run(catalog, summary))


def tell_of_failure(messenger: Messenger, catalog: Catalog, error: Exception, job: str = "run") -> None:
    """Sends `failed`. Only our own messages are known to hold no secret."""
    cause = str(error) if isinstance(error, InputError | JobError) else type(error).__name__
    messenger.send(_emit, "failed", catalog, {"error": cause}, job)


def tell_of_choice(catalog: Catalog, run_id: str, action: str) -> None:
    """Sends `approved` or `restored`, and waits a little, as the command is about to end."""
    with Messenger() as messenger:
        messenger.send(_emit, action, catalog, _of_run(catalog, catalog.summary(run_id)))
        messenger.send(EventsWorker.drain_all, _PATIENCE_SECONDS)
