"""The `fillpoint` command. Nothing heavy is imported until a command runs."""

import difflib
import io
import itertools
import json
import logging
import os
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.shell_completion import get_completion_class

from fillpoint.flows._loading import load_module
from fillpoint.flows._stages import listening, on_steady_inputs
from fillpoint.flows.cli.catalogue import COMMANDS
from fillpoint.flows.cli.flags import SettingsCommand
from fillpoint.flows.cli.interrupts import handle_interrupts, stop_if_interrupted, was_interrupted
from fillpoint.flows.cli.result import BAD_INPUT, FAILED, INTERRUPTED
from fillpoint.flows.cli.terminal import printable, terminal_notes
from fillpoint.schemas.version import VERSION


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for task, names in itertools.groupby(COMMANDS, lambda name: COMMANDS[name].task):
            with formatter.section(task):
                formatter.write_dl([(f"{name:<8}", COMMANDS[name].help) for name in names])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            model = getattr(load_module("fillpoint.schemas.settings"), COMMANDS[cmd_name].settings)
            return SettingsCommand(cmd_name, model, partial(_execute, cmd_name, model))
        for near in difflib.get_close_matches(cmd_name.lower(), COMMANDS, 1) * (not ctx.resilient_parsing):
            ctx.fail(f"No such command {cmd_name!r}. Did you mean {near!r}?")
        return None


def _print_completion(context: click.Context, _: object, shell: str | None) -> None:
    if shell and not context.resilient_parsing and (completer := get_completion_class(shell)):
        click.echo(completer(context.command, {}, "fillpoint", "_FILLPOINT_COMPLETE").source())
        context.exit()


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
    """Resolves a command's settings, runs it, prints its result or its error, and exits."""
    from fillpoint.flows._config import resolve
    from fillpoint.schemas.errors import InputError, JobError

    if not verbose:
        warnings.simplefilter("ignore")
        logging.disable(logging.CRITICAL)
    try:
        settings = resolve(model, flag_values(flags), name, config)
        if config and getattr(settings, "orders_cron", None):  # the orders' settings are in it too
            os.environ["FILLPOINT_CONFIG"] = str(Path(config).resolve())
        command = getattr(load_module(f"fillpoint.flows.cli.{COMMANDS[name].module}"), name)
        with terminal_notes() as show, listening(stop_if_interrupted), listening(show):
            result = on_steady_inputs(partial(command, settings))
    except (InputError, JobError) as error:
        click.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) or was_interrupted():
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
    summary = {"version": VERSION} | result.summary
    click.echo(json.dumps(summary, indent=2, default=str) if as_json else printable(result.text))
    sys.exit(result.status)


COMMAND_LINE = click.version_option(VERSION)(
    _Commands(
        "fillpoint",
        help="Reorder levels that meet an aggregate fill rate with the least stock.",
        params=[
            click.Option(
                ["--completion"],
                type=click.Choice(["bash", "zsh", "fish"]),
                is_eager=True,
                expose_value=False,
                callback=_print_completion,
                help='For your shell\'s profile: eval "$(fillpoint --completion bash)"',
            )
        ],
    )
)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    handle_interrupts()
    COMMAND_LINE.main(prog_name="fillpoint", help_option_names=["-h", "--help"], max_content_width=110)
