"""The manual stays true to the command line."""

import re
import shlex

import click
import pytest

from fillpoint.flows._config import resolve
from fillpoint.flows.cli.catalogue import COMMANDS
from fillpoint.flows.cli.commands import COMMAND_LINE
from fillpoint.schemas.settings import CompareSettings, RunSettings
from fillpoint.schemas.tables import ITEMS
from tests.support.outside_data import ROOT

PAGES = {path.name: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


def blocks(language):
    return [
        block for page in PAGES.values() for block in re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)
    ]


@pytest.mark.parametrize(
    "line",
    [
        line
        for block in blocks("sh")
        for line in block.replace("\\\n", "").splitlines()
        if line.lstrip().startswith("fillpoint ")
    ],
)
def test_a_command_has_its_flags(line):
    _, name, *words = shlex.split(line, comments=True)
    flags = sum(word.startswith("--") for word in words)
    given = COMMAND_LINE.get_command(click.Context(COMMAND_LINE), name).make_context(name, words).params
    assert (
        sum(
            len(value) if isinstance(value, tuple) else value not in (None, False) for value in given.values()
        )
        == flags
    )


def test_every_flag_and_item_column_is_described():
    context = click.Context(COMMAND_LINE)
    flags = {option.opts[0] for name in COMMANDS for option in COMMAND_LINE.get_command(context, name).params}
    assert flags - set(re.findall(r"--[a-z0-9-]+", "".join(PAGES.values()))) == set()
    assert [name for name in ITEMS.names if f"`{name}`" not in PAGES["inputs.md"]] == []


@pytest.mark.parametrize("name", PAGES)
def test_tables_are_whole_and_links_lead_somewhere(name):
    page = PAGES[name]
    assert [line for line in page.splitlines() if line.startswith("|") != line.endswith("|")] == []
    for target, anchor in re.findall(r"\]\((?:docs/)?([a-z]+\.md)?(?:#([\w-]+))?\)", page):
        headings = re.findall(r"^#+ (.*)", PAGES[target or name], re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings)]


def test_the_python_and_the_config_examples_work(tmp_path):
    (code,), (config,), names = blocks("python"), blocks("toml"), {}
    exec(code, names)
    assert names["result"].summary.fill_rate >= 0.98
    (path := tmp_path / "fillpoint.toml").write_text(config)
    assert resolve(RunSettings, {}, "run", path).waves["2027-02-01"] == ["Harbour", "Market"]
    assert resolve(CompareSettings, {}, "compare", path).matrix.cost_breaks == [10]
