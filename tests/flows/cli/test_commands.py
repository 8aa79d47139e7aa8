"""The commands that answer questions, and how settings reach them."""

import json
import os
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import evaluate, optimize
from fillpoint.engine.partitions import InlinePool
from fillpoint.flows.cli.catalogue import COMMANDS
from fillpoint.flows.cli.commands import COMMAND_LINE, flag_values
from fillpoint.flows.jobs import simulate_chain
from fillpoint.schemas.options import METHODS
from fillpoint.schemas.settings import SimulateSettings
from tests.support.assortments import mixed_items
from tests.support.chains import items_for, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import BIN, answer, ask


@pytest.fixture
def items(tmp_path):
    return saved(tmp_path, items=mixed_items(300).eval("current_reorder_level = demand_mean * 25 // 1"))


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from fillpoint.flows.cli.commands import COMMAND_LINE as cli\n"
        "for words in (['--help'], ['run', '--help']): cli.main(words, standalone_mode=False)\n"
        "sys.exit(bool({'numpy', 'pandas', 'prefect', 'dask'} & set(sys.modules)))"
    )
    assert (
        "--min-fill-rate"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    )


def test_flags_beat_variables_which_beat_the_config_file(tmp_path, items):
    config = tmp_path / "fillpoint.toml"
    config.write_text(
        f'target = "91%"\nmax-change = 0.5\nitems = "{items["items"]}"\n[curve]\npoints = 3\n',
        encoding="utf-8-sig",
    )

    def plan(**settings):
        found = answer("curve", config=config, out=tmp_path, **settings)
        assert len(found["points"]) == 3
        return found["plan"]

    assert plan()["fill_rate"] == pytest.approx(0.91, abs=1e-3)
    assert plan(env={"FILLPOINT_TARGET": "0.93"})["fill_rate"] == pytest.approx(0.93, abs=1e-3)
    assert plan(env={"FILLPOINT_TARGET": "0.93"}, budget=30_000)["stock_value"] == pytest.approx(
        30_000, rel=1e-3
    )
    config.write_text("traget = 0.9")
    assert "is it target?" in ask("curve", config=config).stderr


@pytest.mark.parametrize(
    ("command", "settings", "message"),
    [
        ("run", {"target": "100%", "out": "o"}, "not a fill rate"),
        ("run", {"target": 0.9}, "give --out"),
        ("run", {"target": 0.9, "out": "o", "sales": "nowhere.csv"}, "nowhere.csv does not exist"),
        ("run", {"target": 0.9, "out": "s3://key:hunter2@bucket"}, "cannot hold credentials"),
        ("run", {"target": 0.9, "out": "o", "waves": "soon=A"}, "write a wave as"),
        ("run", {"target": 0.9, "out": "o", "export": "odoo=a.csv"}, "FORMAT=PATH"),
        ("run", {"target": 0.9, "out": "o", "export": "sap=a.pdf"}, "must end in"),
        ("run", {"target": 0.9, "out": "o", "receipts": "nowhere.csv"}, "nowhere.csv does not exist"),
        ("compare", {"budget": 1}, "raise --budget"),
        ("curve", {"group": "cars"}, "'food', 'home', 'toys'"),
        ("serve", {"target": 0.9, "out": "o", "time_zone": "Mars"}, "not a time zone"),
    ],
)
def test_bad_settings_exit_2_with_a_remedy(items, command, settings, message):
    result = ask(command, **items, **settings)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert "hunter2" not in result.stderr
    assert command != "run" or "Reading" not in result.stderr


def test_compare_lists_every_method_and_today(tmp_path, items):
    rows = answer("compare", **items, target=0.97, out=tmp_path)["methods"]
    assert sorted(row["method"] for row in rows) == sorted([*METHODS, "today"])
    assert rows[0]["method"] == "optimal"
    assert rows[0]["saving"] == pytest.approx(
        optimize(pd.read_parquet(items["items"]), target=0.97).summary.saving
    )
    assert len(pd.read_csv(tmp_path / "compare.csv")) == 15
    assert "today" in ask("compare", **items, target=0.97).stdout


@pytest.mark.parametrize("levels", ["auto", "continuous"])
def test_the_curve_rises_and_its_points_are_optimal(tmp_path, items, levels):
    found = answer("curve", **items, out=tmp_path, group="food", levels=levels)
    rates, values = (
        np.array([point[name] for point in found["points"]]) for name in ("fill_rate", "stock_value")
    )
    assert len(rates) > 20
    assert rates[-1] > 0.995
    assert (np.diff(rates) > 0).all()
    assert (np.diff(np.diff(values) / np.diff(rates)) > 0).all()
    food = pd.read_parquet(items["items"]).query("group == 'food'")
    assert optimize(food, target=rates[12] - 1e-9, levels=levels).summary.stock_value == pytest.approx(
        values[12], rel=1e-4
    )
    assert found["today"]["stock_value"] == pytest.approx(
        evaluate(food, food["current_reorder_level"], levels=levels)["stock_value"].sum()
    )


