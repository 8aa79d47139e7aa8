"""Goods that expire, against a plain shop and by hand."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import backtest, evaluate, optimize, orders, plan
from fillpoint.engine._items import usable_items
from fillpoint.engine.items import Rows
from fillpoint.engine.models import build_models
from fillpoint.engine.planning.waste import waste_by_week
from fillpoint.schemas.options import ModelOptions
from tests.support.chains import day, items_for, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import answer, ask
from tests.support.fresh import fresh_items, service_and_cost, sold_and_wasted

ITEMS = fresh_items()


@cache
def usual():
    return optimize(ITEMS, target=0.95)


def test_the_model_gives_the_fill_rate_waste_and_stock_of_a_plain_shop():
    items = ITEMS.assign(shelf_life_days=np.resize([2, 3, 5, 30], 80))
    levels = np.ceil(
        items["demand_mean"]
        * (items["lead_time_days"] + items["review_days"])
        * np.resize([0.8, 1.2, 1.6], 80)
    )
    found = evaluate(items, levels)
    wanted, sold, waste, stock = sold_and_wasted(items, levels, shops=30)
    assert np.abs(found["fill_rate"] - sold / wanted).mean() < 0.008
    # A pack may waste several times the demand, so waste is compared as a share of the two together.
    assert np.abs(found["waste_rate"] / (1 + found["waste_rate"]) - waste / (wanted + waste)).mean() < 0.008
    assert found["on_hand"].sum() == pytest.approx(stock.sum(), rel=0.01)


def test_the_model_follows_the_jump_at_a_whole_number_of_packs():
    """Customers take the newest goods, so the pack that a level of 19 or 25 adds is mostly thrown away."""
    item = {"demand_mean": 4.0, "demand_sd": 3.0, "lead_time_days": 3, "review_days": 1, "case_pack": 6}
    items = ITEMS.loc[[0] * 12].assign(**item, shelf_life_days=4, freshest_share=1.0)
    levels = np.arange(16.0, 28.0)
    wanted, sold, _, _ = sold_and_wasted(items, levels, days=1000, shops=300)
    assert np.diff(evaluate(items, levels)["fill_rate"]) == pytest.approx(np.diff(sold / wanted), abs=0.008)


def test_the_target_holds_for_less_than_levels_that_ignore_the_waste_cost():
    delivered, cost = service_and_cost(ITEMS, usual().policy["reorder_level"], shops=30)
    assert delivered == pytest.approx(0.95, abs=0.003)
    assert cost == pytest.approx(usual().summary.holding_cost + usual().summary.waste_value, rel=0.03)
    blind = optimize(ITEMS.assign(waste_cost=0), target=0.95).policy["reorder_level"]
    assert service_and_cost(ITEMS, blind, shops=30)[1] > 1.05 * cost
    assert usual().summary.lower_bound == 0 and "simulated tables" in usual().summary.proof


def test_no_price_of_service_gives_as_much_for_less():
    """By enumeration: each item's best level at a price, among all up to 200."""
    items, levels = ITEMS[:20], np.arange(1, 201)
    made = optimize(items, target=0.95, min_fill_rate=0)
    tried = build_models(usable_items(items, ModelOptions())[0], ModelOptions())
    shortfall, stock = np.array([tried.outcomes(np.full(20, float(level)))[:2] for level in levels]).swapaxes(
        0, 1
    )
    price = made.summary.lambda_ * tried.mean / tried.mean.sum()
    bound = (tried.holding_cost * stock + price * shortfall).min(axis=0).sum() - made.summary.lambda_ * 0.05
    assert made.summary.holding_cost + made.summary.waste_value == pytest.approx(bound, rel=0.02)


def test_the_policy_is_the_same_for_any_partitions_and_mixed_with_goods_that_keep():
    items = ITEMS.assign(shelf_life_days=ITEMS["shelf_life_days"].where(ITEMS.index < 30))
    one, several = (optimize(items, target=0.95, partitions=count).policy for count in (1, 4))
    pd.testing.assert_frame_equal(one, several)
    assert not one["waste_rate"][30:].any() and one["waste_rate"][:30].any()


@pytest.mark.parametrize("life", [0, 730])
def test_a_life_of_zero_or_of_years_changes_nothing(life):
    plain, kept = (
        optimize(items, target=0.95).policy
        for items in (ITEMS.drop(columns="shelf_life_days"), ITEMS.assign(shelf_life_days=life))
    )
    assert kept["reorder_level"].tolist() == plain["reorder_level"].tolist()


def test_a_life_shorter_than_the_review_period_is_planned_for_its_days_and_named():
    items = ITEMS.copy()
    items.loc[0, ["demand_mean", "demand_sd", "review_days", "shelf_life_days", "case_pack"]] = 20, 5, 7, 3, 1
    made = optimize(items, target=0.95)
    assert made.policy["fill_rate"][0] == pytest.approx(0.95 * 3 / 7, abs=0.02)
    assert made.summary.fill_rate >= 0.95
    assert any("shelf life shorter" in warning for warning in made.summary.warnings)


