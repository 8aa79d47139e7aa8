"""What must hold for every forecaster, on seeded synthetic demand."""

import pickle
import re
from functools import cache
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fillpoint.engine import forecast, plan
from fillpoint.engine.forecasting.basis import Basis
from fillpoint.engine.forecasting.forecasters import FORECASTERS
from fillpoint.engine.forecasting.model import fit
from fillpoint.engine.forecasting.origin import origin_at
from fillpoint.engine.numerics import upper_quantile
from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.planning import read_inputs
from fillpoint.engine.sales import ABSENT, clean, day_of
from fillpoint.engine.sales.cleaning import EXACT, LOWER_BOUND, UNKNOWN
from fillpoint.engine.tables import FrameTables
from fillpoint.schemas.options import InputOptions
from tests.support.chains import day, items_for, lumpy_sales, refresh, sales_of, saved, steady_sales, stored
from tests.support.outside_data import ROOT

EACH = pytest.mark.parametrize("forecaster", FORECASTERS, ids=lambda member: member.NAME)
DAYS, HORIZON = 448, 10


def origin_of(sales, days=DAYS):
    options = InputOptions(target=0.95, partitions=1)
    chain = read_inputs(
        FrameTables(InlinePool(), options, {"sales": sales, "items": items_for(sales)}), options
    ).chain
    return origin_at(chain, day_of(day(days)), options)


def basis_of(sales):
    model, statistics = fit(origin := origin_of(sales))
    return Basis(statistics.fetch()[0], model, origin)


@cache
def variant(name):
    sales = sales_of(lumpy_sales(80, DAYS + 30) * 1.01)
    past = sales[sales["date"] < str(day(DAYS))]
    return basis_of(
        {
            "plain": past,
            "shuffled": past.sample(frac=1, random_state=0),
            "with later sales": sales,
            "in other units": past.assign(quantity=past["quantity"] * 7),
        }[name]
    )


@EACH
@pytest.mark.parametrize("name", ["shuffled", "with later sales"])
def test_the_order_of_rows_and_later_sales_change_nothing(forecaster, name):
    np.testing.assert_array_equal(forecaster.predict(variant(name)), forecaster.predict(variant("plain")))


@EACH
def test_the_unit_of_measure_does_not_matter(forecaster):
    mean, variance = forecaster.predict(variant("in other units"))
    np.testing.assert_allclose([mean / 7, variance / 49], forecaster.predict(variant("plain")), rtol=0.01)


@cache
def steady(rate, dispersion):
    demand = np.random.default_rng(1).negative_binomial(
        rate / (dispersion - 1), 1 / dispersion, (600, DAYS + HORIZON)
    )
    return basis_of(sales_of(demand)), demand[:, DAYS:].sum(axis=1)


@EACH
@pytest.mark.parametrize(("rate", "dispersion"), [(0.4, 1.05), (3, 3), (30, 1.5)])
def test_steady_demand_is_recovered_and_the_variance_is_that_of_the_errors(forecaster, rate, dispersion):
    basis, came = steady(rate, dispersion)
    mean, variance = forecaster.predict(basis)
    assert mean.mean() == pytest.approx(rate, rel=0.04)
    assert 0.6 < np.mean((came - HORIZON * mean) ** 2) / (HORIZON * variance.mean()) < 1.6


def test_the_fitted_model_does_not_grow_with_the_series():
    sizes = [len(pickle.dumps(basis.model)) for basis in (variant("plain"), steady(3, 3)[0])]
    assert sizes[0] == sizes[1] < 5000


def test_the_cleaned_history_says_what_each_period_shows():
    sold = steady_sales(30, 140, 9.0)
    in_stock = np.ones((30, 140), bool)
    promo = np.zeros((30, 140), bool)
    sold[0, 51], sold[0, 80:100], in_stock[0, 50:52], promo[0, 60] = 0, 0, False, True
    origin = origin_of(sales_of(sold, in_stock=in_stock, promo=promo), 140)
    ((_, history),) = clean(origin.chain.histories.fetch()[0], origin.calendar, origin.chain.tuning.cleaning)
    assert history.status[0, [49, 50, 51, 60, 90]].tolist() == [EXACT, LOWER_BOUND, UNKNOWN, UNKNOWN, ABSENT]
    above = np.arange(sold[0, 50], 60)
    expected = np.average(above, weights=stats.poisson.pmf(above, 9))
    assert history.demand[0, 49:51].tolist() == [sold[0, 49], pytest.approx(expected, rel=0.05)]


def test_tabled_quantiles_are_those_of_the_gamma_distribution():
    shape, chance = np.meshgrid([0.3, 1, 7, 900], [0.003, 0.1, 0.5, 0.9])
    error = upper_quantile(shape, shape, chance) - stats.gamma.isf(chance, shape)
    assert np.abs(error / np.sqrt(shape)).max() < 0.003


def test_the_manuals_forecaster_joins_the_blend():
    example = ModuleType("four_weeks")
    exec(
        re.search(r"```py\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)[1],
        vars(example),
    )
    sales = sales_of(steady_sales())
    FORECASTERS.append(example)
    try:
        made = plan(sales, items_for(sales), target=0.95)
    finally:
        FORECASTERS.remove(example)
    assert made.summary.choices[0].weights[example.NAME] > 0
    assert example.predict(steady(3, 3)[0]).mean.mean() == pytest.approx(3, rel=0.04)


def test_the_weeks_ahead_hold_four_in_five_outcomes_and_follow_an_event():
    demand = np.random.default_rng(2).negative_binomial(5, 0.5, (400, 308))
    sales = sales_of(demand[:, :280])
    events = pd.DataFrame({"event": ["fair"], "sku": "0000", "start": day(294), "end": day(300), "uplift": 3})
    ahead = forecast(sales, items_for(sales), events=events)
    assert ahead["week"][:4].tolist() == [day(280 + 7 * week) for week in range(4)]
    assert (ahead["quantity"][:4] / ahead["quantity"][0]).tolist() == pytest.approx([1, 1, 3, 1])
    came = demand[:, 280:].reshape(-1, 7).sum(axis=1)
    assert ((ahead["low"] <= came) & (came <= ahead["high"]))[4:].mean() == pytest.approx(0.81, abs=0.05)


def test_a_run_stores_the_weeks_ahead_and_compares_itself_with_the_naive_forecast(tmp_path):
    sales = sales_of(steady_sales(100, 300))
    summary = refresh(**saved(tmp_path, sales), out=tmp_path)
    expected = forecast(sales, items_for(sales), calibrate=False)
    pd.testing.assert_frame_equal(stored(tmp_path, "forecast"), expected, check_dtype=False)
    steady_class = next(choice for choice in summary.choices if choice.name == "steady")
    # Over ten days, the mean absolute error of Poisson(30) is sqrt(2 / (30 pi)), and sqrt(2) times that if
    # naive.
    assert steady_class.naive_accuracy.error == pytest.approx(np.sqrt(4 / (30 * np.pi)), rel=0.1)
    assert steady_class.accuracy.error == pytest.approx(np.sqrt(2 / (30 * np.pi)), rel=0.15)
    assert abs(steady_class.accuracy.bias) < 0.02
    assert "Naive error" in next(tmp_path.glob("runs/*/report.html")).read_text()
