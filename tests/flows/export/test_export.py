"""Each ERP's own ordering rule, applied to what we export, orders what we would."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.support.assortments import mixed_items
from tests.support.chains import refresh, saved, stored
from tests.support.commands import answer, ask

FORMULA = '=HYPERLINK("x")'


def odoo_up(row, position, lot):
    return (
        math.ceil((row["product_max_qty"] - position) / lot - 1e-9)
        * lot
        * (position < row["product_min_qty"] - 1e-9)
    )


def odoo_18(row, position):
    lot = row["qty_multiple"]
    if row["product_max_qty"] == 0:
        return odoo_up(row, position, lot)
    return (
        math.floor((row["product_max_qty"] - position) / lot + 1e-9)
        * lot
        * (position < row["product_min_qty"] - 1e-9)
    )


def erpnext(row, position):
    level, lot = row["reorder_levels.warehouse_reorder_level"], row["reorder_levels.warehouse_reorder_qty"]
    return max(lot, level - position) if (level or lot) and position <= level + 1e-9 else 0


RULES = {
    "odoo-17": lambda row, position: odoo_up(row, position, row["qty_multiple"]),
    "odoo-18": odoo_18,
    "odoo-19": lambda row, position: odoo_up(
        row, position, float(row["replenishment_uom_id"].removeprefix("Pack of ") or 1)
    ),
    "erpnext": erpnext,
    "sap": lambda row, position: (
        max(math.ceil((row["MINBE"] - position) / row["BSTFE"] - 1e-9), 0) * row["BSTFE"]
    ),
    "business-central": lambda row, position: (
        row["Reorder Quantity"] * (row["Reordering Policy"] != "" and position <= row["Reorder Point"] + 1e-9)
    ),
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder, items = tmp_path_factory.mktemp("export"), mixed_items(120, stores=2)
    items["sku"] = [f"{number // 2:03}" for number in range(120)]
    items["case_pack"] = np.where(items.index % 10, items["case_pack"], 0.5)
    items.loc[1, "sku"], items.loc[3, "demand_mean"] = FORMULA, 0
    refresh(**saved(folder, items=items), out=folder, target=0.9, min_fill_rate=0.4)
    return folder


@pytest.mark.parametrize("system", RULES)
def test_the_system_orders_what_we_would_or_the_difference_is_noted(tmp_path, out, system):
    answer("export", out=out, format=system, to=tmp_path / "erp.xlsx")
    rows = pd.read_excel(tmp_path / "erp.xlsx", keep_default_na=False, dtype=object).to_dict("records")
    notes = (
        pd.read_csv(tmp_path / "erp.notes.csv", dtype=str)
        .replace("'" + FORMULA, FORMULA)
        .groupby(["store", "sku"])["reason"]
        .agg(set)
    )
    random, exact = np.random.default_rng(0), 0
    for row, ours in zip(rows, stored(out).sort_values(["sku", "store"]).itertuples(), strict=True):
        assert {ours.sku, ours.store} <= set(row.values())
        assert min(value for value in row.values() if not isinstance(value, str)) >= 0
        unit, lot, noted = (
            1 if ours.whole_units else 0.01,
            ours.case_pack,
            notes.get((ours.store, ours.sku), set()),
        )
        positions = unit * (math.ceil(ours.reorder_level / unit) + np.arange(-round(3 * lot / unit), 3))
        wanted = np.maximum(np.ceil((ours.reorder_level - positions) / lot), 0) * lot
        differs = ~np.isclose([RULES[system](row, position) for position in positions], wanted)
        exact += not differs.any()
        if differs.any() and not noted & {"raised", "switched-off"}:
            assert system in ("erpnext", "business-central")
            assert (wanted[differs] > lot).all()
            if "not-whole-lots" not in noted:
                scale = ours.demand_sd**2 / ours.demand_mean
                demand = random.gamma(ours.demand_mean * ours.review_days / scale, scale, 20_000)
                assert np.mean(demand > lot * (1 + random.random(20_000))) < 0.03
    assert exact > 80 or system in ("erpnext", "business-central")
    assert any("raised" in reasons for reasons in notes)


def test_odoo_ids_are_distinct_and_stable(tmp_path, out):
    for name, system in (("a", "odoo-17"), ("b", "odoo-18")):
        answer("export", out=out, format=system, to=tmp_path / f"{name}.csv", locations="s0=WH/Stock")
    first, second = (pd.read_csv(tmp_path / f"{name}.csv") for name in "ab")
    assert first["id"].is_unique
    assert first["id"].equals(second["id"])
    assert set(first["location_id"]) == {"WH/Stock", "s1"}


def test_erpnext_lists_an_items_stores_under_one_id(tmp_path, out):
    answer("export", out=out, format="erpnext", to=tmp_path / "erp.csv")
    rows = pd.read_csv(tmp_path / "erp.csv", dtype=str)
    assert rows["ID"].dropna().is_unique
    assert rows["ID"].ffill().equals(rows["SKU (not imported)"])


def test_a_formula_stays_text(tmp_path, out):
    for kind in ("csv", "xlsx"):
        answer("export", out=out, format=kind, to=tmp_path / f"policy.{kind}")
    cells = {
        cell.value: cell.data_type for cell in openpyxl.load_workbook(tmp_path / "policy.xlsx").active["B"]
    }
    assert cells[FORMULA] == cells["007"] == "s"
    for path in (tmp_path / "policy.csv", *out.glob("runs/*/policy.csv")):
        assert "'" + FORMULA in pd.read_csv(path)["sku"].tolist()


def test_nothing_to_export_is_said(tmp_path):
    result = ask("export", out=tmp_path, to=tmp_path / "a.csv")
    assert result.exit_code == 2
    assert "no published run" in result.stderr