def test_a_budget_limits_the_stock_alone_and_a_shortage_cost_is_weighed_against_the_waste():
    spent = optimize(ITEMS, budget=usual().summary.stock_value).summary
    assert 0.99 * spent.budget < spent.stock_value <= spent.budget
    assert spent.fill_rate == pytest.approx(0.95, abs=0.003)
    best = optimize(ITEMS, shortage_cost=3).policy["reorder_level"]

    def cost(levels):
        found = evaluate(ITEMS, levels)
        yearly = (
            365
            * ITEMS["demand_mean"]
            * (3 * (1 - found["fill_rate"]) + ITEMS["unit_cost"] * found["waste_rate"])
        )
        return (yearly + 0.25 * found["stock_value"]).sum()

    assert cost(best) < min(cost(best - 1), cost(best + 1))


def test_a_backtest_ages_the_stock_and_keeps_both_promises():
    sales = sales_of(steady_sales(30, 210, 3.0))
    items = items_for(
        sales, lead_time_days=1, review_days=1, shelf_life_days=3, case_pack=2, freshest_share=0.4
    )
    done = backtest(sales, items, target=0.95, from_date=day(119), calibrate=False).summary
    assert done.delivered_fill_rate == pytest.approx(0.95, abs=0.01)
    assert done.waste_value == pytest.approx(done.promised_waste_value, rel=0.1)
    assert done.waste_value > 0


def test_stated_waste_falls_due_a_lead_time_and_a_life_after_the_order():
    items = pd.DataFrame({"lead_time_days": [1.0, 4.0], "shelf_life_days": [2.0, 4.0]})
    stated = np.array([[7.0, 14.0, 0.0], [7.0, 14.0, 0.0]])
    np.testing.assert_allclose(waste_by_week(Rows(items), stated, 7, 3), [[7, 12, 4], [7, 7, 14]])


def test_orders_leave_out_what_will_expire_and_list_it():
    item = ITEMS[:1].assign(
        demand_mean=2,
        demand_sd=2,
        lead_time_days=2,
        review_days=3,
        case_pack=1,
        shelf_life_days=9,
        freshest_share=0,
        unit_cost=5,
    )
    made = plan(None, item, target=0.98, as_of=day(0))
    lots = pd.DataFrame(
        {"sku": "000000", "on_hand": [1, 7, 3, 20], "Best before": [day(-1), day(1), day(3), day(8)]}
    )
    lines = orders(made, lots[:3], on=day(0))
    assert lines["inventory_position"].tolist() == [7]
    listed = orders(made, lots, on=day(0)).attrs["expiring"]
    assert [(lot["expiring_quantity"], lot["money_at_stake"]) for lot in listed] == [(9, 45), (3, 15), (1, 5)]


def test_the_planner_sees_the_waste_and_what_to_do_about_it(tmp_path):
    items = ITEMS.assign(store="A")
    changed = ["demand_mean", "demand_sd", "case_pack", "shelf_life_days", "review_days", "unit_cost"]
    items.loc[0, changed] = (1, 1, 12, 3, 1, 4)
    items.loc[1, changed] = (0.4, 0.7, 1, 3, 1, 60)
    settings = saved(tmp_path, items=items)
    summary = refresh(**settings, out=tmp_path, target=0.95, as_of=day(0))
    worklist = pd.read_csv(next(tmp_path.glob("runs/*/worklist.csv")), dtype={"sku": str}).set_index("sku")
    assert worklist["reason"][["000000", "000001"]].tolist() == ["large-pack", "costly-minimum"]
    assert "A pack of 1 would save" in worklist["action"]["000000"]
    assert "Waste a year" in next(tmp_path.glob("runs/*/report.html")).read_text()
    assert summary.curve[-1].waste_value > summary.waste_value > summary.curve[0].waste_value
    assert "thrown away" in ask("explain", out=tmp_path, sku="000000").stdout
    played = answer("simulate", out=tmp_path, weeks=30)
    assert played["fill_rate"] == pytest.approx(0.95, abs=0.005)
    assert played["waste_value"] == pytest.approx(summary.waste_value, rel=0.05)

    stored(tmp_path)[["store", "sku"]].assign(on_hand=4, expiry_date=day(-1)).to_csv(
        tmp_path / "stock.csv", index=False
    )
    done = answer(
        "orders", **settings, stock=tmp_path / "stock.csv", out=tmp_path, to=tmp_path / "o.csv", on=day(0)
    )
    assert done["expiring_value"] == pytest.approx(4 * items["unit_cost"].sum(), rel=0.001)
    assert len(pd.read_csv(tmp_path / "o.expiring.csv")) == done["order_lines"] == 80
