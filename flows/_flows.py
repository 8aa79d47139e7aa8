"""The Prefect flows: a few coarse tasks each, with Dask inside them.

Registered deployments hold the name of this module, so it must stay.
"""

import inspect
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast
from urllib.parse import quote
from uuid import UUID

from prefect import Flow, get_run_logger, task
from prefect.artifacts import (
    create_link_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event
from pydantic import Field

from fillpoint.flows._config import resolve
from fillpoint.flows._stages import Note, listening, sparing
from fillpoint.flows.jobs import pool_of, run_backtest, run_refresh
from fillpoint.flows.report import as_markdown, backtest_text, run_text
from fillpoint.flows.runs import Catalog
from fillpoint.flows.services import SERVED_BY, end_with
from fillpoint.flows.storage import Place, Storage
from fillpoint.schemas.errors import HeldError, InputError, JobError
from fillpoint.schemas.locations import without_password
from fillpoint.schemas.options import Contract
from fillpoint.schemas.settings import BacktestSettings, RunSettings

Result = TypeVar("Result")
Job = Callable[..., dict[str, Any]]

_LEADING = ("sales", "items", "out", "target", "as_of")

_IN_EVENT = {"run_id", "as_of", "series", "fill_rate", "stock_value", "exceptions", "held_by"}


class _DiscreetFlow(Flow[..., dict[str, Any]]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What Prefect stores of a call."""
        stored = super().serialize_parameters(parameters)
        return {
            name: without_password(value) if isinstance(value, str) else value
            for name, value in stored.items()
        }


def _as_task(work: partial[Result]) -> Result:
    """Values stay outside the task: Prefect would copy and keep what one is given or returns."""
    waiting, done = [work], []

    @task(name=work.func.__name__.strip("_"), cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        done.append(waiting.pop()())

    run()
    return done.pop()


@contextmanager
def _logged(name: str, stages: list[str]) -> Iterator[None]:
    """Sends the job's notes to the flow run's log, and to its progress artifact."""
    if parent := os.environ.get(SERVED_BY):
        end_with(int(parent))
    logger, artifact = get_run_logger(), cast(UUID, create_progress_artifact(0.0, key=f"{name}-progress"))

    def log(note: Note) -> None:
        logger.log(logging.WARNING if note.stage in ("retry", "restart") else logging.INFO, "%s", note.text)
        if note.stage in stages and not note.is_detail:
            update_progress_artifact(
                artifact, 100 * (stages.index(note.stage) + (note.share or 0) / 2) / len(stages), note.text
            )

    try:
        with listening(sparing(log)):
            yield
    except (InputError, JobError) as error:
        logger.error("%s", error)
        raise
    update_progress_artifact(artifact, 100.0, "Done")


def _leave(name: str, text: str, warnings: list[str], report: Place) -> None:
    get_run_logger().info("%s", text)
    for warning in warnings:
        get_run_logger().warning("%s", warning)
    create_markdown_artifact(as_markdown(text), key=name)
    link = Path(report.url).as_uri() if report.is_local else quote(report.url, safe=":/@")
    create_link_artifact(link, report.name, key=f"{name}-report")


def _taking(model: type[Contract]) -> Callable[[Job], Job]:
    """Gives a flow a typed parameter for each setting. An empty one falls to its variable or default."""

    def declare(job: Job) -> Job:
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


@partial(_DiscreetFlow, name="fillpoint-refresh", persist_result=False)
@_taking(RunSettings)
def refresh(**given: Any) -> dict[str, Any]:
    """Finds and publishes the reorder levels. Fails with HeldError if a guard holds the run."""
    with _logged("fillpoint-refresh", ["read", "estimate", "solve", "compare", "publish"]):
        settings = resolve(RunSettings, given, "run")
        with pool_of(settings) as pool:
            summary = run_refresh(pool, settings, _as_task)
    catalog = Catalog(Storage().at(settings.out))
    report = catalog.folder(summary.run_id) / "report.html"
    _leave("fillpoint-refresh", run_text(summary), [*summary.held_by, *summary.warnings], report)
    emit_event(
        f"fillpoint.run.{'held' if summary.held_by else 'published'}",
        {"prefect.resource.id": f"fillpoint.run.{summary.run_id}", "fillpoint.out": catalog.out.url},
        payload=summary.model_dump(mode="json", include=_IN_EVENT) | {"report": report.url},
    )
    if summary.held_by:
        raise HeldError(summary.model_dump(mode="json"))
    return summary.model_dump(mode="json")


@partial(_DiscreetFlow, name="fillpoint-backtest", persist_result=False)
@_taking(BacktestSettings)
def backtest(**given: Any) -> dict[str, Any]:
    """Weekly refreshes, replayed against what then sold."""
    with _logged("fillpoint-backtest", ["read", "calibrate", "refresh", "publish"]):
        settings = resolve(BacktestSettings, given, "backtest")
        with pool_of(settings) as pool:
            summary = run_backtest(pool, settings, _as_task)
    _leave(
        "fillpoint-backtest",
        backtest_text(summary),
        summary.warnings,
        Storage().at(settings.out) / "backtest.html",
    )
    return summary.model_dump(mode="json")
