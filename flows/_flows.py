"""The Prefect flows: a few coarse tasks each, with Dask inside them.

Registered deployments hold the name of this module, so it must stay.
"""

import inspect
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast
from urllib.parse import quote
from uuid import UUID

from httpx import HTTPError
from prefect import Flow, task
from prefect.artifacts import (
    create_link_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from pydantic import Field

from fillpoint.flows._config import resolve
from fillpoint.flows._events import tell_of_failure, tell_of_run
from fillpoint.flows._monitoring import Attempt, Messenger, flow_attempt, recorded, run_logger
from fillpoint.flows._stages import Note, announce, listening, sparing
from fillpoint.flows.jobs import (
    place_orders,
    pool_of,
    pool_to_project,
    run_backtest,
    run_projection,
    run_refresh,
)
from fillpoint.flows.report import as_markdown, backtest_text, projection_text, run_text
from fillpoint.flows.runs import Catalog
from fillpoint.flows.services import SERVED_BY, end_with
from fillpoint.flows.storage import Place, Storage
from fillpoint.schemas.errors import HeldError, InputError, JobError
from fillpoint.schemas.locations import without_password
from fillpoint.schemas.options import Contract
from fillpoint.schemas.settings import BacktestSettings, OrdersSettings, ProjectSettings, RunSettings

Result = TypeVar("Result")
Job = Callable[..., dict[str, Any]]

_LEADING = ("sales", "items", "out", "target", "as_of")

_UNHEARD = "Prefect did not take all of this run's artifacts or states. The run itself is not affected."


def _is_servers_fault(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, HTTPError) or _is_servers_fault(error.__cause__))


