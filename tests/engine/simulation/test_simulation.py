"""Order rules, the simulator and the shelf approximations."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import evaluate, optimize
from fillpoint.engine.replenishment import STRATEGIES
from fillpoint.engine.replenishment.demand import TWEEDIE_LAW, draw_amounts
from fillpoint.engine.replenishment.rule import lots_to_order
from fillpoint.engine.simulation import shelf_table
from fillpoint.schemas.options import ShelfOptions
from tests.support.assortments import mixed_items, one_item
from tests.support.simulations import simulate

WEEK = {"weekday_pattern": [1, 1, 1, 1, 3, 3, 0], "shortages": "lost"}


def shelved(count, stores=1):
    items = mixed_items(count, 1, stores).assign(lead_time_days=1, review_days=2)
    return items.assign(shelf_capacity=np.ceil(3 * items["case_pack"] + 6 * items["demand_mean"]))


@pytest.mark.parametrize(
    ("strategy", "position", "packs"),
    [
        ("efs", 14, 2),
        ("efs", 12, 3),
        ("efs", 15, 0),
        ("fs", 36, 1),
        ("fs", 37, 0),
        ("nq", 14, 1),
        ("nq", -10, 3),
        ("shelf-only", 14, 2),
    ],
)
def test_the_papers_worked_cases(strategy, position, packs):
    assert lots_to_order(STRATEGIES.index(strategy), float(position), 15.0, 12.0, 48.0) == packs


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"distribution": "gamma", "levels": "continuous"},
        {"distribution": "normal", "levels": "continuous"},
    ],
    ids=str,
)
def test_analytic_figures_lie_within_the_confidence_intervals(model):
    items = mixed_items(200).assign(review_days=1)
    if model.get("distribution") == "normal":
        items["demand_sd"] = 0.25 * items["demand_mean"]
    plan = optimize(items, target=0.95, **model).policy
    table, _ = simulate(items.assign(reorder_level=plan["reorder_level"]), **model)
    for name, error in (("fill_rate", "fill_rate_error"), ("on_hand", "on_hand_error")):
        assert 0.88 < ((table[name] - plan[name]).abs() <= table[error] + 1e-9).mean() < 0.995, name
    assert ((table["fill_rate_error"] <= 0.005) | (table["replications"] == 200)).all()
    assert table["replications"].min() == 10
    assert table["order_lines"].sum() == pytest.approx(plan["order_lines"].sum(), rel=0.005)


def test_results_depend_on_the_seed_and_not_on_the_partitions():
    items = shelved(40, 2)
    options = {"strategy": "efs", "safety_stock": "store", "target": 0.95, "weeks": 30}
    whole, split, other = (
        simulate(items, parts, seed=seed, **options)[0] for parts, seed in ((1, 0), (5, 0), (1, 1))
    )
    pd.testing.assert_frame_equal(whole, split, check_exact=True)
    assert (whole["on_hand"] != other["on_hand"]).all()


def test_tweedie_demand_has_its_moments_and_its_zeros():
    demand = np.empty(700_000)
    draw_amounts(TWEEDIE_LAW, 2.0, 9.0, 1.3, np.ones(7), demand)
    assert (demand.mean(), demand.var(), np.mean(demand == 0)) == pytest.approx(
        (2, 9, np.exp(-4 / 9 / 0.7)), rel=0.03
    )


def test_random_lead_times_lower_the_fill_rate_as_the_model_says():
    item = one_item(
        lead_time_days=4, lead_time_sd_days=1.5, review_days=14, reorder_level=38, store="", sku="a"
    )
    table, _ = simulate(item, precision=0.001)
    assert table["fill_rate"].item() == pytest.approx(evaluate(item, 38)["fill_rate"].item(), abs=0.003)


@pytest.mark.parametrize("strategy", ["nq", "efs"])
def test_safety_stock_is_the_least_that_meets_the_target(strategy):
    items = shelved(30)
    options = WEEK | {"strategy": strategy, "moving_levels": True, "weeks": 100, "precision": 1}
    found, _ = simulate(items, safety_stock="item", target=0.97, **options)
    lower, _ = simulate(items.assign(reorder_level=found["reorder_level"] - 1), **options)
    assert (found["fill_rate"] >= 0.97).all()
    assert (lower["fill_rate"] < 0.97).all()


@pytest.mark.parametrize("strategy", ["fs", "efs"])
@pytest.mark.thorough
def test_a_store_wide_target_takes_less_stock_and_holds_on_fresh_draws(strategy):
    items = shelved(200, 2)
    options = WEEK | {"strategy": strategy, "moving_levels": True, "weeks": 100}
    items["shelf_capacity"] = np.ceil(1.5 * items["case_pack"] + 2 * items["demand_mean"])
    each, shared = (
        simulate(items, safety_stock=scope, target=0.98, **options)[0] for scope in ("item", "store")
    )
    fresh, _ = simulate(items.assign(reorder_level=shared["reorder_level"]), seed=1, **options)
    assert shared["stock_value"].sum() < 0.95 * each["stock_value"].sum()
    for table, margin in ((shared, 0), (fresh, 0.001)):
        for _, store in table.groupby("store"):
            assert 0.98 - margin <= np.average(store["fill_rate"], weights=store["weight"]) < 0.982


def test_levels_follow_the_week_from_delivery_to_delivery():
    item = one_item(
        store="A", sku="a", lead_time_days=1, demand_mean=10, demand_sd=4, delivery_days="Mon Wed Fri"
    ).drop(columns="review_days")
    table, levels = simulate(item, safety_stock="item", target=0.98, **WEEK)
    by_day = levels.set_index("delivery_day")["reorder_level"]
    # Monday's goods are ordered on Saturday and last through Tuesday: 21 + 7 + 7 units.
    assert (by_day - by_day["Wed"]).to_dict() == {"Mon": 35 - 21, "Wed": 0, "Fri": 49 - 21}
    steady, _ = simulate(item, safety_stock="item", target=0.98, moving_levels=False, **WEEK)
    assert table["on_hand"].item() < 0.8 * steady["on_hand"].item()


@pytest.mark.parametrize("strategy", ["fs", "efs"])
def test_approximations_are_near_simulation_for_a_store(strategy):
    items = shelved(600).query("case_pack > 1 and case_pack > 2 * demand_mean")
    policy = optimize(items, target=0.98, method="uniform").policy
    table, _ = simulate(
        items.assign(reorder_level=policy["reorder_level"]), strategy=strategy, shortages="lost", weeks=50
    )
    approximate = shelf_table(policy, ShelfOptions()).sum(numeric_only=True)
    assert approximate[f"{strategy}_stock"] == pytest.approx(table["opening_stock"].sum(), rel=0.04)
    assert approximate[f"{strategy}_order_lines"] == pytest.approx(table["order_lines"].sum(), rel=0.04)


def test_backroom_overflow_is_near_simulation():
    items = shelved(100).assign(shelf_capacity=3, review_days=1)
    policy = optimize(items, target=0.98).policy
    table, _ = simulate(items.assign(reorder_level=policy["reorder_level"]), strategy="efs", weeks=50)
    assert shelf_table(policy, ShelfOptions())["backroom_stock"].sum() == pytest.approx(
        table["backroom_stock"].sum(), rel=0.01
    )