def test_explain_gives_the_figures_of_the_policy_and_its_neighbours(demo):
    row = stored(demo["out"]).query("bound == 'min-fill-rate' and days_left_out > 0").iloc[0]
    key = {"out": demo["out"], "store": row["store"], "sku": row["sku"]}
    facts = answer("explain", **key)
    said = " ".join(ask("explain", **key).stdout.split())
    assert facts["one_less"]["fill_rate"] < 0.8 <= row["fill_rate"] < facts["one_more"]["fill_rate"]
    for expected in (
        f"below {row['reorder_level']:g}.",
        "minimum fill rate binds",
        f"{row['days_left_out']:g} of them were left out",
    ):
        assert expected in said
    assert "'Harbour'" in ask("explain", out=demo["out"], sku=row["sku"]).stderr


def test_explain_gives_an_exceptions_reason(tmp_path):
    refresh(**saved(tmp_path, items=mixed_items(3).assign(unit_cost=[1, -1, 1])), out=tmp_path)
    assert "unit_cost is '-1'" in " ".join(ask("explain", out=tmp_path, sku="k1").stdout.split())


def test_the_demo_leaves_a_users_own_files_alone(tmp_path):
    (tmp_path / "items.csv").write_text("mine")
    refused = ask("demo", out=tmp_path)
    assert (refused.exit_code, (tmp_path / "items.csv").read_text()) == (2, "mine")
    assert "give another --out" in refused.stderr


def test_advise_names_a_safe_formula():
    assert "Safe: hadley-whitin" in ask("advise", demand_mean=0.4, lead_time_days=3, target=0.95).stdout


ITEMS = """sku,case_pack,shelf_capacity,current_reorder_level,delivery_days,lead_time_days
a,12,48,15,,1
due,12,48,15,Tue/Fri,1
later,12,48,15,Wed-Fri,1
tight,12,5,3,,1
owed,12,48,15,,1
garbled,12,48,15,Funday,1
bare,12,,15,,1
full,12,48,15,,1
"""
POSITIONS = {
    "a": 14,
    "due": 12,
    "later": 0,
    "tight": 2,
    "owed": -1,
    "garbled": 0,
    "bare": 0,
    "full": 36,
    "stranger": 1,
}


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("nq", {"a": 12, "due": 12, "tight": 12, "owed": 24, "bare": 24}),
        ("efs", {"a": 24, "due": 36, "tight": 12, "owed": 48, "bare": 24}),
        ("fs", {"a": 24, "due": 36, "tight": 12, "owed": 48, "bare": 24, "full": 12}),
        ("shelf-only", {"a": 24, "due": 36, "owed": 48, "bare": 24, "full": 12}),
    ],
)
def test_orders_and_the_reason_for_every_row(tmp_path, strategy, expected):
    (tmp_path / "items.csv").write_text(ITEMS)
    pd.DataFrame({"store": "A", "sku": list(POSITIONS), "inventory_position": POSITIONS.values()}).to_csv(
        tmp_path / "stock.csv", index=False
    )
    answer(
        "orders",
        items=tmp_path / "items.csv",
        stock=tmp_path / "stock.csv",
        to=tmp_path / "o.csv",
        strategy=strategy,
        date="2026-01-05",
    )
    orders, notes = (pd.read_csv(tmp_path / name).set_index("sku") for name in ("o.csv", "o.notes.csv"))
    assert orders["order_quantity"].to_dict() == expected
    assert sorted([*orders.index, *notes.index]) == sorted(POSITIONS)
    assert notes["reason"][["later", "garbled", "stranger"]].tolist() == ["not-due", "bad-item", "no-item"]
    assert "negative" in orders["reason"]["owed"]


def test_orders_follow_the_latest_run(tmp_path, demo):
    answer(
        "orders",
        items=demo["items"],
        stock=Path(demo["items"]).with_name("stock.csv"),
        out=demo["out"],
        to=tmp_path / "o.parquet",
    )
    orders = pd.read_parquet(tmp_path / "o.parquet").merge(
        stored(demo["out"]), on=["store", "sku"], suffixes=("_used", "")
    )
    above = orders.eval("inventory_position + order_quantity - reorder_level")
    assert len(orders) > 100
    assert ((above >= 0) & (above < orders["case_pack"])).all()


def test_simulate_plays_the_latest_run(demo):
    policy = stored(demo["out"])
    summary = answer("simulate", out=demo["out"], weeks=30, precision=0.05)
    assert summary["series"] + summary["exceptions"] == len(policy)
    # Simulated stores are independent and their forecasts do not age, so the depot has it a little easier.
    assert 0.98 - 3 * summary["fill_rate_error"] < summary["fill_rate"] < 0.984
    assert summary["stock_value"] == pytest.approx(policy["stock_value"].sum(), rel=0.02)


