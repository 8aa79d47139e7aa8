"""The outside cases: inputs of the kinds that planners report, each with its right result."""

import json
import shlex
from pathlib import Path

import click
import pytest

from fillpoint.flows.cli.commands import COMMAND_LINE, flag_values
from fillpoint.schemas.errors import InputError
from tests.support.chains import refresh, stored
from tests.support.commands import answer, ask
from tests.support.outside_data import FOLDER, outside

CASES = sorted({path.parent.name for path in FOLDER.glob("cases/*/case.json")})


def run_with(flags, out):
    command = COMMAND_LINE.get_command(click.Context(COMMAND_LINE), "run")
    given = command.make_context("run", shlex.split(flags)).params
    return refresh(**{"calibrate": True, "out": out} | flag_values(given))


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_right(name, tmp_path, monkeypatch):
    monkeypatch.chdir(outside(f"cases/{name}"))
    case = json.loads(Path("case.json").read_text())
    if "may_stop_naming" in case:
        with pytest.raises(InputError, match=case["may_stop_naming"]):
            run_with(case["flags"], tmp_path)
    summary = run_with(f"{case['flags']} {case.get('remedy', '')}", tmp_path)
    policy = stored(tmp_path)

    def figure(key, column):
        return policy[column][(policy["sku"] == key) | (policy["store"] + "/" + policy["sku"] == key)].item()

    for key, mean in case.get("demand_mean", {}).items():
        assert figure(key, "demand_mean") == pytest.approx(mean, rel=0.15), key
    for key, (least, most) in case.get("reorder_level", {}).items():
        assert least <= figure(key, "reorder_level") <= most, key
    assert name != "clean" or summary.warnings == []


@pytest.mark.parametrize(("version", "customers"), [(18, "Partners/Customers"), (19, "Customers")])
def test_odoo_exports_give_the_units_sold_or_say_why_not(version, customers):
    def export(name):
        return outside(f"odoo-exports/odoo{version}-{name}.csv")

    moves = {"sales": export("moves-history"), "items": export("picked-products")}
    assert f"--where To={customers} --columns store=From" in ask("check", **moves).stderr
    found = answer("check", **moves, where=f"To={customers}", columns="store=From")
    assert found["units_by_store"] == {"NORTH/Stock": 35, "MARK/Stock": 34}
    assert answer("check", **moves | {"sales": export("picked-sale-lines")})["planned_units"] == 69
    assert "what was ordered" in ask("check", **moves | {"sales": export("sales-analysis")}).stdout
    assert ask("check", sales=export("stock-moves")).exit_code == 2
