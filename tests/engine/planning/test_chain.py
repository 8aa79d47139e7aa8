"""The promise in a whole chain, and what a depot that is short sends to whom."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import InputError, orders, plan
from tests.support.depot_chains import SCENARIOS, chain_plan, lived, played_by_the_oracle


@pytest.mark.parametrize("name", ["weekly", "everything"])
def test_a_chain_with_trucks_delivers_the_target_with_the_stated_stock(name):
    items, made = chain_plan(stores=4, skus=10, **SCENARIOS[name])
    fill_rate, stock, waste = lived(items, made, 400, cuts=name == "everything")
    assert fill_rate == pytest.approx(0.95, abs=0.006)
    assert stock == pytest.approx(made.summary.promised_stock_value, rel=0.05)
    assert waste == pytest.approx(made.summary.promised_waste_value, rel=0.25)


def test_a_plan_says_when_its_depots_have_not_settled(monkeypatch):
    def is_warned():
        _, made = chain_plan(stores=4, skus=10, **SCENARIOS["weekly"])
        return any("did not settle" in warning for warning in made.summary.warnings)

    assert not is_warned()
    monkeypatch.setattr("fillpoint.engine.models.settling._MOST_ROUNDS", 1)
    assert is_warned()


@pytest.mark.thorough
def test_the_sales_that_a_short_depot_cost_its_stores_are_found_without_a_stock_history():
    items, made = chain_plan(2, stores=5, skus=16, target=0.92, cuts=True)
    demand, played = played_by_the_oracle(items, made, 30, cuts=True)
    sold = np.array([[day["sold"] for day in days] for days in played])
    row, day = np.nonzero(sold)
    dates = pd.Timestamp("2026-01-05") + pd.to_timedelta(day, "D")
    sales = items.loc[row, ["store", "sku"]].assign(date=dates, quantity=sold[row, day])
    items = items.drop(columns=["demand_mean", "demand_sd"])
    items["current_reorder_level"] = items[["store", "sku"]].merge(made.policy)["reorder_level"]
    policy = plan(sales, items, target=0.92, shortages="lost", calibrate=False).policy
    assert policy["lost_mean"].sum() == pytest.approx((demand - sold)[:, -28:].mean(axis=1).sum(), rel=0.2)


def _three_stores(**columns):
    stores = {
        "store": ["A", "B", "C", "DC"],
        "supplied_by": ["DC", "DC", "DC", None],
        "demand_mean": [10, 10, 2, None],
    }
    return pd.DataFrame(
        stores
        | {
            "sku": "tea",
            "unit_cost": 2,
            "lead_time_days": [1, 1, 1, 14],
            "case_pack": 6,
            "demand_sd": [4, 4, 2, None],
        }
        | columns
    )


def test_a_short_depot_ships_whole_packs_to_the_emptiest_fast_store():
    made = plan(None, _three_stores(), target=0.95)
    stock = pd.DataFrame({"store": ["A", "B", "C", "DC"], "sku": "tea", "on_hand": [0, 60, 14, 40]})
    lines = orders(made, stock).set_index("store")
    assert lines["ship_quantity"].dropna().to_dict() == {"A": 36, "B": 0, "C": 0}
    lines = orders(made, stock.assign(on_hand=[0, 60, 14, 1000])).set_index("store")
    assert lines["ship_quantity"].dropna().equals(lines["order_quantity"].drop("DC", errors="ignore"))


def test_stores_make_up_for_a_capped_depot_or_the_run_says_that_they_cannot():
    items = _three_stores(max_level=[None, None, None, 150], shelf_life_days=0, delivery_days="Mon")
    items["demand_sd"] = np.sqrt(1.8 * items["demand_mean"])
    goal = {"target": 0.95, "shortages": "lost", "depot_shortages": "cut"}
    made = plan(None, items, **goal)
    delivered = lived(items, made, 1500, cuts=True)[0]
    is_warned = any(warning.startswith("The target is not met") for warning in made.summary.warnings)
    assert delivered == pytest.approx(made.summary.depots.delivered_fill_rate, abs=0.01)
    assert is_warned or delivered == pytest.approx(0.95, abs=0.006)
    with pytest.raises(InputError, match="out of reach"):
        plan(None, items.assign(max_level=[70, 70, 70, 150]), **goal)


def test_a_depot_buys_for_a_launch_before_any_store_has_a_level():
    items = _three_stores(start_date="2026-02-02")
    far, near, opening = (
        plan(None, items, target=0.95, as_of=day).policy.set_index("store")["reorder_level"]
        for day in ("2025-12-01", "2026-01-12", "2026-02-02")
    )
    assert far.max() == near.drop("DC").max() == 0
    assert near["DC"] > 22 * 8 and opening.drop("DC").min() > 0


def test_orders_are_placed_on_the_order_days_alone():
    items = pd.DataFrame(
        {
            "sku": ["tea"],
            "unit_cost": 1,
            "lead_time_days": 3,
            "demand_mean": 5,
            "demand_sd": 3,
            "order_days": "Tue Sat",
        }
    )
    made, stock = plan(None, items, target=0.95), pd.DataFrame({"sku": ["tea"], "on_hand": 0})
    days = pd.date_range("2026-01-05", periods=7)
    assert [f"{day:%a}" for day in days if len(orders(made, stock, on=day.date()))] == ["Tue", "Sat"]


def test_under_lost_sales_a_fast_item_in_packs_is_not_left_at_its_floor():
    """At low levels its service is a staircase, on which a search by single units stops."""
    items = _three_stores(demand_mean=[20, 20, 20, None], demand_sd=[6, 6, 6, None], delivery_days="Wed")
    policy = plan(None, items, target=0.95, min_fill_rate=0.5, shortages="lost").policy
    assert np.all(policy["fill_rate"][policy["store"] != "DC"] > 0.9)