def test_levels_per_delivery_day_from_real_weeks_reach_the_orders(tmp_path):
    sales = sales_of(steady_sales(10, mean=np.tile([2, 2, 2, 2, 9, 9, 0], 20)))
    settings = saved(tmp_path, sales, items_for(sales, lead_time_days=1, delivery_days="Mon Fri"))
    week = {
        "demand": "historical",
        "weekday_pattern": "2,2,2,2,9,9,0",
        "safety_stock": "store",
        "target": 0.97,
    }
    assert (
        simulate_chain(InlinePool(), SimulateSettings.checked(**settings, **week, out=tmp_path))["fill_rate"]
        >= 0.97
    )
    levels = pd.read_csv(tmp_path / "simulation" / "levels.csv", dtype={"sku": str})
    levels[["store", "sku"]].drop_duplicates().assign(inventory_position=0).to_csv(
        tmp_path / "stock.csv", index=False
    )
    files = {
        "items": settings["items"],
        "stock": tmp_path / "stock.csv",
        "levels_file": tmp_path / "simulation" / "levels.csv",
    }
    for date, delivery in (("2026-01-08", "Fri"), ("2026-01-10", "Mon")):
        answer("orders", **files, to=tmp_path / "o.csv", date=date, closed_days="Sun")
        assert (
            pd.read_csv(tmp_path / "o.csv")["order_quantity"].tolist()
            == levels.query("delivery_day == @delivery")["reorder_level"].tolist()
        ), delivery


def test_explain_orders_and_exports_cover_the_depot(tmp_path, demo):
    policy, out = stored(demo["out"]), demo["out"]
    row = policy.query("expected_wait_days > 0.5").iloc[0]
    store, depot = (
        " ".join(ask("explain", out=out, store=own, sku=row["sku"]).stdout.split())
        for own in (row["store"], "Depot")
    )
    assert f"adds {row['expected_wait_days']:.1f} days" in store
    assert "It is a depot" in depot
    facts = answer("explain", out=out, store=row["store"], sku=row["sku"])
    assert facts["one_less"]["fill_rate"] < row["fill_rate"] < facts["one_more"]["fill_rate"]
    answer("export", out=out, format="erpnext", to=tmp_path / "erp.csv")
    kinds = pd.read_csv(tmp_path / "erp.csv")["reorder_levels.material_request_type"]
    assert (kinds == "Transfer").sum() == (policy["supplied_by"] == "Depot").sum()
    stock = Path(demo["items"]).with_name("stock.csv")
    answer("orders", items=demo["items"], stock=stock, out=out, to=tmp_path / "o.parquet")
    orders = pd.read_parquet(tmp_path / "o.parquet").set_index("sku")
    drawn = orders.query("supplied_by == 'Depot'").groupby("sku")["order_quantity"].sum()
    bought = orders.query("store == 'Depot'")
    counted = pd.read_csv(stock, dtype={"sku": str}).query("store == 'Depot'").set_index("sku")["on_hand"]
    assert len(bought) > 5
    assert bought["inventory_position"].tolist() == counted.sub(drawn, fill_value=0)[bought.index].tolist()


def test_the_demo_plans_its_promotions(demo):
    assert stored(demo["out"])["event_factor"].max() > 1.5


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_short_its_examples_parse_and_help_all_has_the_rest(name):
    command = COMMAND_LINE.get_command(click.Context(COMMAND_LINE), name)
    usual = ask(name, help=True).stdout
    whole = ask(name, help_all=True).stdout
    assert usual.count("\n  --") <= 16
    assert " VALUE" not in whole
    assert all(flag.opts[0] in whole for flag in command.params)
    model = getattr(import_module("fillpoint.schemas.settings"), COMMANDS[name].settings)
    for words in COMMANDS[name].examples:
        given = command.make_context(name, shlex.split(words)).params
        assert given["config"] or model.checked(**flag_values(given))


def test_typos_get_the_nearest_name_and_the_shell_completes():
    assert "Did you mean 'backtest'?" in ask("bakctest").stderr
    assert "--target" in ask("run", traget=1).stderr
    script = (
        'eval "$(fillpoint --completion bash)"; COMP_WORDS=(fillpoint export --format odoo-1); COMP_CWORD=3; '
    )
    done = subprocess.run(
        ["bash", "-c", script + '_fillpoint_completion fillpoint; echo "${COMPREPLY[@]}"'],
        env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        check=True,
        timeout=60,
    )
    assert done.stdout.split() == ["odoo-17", "odoo-18", "odoo-19"]


def test_every_flag_of_the_last_release_is_still_there():
    released = json.loads(Path(__file__).with_name("released_flags.json").read_text())
    for name, flags in released.items():
        command = COMMAND_LINE.get_command(click.Context(COMMAND_LINE), name)
        assert set(flags.split()) <= {
            word for flag in command.params for word in (*flag.opts, *flag.secondary_opts)
        }
