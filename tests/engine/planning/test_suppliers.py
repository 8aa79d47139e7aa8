"""Purchase orders under suppliers' terms, against a plain weekly shop and by hand."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fillpoint.engine import backtest, optimize, orders, plan
from fillpoint.schemas.errors import InputError
from tests.support.chains import day, items_for, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import answer
from tests.support.networks import behind_a_depot
from tests.support.suppliers import bought_weekly, supplier_items

ITEMS, SUPPLIERS = supplier_items()
MINIMUM = SUPPLIERS.set_index("supplier")["min_order_value"]


@cache
def usual():
    return plan(None, ITEMS, suppliers=SUPPLIERS, target=0.98)


def planned(items=ITEMS, **terms):
    """With terms for the first supplier alone."""
    return plan(None, items, suppliers=pd.DataFrame([{"supplier": "S0"} | terms]), target=0.98, as_of=day(0))


def stock_at(made, share):
    return made.policy[["store", "sku"]].assign(
        inventory_position=np.floor(share * made.policy["reorder_level"])
    )


def order_of(lines, supplier="S0"):
    return next(order for order in lines.attrs["suppliers"] if order["supplier"] == supplier)


@pytest.mark.thorough
def test_the_promise_holds_week_by_week_and_no_order_is_under_its_minimum():
    delivered, stock, placed = bought_weekly(usual(), 250)
    assert delivered == pytest.approx(0.98, abs=0.004)
    assert stock == pytest.approx(usual().summary.promised_stock_value, rel=0.05)
    assert ((placed == 0) | (placed >= MINIMUM - 1e-6)).all(axis=None)
    cycles = {supplier.name: supplier.order_cycle_days for supplier in usual().summary.terms.suppliers}
    assert (7 / (placed > 0).mean()).to_dict() == pytest.approx(cycles, rel=0.06)


def test_what_the_minimums_cost_adds_up_to_the_difference_from_a_plan_without_them():
    more = usual().summary.holding_cost - plan(None, ITEMS, target=0.98).summary.holding_cost
    assert sum(supplier.yearly_cost for supplier in usual().summary.terms.suppliers) == pytest.approx(
        more, rel=0.15
    )
    assert "fixed cycle" in usual().summary.proof


def test_a_budget_limits_the_stock_that_the_orders_hold():
    made = plan(None, ITEMS, suppliers=SUPPLIERS, budget=0.9 * usual().summary.promised_stock_value)
    assert made.summary.promised_stock_value == pytest.approx(made.summary.budget, rel=0.005)


def test_the_plan_is_the_same_for_any_partitions():
    other = plan(None, ITEMS.sample(frac=1, random_state=0), suppliers=SUPPLIERS, target=0.98, partitions=3)
    pd.testing.assert_frame_equal(other.policy, usual().policy)
    assert other.summary.terms == usual().summary.terms


def test_without_terms_the_quantities_are_those_of_the_plain_rule():
    made = optimize(ITEMS, target=0.98)
    stock = stock_at(made, 0.9)
    lot = made.policy["case_pack"]
    expected = lot * np.ceil((made.policy["reorder_level"] - stock["inventory_position"]) / lot)
    lines = orders(made, stock)
    assert lines["order_quantity"].tolist() == expected[expected > 0].tolist()
    assert not lines["top_up_quantity"].any()


def test_one_item_in_need_does_not_buy_a_minimum_and_the_order_says_what_waiting_risks():
    stock = stock_at(usual(), 1.0)
    stock.loc[0, "inventory_position"] = 0
    lines = orders(usual(), stock)
    assert "S0" not in set(lines["supplier"])
    assert order_of(lines)["status"] == "held-back"
    assert order_of(lines)["units_at_risk"] == pytest.approx(7 * ITEMS["demand_mean"][0], rel=0.1)


def test_top_ups_are_whole_packs_within_shelves_caps_and_end_dates():
    items = ITEMS.assign(demand_mean=2, demand_sd=2, case_pack=6, unit_cost=1)
    items.loc[0, "shelf_capacity"] = 60
    items.loc[4, "max_level"] = 70
    items.loc[8, "end_date"] = day(24)
    made = planned(items, min_order_value=2000)
    lines = orders(made, made.policy[["store", "sku"]].assign(inventory_position=14), on=day(0))
    reached = 14 + lines.query("supplier == 'S0'").set_index("sku")["order_quantity"]
    assert (reached % 6 == 2).all() and 2000 <= order_of(lines)["order_value"] < 2006
    assert (reached[["000", "004", "008"]] <= [60, 70, 55]).all() and reached["012"] > 110


@pytest.mark.parametrize(("share", "trucks"), [(0.98, 1), (0.52, 2)])
def test_a_truck_cuts_the_least_valuable_packs_or_calls_for_another(share, trucks):
    items = ITEMS.assign(unit_weight=1.0)
    free = plan(None, items, target=0.98)
    needed = orders(free, stock_at(free, 0.5)).query("supplier == 'S0'")["order_quantity"].sum()
    lines = orders(made := planned(items, max_order_weight=share * needed), stock_at(made, 0.5))
    assert order_of(lines)["trucks"] == trucks
    assert 0.93 * needed < order_of(lines)["order_weight"] <= trucks * share * needed


@pytest.mark.thorough
def test_a_cost_of_ordering_gives_the_economic_interval():
    made = planned(order_cost=300)
    own = ITEMS[ITEMS["supplier"] == "S0"]
    days = np.sqrt(2 * 300 * 365 / (0.25 * own["demand_mean"] @ own["unit_cost"]))
    delivered, _, placed = bought_weekly(made, 150)
    assert 7 / (placed["S0"] > 0).mean() == pytest.approx(days, rel=0.15)
    assert delivered == pytest.approx(0.98, abs=0.006)


@pytest.mark.parametrize(
    ("terms", "status", "words"),
    [
        ({"min_order_value": 1e8}, "out-of-reach", "minimum"),
        ({"min_order_weight": 50}, "no-weight", "unit_weight"),
    ],
)
def test_terms_that_cannot_be_met_are_named_and_the_other_suppliers_are_served(terms, status, words):
    lines = orders(made := planned(**terms), stock_at(made, 0.3))
    assert order_of(lines)["status"] == status
    assert set(lines["supplier"]) == {"S1", "S2", "S3"}
    for warnings in (made.summary.warnings, lines.attrs["warnings"]):
        assert any("S0" in warning and words in warning for warning in warnings)


def test_an_unknown_supplier_is_listed():
    made = planned(supplier="Nobody", min_order_value=10)
    assert made.exceptions["reason"].tolist() == ["bad-supplier"]
    assert any("Nobody" in warning for warning in made.summary.warnings)


@pytest.mark.parametrize(
    "stock",
    [
        {"inventory_position": [11]},
        {"on_hand": [9], "on_order": [6], "reserved": [4]},
        {"Bin": ["a", "b", "c"], "On hand": [4, 4, 1], "On order": [6, None, None], "Reserved": [0, 3, 1]},
        {"Lot": ["a", "b"], "Qty on hand": [3, 2], "Incoming": [6, 6]},
        {"inventory_position": [11, 11]},
    ],
)
def test_a_stock_table_reads_as_erps_export_it(stock):
    lines = orders(
        optimize(ITEMS[:1].assign(demand_mean=9, demand_sd=4), target=0.98),
        pd.DataFrame(stock).assign(sku="000"),
    )
    assert lines["inventory_position"].tolist() == [11]


def test_a_stock_table_without_stock_is_refused():
    with pytest.raises(InputError, match="no column inventory_position or on_hand"):
        orders(usual(), pd.DataFrame({"sku": ["000"], "on_order": 3}))


@pytest.mark.parametrize("options", [{"partitions": 3}, {"shortages": "lost"}])
@pytest.mark.thorough
def test_a_backtest_replays_the_purchase_orders(options):
    sales = sales_of(steady_sales(40, 700, 4.0), ("A", "B"))
    items = items_for(sales, supplier="Works", lead_time_days=7)
    terms = pd.DataFrame({"supplier": ["Works"], "min_order_value": 3 * 28 * items["unit_cost"].sum()})
    done = backtest(
        sales, items, suppliers=terms, target=0.97, from_date=day(126), calibrate=False, **options
    ).summary
    assert done.delivered_fill_rate == pytest.approx(0.97, abs=0.012)
    assert done.stock_value == pytest.approx(done.promised_stock_value, rel=0.1)
    assert done.stock_value > 2 * 7 * 4 * items["unit_cost"].sum()


def test_a_depot_buys_under_the_terms_and_its_stores_do_not():
    sales = sales_of(steady_sales(12, 140, 5.0), ("A", "B"))
    items = behind_a_depot(items_for(sales)).assign(supplier="Works", unit_cost=1)
    made = plan(
        sales,
        items,
        suppliers=pd.DataFrame({"supplier": ["Works"], "min_order_value": 1800}),
        target=0.97,
        calibrate=False,
    )
    assert made.policy.groupby("store")["order_cycle_days"].mean().fillna(0).tolist() == pytest.approx(
        [0, 0, 30], rel=0.05
    )
    lines = orders(made, stock_at(made, 0.3))
    assert [(order["store"], order["order_value"] >= 1800) for order in lines.attrs["suppliers"]] == [
        ("DC", True)
    ]
    assert set(lines["store"]) == {"A", "B", "DC"}


def test_a_buyer_gets_a_sheet_for_each_supplier_and_the_same_orders_as_from_python(tmp_path):
    names = {"S0": "=cmd()", "S1": "a/b" * 20, "S2": "A/B" * 20 + "c", "S3": "Sheet1"}
    items = ITEMS.replace({"supplier": names}).assign(description="=1+1")
    SUPPLIERS.replace(names).to_parquet(terms := tmp_path / "suppliers.parquet")
    settings = saved(tmp_path, items=items)
    summary = refresh(**settings, suppliers=terms, out=tmp_path, target=0.98)
    assert "Its terms cost a year" in next(tmp_path.glob("runs/*/report.html")).read_text()
    stock = stored(tmp_path)[["store", "sku"]].assign(on_hand=stock_at(usual(), 0.2)["inventory_position"])
    stock.to_csv(tmp_path / "stock.csv", index=False)
    asked = {**settings, "stock": tmp_path / "stock.csv", "out": tmp_path}
    assert answer("orders", **asked, to=tmp_path / "orders.xlsx")["purchase_orders"] == {"placed": 4}

    expected = orders(plan(None, items, suppliers=SUPPLIERS.replace(names), target=0.98), stock)
    written = pd.read_excel(tmp_path / "orders.xlsx")
    assert written["order_quantity"].tolist() == expected["order_quantity"].tolist()
    assert written.columns[:3].tolist() == ["store", "sku", "order_quantity"]
    _, *sheets = openpyxl.load_workbook(tmp_path / "orders.xlsx").worksheets
    totals = {
        row[0]: row[8] for sheet in sheets for row in sheet.iter_rows(values_only=True) if row[3] == "Total"
    }
    assert totals == pytest.approx(expected.groupby("supplier")["order_value"].sum().to_dict())
    assert not [cell for sheet in sheets for row in sheet for cell in row if cell.data_type == "f"]
    assert len(pd.read_csv(tmp_path / "orders.suppliers.csv")) == 4

    answer("orders", **asked, to=tmp_path / "odoo.csv", format="odoo-18", item_defaults="unit=Units")
    odoo = pd.read_csv(tmp_path / "odoo.csv")
    assert (
        odoo["partner_id"].count() == 4
        and odoo["order_line/product_qty"].sum() == expected["order_quantity"].sum()
    )

    played = answer("simulate", out=tmp_path, weeks=30)
    assert played["fill_rate"] == pytest.approx(0.98, abs=0.005)
    assert played["stock_value"] == pytest.approx(summary.promised_stock_value, rel=0.05)
