"""A flag for each setting, and the help that shows them under headings."""

import re
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import click
from click.shell_completion import CompletionItem

from fillpoint.flows.cli.catalogue import COMMANDS

_FLAG_NAMES = {"from_date": "from", "to_date": "to"}
_METAVARS = {
    "TABLE": "sales items events forecasts closures suppliers links receipts stock stock_history "
    "open_orders overrides stores "
    "levels_file rules",
    "FOLDER": "out folder",
    "FILE": "to",
    "RATE": "target min_fill_rate minimum confidence",
    "SHARE": "max_change max_stock_change hold_tolerance holding_rate batch_share",
    "MONEY": "budget shortage_cost transfer_cost",
    "DATE": "as_of from_date to_date date on",
    "DAYS": "max_stale_days transfer_days shelf_days lead_time_days review_days",
    "SECONDS": "worker_wait",
    "RUN_ID": "run changed_since",
    "URL": "scheduler s3_endpoint",
    "STORE,...": "skip_stores live_stores",
    "NAME=RATE,...": "scope_targets minimums",
    "OURS=YOURS,...": "columns",
    "HEADER=TEXT": "where",
    "positive|negative|HEADER=TEXT": "sign",
    "CURRENCY=FACTOR,...": "rates",
    "UNIT=FACTOR,...": "units",
    "COLUMN=DEFAULT,...": "item_defaults",
    "STORE=NAME,...": "locations",
    "DATE=STORES,...": "waves",
    "FORMAT=PATH": "export",
    "COUNTRY": "holidays",
    "ZONE": "time_zone",
    "JSON": "matrix",
    "NAME": "credentials_block pack_unit",
    "N,...": "class_targets weekday_pattern",
    "DAY,...": "closed_days",
}
_METAVAR_OF = {name: metavar for metavar, names in _METAVARS.items() for name in names.split()}
_FOR_PAPERS = "To reproduce a paper"
_INPUTS, _OUTPUT, _OTHER = "Inputs", "Output", "Other options"
# Headings by the class that declares a setting, in the order shown.
_HEADINGS = {
    "InputOptions": _INPUTS,
    "PlanOptions": "Goal and method",
    "DemandOptions": "Demand",
    "ModelOptions": "Item model",
    "BacktestOptions": "Period",
    "RefreshOptions": "Rollout",
    "PositionSettings": "Ordering",
    "OrdersSettings": "Ordering",
    "AheadOptions": "Looking ahead",
    "SimulationOptions": "Simulation",
    "ShelfOptions": "Shelves",
    "PublishSettings": _OUTPUT,
    "ErpSettings": "ERP",
    "RunSettings": "Guards and history",
    "ServeSettings": "Schedule",
    "ReadingOptions": "Reading",
    "IntakeSettings": "Reading",
    "StorageSettings": "Storage and cluster",
    "PartitionOptions": "Storage and cluster",
    "ClusterSettings": "Storage and cluster",
}
HEADING_ORDER = list(dict.fromkeys([_INPUTS, "Options", *_HEADINGS.values(), _OTHER, _FOR_PAPERS]))
_LONGEST_CHOICES = 30
_OF_PAPERS = [
    "tune",
    "marginal_step",
    "batch_share",
    "batch_step",
    "review_model",
    "stock_rule",
    "tweedie_power",
]


def _heading(name: str, model: Any) -> str:
    if name in _OF_PAPERS:
        return _FOR_PAPERS
    if name in ("out", "to"):
        return _OUTPUT if name == "to" or "sales" in model.model_fields else _INPUTS
    if _METAVAR_OF.get(name) == "TABLE" and name != "rules":
        return _INPUTS
    declaring = next(
        own.__name__ for own in reversed(model.__mro__) if name in getattr(own, "model_fields", ())
    )
    return _HEADINGS.get(declaring, "Options")


def flag_for(name: str, field: Any) -> click.Option:
    """Makes the command line's flag for a setting."""
    flag = "--" + _FLAG_NAMES.get(name, name).replace("_", "-")
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    is_listed = len("|".join(choices)) > _LONGEST_CHOICES
    words = [
        " ".join((field.description or "").split()),
        f"One of: {' '.join(choices)}." if is_listed else None,
    ]
    if field.is_required():
        words.append("Required.")
    elif field.default not in (None, [], {}) and "Default:" not in (field.description or ""):
        words.append(f"Default: {('on' if field.default else 'off') if bool in kinds else field.default}.")
    text = " ".join(filter(None, words))
    if bool in kinds:
        return click.Option([f"{flag}/--no-{flag[2:]}", name], default=None, help=text)
    is_number = bool(re.search(r"\b(int|float)\b", str(field.annotation)))
    metavar = (
        _METAVAR_OF.get(name)
        or ("|".join(choices) * (not is_listed))
        or ("N" if is_number else flag[2:].upper())
    )

    def complete(_context: object, _flag: object, typed: str) -> list[CompletionItem]:
        if metavar in ("TABLE", "FOLDER", "FILE"):
            return [CompletionItem(typed, "file")]
        return [CompletionItem(choice) for choice in choices if choice.startswith(typed)]

    # Lists and pairs may be given in one flag or in several.
    is_repeated = get_origin(field.annotation) in (list, dict)
    return click.Option(
        [flag, name], help=text, metavar=metavar, multiple=is_repeated, shell_complete=complete
    )


def _show_all(context: click.Context, _: object, is_given: bool) -> None:
    if is_given and not context.resilient_parsing:
        context.meta["shows_all"] = True
        click.echo(context.get_help())
        context.exit()


class SettingsCommand(click.Command):
    def __init__(self, name: str, model: Any, callback: Callable[..., None]) -> None:
        self._own = COMMANDS[name]
        usual = self._own.usual.split()
        names = sorted(model.model_fields, key=lambda own: [*usual, own].index(own))
        self._headings = {name: _heading(name, model) for name in names}
        flags: list[click.Parameter] = [
            *(flag_for(name, model.model_fields[name]) for name in names),
            click.Option(
                ["--config"], type=click.Path(readable=False), metavar="FILE", help="A TOML file of settings."
            ),
            click.Option(
                ["--json", "as_json"], is_flag=True, help="Print the summary as JSON, and nothing else."
            ),
            click.Option(["--verbose"], is_flag=True, help="Show the libraries' logs, and tracebacks."),
            click.Option(
                ["--help-all"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=_show_all,
                help="Show every option.",
            ),
        ]
        super().__init__(name, params=flags, help=self._own.help, callback=callback)

    def heading_of(self, flag: click.Parameter) -> str:
        return self._headings.get(flag.name or "", _OTHER)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Writes the usual flags by heading, or all under --help-all, and then the examples."""
        rows: dict[str, list[tuple[str, str]]] = {heading: [] for heading in HEADING_ORDER}
        usual = {*self._own.usual.split(), "config", "help_all"}
        for flag in self.get_params(ctx):
            if (ctx.meta.get("shows_all") or flag.name in usual) and (row := flag.get_help_record(ctx)):
                rows[self.heading_of(flag)].append(row)
        for heading in filter(rows.get, HEADING_ORDER):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])
        with formatter.section("Examples"):
            for words in self._own.examples:
                formatter.write(f"  fillpoint {self.name} {words}".rstrip() + "\n")
