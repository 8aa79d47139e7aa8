"""The commands that run flows or servers."""

import logging
import os
from typing import Any

from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.planning import require_goal
from fillpoint.flows._config import resolve
from fillpoint.flows._loading import load_module
from fillpoint.flows._stages import announce
from fillpoint.flows.cli.result import DONE, HELD, Result
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.jobs import (
    pool_of,
    pool_to_project,
    run_backtest,
    run_projection,
    run_refresh,
    write_demo_chain,
)
from fillpoint.flows.report import backtest_text, projection_text, run_text
from fillpoint.flows.services import SERVED_BY, check_server, has_server, run_stack
from fillpoint.flows.storage import Storage
from fillpoint.schemas.errors import HeldError, InputError
from fillpoint.schemas.locations import without_password
from fillpoint.schemas.options import Contract
from fillpoint.schemas.settings import (
    BacktestSettings,
    DemoSettings,
    OrdersSettings,
    ProjectSettings,
    RunSettings,
    ServeSettings,
    StackSettings,
)
from fillpoint.schemas.summary import BacktestSummary, RunSummary
from fillpoint.schemas.tables import TABLES


def _parameters(settings: Contract) -> dict[str, Any]:
    """Gives the settings that were given, as a flow's parameters.

    The flow hides passwords from what Prefect stores.
    """
    return settings.model_dump(mode="json", exclude_unset=True) | _with_passwords(settings)


def _with_passwords(settings: Contract) -> dict[str, str]:
    return {
        name: value for name, value in settings if isinstance(value, str) and without_password(value) != value
    }


def _flows() -> Any:
    """Imports the flows, with their logs sent to Prefect and kept off the terminal."""
    flows = load_module("fillpoint.flows._flows")
    check_server()
    if not logging.getLogger().isEnabledFor(logging.CRITICAL):
        load_module("distributed")
        for name in ("", *logging.root.manager.loggerDict):
            for handler in logging.getLogger(name).handlers:
                if isinstance(handler, logging.StreamHandler):
                    handler.setLevel(logging.CRITICAL + 1)
        logging.disable(logging.NOTSET)
    return flows


def run(settings: RunSettings) -> Result:
    """Finds and publishes the levels.

    Without a Prefect server there is nobody to tell, so the flow's stages run by themselves.
    """
    require_goal(StoredTables(InlinePool(), settings), settings)
    if has_server():
        try:
            summary = RunSummary(**_flows().refresh(**_parameters(settings)))
        except HeldError as held:
            summary = RunSummary(**held.summary)
    else:
        with pool_of(settings) as pool:
            summary = run_refresh(pool, settings)
    return Result(
        summary.model_dump(mode="json"),
        run_text(summary),
        HELD if summary.held_by and not summary.is_draft else DONE,
    )


def backtest(settings: BacktestSettings) -> Result:
    require_goal(StoredTables(InlinePool(), settings), settings)
    if has_server():
        summary = BacktestSummary(**_flows().backtest(**_parameters(settings)))
    else:
        with pool_of(settings) as pool:
            summary = run_backtest(pool, settings)
    return Result(summary.model_dump(mode="json"), backtest_text(summary))


def project(settings: ProjectSettings) -> Result:
    if has_server():
        done = _flows().project(**_parameters(settings))
    else:
        with pool_to_project(settings) as pool:
            done = run_projection(pool, settings)
    return Result(done, projection_text(done))


def demo(settings: DemoSettings) -> Result:
    """Writes a small synthetic chain, plans it, and looks ahead from its stock."""
    announce("demo", f"Writing a synthetic chain to {settings.out}")
    write_demo_chain(Storage().at(settings.out))
    inputs = {
        name.partition(".")[0]: f"{settings.out}/{name}"
        for name in ("sales.parquet", "items.csv", "events.csv")
    }
    planned = run(RunSettings.checked(**settings.model_dump(), **inputs, target=0.98))
    tables = {
        "items": inputs["items"],
        "stock": f"{settings.out}/stock.csv",
        "open_orders": f"{settings.out}/open-orders.csv",
    }
    ahead = project(
        ProjectSettings.checked(
            **settings.model_dump(), **tables, on=planned.summary["as_of"], transfer_cost=0.1
        )
    )
    return Result(planned.summary, f"{planned.text}\n\n{ahead.text}", planned.status)


def _for_deployment(settings: ServeSettings | OrdersSettings, model: type[Contract]) -> dict[str, Any]:
    """Gives a deployment's parameters, with whole paths.

    They are stored, so a password travels as a variable.
    """
    secret = _with_passwords(settings)
    os.environ.update({f"FILLPOINT_{name.upper()}": value for name, value in secret.items()})
    parameters = settings.model_dump(
        mode="json", exclude_unset=True, include=set(model.model_fields) - set(secret)
    )
    parameters["time_zone"] = settings.time_zone
    if parameters.get("export", ["none"]) not in ([], ["none"]):
        pairs = (text.split("=", 1) for text in parameters["export"] if text != "none")
        parameters["export"] = [f"{form}={Storage().at(path)}" for form, path in pairs]
    for name in filter(parameters.get, ("out", "to", *(table.name for table in TABLES))):
        parameters[name] = Storage().at(parameters[name]).url
    return parameters


def serve(settings: ServeSettings) -> Result:
    """Serves the refresh on a schedule, until interrupted."""
    from prefect import serve as serve_deployments
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.settings import get_current_settings
    from prefect.types.entrypoint import EntrypointType

    from fillpoint.flows._flows import orders, refresh

    require_goal(StoredTables(InlinePool(), settings), settings)
    if not get_current_settings().api.url:
        raise InputError(
            "a schedule needs a Prefect server that stays up; "
            "set PREFECT_API_URL, or start one with fillpoint stack"
        )
    schedules = {}
    for flag, cron in (("cron", settings.cron), ("orders-cron", settings.orders_cron)):
        try:
            schedules[flag] = [CronSchedule(cron=cron, timezone=settings.time_zone)] if cron else []
        except ValueError:
            raise InputError(f"--{flag} {cron!r} is not a cron expression; write it as '0 3 * * 1'") from None
    check_server()
    os.environ[SERVED_BY] = str(os.getpid())
    served = [(settings.name, "cron", refresh, _for_deployment(settings, RunSettings))]
    if settings.orders_cron:
        shared = {
            name: getattr(settings, name) for name in ("items", "out", "closures", "suppliers", "time_zone")
        }
        daily = resolve(OrdersSettings, shared, "orders")
        served.append(
            (f"{settings.name}-orders", "orders-cron", orders, _for_deployment(daily, OrdersSettings))
        )
    announce(
        "serve",
        f"Serving {refresh.name}/{settings.name} at '{settings.cron}' ({settings.time_zone}) until Ctrl-C",
    )
    deployments: list[Any] = [
        flow.to_deployment(
            name, schedules=schedules[flag], parameters=given, entrypoint_type=EntrypointType.MODULE_PATH
        )
        for name, flag, flow, given in served
    ]
    serve_deployments(*deployments, limit=1, print_starting_message=False)
    return Result(
        {"deployment": f"{refresh.name}/{settings.name}"}, "The schedule is paused until you serve it again."
    )


def stack(settings: StackSettings) -> Result:
    run_stack(settings)
    return Result({}, "The stack has stopped.")
