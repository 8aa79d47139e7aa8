"""What a refresh takes over from the one before, and how its track record steers it."""

import datetime

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import plan
from fillpoint.engine.items import Rows
from fillpoint.engine.planning.track_record import _steered, _with_entry
from fillpoint.engine.planning.upsets import without_rare_upsets
from fillpoint.schemas.summary import TrackRecord
from tests.support.chains import day, items_for, refresh, sales_of, saved, steady_sales, stored
from tests.support.depot_chains import SCENARIOS, chain_items, lived
from tests.support.shops import Shop, live, steady_shop

SALES = sales_of(steady_sales(40, 330))
ITEMS = items_for(SALES)
# A Monday on which the forecasters' weights are renewed.
FIRST = 294


def planned(days, previous=None, sales=SALES, items=ITEMS, **options):
    return plan(sales, items, as_of=day(days), previous=previous, workers=1, **{"target": 0.95} | options)


@pytest.fixture(scope="module")
def first():
    return planned(FIRST)


def test_a_calibration_is_taken_over_for_three_weeks_and_renewed_in_the_fourth(first):
    made, ages = first, []
    for week in range(1, 6):
        made = planned(FIRST + 7 * week, made)
        ages.append((made.summary.as_of - made.summary.calibration.as_of).days)
    assert ages == [7, 14, 21, 0, 7]


def test_what_is_taken_over_gives_the_forecast_of_a_refresh_from_nothing(first):
    carried, afresh = planned(FIRST + 7, first), planned(FIRST + 7)
    np.testing.assert_allclose(carried.policy["demand_mean"], afresh.policy["demand_mean"])
    assert carried.summary.stock_value == pytest.approx(afresh.summary.stock_value, rel=0.05)


@pytest.mark.parametrize(
    "change",
    [
        {"target": 0.97},
        {"sales": SALES.assign(quantity=2 * SALES["quantity"])},
        {"sales": SALES[SALES["sku"] < "0030"], "items": ITEMS[:30]},
        {"items": ITEMS.assign(lead_time_days=12)},
        {"items": ITEMS.assign(lead_time_sd_days=1)},
    ],
    ids=["target", "past sales", "series", "lead times", "a column"],
)
def test_a_change_renews_it_at_once(first, change):
    assert (
        planned(FIRST + 7, first, **change).summary.calibration.as_of == pd.Timestamp(day(FIRST + 7)).date()
    )


def test_a_run_repeats_to_the_bit_and_learns_again_if_the_file_is_damaged(tmp_path):
    settings = saved(tmp_path, SALES, ITEMS) | {"out": tmp_path, "calibrate": True}
    start = refresh(**settings, as_of=day(FIRST))
    policies = []
    for _ in range(2):
        summary = refresh(**settings, as_of=day(FIRST + 7))
        assert summary.calibration.as_of == start.as_of
        policies.append(stored(tmp_path))
    pd.testing.assert_frame_equal(*policies, check_exact=True)
    (tmp_path / "runs" / summary.run_id / "learnt.json").write_text('{"as_of": ')
    summary = refresh(**settings, as_of=day(FIRST + 14))
    assert summary.calibration.as_of == summary.as_of


def test_what_was_settled_behind_a_depot_is_taken_over_until_its_supply_changes():
    items, options = chain_items(stores=4, skus=16, **SCENARIOS["weekly"])
    shops = items[items["store"] != "DC"].sort_values(["sku", "store"])
    sold = np.random.default_rng(0).negative_binomial(
        shops[["demand_mean"]] / 0.8, 1 / 1.8, (len(shops), 330)
    )
    sales = sales_of(sold, sorted(set(shops["store"])))
    sales["sku"] = "k" + sales["sku"].str[2:]
    listed = items.drop(columns=["demand_mean", "demand_sd"])
    options |= {"shortages": "lost", "sales": sales}
    start = planned(FIRST, items=listed, **options)
    carried = planned(FIRST + 7, start, items=listed, **options)
    pd.testing.assert_series_equal(carried.policy["wait_factor"], start.policy["wait_factor"])
    assert lived(items, carried, 300)[0] == pytest.approx(0.95, abs=0.01)
    moved = listed.assign(delivery_days=listed["delivery_days"].replace("Sat", "Fri"))
    renewed = planned(FIRST + 7, start, items=moved, **options)
    assert renewed.summary.calibration.as_of == start.summary.as_of
    assert not renewed.policy["wait_factor"].equals(start.policy["wait_factor"])