class _JobFlow(Flow[..., dict[str, Any]]):
    def __call__(self, *arguments: Any, **given: Any) -> Any:
        """Gives the job's own result or error, also where the server fails before or after it."""
        attempt = Attempt[dict[str, Any]]()
        token = flow_attempt.set(attempt)
        try:
            return super().__call__(*arguments, **given)
        except Exception as error:
            if given.get("return_state") or not (attempt.has_ended or _is_servers_fault(error)):
                raise
        finally:
            flow_attempt.reset(token)
        if attempt.has_ended:
            return attempt.take()
        announce("retry", "Prefect did not start the flow run, so the job runs without it")
        return self.fn(**given)

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What Prefect stores of a call."""
        stored = super().serialize_parameters(parameters)
        return {
            name: without_password(value) if isinstance(value, str) else value
            for name, value in stored.items()
        }


def _as_task(work: partial[Result]) -> Result:
    """Values stay outside the task: Prefect would copy and keep what one is given or returns."""
    waiting, attempt = [work], Attempt[Result]()

    def run() -> None:
        attempt.record(waiting.pop())

    try:
        if FlowRunContext.get():
            task(name=work.func.__name__.strip("_"), cache_policy=NO_CACHE, persist_result=False)(run)()
    except Exception:
        if attempt.has_begun and not attempt.has_ended:
            raise
    if not attempt.has_begun:
        run()
    return attempt.take()


@contextmanager
def _logged(name: str, stages: list[str]) -> Iterator[Messenger]:
    """Sends the job's notes to the flow run's log, and to its progress artifact."""
    if parent := os.environ.get(SERVED_BY):
        end_with(int(parent))
    logger, artifact = run_logger(), None

    def show_progress(percent: float, text: str) -> None:
        nonlocal artifact
        if artifact is None:
            artifact = cast(UUID, create_progress_artifact(percent, f"{name}-progress", text))
        else:
            update_progress_artifact(artifact, percent, text)

    def log(note: Note) -> None:
        logger.log(logging.WARNING if note.stage in ("retry", "restart") else logging.INFO, "%s", note.text)
        if note.stage in stages and not note.is_detail:
            done = stages.index(note.stage) + (note.share or 0) / 2
            messenger.send(show_progress, 100 * done / len(stages), note.text)

    with Messenger() as messenger:
        try:
            with listening(sparing(log)):
                yield messenger
        except (InputError, JobError) as error:
            logger.error("%s", error)
            raise
        messenger.send(show_progress, 100.0, "Done")
    if messenger.failures:
        announce("retry", _UNHEARD)


def _leave(messenger: Messenger, name: str, text: str, warnings: list[str], report: Place) -> None:
    run_logger().info("%s", text)
    for warning in warnings:
        run_logger().warning("%s", warning)
    link = Path(report.url).as_uri() if report.is_local else quote(report.url, safe=":/@")
    messenger.send(create_markdown_artifact, as_markdown(text), key=name)
    messenger.send(create_link_artifact, link, report.name, key=f"{name}-report")


def _taking(model: type[Contract]) -> Callable[[Job], Job]:
    """Gives a flow a typed parameter for each setting. An empty one falls to its variable or default."""

    def declare(work: Job) -> Job:
        """Wraps a job for Prefect, with a parameter for each setting."""

        @wraps(work)
        def job(**given: Any) -> dict[str, Any]:
            return recorded(partial(work, **given))

        kinds: dict[str, Any] = {
            name: Annotated[field.rebuild_annotation() | None, Field(description=field.description)]
            for name, field in sorted(model.model_fields.items(), key=lambda entry: entry[0] not in _LEADING)
        }
        job.__annotations__ = kinds
        job.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
                for name, kind in kinds.items()
            ]
        )
        return job

    return declare


@partial(_JobFlow, name="fillpoint-refresh", persist_result=False)
@_taking(RunSettings)
def refresh(**given: Any) -> dict[str, Any]:
    """Finds and publishes the reorder levels. Fails with HeldError if a guard holds the run."""
    with _logged("fillpoint-refresh", ["read", "estimate", "solve", "compare", "publish"]) as messenger:
        settings = resolve(RunSettings, given, "run")
        catalog = Catalog(Storage.of(settings).at(settings.out))
        try:
            with pool_of(settings) as pool:
                summary = run_refresh(pool, settings, _as_task)
        except Exception as error:
            tell_of_failure(messenger, catalog, error)
            raise
        tell_of_run(messenger, catalog, summary)
        report = catalog.folder(summary.run_id) / "report.html"
        _leave(
            messenger, "fillpoint-refresh", run_text(summary), [*summary.held_by, *summary.warnings], report
        )
    if summary.held_by and not summary.is_draft:
        raise HeldError(summary.model_dump(mode="json"))
    return summary.model_dump(mode="json")


@partial(_JobFlow, name="fillpoint-backtest", persist_result=False)
@_taking(BacktestSettings)
def backtest(**given: Any) -> dict[str, Any]:
    """Weekly refreshes, replayed against what then sold."""
    with _logged("fillpoint-backtest", ["read", "calibrate", "refresh", "publish"]) as messenger:
        settings = resolve(BacktestSettings, given, "backtest")
        with pool_of(settings) as pool:
            summary = run_backtest(pool, settings, _as_task)
        report = Storage().at(settings.out) / "backtest.html"
        _leave(messenger, "fillpoint-backtest", backtest_text(summary), summary.warnings, report)
    return summary.model_dump(mode="json")


@partial(_JobFlow, name="fillpoint-orders", persist_result=False)
@_taking(OrdersSettings)
def orders(**given: Any) -> dict[str, Any]:
    """Writes today's orders.

    Fails if a guard holds them, for stale levels or an order far above the usual.
    """
    with _logged("fillpoint-orders", []) as messenger:
        settings = resolve(OrdersSettings, given, "orders")
        try:
            done = _as_task(partial(place_orders, settings, is_guarded=True))
            for warning in done["warnings"]:
                run_logger().warning("%s", warning)
            if done["held_by"]:
                raise JobError(f"The orders are held, in {done['file']}. {' '.join(done['held_by'])}")
        except Exception as error:
            tell_of_failure(
                messenger, Catalog(Storage.of(settings).at(settings.out or settings.to)), error, "orders"
            )
            raise
    return done


@partial(_JobFlow, name="fillpoint-project", persist_result=False)
@_taking(ProjectSettings)
def project(**given: Any) -> dict[str, Any]:
    """Plays the live run forward from today's stock."""
    with _logged("fillpoint-project", ["read", "project", "publish"]) as messenger:
        settings = resolve(ProjectSettings, given, "project")
        with pool_to_project(settings) as pool:
            done = _as_task(partial(run_projection, pool, settings))
        _leave(
            messenger,
            "fillpoint-project",
            projection_text(done),
            done["warnings"],
            Storage().at(done["files"]["page"]),
        )
    return done
