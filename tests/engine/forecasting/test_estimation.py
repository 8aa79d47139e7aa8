"""The adaptive estimator, on demand that is known."""

import numpy as np
import pandas as pd
import pytest

from tests.support.chains import (
    day,
    demand_of,
    items_for,
    lumpy_sales,
    sales_of,
    saved,
    steady_sales,
)


def estimate(folder, quantities, items=None, stores=("A",), **flags):
    found, _ = demand_of(
        **saved(folder, sales_of(quantities, stores, **flags), items), as_of=day(quantities.shape[1])
    )
    return found


@pytest.mark.parametrize("is_whole", [True, False])
def test_known_demand_is_recovered_from_censored_sales(tmp_path, is_whole):
    random = np.random.default_rng(0)
    demand = random.poisson(6, (80, 200)) if is_whole else random.gamma(4, 1.5, (80, 200)).round(3)
    stock = random.choice([0, 4, 6, 9, 30], demand.shape)
    sold = np.minimum(demand, stock)
    in_stock = demand < stock
    assert sold[in_stock].mean() < 5.5
    found = estimate(tmp_path, sold, in_stock=in_stock)
    assert found["demand_mean"].mean() == pytest.approx(6, rel=0.03)
    assert found["demand_sd"].mean() == pytest.approx(demand.std(), rel=0.25)


def test_promotions_shut_days_and_absences_are_left_out(tmp_path):
    quantities = steady_sales(mean=5.0)
    promo = np.zeros((60, 140), bool)
    promo[:20, -10:] = True
    quantities[promo] *= 4
    quantities[20:40, -40:-12] = 0
    quantities[:, -6:-3] = 0
    found = estimate(tmp_path, quantities, promo=promo)
    assert found["demand_mean"].groupby(found.index // 20).mean().tolist() == pytest.approx(
        [5, 5, 5], rel=0.05
    )
    assert found["days_left_out"].groupby(found.index // 20).median().tolist() == [10, 31, 3]


def test_one_freak_order_hardly_moves_the_estimate(tmp_path):
    quantities = np.tile(steady_sales(1), (30, 1))
    quantities[0, -20] = 5000
    found = estimate(tmp_path, quantities)
    assert found["days_capped"].tolist() == [1] + [0] * 29
    assert found["demand_sd"][0] < 1.5 * found["demand_sd"][1]


def test_a_level_shift_is_followed(tmp_path):
    quantities = steady_sales()
    quantities[:10, -42:] = steady_sales(10, 42, 9.0)
    assert estimate(tmp_path, quantities)["demand_mean"][:10].mean() > 7


@pytest.mark.parametrize("mean", [0.3, 6.0])
@pytest.mark.parametrize(("lead_time", "review"), [(1, 1), (14, 7)])
@pytest.mark.sampled
def test_steady_demand_is_estimated_without_bias(tmp_path, mean, lead_time, review):
    quantities = steady_sales(1000, 500, mean)
    items = items_for(sales_of(quantities), lead_time_days=lead_time, review_days=review)
    assert estimate(tmp_path, quantities, items)["demand_mean"].mean() == pytest.approx(mean, rel=0.04)


def test_a_lasting_shift_a_year_ago_is_no_season(tmp_path):
    quantities = steady_sales(300, 700, 8.0)
    quantities[:3, 336:] = steady_sales(3, 364, 32.0)
    assert estimate(tmp_path, quantities)["demand_mean"][:3].mean() == pytest.approx(32, rel=0.15)


def test_the_weekday_of_the_refresh_does_not_matter(tmp_path):
    quantities = steady_sales(mean=np.tile([2, 2, 2, 2, 6, 14, 0], 20))
    means = [estimate(tmp_path, quantities[:, :end])["demand_mean"].mean() for end in (137, 139, 140)]
    assert means == pytest.approx([4, 4, 4], rel=0.04)


@pytest.mark.parametrize("seasonal", [60, 3], ids=["the whole group", "a few items"])
def test_last_years_season_is_foreseen_and_let_go(tmp_path, seasonal):
    mean = np.full((60, 770), 8.0)
    mean[:seasonal, (np.arange(770) % 364 >= 336)] *= 3
    quantities = np.random.default_rng(0).poisson(mean)
    before, after = (
        estimate(tmp_path, quantities[:, :end])["demand_mean"][:seasonal].mean() for end in (700, 728)
    )
    assert before > 17
    assert after < 14


def test_new_dead_and_unsold_items_are_marked(tmp_path):
    quantities = steady_sales(days=364)
    quantities[0, :-1], quantities[0, -1] = 0, 9
    quantities[1, -21:], quantities[2, -120:], quantities[3, -250:] = 0, 0, 0
    items = items_for(sales_of(steady_sales(61)))
    found = estimate(tmp_path, quantities, items)
    assert found["status"][[0, 1, 2, 3, 4, 60]].tolist() == [
        "new",
        "not-selling",
        "winding-down",
        "dead",
        "ok",
        "no-history",
    ]
    mean = found["demand_mean"]
    assert 3 < mean[0] < 8
    assert mean[4] > mean[1] > 3 * mean[2] > mean[3] == 0


def test_a_new_store_starts_from_the_same_skus_elsewhere(tmp_path):
    quantities = steady_sales(40, mean=np.repeat(np.linspace(1, 20, 20), 2)[:, None])
    general = items_for(sales_of(quantities, ("A", "B")))
    found = estimate(tmp_path, quantities, pd.concat([general, general.assign(store="C")]), ("A", "B"))
    opened = found[found["store"] == "C"]
    assert set(opened["status"]) == {"new-store"}
    np.testing.assert_allclose(opened["demand_mean"], np.linspace(1, 20, 20), rtol=0.25)
    assert (opened["demand_sd"].to_numpy() > found["demand_sd"][:20].to_numpy()).all()


def test_the_users_forecast_wins(tmp_path):
    sales = sales_of(lumpy_sales())
    items = items_for(sales).assign(demand_mean=pd.Series([40.0, 40.0]), demand_sd=pd.Series([2.0]))
    found, _ = demand_of(**saved(tmp_path, sales, items), target=0.95)
    assert found.loc[0, ["demand_mean", "demand_sd", "status"]].tolist() == [40, 2, "own-forecast"]
    assert found.loc[1, "demand_mean"] == 40
    assert found.loc[1, "demand_sd"] > 40**0.5
