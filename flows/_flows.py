"""The Prefect flows: a few coarse tasks each, with Dask inside them.

Registered deployments hold the name of this module, so it must stay.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar

from prefect import Flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from pydantic import Field

from fillpoint.flows._config import resolve
from fillpoint.flows._stages import announce
from fillpoint.flows.jobs import run_backtest, run_refresh
from fillpoint.flows.report import as_markdown, backtest_text, run_text
from fillpoint.flows.services import cluster
from fillpoint.schemas.errors import HeldError, StorageUnavailableError
from fillpoint.schemas.locations import without_password
from fillpoint.schemas.options import Contract
from fillpoint.schemas.settings import BacktestSettings, RunSettings

Result = TypeVar("Result")
Job = Callable[..., dict[str, Any]]

_LEADING = ("sales", "items", "out", "target", "as_of")


class _DiscreetFlow(Flow[..., dict[str, Any]]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What Prefect stores of a call."""
        stored = super().serialize_parameters(parameters)
        return {
            name: without_password(value) if isinstance(value, str) else value
            for name, value in stored.items()
        }


def _is_worth_retrying(_task: Any, _run: Any, state: State[Any]) -> bool:
    is_outage = isinstance(state.data, StorageUnavailableError)
    if is_outage:
        announce("retry", "The storage does not answer")
    return is_outage


def _as_task(work: partial[Result], retries: int) -> Result:
    """Values stay outside the task: Prefect would copy and keep what one is given or returns."""
    waiting, done = [work], []

    @task(
        name=work.func.__name__.strip("_"),
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=retries,
        retry_delay_seconds=[2.0**attempt for attempt in range(retries)] or None,
        retry_condition_fn=_is_worth_retrying,
    )
    def run() -> None:
        done.append(waiting[0]())
        waiting.clear()

    run()
    return done.pop()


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
    settings = resolve(RunSettings, given, "run")
    with cluster(settings) as pool:
        summary = run_refresh(pool, settings, _as_task)
    create_markdown_artifact(
        as_markdown(run_text(summary)), key="fillpoint-refresh", description=summary.run_id
    )
    if summary.held_by:
        raise HeldError(summary.model_dump(mode="json"))
    return summary.model_dump(mode="json")


@partial(_DiscreetFlow, name="fillpoint-backtest", persist_result=False)
@_taking(BacktestSettings)
def backtest(**given: Any) -> dict[str, Any]:
    """Weekly refreshes, replayed against what then sold."""
    settings = resolve(BacktestSettings, given, "backtest")
    with cluster(settings) as pool:
        summary = run_backtest(pool, settings, _as_task)
    create_markdown_artifact(as_markdown(backtest_text(summary)), key="fillpoint-backtest")
    return summary.model_dump(mode="json")
