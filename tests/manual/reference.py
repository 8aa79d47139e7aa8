"""Writes the reference pages that come from the source: python -m tests.manual.reference"""

import inspect
import re
from collections import Counter, defaultdict

import click
import docstring_parser

import fillpoint.engine
from fillpoint.flows.cli.catalogue import COMMANDS
from fillpoint.flows.cli.commands import COMMAND_LINE
from fillpoint.flows.cli.flags import HEADING_ORDER
from tests.support.outside_data import ROOT

MARK = "<!-- The rest of this page is written from the source, by `make manual`. -->"
PLANNING = ("check", "run", "backtest", "compare", "curve", "simulate", "serve")
MOST_NEEDED = [
    "sales",
    "items",
    "out",
    "target",
    "shortages",
    "events",
    "stock",
    "open-orders",
    "as-of",
    "columns",
]
INPUT_FLAGS = ("--sales", "--stock", "--open-orders")
FIRST = "The ten that most users need"
FUNCTIONS = ("plan", "forecast", "backtest", "orders", "project", "optimize", "evaluate")


def _cell(text):
    return " ".join(text.split()).replace("|", "\\|")


def _code(text):
    return f"`{text}`"


def _flag_rows():
    """By heading, and then by flag and meaning: the commands that take it."""
    context = click.Context(COMMAND_LINE)
    rows = defaultdict(lambda: defaultdict(list))
    for name in sorted(COMMANDS, key=lambda own: own not in ("run", "orders")):
        command = COMMAND_LINE.get_command(context, name)
        for flag in command.params:
            shown = f"{flag.opts[0]} {flag.metavar}" if "|" in (flag.metavar or "") else flag.opts[0]
            text = flag.help.removesuffix(" Required.")
            is_new = not any(listed == shown for listed, _ in rows[FIRST])
            is_first = is_new and flag.opts[0][2:] in MOST_NEEDED and name in ("run", "orders")
            # An input means the same to every command, so it has one row.
            earlier = [row for own in rows.values() for row in own if row[0] == shown]
            if earlier and shown in INPUT_FLAGS:
                shown, text = earlier[0]
            own = rows[FIRST] if is_first or (shown, text) in rows[FIRST] else rows[command.heading_of(flag)]
            own[shown, text].append(name)
    return rows


def _takers(names):
    others = [name for name in COMMANDS if name not in names]
    if len(others) >= 4 and set(PLANNING) <= set(names):
        return ", ".join(["planning", *(name for name in names if name not in PLANNING)])
    if len(others) < 4:
        return f"all but {', '.join(others)}" if others else "all"
    if set(names) < set(PLANNING) and len(names) == len(PLANNING) - 1:
        return f"planning but {(set(PLANNING) - set(names)).pop()}"
    return ", ".join(names)


def settings_page():
    lines = ["## Commands", "", "| command | what it does |", "|---|---|"]
    lines += [f"| `fillpoint {name}` | {command.help} |" for name, command in COMMANDS.items()]
    lines += ["", f"Below, *planning* stands for {', '.join(PLANNING)}."]
    lines += ["A flag is for the commands at the head of its table, unless its row names others."]
    for heading, flags in sorted(_flag_rows().items(), key=lambda own: [FIRST, *HEADING_ORDER].index(own[0])):
        takers = {row: _takers(names) for row, names in flags.items()}
        ((usual, _),) = Counter(takers.values()).most_common(1)
        lines += ["", f"## {heading}", "", f"| flag | for *{usual}* |", "|---|---|"]
        for (flag, text), own in takers.items():
            lines.append(f"| `{_cell(flag)}` | {f'*{own}:* ' * (own != usual)}{_cell(text)} |")
    return lines


def _linked(text):
    return re.sub(r"docs/reference/(\w+)\.md", r"[\1](\1.md)", " ".join(text.split()))


def _callable(function, name, level):
    text, _, examples = inspect.getdoc(function).partition("Examples\n--------\n")
    parsed = docstring_parser.parse(text, docstring_parser.Style.NUMPYDOC)
    signature = inspect.signature(function)
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    lines = ["", f"{'#' * level} {name}", "", _code(f"{name}{inspect.Signature(bare)}"), ""]
    lines.append(_linked(parsed.description))
    if parsed.params:
        lines.append("")
        for own in parsed.params:
            names = list(map(_code, own.arg_name.split(", ")))
            listed = f"{names[0]} to {names[-1]}" if len(names) > 3 else ", ".join(names)
            kind = f" ({own.type_name})" if own.type_name else ""
            lines.append(f"- {listed}{kind}: {_linked(own.description)}")
    for verb, entries in (("Returns", parsed.many_returns), ("Raises", parsed.raises)):
        for own in entries:
            lines += ["", f"**{verb}** `{own.type_name}`. {_linked(own.description)}"]
    return lines + ["", "```pycon", examples, "```"] * bool(examples)


def _plan_class():
    plan = fillpoint.engine.Plan
    fields = re.findall(r'^    ([a-z]\w*): .*\n(?:    """(.*)""")?', inspect.getsource(plan), re.MULTILINE)
    lines = ["", "## The class Plan", "", inspect.getdoc(plan), "", "| attribute | meaning |", "|---|---|"]
    lines += [f"| `{name}` | {_cell(text)} |" for name, text in fields]
    for name, method in vars(plan).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            lines += _callable(method, f"Plan.{name}", 3)
    return lines


def python_page():
    assert {*FUNCTIONS, "Plan", "InputError"} == set(fillpoint.engine.__all__)
    lines = [line for name in FUNCTIONS for line in _callable(getattr(fillpoint.engine, name), name, 2)]
    return lines[1:] + _plan_class()


def pages():
    """Each page as it should be: its own opening, and then the part from the source."""
    for name, lines in (("settings", settings_page()), ("python", python_page())):
        path = ROOT / "docs" / "reference" / f"{name}.md"
        yield path, "\n".join([path.read_text().partition(MARK)[0] + MARK, "", *lines, ""])


if __name__ == "__main__":
    for page, content in pages():
        page.write_text(content)
