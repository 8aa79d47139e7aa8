"""The commands that run flows or servers."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.planning import require_goal
from fillpoint.flows._stages import announce
from fillpoint.flows.cli.result import HELD, Result
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.report import backtest_text, run_text
from fillpoint.flows.services import check_server, cluster, prefect_server, run_stack
from fillpoint.flows.storage import Storage
from fillpoint.schemas.errors import HeldError, InputError
from fillpoint.schemas.locations import without_password
from fillpoint.schemas.options import Contract
from fillpoint.schemas.settings import (
    BacktestSettings,
    DemoSettings,
    FlowSettings,
    RunSettings,
    ServeSettings,
    StackSettings,
)
from fillpoint.schemas.summary import BacktestSummary, RunSummary
from fillpoint.schemas.tables import TABLES


def _parameters(settings: Contract, *, leave_out: set[str] | None = None) -> dict[str, Any]:
    """The flow must not read the variables again: they would undo a flag such as --budget.

    A URL with a password goes the other way, as a variable, since Prefect stores parameters.
    """
    for name in [name for name in os.environ if name.startswith("FILLPOINT_")]:
        del os.environ[name]
    secret = {
        name: value for name, value in settings if isinstance(value, str) and without_password(value) != value
    }
    os.environ.update({f"FILLPOINT_{name.upper()}": value for name, value in secret.items()})
    return settings.model_dump(mode="json", exclude_unset=True, exclude={*secret, *(leave_out or ())})


@contextmanager
def _services(settings: FlowSettings) -> Iterator[Any]:
    """Yields the module of the flows, once their cluster and server are up."""
    require_goal(StoredTables(InlinePool(), settings), settings)
    for location in filter(None, (settings.items, settings.sales)):
        place = Storage().at(location)
        if place.is_local and not place.exists() and not set(location) & set("*?["):
            raise InputError(f"{location} does not exist; check the path")
    announce("start", "Starting Dask and Prefect")
    with prefect_server() as wait_for_server, cluster(settings):
        flows = import_module("fillpoint.flows._flows")
        wait_for_server()
        yield flows


def run(settings: RunSettings) -> Result:
    with _services(settings) as flows:
        try:
            summary = flows.refresh(**_parameters(settings))
        except HeldError as held:
            return Result(held.summary, run_text(RunSummary(**held.summary)), HELD)
    return Result(summary, run_text(RunSummary(**summary)))


def backtest(settings: BacktestSettings) -> Result:
    with _services(settings) as flows:
        summary = flows.backtest(**_parameters(settings))
    return Result(summary, backtest_text(BacktestSummary(**summary)))


def demo(settings: DemoSettings) -> Result:
    from fillpoint.flows.jobs import write_demo_chain

    announce("demo", f"Writing a synthetic chain to {settings.out}")
    write_demo_chain(Storage().at(settings.out))
    inputs = {
        name.partition(".")[0]: f"{settings.out}/{name}"
        for name in ("sales.parquet", "items.csv", "events.csv")
    }
    return run(RunSettings.checked(**settings.model_dump(), **inputs, target=0.98))


def serve(settings: ServeSettings) -> Result:
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.settings import get_current_settings
    from prefect.types.entrypoint import EntrypointType

    from fillpoint.flows._flows import refresh

    require_goal(StoredTables(InlinePool(), settings), settings)
    if not get_current_settings().api.url:
        raise InputError(
            "a schedule needs a Prefect server that stays up; "
            "set PREFECT_API_URL, or start one with fillpoint stack"
        )
    try:
        schedule = CronSchedule(cron=settings.cron, timezone=settings.time_zone)
    except ValueError:
        raise InputError(
            f"--cron {settings.cron!r} is not a cron expression; write it as '0 3 * * 1'"
        ) from None
    check_server()
    parameters: dict[str, Any] = _parameters(settings, leave_out={"cron", "name"}) | {
        "time_zone": settings.time_zone
    }
    for name in {"out", *(table.name for table in TABLES)} & set(parameters):
        parameters[name] = Storage().at(parameters[name]).url
    announce(
        "serve",
        f"Serving {refresh.name}/{settings.name} at '{settings.cron}' ({settings.time_zone}) until Ctrl-C",
    )
    refresh.serve(
        settings.name,
        schedules=[schedule],
        parameters=parameters,
        limit=1,
        print_starting_message=False,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return Result(
        {"deployment": f"{refresh.name}/{settings.name}"}, "The schedule is paused until you serve it again."
    )


def stack(settings: StackSettings) -> Result:
    run_stack(settings)
    return Result({}, "The stack has stopped.")
