"""The promise where two features meet. `python -m tests.benchmarks.features` plays every pair."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import evaluate, optimize, plan
from fillpoint.engine.items import Rows, screen
from fillpoint.engine.replenishment import THROWN_AWAY, replay_levels
from fillpoint.schemas.options import ModelOptions
from tests.support.features import TARGET, planned_and_played
from tests.support.fresh import fresh_items
from tests.support.networks import network_items


@pytest.mark.parametrize(
    "features",
    [
        ("shelf life", "a depot"),
        ("shelf life", "varying lead times"),
        ("varying lead times", "suppliers' minimums"),
        ("varying lead times", "a depot"),
        ("a depot", "suppliers' minimums"),
        ("lost sales", "minimum quantities"),
    ],
    ids=str,
)
def test_a_simulation_delivers_the_target_with_the_stated_stock_and_waste(tmp_path, features):
    """Six days of life do not last through a depot that is supplied once a week, so that run must say so."""
    stated, played = planned_and_played(features, tmp_path, seed=1, skus=12, weeks=100)
    is_short = any(warning.startswith("The target is not met") for warning in stated.warnings)
    assert is_short == (features == ("shelf life", "a depot"))
    assert played["fill_rate"] == pytest.approx(
        stated.depots.delivered_fill_rate if is_short else TARGET, abs=0.005
    )
    assert played["stock_value"] == pytest.approx(stated.promised_stock_value, rel=0.05)
    assert played["waste_value"] == pytest.approx(stated.promised_waste_value, rel=0.05)


def test_a_minimum_is_topped_up_with_goods_that_expire_where_that_keeps_the_promise():
    items = fresh_items(30, seed=21).assign(store="A", review_days=1, supplier=np.resize(["a", "b", "c"], 30))
    items["shelf_life_days"] += 10
    four_days = 4 * (items["demand_mean"] * items["unit_cost"]).groupby(items["supplier"]).sum()
    suppliers = four_days.rename("min_order_value").reset_index()
    terms = plan(None, items, suppliers=suppliers, target=0.95).summary.terms
    assert terms.delivered_fill_rate == pytest.approx(0.95, abs=0.005)


def test_behind_a_depot_that_never_runs_out_goods_expire_as_they_do_without_one():
    items = network_items(1).fillna({"supplied_by": ""}).assign(shelf_life_days=4, freshest_share=0.4)
    items = screen(items.assign(shelf_life_days=4 * (items["store"] != "DC")), ModelOptions())[0]
    is_store = (items["store"] != "DC").to_numpy()
    demand = np.random.default_rng(0).poisson(2, (len(items), 140)) * 1.0 * is_store[:, None]
    levels = np.where(is_store, 14.0, 1e6)[None, :]
    behind, direct = (
        replay_levels(Rows(rows), demand, levels, items["case_pack"].to_numpy(), ModelOptions())[is_store]
        for rows in (items, items.drop(columns="supplied_by"))
    )
    assert behind[..., THROWN_AWAY].sum() > 100
    np.testing.assert_allclose(behind, direct)


def test_an_empty_depot_passes_its_lead_time_on_and_its_store_gets_the_target():
    """The depot's orders overtake each other, so its store needs less than the model's first guess."""
    store = {"store": "A", "supplied_by": "DC", "lead_time_days": 1, "demand_mean": 20, "demand_sd": 5}
    depot = {"store": "DC", "lead_time_days": 20, "lead_time_sd_days": 4, "fixed_level": 0}
    items = pd.DataFrame([store, depot]).assign(sku="tea", unit_cost=1, review_days=1)
    policy = optimize(items, target=0.95).policy
    assert policy.loc[0, "expected_wait_days"] == pytest.approx(20, abs=1)
    random, days = np.random.default_rng(0), 60_000
    demand = random.negative_binomial(80, 0.8, days)
    # Each day's demand is ordered the next day, and reaches the store a day after it reaches the depot.
    arrival = np.arange(days) + 2 + np.floor(random.gamma(25, 0.8, days) + random.random(days)).astype(int)
    received = np.bincount(arrival, demand)[:days].cumsum()
    opening = policy.loc[0, "reorder_level"] + received - (demand.cumsum() - demand)
    assert opening.clip(0, demand).sum() / demand.sum() == pytest.approx(0.95, abs=0.01)


def test_evaluate_agrees_with_the_plan_for_goods_that_expire_behind_a_depot():
    items = network_items(6, reviews=(1, 2)).assign(shelf_life_days=20, freshest_share=0.4)
    found = evaluate(items, optimize(items, target=0.95).policy["reorder_level"])[items["store"] != "DC"]
    assert np.average(found["fill_rate"], weights=found["demand_mean"]) == pytest.approx(0.95, abs=0.003)


def test_a_cross_dock_only_adds_its_lead_time_for_goods_that_expire():
    direct = fresh_items(10).assign(store="A", case_pack=1)
    depots = direct[["sku", "unit_cost", "case_pack"]].assign(store="DC", lead_time_days=2, review_days=1)
    behind = pd.concat([direct.assign(supplied_by="DC"), depots.assign(fixed_level=0)], ignore_index=True)
    found = optimize(behind, target=0.95).summary
    expected = optimize(direct.assign(lead_time_days=direct["lead_time_days"] + 2), target=0.95).summary
    assert found.waste_value == pytest.approx(expected.waste_value, rel=0.05)


def test_a_plan_with_a_depot_and_goods_that_expire_is_the_same_for_any_partitions():
    items = network_items(4, 3, reviews=(1, 2)).assign(current_reorder_level=20)
    items["shelf_life_days"] = np.where(items["sku"] == "k00", 6, 0)
    one, many = (optimize(items, target=0.95, shortages="lost", partitions=count) for count in (1, 4))
    pd.testing.assert_frame_equal(one.policy, many.policy)
    assert one.summary.today == many.summary.today
