"""Each item model against quadrature, enumeration or simulation."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from fillpoint.engine import evaluate
from fillpoint.engine.numerics.distributions import COUNT, tail, tail_further
from fillpoint.engine.numerics.special import incomplete_beta, incomplete_gamma, poisson_term
from tests.support import plain
from tests.support.assortments import one_item
from tests.support.outside_data import outside

MOMENTS = {
    "gamma": (2.0, 2.5),
    "normal": (9.0, 2.0),
    "poisson": (0.7, math.sqrt(0.7)),
    "negative-binomial": (1.3, 2.1),
    "binomial": (1.5, math.sqrt(0.75)),
}


def item_of(distribution, **columns):
    mean, sd = MOMENTS[distribution]
    return one_item(demand_mean=mean, demand_sd=sd, **columns)


def draw(distribution, days, seed=1):
    return plain.demand_over(distribution, *MOMENTS[distribution], 1).rvs(days, random_state=seed)


def test_reference_cases():
    cases = pd.read_csv(outside("reference/single_item.csv")).assign(unit_cost=1.0)
    assert len(cases) == 400
    ours = evaluate(cases, cases["reorder_level"])
    np.testing.assert_allclose(ours["fill_rate"], cases["fill_rate"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours["on_hand"], cases["on_hand"], atol=1e-6, rtol=0)
    counted = cases.dropna(subset="cycle_fill_rate")
    per_cycle = evaluate(counted, counted["reorder_level"], measure="cycle-fill-rate")
    np.testing.assert_allclose(per_cycle["fill_rate"], counted["cycle_fill_rate"], atol=1e-6, rtol=0)


@given(st.floats(-3, 4), st.floats(-5, 8))
def test_incomplete_gamma_agrees_with_scipy(log_shape, z):
    shape = 10**log_shape
    x = max(shape + z * math.sqrt(shape), 1e-4 * shape)
    below, above = incomplete_gamma(shape, x, poisson_term(shape, x))
    assert below == pytest.approx(special.gammainc(shape, x), abs=1e-13)
    assert above == pytest.approx(special.gammaincc(shape, x), abs=1e-13)


@given(st.floats(4.4, 7), st.floats(4.4, 7), st.floats(-5, 5))
def test_saddle_point_beta_agrees_with_scipy(log_a, log_b, z):
    a, b = 10**log_a, 10**log_b
    x = stats.beta(a, b).mean() + z * stats.beta(a, b).std()
    assert incomplete_beta(a, b, x) == pytest.approx(special.betainc(a, b, x), abs=2e-7)


@given(
    st.sampled_from(list(MOMENTS)),
    st.integers(0, 6),
    st.integers(1, 7),
    st.integers(1, 30),
    st.integers(-12, 90),
)
def test_fill_rate_and_stock_agree_with_plain_scipy(distribution, lead_time, review, lot, level):
    item = item_of(distribution, lead_time_days=lead_time, review_days=review, case_pack=lot)
    ours = evaluate(item, level, distribution=distribution).iloc[0]
    fill_rate, stock = plain.service_and_stock(
        distribution, *MOMENTS[distribution], lead_time, review, level, lot
    )
    assert ours["fill_rate"] == pytest.approx(np.clip(fill_rate, 0, 1), abs=1e-7)
    assert ours["on_hand"] == pytest.approx(stock, abs=1e-6)


@pytest.mark.parametrize(
    ("distribution", "mean", "sd", "lot"),
    [
        ("gamma", 500, 5, 1),
        ("gamma", 0.01, 2, 1000),
        ("gamma", 1e5, 2e4, 1e-3),
        ("poisson", 900, 30, 12),
        ("negative-binomial", 400, 150, 24),
        ("binomial", 500, math.sqrt(250), 6),
    ],
)
def test_extreme_sizes_stay_accurate(distribution, mean, sd, lot):
    level = round(5 * mean + 2 * sd)
    item = one_item(demand_mean=mean, demand_sd=sd, case_pack=lot)
    ours = evaluate(item, level, distribution=distribution, levels="auto").iloc[0]
    fill_rate, stock = plain.service_and_stock(distribution, mean, sd, 2, 3, level, lot)
    assert ours["fill_rate"] == pytest.approx(fill_rate, abs=1e-6)
    assert ours["on_hand"] == pytest.approx(stock, rel=1e-6)


@pytest.mark.parametrize("distribution", MOMENTS)
def test_simulation_confirms_fill_rate_stock_and_order_lines(distribution):
    level = round(5.5 * MOMENTS[distribution][0])
    ours = evaluate(item_of(distribution), level, distribution=distribution, stock_rule="simpson").iloc[0]
    fill_rate, stock, orders = plain.simulate(draw(distribution, 300_000), 2, 3, level, 4)
    assert ours["fill_rate"] == pytest.approx(fill_rate, abs=0.004)
    assert ours["on_hand"] == pytest.approx(stock, rel=0.01)
    assert ours["order_lines"] == pytest.approx(orders, rel=0.01)


def test_backorders_and_simpson_agree_with_enumeration():
    ours = evaluate(item_of("poisson"), 3, distribution="poisson", stock_rule="simpson").iloc[0]
    owed = [
        np.mean(
            [stats.poisson(0.7 * days).expect(lambda d, at=at: np.maximum(d - at, 0)) for at in range(3, 7)]
        )
        for days in (2, 3.5, 5)
    ]
    assert ours["backorders"] == pytest.approx((owed[0] + 4 * owed[1] + owed[2]) / 6, abs=1e-9)


def test_ready_rate_is_the_share_of_time_with_stock():
    ours = evaluate(item_of("negative-binomial"), 7, measure="ready-rate").iloc[0]

    def has_stock(days):
        return plain.demand_over("negative-binomial", 1.3, 2.1, days).cdf(np.arange(6, 10)).mean()

    assert ours["fill_rate"] == pytest.approx(integrate.quad(has_stock, 2, 5)[0] / 3, abs=1e-8)


def test_cycle_fill_rate_agrees_with_enumeration():
    ours = evaluate(item_of("negative-binomial"), 6, measure="cycle-fill-rate").iloc[0]
    counts = np.arange(300)
    lead, cycle = (plain.demand_over("negative-binomial", 1.3, 2.1, days).pmf(counts) for days in (2, 3))
    opening = np.maximum(np.arange(6, 10)[:, None] - counts, 0)
    served = np.minimum(opening[..., None] / counts[1:], 1) @ cycle[1:] / (1 - cycle[0])
    assert ours["fill_rate"] == pytest.approx((served @ lead).mean(), abs=1e-9)


def test_continuous_review_agrees_with_quadrature():
    ours = evaluate(item_of("normal", review_days=0, case_pack=20), 19, distribution="normal").iloc[0]
    in_stock = integrate.quad(plain.demand_over("normal", 9, 2, 2).cdf, 19, 39)[0] / 20
    assert ours["fill_rate"] == pytest.approx(in_stock, abs=1e-9)
    assert ours["on_hand"] == pytest.approx(plain.stock_after("normal", 9, 2, 2, 19, 20), abs=1e-7)


@pytest.mark.parametrize("distribution", ["poisson", "negative-binomial"])
def test_continuous_review_is_the_limit_of_short_reviews(distribution):
    ours = evaluate(item_of(distribution, review_days=0), 3, distribution=distribution).iloc[0]
    limit = plain.service_and_stock(distribution, *MOMENTS[distribution], 2, 1e-5, 3, 4)
    assert (ours["fill_rate"], ours["on_hand"]) == pytest.approx(limit, abs=1e-4)


@pytest.mark.parametrize("distribution", ["gamma", "negative-binomial"])
def test_undershoot_model_is_near_simulation_for_large_lots(distribution):
    item = item_of(distribution, review_days=1, lead_time_days=6, case_pack=30)
    ours = evaluate(item, 14, distribution=distribution, review_model="undershoot").iloc[0]
    fill_rate, stock, _ = plain.simulate(draw(distribution, 300_000), 6, 1, 14, 30)
    assert ours["fill_rate"] == pytest.approx(fill_rate, abs=0.02)
    mean, sd = MOMENTS[distribution]
    assert ours["on_hand"] == pytest.approx(stock - sd**2 / (2 * mean), abs=0.7)  # the model's known bias


def test_random_lead_times_are_near_simulation():
    lead_times = np.random.default_rng(2).choice([2, 4, 6], 400_000)
    item = item_of("gamma", lead_time_days=4, lead_time_sd_days=lead_times.std(), review_days=7)
    fill_rate, stock, _ = plain.simulate(draw("gamma", 400_000), lead_times, 7, 26, 4)
    ours = evaluate(item, 26, distribution="gamma", stock_rule="simpson").iloc[0]
    steady = evaluate(item.assign(lead_time_sd_days=0), 26, distribution="gamma").iloc[0]
    assert ours["fill_rate"] == pytest.approx(fill_rate, abs=0.003)
    assert ours["on_hand"] == pytest.approx(stock, rel=0.01)
    assert steady["fill_rate"] > fill_rate + 0.005


def test_binomial_trials_that_are_not_whole_are_mixed():
    ours = evaluate(
        one_item(demand_mean=1.1, demand_sd=math.sqrt(0.55), lead_time_days=0, review_days=1, case_pack=1), 1
    )
    assert ours["distribution"].item() == "binomial"
    assert ours["fill_rate"].item() == pytest.approx((0.8 * (1 - 0.5**2) + 0.2 * (1 - 0.5**3)) / 1.1)


def test_lot_size_is_the_eoq_in_whole_packs_and_at_least_the_minimum():
    items = pd.concat(
        [one_item(order_cost=10, holding_cost=2, min_order_quantity=least) for least in (0, 101)]
    )
    assert math.sqrt(2 * 10 * 730 / 2) == pytest.approx(85.4, abs=0.1)
    assert evaluate(items, 5)["case_pack"].tolist() == [88, 104]


def test_mad_stands_in_for_the_deviation():
    ours = evaluate(one_item(demand_mad=2.0).drop(columns="demand_sd"), 5)
    assert ours["demand_sd"].item() == pytest.approx(2 / stats.norm.expect(abs))


def test_auto_chooses_by_moments_and_unit():
    cases = [(0.3, 0.53, 1), (1, 2, 1), (5, 1, 1), (1, 2, 0.1)]
    items = pd.concat([one_item(demand_mean=mean, demand_sd=sd, case_pack=pack) for mean, sd, pack in cases])
    assert evaluate(items, 5)["distribution"].tolist() == [
        "poisson",
        "negative-binomial",
        "binomial",
        "gamma",
    ]


def test_the_tails_of_lumpy_counts_are_scipys():
    random = np.random.default_rng(0)
    for size, dispersion, deviations, step in zip(
        np.exp(random.uniform(-6, 5, 500)),
        np.exp(random.uniform(0.1, 9, 500)),
        random.normal(1, 3, 500),
        random.integers(1, 150, 500),
        strict=True,
    ):
        mean = size * (dispersion - 1)
        x = float(max(round(mean + deviations * (mean * dispersion) ** 0.5), 0))
        here = tail(COUNT, mean, mean * dispersion, x)
        further = tail_further(COUNT, mean, mean * dispersion, x, here, float(step))
        expected = stats.nbinom.sf([x, x + step], size, 1 / dispersion)
        assert [here.above, further.above] == pytest.approx(expected, rel=1e-7, abs=1e-11)
