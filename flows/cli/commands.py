"""The `fillpoint` command. Nothing heavy is imported until a command runs."""

import io
import json
import logging
import signal
import sys
import warnings
from functools import partial
from importlib import import_module
from typing import Any, Literal, NamedTuple, get_args, get_origin

import click

from fillpoint.flows._stages import listening, on_steady_inputs
from fillpoint.flows.cli.result import BAD_INPUT, FAILED, INTERRUPTED
from fillpoint.flows.cli.terminal import printable, terminal_notes

_LEADING = (
    "sales",
    "items",
    "stock",
    "out",
    "to",
    "target",
    "budget",
    "from_date",
    "to_date",
    "sku",
    "format",
)
_FLAG_NAMES = {"from_date": "from", "to_date": "to"}
_signals: list[int] = []


class Command(NamedTuple):
    settings: str
    module: str
    help: str


COMMANDS = {
    "demo": Command("DemoSettings", "planning", "Generate a small synthetic chain and plan it."),
    "run": Command("RunSettings", "planning", "Find and publish the reorder levels."),
    "check": Command("CheckSettings", "questions", "Say how the inputs were read and what looks wrong."),
    "compare": Command("CompareSettings", "questions", "Put all methods side by side."),
    "curve": Command("CurveSettings", "questions", "Show the least stock for each fill rate."),
    "backtest": Command("BacktestSettings", "planning", "Replay weekly refreshes against what then sold."),
    "simulate": Command("SimulateSettings", "questions", "Simulate a policy or a shelf strategy."),
    "orders": Command("OrdersSettings", "questions", "Turn stock positions into today's order lines."),
    "explain": Command("ExplainSettings", "stored", "Say why one series has its level."),
    "export": Command("ExportSettings", "stored", "Write a run for a spreadsheet or an ERP."),
    "advise": Command(
        "AdviseSettings", "questions", "Say which (R,S) fill-rate formula is safe for an item."
    ),
    "serve": Command("ServeSettings", "planning", "Register the weekly refresh and run it when due."),
    "runs": Command("StoredSettings", "stored", "List the runs."),
    "approve": Command("ApproveSettings", "stored", "Publish a run that a guard held."),
    "rollback": Command("RollbackSettings", "stored", "Make an earlier run the live one."),
    "stack": Command("StackSettings", "planning", "Start Prefect, Dask and an S3 store on this machine."),
}


def _option(name: str, field: Any) -> click.Option:
    flag, kinds = (
        "--" + _FLAG_NAMES.get(name, name).replace("_", "-"),
        (field.annotation, *get_args(field.annotation)),
    )
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    words = [field.description, f"One of: {' '.join(choices)}." if choices else None]
    if field.is_required():
        words.append("Required.")
    elif field.default not in (None, [], {}):
        words.append(
            f"Default: { ({True: 'on', False: 'off'}[field.default] if bool in kinds else field.default) }."
        )
    text = " ".join(filter(None, words))
    if bool in kinds:
        return click.Option([f"{flag}/--no-{flag[2:]}", name], default=None, help=text)
    # Lists and pairs may be given in one flag or in several.
    return click.Option(
        [flag, name], help=text, metavar="VALUE", multiple=get_origin(field.annotation) in (list, dict)
    )


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, command.help) for name, command in COMMANDS.items()])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        model = getattr(import_module("fillpoint.schemas.settings"), COMMANDS[cmd_name].settings)
        names = sorted(model.model_fields, key=lambda name: (*_LEADING, name).index(name))
        options: list[click.Parameter] = [
            *(_option(name, model.model_fields[name]) for name in names),
            click.Option(["--config"], metavar="FILE", help="A TOML file of settings."),
            click.Option(
                ["--json", "as_json"], is_flag=True, help="Print the summary as JSON, and nothing else."
            ),
            click.Option(["--verbose"], is_flag=True, help="Show the libraries' logs, and tracebacks."),
        ]
        return click.Command(
            cmd_name,
            params=options,
            help=COMMANDS[cmd_name].help,
            callback=partial(_execute, cmd_name, model),
        )


def flag_values(flags: dict[str, Any]) -> dict[str, Any]:
    """The settings that were given. Repeated lists and pairs are joined; a condition may hold commas."""
    return {
        name: (list(value) if name in ("where", "export") else ",".join(value))
        if isinstance(value, tuple)
        else value
        for name, value in flags.items()
        if value not in (None, ()) and name not in ("config", "as_json", "verbose")
    }


def _execute(
    name: str, model: Any, /, config: str | None, as_json: bool, verbose: bool, **flags: Any
) -> None:
    from fillpoint.flows._config import resolve
    from fillpoint.schemas.errors import InputError, JobError

    if not verbose:
        warnings.simplefilter("ignore")
        logging.disable(logging.CRITICAL)
    try:
        settings = resolve(model, flag_values(flags), name, config)
        command = getattr(import_module(f"fillpoint.flows.cli.{COMMANDS[name].module}"), name)
        with terminal_notes() as show, listening(show):
            result = on_steady_inputs(partial(command, settings))
    except (InputError, JobError) as error:
        click.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) or _signals:
            click.echo("Stopped.", err=True)
            sys.exit(INTERRUPTED)
        if verbose or not isinstance(error, Exception):
            raise
        click.echo(
            (
                f"Error: {type(error).__name__}: "
                f"{printable(str(error))}\nRun again with --verbose for the traceback."
            ),
            err=True,
        )
        sys.exit(FAILED)
    click.echo(json.dumps(result.summary, indent=2, default=str) if as_json else printable(result.text))
    sys.exit(result.status)


def _interrupt(number: int, _: object) -> None:
    """Once only, so that a second Ctrl-C cannot cut the clean-up short."""
    _signals.append(number)
    if len(_signals) == 1:
        raise KeyboardInterrupt


COMMAND_LINE = click.version_option(package_name="fillpoint")(
    _Commands("fillpoint", help="Reorder levels that meet an aggregate fill rate with the least stock.")
)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
        signal.signal(signal.SIGHUP, _interrupt)
    COMMAND_LINE.main(prog_name="fillpoint", help_option_names=["-h", "--help"], max_content_width=110)