def factors_after(misses, scatter=0.3):
    """Each week's factor, for weeks that miss these multiples of what the target allows."""
    record, factors = TrackRecord(name="chain", until=datetime.date(2026, 1, 5)), []
    for miss in misses:
        record = _steered(_with_entry(record, 1, 100, 100 * miss), scatter, horizon=7)
        factors.append(record.miss_factor)
    return np.array(factors)


def test_a_record_steers_both_ways_within_bounds_and_does_not_wind_up():
    assert factors_after([1.3] * 12)[-1] < 0.8 and factors_after([0.7] * 12)[-1] > 1.2
    after_a_bad_year = factors_after([30] * 52 + [0.6] * 14)
    assert after_a_bad_year.min() == 0.6 and after_a_bad_year[-1] > 0.95


def test_a_record_hardly_follows_chance():
    random = np.random.default_rng(0)
    factors = np.array([factors_after(random.normal(1, 0.3, 26)) for _ in range(50)])
    assert np.abs(factors - 1).mean() < 0.04


def test_a_shop_that_shows_lost_sales_is_calibrated_for_them_and_told_what_to_set():
    """It loses what it cannot serve, where the default model keeps that as backorders."""
    items, demand = steady_shop(80, 182 + 7 * 18, seed=2)
    delivered, _, last = live(Shop(items, demand, 182, is_tidy=True, seed=2), 18, 10, target=0.9)
    assert delivered == pytest.approx(0.9, abs=0.012)
    assert last.summary.calibration.loses_sales and last.summary.calibration.miss_factor > 1.1
    assert last.summary.fill_rate < 0.89 and 0.9 <= last.summary.promised_fill_rate < 0.903
    assert "--shortages lost meets the target with about" in last.summary.lost_sales.verdict


def test_a_shop_whose_customers_wait_is_calibrated_for_backorders():
    items, demand = steady_shop(80, 182 + 7 * 10, seed=2)
    last = live(Shop(items, demand, 182, customers_wait=True, seed=2), 10, 4, target=0.9).last
    assert not last.summary.calibration.loses_sales and last.summary.calibration.variance_factor > 0.8


def test_a_lasting_rise_that_the_forecast_has_caught_up_with_does_not_raise_all_variances():
    items, demand = steady_shop(150, 182 + 7 * 12, seed=3, doubles_on=182)
    made = plan(sales_of(demand), items, target=0.95, workers=1)
    assert made.summary.calibration.uncalibrated_fill_rate < 0.94
    assert made.summary.calibration.variance_factor < 1.4


def test_flags_that_never_show_a_stock_out_do_not_pass_for_perfect_service():
    items, demand = steady_shop(80, 182 + 7 * 14, seed=2)
    summary = live(Shop(items, demand, 182, is_tidy=True, seed=2), 14, 8, "demand", target=0.9).last.summary
    assert summary.calibration.records[0].miss_factor == pytest.approx(1, abs=0.15)


def forecasts_of(means, stores):
    figures = {"demand_sd": 3.0, "lead_time_days": 7.0, "review_days": 7.0, "store_code": stores}
    return [Rows(pd.DataFrame({"demand_mean": mean, **figures})) for mean in means]


def test_one_huge_order_is_taken_out_and_those_that_keep_coming_stay():
    forecasts, once = forecasts_of(np.full((26, 2), 10.0), 0), np.full((2, 182), 10.0)
    often = once.copy()
    once[0, [100, 107]] = often[0, ::20] = 500
    assert (without_rare_upsets(once, forecasts, 7) == 10).all()
    assert (without_rare_upsets(often, forecasts, 7) == often).all()


def test_a_store_counts_once_its_first_order_can_have_arrived():
    means = np.column_stack([np.full(26, 10.0), 10.0 * (np.arange(26) >= 20)])
    demand = np.array([np.full(182, 10.0), 10.0 * (np.arange(182) >= 133)])
    counted = without_rare_upsets(demand, forecasts_of(means, [0, 1]), 7)
    assert (counted[0] == 10).all() and np.flatnonzero(counted[1])[0] == 140 + 14
