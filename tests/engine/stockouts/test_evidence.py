"""The stock-outs that are inferred, against those of a synthetic shop."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fillpoint.engine import InputError, plan
from fillpoint.engine.forecasting import calendar_of
from fillpoint.engine.items import Rows
from fillpoint.engine.partitions import InlinePool, inline
from fillpoint.engine.planning import read_inputs, with_known_stockouts
from fillpoint.engine.replenishment import SERVED, replay_levels
from fillpoint.engine.sales import (
    clean,
    daily_sales,
    day_of,
    demand_at_least,
    demand_beyond,
    stockout_chances,
)
from fillpoint.engine.stockouts import PastLevels
from fillpoint.engine.stockouts.memory import series_levels
from fillpoint.engine.tables import FrameTables
from fillpoint.schemas.options import ModelOptions, RefreshOptions
from tests.support.chains import day
from tests.support.shops import Shop, steady_shop

START, WEEKS, FIRST = 91, 30, day_of(day(0))


@cache
def shop_of(habit, seed=0, loads_from=0):
    """A shop on levels that change every week, and those levels.

    Before week `loads_from` it holds far more.
    """
    items, demand = steady_shop(150, START + 7 * WEEKS, seed)
    shop = Shop(items, demand, START, is_tidy=habit != "untidy", customers_wait=habit == "waiting", seed=seed)
    cover, levels = shop.lead_time + shop.review, []
    for week in range(WEEKS):
        recent = demand[:, shop.today - 70 : shop.today]
        levels.append(np.ceil(recent.mean(axis=1) * cover + 0.6 * recent.std(axis=1) * np.sqrt(cover)))
        shop.play_a_week(levels[-1] * (1 if week >= loads_from else 2))
    return shop, np.array(levels, np.float32).T


def inferred(shop, levels=None, stock_history=None):
    """The chance of a stock-out by series and day, and the lost demand as a share of the true one."""
    options = RefreshOptions(target=0.95, partitions=1, as_of=day(shop.today))
    frames = {"sales": shop.sales(), "items": shop.items, "stock_history": stock_history}
    inputs = read_inputs(FrameTables(InlinePool(), options, frames), options)
    dates = list(range(FIRST + START, FIRST + shop.today, 7))
    past = (
        None
        if levels is None
        else PastLevels(dates, inline(series_levels(inputs.chain.histories.fetch()[0].series, levels)))
    )
    chain = with_known_stockouts(inputs, options, past).chain
    history = chain.histories.fetch()[0]
    calendar = calendar_of(chain, FIRST + shop.today, options)
    sold, flags = daily_sales(history, chain.trading.periods, FIRST + START, FIRST + shop.today)
    np.testing.assert_array_equal(sold, shop.sold[:, START:])
    lost = sum(share.lost.sum() for _, share in clean(history, calendar, chain.tuning.cleaning))
    return stockout_chances(flags), lost / max((shop.demand - shop.sold).sum(), 1)


def found_share(shop, chances):
    """Of the demand on days that ended without stock."""
    return np.average(
        chances, weights=(shop.closing <= 0)[:, START:] * shop.demand.mean(axis=1, keepdims=True)
    )


@pytest.mark.parametrize(("pack", "least_found"), [(1, 0.85), (6, 0.7)])
def test_the_rebuilt_shelf_throws_away_what_expires(pack, least_found):
    items, demand = steady_shop(150, START + 7 * WEEKS, 0)
    items = items.assign(shelf_life_days=3, lead_time_days=1, review_days=1, case_pack=pack)
    shop = Shop(items, demand, START)
    level = np.ceil(3 * demand.mean(axis=1))
    for _ in range(WEEKS):
        shop.play_a_week(level)
    levels = np.tile(level.astype(np.float32)[:, None], WEEKS)
    chances, lost = inferred(shop, levels)
    assert np.average(chances, weights=(shop.demand - shop.served)[:, START:]) > least_found
    assert lost == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("habit", "least_found"), [("tidy", 0.85), ("untidy", 0.5)])
def test_the_levels_show_the_stock_outs(habit, least_found, seed):
    shop, levels = shop_of(habit, seed)
    chances, lost = inferred(shop, levels)
    assert found_share(shop, chances) > least_found
    assert lost == pytest.approx(1.03, abs=0.13)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_added_where_customers_wait_or_the_levels_were_never_loaded(seed):
    waiting, levels = shop_of("waiting", seed)
    for stock_history in (None, waiting.stock_history(), waiting.stock_history(7)):
        assert not inferred(waiting, levels, stock_history)[0].any()
    clipped = waiting.stock_history().assign(on_hand=lambda rows: rows["on_hand"].clip(0))
    assert not inferred(waiting, levels, clipped)[0].any()
    assert not inferred(*shop_of("tidy", seed, loads_from=WEEKS))[0].any()


def at_each_change(rows):
    return rows[rows["on_hand"] != rows.groupby("sku")["on_hand"].shift()]


HISTORIES = {
    "daily": (lambda shop: shop.stock_history(), 0.99),
    "without rows for no stock": (lambda shop: shop.stock_history().query("on_hand > 0"), 0.9),
    "a row at each change": (lambda shop: at_each_change(shop.stock_history()), 0.9),
    "weekly": (lambda shop: shop.stock_history(7), 0.55),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_stock_history_shows_them_by_itself(name):
    shop, _ = shop_of("untidy")
    history_of, least_found = HISTORIES[name]
    chances, _ = inferred(shop, stock_history=history_of(shop))
    assert found_share(shop, chances) > least_found
    assert chances[shop.closing[:, START:] > 0].mean() < (0.03 if name == "weekly" else 0.01)


@pytest.mark.parametrize("books", [0, 40, "sinking"])
def test_books_that_the_sales_belie_are_not_believed(books):
    shop, _ = shop_of("tidy", loads_from=WEEKS)
    rows = shop.stock_history()
    row = np.argsort(shop.demand.mean(axis=1))[-20]
    is_wrong = rows["sku"] == shop.items["sku"][row]
    rows.loc[is_wrong, "on_hand"] = -shop.sold[row, START:].cumsum() if books == "sinking" else books
    assert inferred(shop, stock_history=rows)[0][row].sum() < 1


def test_todays_setting_serves_before_the_first_run():
    items, demand = steady_shop(120, 400, 4)
    shop = Shop(items, demand, 22, is_tidy=False)
    setting = np.ceil(0.8 * demand.mean(axis=1) * (shop.lead_time + shop.review))
    for _ in range(54):
        shop.play_a_week(setting)
    blind, seeing = (
        plan(shop.sales(), known, target=0.95, calibrate=False)
        for known in (items, items.assign(current_reorder_level=setting))
    )
    assert blind.policy["demand_mean"].sum() < 0.8 * demand.mean(axis=1).sum()
    assert "--stock-history" in blind.summary.lost_sales.verdict
    assert seeing.policy["demand_mean"].sum() == pytest.approx(demand.mean(axis=1).sum(), rel=0.1)
    assert seeing.summary.lost_sales.evidence == {"current-levels": 120}


def test_a_stock_history_that_fits_no_series_stops_and_a_bad_row_is_listed():
    shop, _ = shop_of("tidy")
    rows = shop.stock_history(7).astype({"on_hand": object})
    asked = {"target": 0.9, "calibrate": False}
    with pytest.raises(InputError, match="no row is of a store and SKU"):
        plan(shop.sales(), shop.items, stock_history=rows.assign(store="B"), **asked)
    rows.iloc[3, -1] = "many"
    listed = plan(shop.sales(), shop.items, stock_history=rows, **asked).exceptions
    pd.testing.assert_series_equal(listed["reason"], pd.Series(["bad-stock"], name="reason"))


@pytest.mark.parametrize(("mean", "dispersion", "sold"), [(0.4, 1.5, 1), (6, 2, 0), (6, 2, 11), (80, 9, 70)])
def test_demand_beyond_a_sell_out_is_that_of_the_truncated_distribution(mean, dispersion, sold):
    counts = np.arange(sold, 2000)
    chances = stats.nbinom.pmf(counts, mean / (dispersion - 1), 1 / dispersion)
    more = np.average(counts - sold, weights=chances)
    variance = np.average((counts - sold - more) ** 2, weights=chances)
    given = (float(mean), float(dispersion), float(sold), 1.0)
    assert demand_beyond(*given) == pytest.approx((more, variance), rel=1e-6)
    draws = [demand_at_least(*given, draw) for draw in (np.arange(4000) + 0.5) / 4000]
    assert np.mean(draws) == pytest.approx(sold + more, rel=0.003)


def test_a_replay_can_deliver_a_share_of_the_orders_late():
    items = pd.DataFrame(
        {"lead_time_days": [3], "review_days": 7, "late_share": 0.25, "store": "", "sku": "a"}
    )
    demand = np.ones((1, 7 * 404))
    level = np.full((1, 1), 10.0)
    on_time, late = (
        replay_levels(Rows(items), demand, level, np.ones(1), ModelOptions(), has_delays=flag).sum(axis=1)[0]
        for flag in (False, True)
    )
    # A level of ten days' demand just lasts, so each late order misses two days.
    assert on_time[SERVED] == 7 * 400
    assert late[SERVED] == pytest.approx(7 * 400 - 2 * 100, abs=6)
