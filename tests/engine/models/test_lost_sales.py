"""Lost sales, against a chain solved outright and against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fillpoint.engine import evaluate, optimize
from tests.support import plain
from tests.support.assortments import mixed_items, one_item
from tests.support.outside_data import outside
from tests.support.simulations import simulate


def by_linear_algebra(mean, size, lead_time, review, level, lot):
    states = np.arange(level + lot)

    def left_after(days):
        law = stats.nbinom(max(mean * days, 1e-12) / (size - 1), 1 / size)
        moves = law.pmf(states[:, None] - states)
        moves[:, 0] = law.sf(states - 1)
        return moves

    ordered = lot * np.maximum(-((states - level) // lot), 0)
    arrived = np.array([np.roll(row, by) for row, by in zip(left_after(lead_time), ordered, strict=True)])
    system = (arrived @ left_after(review - lead_time)).T - np.eye(len(states))
    system[0] = 1
    return np.linalg.solve(system, states == 0) @ ordered / (mean * review)


@pytest.mark.parametrize("seed", range(12))
def test_within_the_review_period_it_is_exact(seed):
    random = np.random.default_rng(seed)
    mean = random.uniform(0.1, 4)
    size = random.uniform(1.1, 4)
    review = random.integers(1, 8)
    lot = random.choice([1, 4, 12])
    lead_time = random.integers(0, review + 1)
    level = int(mean * (lead_time + review) * random.uniform(0.7, 1.5)) + 1
    item = one_item(
        demand_mean=mean,
        demand_sd=(mean * size) ** 0.5,
        lead_time_days=lead_time,
        review_days=review,
        case_pack=lot,
    )
    exact = by_linear_algebra(mean, size, lead_time, review, level, lot)
    assert evaluate(item, level, shortages="lost")["fill_rate"].item() == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize(
    ("law", "mean", "lead_time", "review", "level", "lot", "tolerance"),
    [
        ("negative-binomial", 2, 5, 3, 17, 4, 0.006),
        ("negative-binomial", 2, 21, 1, 45, 1, 0.006),
        ("negative-binomial", 0.5, 20, 7, 8, 24, 0.003),
        ("negative-binomial", 80, 2, 7, 690, 12, 0.003),
        ("gamma", 2, 1, 2, 7.3, 0.5, 0.004),
        ("gamma", 2, 10, 2, 26.3, 3, 0.008),
    ],
)
def test_fill_rate_and_stock_are_those_of_a_simulation(law, mean, lead_time, review, level, lot, tolerance):
    random = np.random.default_rng(0)
    demand = (
        random.gamma(mean / 3, 3, 300_000)
        if law == "gamma"
        else random.negative_binomial(mean / 2, 1 / 3, 300_000)
    )
    fill_rate, stock, _ = plain.simulate(demand, lead_time, review, level, lot, loses_sales=True)
    item = one_item(
        demand_mean=mean,
        demand_sd=(3 * mean) ** 0.5,
        lead_time_days=lead_time,
        review_days=review,
        case_pack=lot,
    )
    ours = evaluate(item, level, shortages="lost", distribution=law).iloc[0]
    assert ours["fill_rate"] == pytest.approx(fill_rate, abs=tolerance)
    assert ours["on_hand"] == pytest.approx(stock, rel=0.05)


def test_the_reference_fill_rates():
    items = pd.read_csv(outside("reference/lost_sales.csv")).assign(unit_cost=1.0)
    error = (
        evaluate(items, items["reorder_level"], shortages="lost")["fill_rate"] - items["fill_rate"]
    ).abs()
    assert error.mean() < 0.003
    assert error.max() < 0.015
    assert error[items["lead_time_days"] <= items["review_days"]].max() < 0.002


@pytest.mark.parametrize("levels", ["whole", "continuous"])
@pytest.mark.parametrize("seed", range(3))
def test_the_target_is_met_on_any_partitioning_and_close_to_its_bound(levels, seed):
    items = mixed_items(300, seed).assign(
        review_days=lambda items: items["review_days"].where(items.index % 9 > 0, 0)
    )
    one, three = (
        optimize(items, target=0.96, shortages="lost", levels=levels, partitions=count) for count in (1, 3)
    )
    pd.testing.assert_frame_equal(one.policy, three.policy)
    assert 0.96 <= one.summary.fill_rate < 0.9602
    assert one.policy["fill_rate"].min() >= 0.8
    assert one.summary.gap < 0.03


@pytest.mark.parametrize("seed", range(2))
def test_the_bound_lies_just_below_the_dual_value_that_enumeration_gives(seed):
    items = mixed_items(400, seed).query("0 < demand_mean < 3 and case_pack % 1 == 0")[:60]
    made = optimize(items, target=0.95, min_fill_rate=0, shortages="lost", levels="whole")
    levels, summary = np.arange(300), made.summary
    tried = evaluate(
        items.loc[items.index.repeat(len(levels))].drop(columns=["store", "sku"], errors="ignore"),
        np.tile(levels, len(items)),
        shortages="lost",
        levels="whole",
    )
    holding = np.repeat(made.policy["holding_cost"].to_numpy(), len(levels)) * tried["on_hand"]
    priced = holding + summary.lambda_ * tried["demand_mean"] / summary.weight * (1 - tried["fill_rate"])
    dual = priced.to_numpy().reshape(len(items), -1).min(axis=1).sum() - summary.lambda_ * (
        1 - summary.fill_rate
    )
    assert 0.98 * dual < summary.lower_bound <= dual


def test_the_levels_are_within_one_per_cent_of_the_best_in_zipkins_cases():
    cases = pd.read_csv(outside("reference/zipkin.csv"))
    is_poisson = cases["distribution"] == "poisson"
    items = pd.DataFrame({"lead_time_days": cases["lead"], "shortage_cost": cases["penalty"] + 0.5})
    items = items.assign(
        unit_cost=1,
        holding_cost=365,
        review_days=1,
        demand_mean=5,
        demand_sd=np.where(is_poisson, 5, 30) ** 0.5,
    )
    levels, random = (
        optimize(items, shortages="lost").policy["reorder_level"].to_numpy(),
        np.random.default_rng(0),
    )
    shelf, cost, rows = np.tile(levels, (400, 1)), 0, np.arange(len(cases))
    coming = np.zeros((5, *shelf.shape))
    for today in range(1100):
        shelf, coming[today % 5] = shelf + coming[today % 5], 0
        coming[(today + cases["lead"]) % 5, :, rows] = (levels - shelf - coming.sum(axis=0)).T
        demand = np.where(is_poisson, random.poisson(5, (400, 1)), random.geometric(1 / 6, (400, 1)) - 1)
        lost, shelf = np.maximum(demand - shelf, 0), np.maximum(shelf - demand, 0)
        cost += (today >= 100) * (cases["penalty"] * lost.mean(axis=0) + shelf.mean(axis=0)) / 1000
    assert (cost / cases["best_base_stock"]).max() < 1.01


@pytest.mark.parametrize(("lead_time", "deviation"), [(6, 8.0), (12, 3.0), (20, 12.0)])
def test_scarce_stock_sells_no_more_than_its_open_orders_allow(lead_time, deviation):
    items = pd.DataFrame({"sku": ["a", "b", "c"], "reorder_level": np.rint(np.array([1, 2, 3]) * lead_time)})
    items = items.assign(
        store="", unit_cost=1, lead_time_days=lead_time, review_days=1, demand_mean=6, demand_sd=deviation
    )
    played = simulate(items, shortages="lost", weeks=300)[0]["fill_rate"]
    assert evaluate(items, items["reorder_level"], shortages="lost")["fill_rate"].tolist() == pytest.approx(
        played.tolist(), abs=0.03
    )
