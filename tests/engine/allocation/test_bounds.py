"""The planner's bounds, and items at the edge of the model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fillpoint.engine import InputError, evaluate, optimize
from fillpoint.schemas.options import METHODS
from tests.support.assortments import mixed_items, one_item

LEVELS = pytest.mark.parametrize("levels", ["auto", "continuous"])


def with_bounds():
    items = mixed_items(100, 7)
    for start, (name, value) in enumerate(
        {"min_fill_rate": 0.995, "max_fill_rate": 0.9, "min_level": 40, "fixed_level": 30}.items()
    ):
        items.loc[start::10, name] = value
    return items


@LEVELS
@pytest.mark.parametrize("method", METHODS)
def test_every_method_honours_the_bounds(method, levels):
    plan = optimize(with_bounds(), target=0.9, min_fill_rate=0.5, levels=levels, method=method)
    policy = plan.policy
    assert plan.summary.fill_rate >= 0.9
    assert (policy["fill_rate"][0::10] >= 0.995).all()
    assert (policy["fill_rate"][1::10] <= 0.9).all()
    assert (policy["reorder_level"][2::10] >= 40).all()
    assert (policy["reorder_level"][3::10] == 30).all()
    assert set(policy["bound"][3::10]) == {"fixed-level"}


@LEVELS
def test_safety_stock_can_be_kept_from_going_negative(levels):
    free, kept = (
        optimize(mixed_items(100), target=0.9, levels=levels, nonnegative_safety_stock=flag).policy[
            "safety_stock"
        ]
        for flag in (False, True)
    )
    assert free.min() < -1
    assert kept.min() >= -1e-9


def test_an_unreachable_target_says_what_is_reachable():
    items = mixed_items(20).assign(max_fill_rate=0.93)
    with pytest.raises(InputError, match=r"0\.98 is out of reach.*at most 0\.9\d+") as caught:
        optimize(items, target=0.98)
    reachable = float(str(caught.value).split("at most ")[1].split(";")[0])
    assert optimize(items, target=reachable).summary.fill_rate >= reachable


def test_floors_above_the_target_give_lambda_zero():
    summary = optimize(mixed_items(30), target=0.9, min_fill_rate=0.95).summary
    assert getattr(summary, "lambda") == 0
    assert summary.share_at_minimum == 1
    assert "alone meet the target" in summary.warnings[0]


EDGES = {
    "zero demand": {"demand_mean": 0, "demand_sd": 0},
    "zero variance": {"demand_sd": 0},
    "zero lead time": {"lead_time_days": 0},
    "instant supply": {"lead_time_days": 0, "review_days": 0},
    "zero cost": {"unit_cost": 0},
    "huge pack": {"case_pack": 1e6},
    "tiny demand": {"demand_mean": 1e-7, "demand_sd": 3e-4},
    "huge demand": {"demand_mean": 1e7, "demand_sd": 1e5},
    "wild demand": {"demand_mean": 0.01, "demand_sd": 30},
}


@pytest.mark.parametrize("model", [{}, {"levels": "continuous"}, {"distribution": "normal"}], ids=str)
@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.sampled
def test_edge_items_get_a_sensible_level(edge, model):
    alone = one_item(**EDGES[edge])
    for items in (
        alone,
        pd.concat([mixed_items(20), alone.assign(store="s", sku="edge", group="")], ignore_index=True),
    ):
        for method in METHODS:
            plan = optimize(items, target=0.97, method=method, **model)
            assert np.isfinite(plan.policy.select_dtypes("number")).all(axis=None), method
            assert plan.policy["fill_rate"].between(0.8, 1).all(), method
            assert plan.summary.fill_rate >= 0.97, method


@LEVELS
def test_with_lost_sales_a_level_must_be_positive_to_order_at_all(levels):
    item = one_item(case_pack=500)
    model = {"shortages": "lost", "levels": levels}
    assert evaluate(item, 0, **model)["fill_rate"].item() == 0
    assert 0 < optimize(item, target=0.9, **model).policy["reorder_level"].item() <= 1


def test_zero_variance_needs_no_safety_stock():
    plan = optimize(one_item(demand_sd=0, case_pack=1), target=0.999)
    assert plan.policy[["reorder_level", "fill_rate"]].iloc[0].tolist() == [10, 1]


@given(st.integers(0, 1000), st.sampled_from(["auto", "continuous"]), st.sampled_from([0.3, 0.7, 0.95]))
def test_no_floor_at_all(seed, levels, target):
    summary = optimize(mixed_items(80, seed), target=target, min_fill_rate=0, levels=levels).summary
    assert 0 <= summary.fill_rate - target < (1e-6 if levels == "continuous" else 2e-3)
    assert summary.gap < 0.01


def test_bad_rows_are_listed_and_the_rest_is_planned():
    items = mixed_items(6).astype({"unit_cost": object})
    items.loc[1, "unit_cost"] = "dear"
    items.loc[2, "lead_time_days"] = -1
    items.loc[4, "demand_sd"] = np.nan
    plan = optimize(items, target=0.95)
    assert plan.policy.index.tolist() == [0, 3, 5]
    details = plan.exceptions.set_index("sku")["detail"]
    assert details["k1"].startswith("row 1: unit_cost is not a number")
    assert details["k2"].startswith("row 2: lead_time_days must be")
    assert "needs demand_sd" in details["k4"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 1}, "not a fill rate"),
        ({"target": 98}, "98%"),
        ({}, "say what to reach"),
        ({"target": 0.9, "budget": 5}, "not both"),
        ({"target": 0.9, "methd": "h2"}, "methd is not a setting"),
        ({"target": 0.9, "weights": "column"}, "no column weight"),
        ({"target": 0.9, "distribution": "poisson", "levels": "continuous"}, "whole units"),
        ({"budget": 1}, "raise --budget"),
        ({"budget": 1e4, "scope": "store"}, "whole chain"),
        ({"target": 0.9, "scope": "group", "scope_targets": {"cars": 0.9}}, "'cars'.*'food', 'home', 'toys'"),
    ],
)
def test_bad_options_say_what_would_work(options, message):
    with pytest.raises(InputError, match=message):
        optimize(mixed_items(20), **options)


def test_evaluate_refuses_levels_that_do_not_line_up():
    with pytest.raises(InputError, match="one for each of the 5 items"):
        evaluate(mixed_items(5), [1, 2])
