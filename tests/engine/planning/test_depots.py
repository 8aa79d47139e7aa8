"""Depots with their stores, against a simulation that shares no code with the product."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import InputError, backtest, evaluate, optimize, plan
from fillpoint.engine._items import usable_items
from fillpoint.engine.allocation import allocate, stock_with_depots_held
from fillpoint.engine.items import Rows
from fillpoint.engine.partitions import inline
from fillpoint.engine.replenishment import DEMAND, SERVED, mean_stock, replay_levels, weekly_slots
from fillpoint.schemas.options import ModelOptions, PlanOptions
from tests.support.assortments import mixed_items
from tests.support.chains import day, items_for, sales_of, steady_sales
from tests.support.networks import behind_a_depot, delivered, network_items, play_sku
from tests.support.outside_data import outside

COUNTED = {"distribution": "negative-binomial"}


def test_the_reference_network_gets_its_target_with_nearly_the_least_stock():
    items = pd.read_csv(outside("reference/depot.csv")).drop(columns="best_level")
    found = optimize(items, target=0.98, **COUNTED)
    fill_rate, value = delivered(items, found.policy["reorder_level"], days=12_000)
    assert fill_rate == pytest.approx(0.98, abs=0.003)
    assert value <= 1.03 * 12_982
    assert found.summary.gap < 0.02
    known = pd.read_csv(outside("reference/depot.csv"))
    best = evaluate(items, known["best_level"], **COUNTED)
    stores = best[known["supplied_by"].notna()]
    as_good = optimize(
        items, target=np.average(stores["fill_rate"], weights=stores["demand_mean"]), **COUNTED
    )
    assert as_good.summary.lower_bound <= 0.25 * best["stock_value"].sum()


@pytest.mark.parametrize(
    ("seed", "shortages", "tolerance"), [(0, "backorder", 0.003), (1, "backorder", 0.003), (2, "lost", 0.003)]
)
def test_other_networks_deliver_what_is_promised(seed, shortages, tolerance):
    items = network_items(seed=seed)
    found = optimize(items, target=0.98, shortages=shortages, **COUNTED)
    fill_rate, value = delivered(items, found.policy["reorder_level"], loses_sales=shortages == "lost")
    assert fill_rate == pytest.approx(0.98, abs=tolerance)
    assert value == pytest.approx(found.summary.stock_value, rel=0.04)


def test_a_free_depot_beats_one_held_at_a_high_service():
    items = network_items()
    held = np.where(items["store"] == "DC", 0.95, np.nan)
    free, fixed = (
        optimize(own, target=0.98).summary
        for own in (items, items.assign(min_fill_rate=held, max_fill_rate=held))
    )
    assert free.depots.fill_rate < 0.9 < 0.95 <= fixed.depots.fill_rate
    assert free.stock_value < 0.95 * fixed.stock_value


def test_no_depot_level_leads_to_a_plan_below_the_bound():
    items = network_items()
    items = items[items["sku"] == items["sku"].iloc[0]]
    free = optimize(items, target=0.98, min_fill_rate=0)
    is_depot = items["store"] == "DC"
    levels = np.rint(np.linspace(0, 2, 21) * free.policy["reorder_level"][is_depot].item())
    costs = [
        optimize(
            items.assign(fixed_level=np.where(is_depot, level, np.nan)),
            target=free.summary.fill_rate,
            min_fill_rate=0,
        ).summary.holding_cost
        for level in levels
    ]
    assert 0.93 * min(costs) < free.summary.lower_bound <= min(costs)


def test_depots_held_at_a_fill_rate_move_no_further_than_the_plan_may():
    items = network_items()
    options = PlanOptions(target=0.98)
    planned = optimize(items, target=0.98)
    limited = usable_items(items, options)[0].changed(
        previous_level=planned.policy["reorder_level"], allowed_change=0.0
    )
    allocation = allocate(inline(limited), options, may_fall_short=True)
    held = stock_with_depots_held(allocation, planned.summary)
    assert held["0.98"] == pytest.approx(planned.summary.stock_value)


def test_an_endless_depot_gives_the_levels_of_direct_supply():
    items = network_items()
    is_store = items["store"] != "DC"
    endless = optimize(items.assign(fixed_level=np.where(is_store, np.nan, 1e6)), target=0.98).policy[
        is_store
    ]
    direct = optimize(items[is_store].drop(columns="supplied_by"), target=0.98).policy
    assert endless["reorder_level"].equals(direct["reorder_level"])
    assert not endless["expected_wait_days"].any()


def test_stores_allow_for_an_empty_depot():
    items = network_items(6)
    items["fixed_level"] = np.where(items["store"] == "DC", 0, np.nan)
    policy = optimize(items, target=0.97, **COUNTED).policy
    assert not policy.query("store == 'DC'")["reorder_level"].any()
    assert delivered(items, policy["reorder_level"])[0] == pytest.approx(0.97, abs=0.006)


def test_several_depots_direct_items_and_a_depots_own_customers():
    items = network_items(9)
    is_east = items["sku"] > "k05"
    items[["store", "supplied_by"]] = items[["store", "supplied_by"]].mask(
        items.eq("DC") & is_east.to_numpy()[:, None], "East"
    )
    items.loc[(items["store"] == "DC") & (items["sku"] < "k03"), ["demand_mean", "demand_sd"]] = 2.0
    direct = mixed_items(20).assign(store="s0", sku=lambda rows: "direct " + rows["sku"])
    found = optimize(pd.concat([items, direct], ignore_index=True), target=0.98, **COUNTED)
    assert found.summary.depots.series == 9
    own = found.policy[: len(items)]
    customers = own["own_demand_mean"].fillna(own["demand_mean"])
    assert customers.sum() == pytest.approx(items["demand_mean"].sum())
    alone = optimize(items, target=0.98, **COUNTED).policy["reorder_level"]
    assert delivered(items, alone)[0] == pytest.approx(0.98, abs=0.004)


def test_the_policy_does_not_depend_on_partitions_or_order_and_gives_its_figures_back():
    items = network_items(20)
    one = optimize(items, target=0.98, partitions=1).policy
    pd.testing.assert_frame_equal(one, optimize(items[::-1], target=0.98, partitions=7).policy.sort_index())
    again = evaluate(one, one["reorder_level"])
    assert again["fill_rate"].to_numpy() == pytest.approx(one["fill_rate"])


def test_other_goals_and_bounds_hold():
    items = network_items()
    assert optimize(items, budget=4000, min_fill_rate=0.5).summary.stock_value == pytest.approx(
        4000, rel=0.003
    )
    scopes = optimize(items, target=0.97, scope="store", scope_targets={"s1": 0.99}).summary.scopes
    assert all(scope.fill_rate >= scope.target for scope in scopes)
    cheapest = optimize(items, shortage_cost=1).summary
    for target in (cheapest.fill_rate - 0.02, (1 + 2 * cheapest.fill_rate) / 3):
        assert cheapest.total_cost < optimize(items.assign(shortage_cost=1), target=target).summary.total_cost
    assert optimize(items.assign(min_level=200), target=0.9).policy["reorder_level"].min() >= 200
    with pytest.raises(InputError, match="--measure fill-rate"):
        optimize(items, target=0.98, measure="ready-rate")


@pytest.mark.parametrize(
    ("store", "supplier", "lost", "remedy"),
    [("s0", "Nowhere", 1, "names Nowhere"), ("DC", "s0", 6, "cycle"), ("s0", "s1", 6, "two echelons")],
)
def test_bad_supply_is_listed_and_the_rest_is_planned(store, supplier, lost, remedy):
    items = network_items(3)
    items.loc[(items["sku"] == "k00") & (items["store"] == store), "supplied_by"] = supplier
    found = optimize(items, target=0.95)
    assert set(found.exceptions["reason"]) == {"bad-supply"}
    assert found.exceptions["detail"].str.contains(remedy).any()
    assert len(found.exceptions) + len(found.policy) == len(items)
    assert 0 < len(found.exceptions) <= lost


def test_the_replay_is_the_plain_one():
    items = network_items(1, seed=3, packs=(6,))
    items["reorder_level"] = optimize(items, target=0.95).policy["reorder_level"]
    demand = np.random.default_rng(0).poisson(items[["demand_mean"]].fillna(0), (len(items), 700))
    levels, lots = (items[name].to_numpy(float, copy=True) for name in ("reorder_level", "case_pack"))
    tallies = replay_levels(
        Rows(items),
        demand.astype(float),
        levels[None],
        lots,
        ModelOptions(),
        slot=weekly_slots(demand.shape[1], 0),
    ).sum(axis=1)
    wanted, served, stock = play_sku(items, demand)
    assert tallies[:, DEMAND].tolist() == wanted.tolist()
    assert tallies[:, SERVED].sum() == pytest.approx(served.sum(), rel=0.003)
    assert mean_stock(tallies)[-1] == pytest.approx(stock[-1])


@pytest.fixture(scope="module")
def chain():
    sales = sales_of(steady_sales(48, 280), ("A", "B", "C", "D"))
    return sales, behind_a_depot(items_for(sales, current_reorder_level=45))


def test_a_backtest_behind_a_depot_keeps_its_promise(chain):
    summary = backtest(*chain, target=0.97, from_date=day(140)).summary
    assert summary.delivered_fill_rate == pytest.approx(0.97, abs=0.012)


def test_stores_in_shadow_still_draw_on_the_depot(chain):
    policy = plan(*chain, target=0.97, live_stores="A", calibrate=False).policy
    depot = policy.query("store == 'DC'")
    assert depot["live"].all()
    assert depot["demand_mean"].mean() == pytest.approx(12, rel=0.05)


def test_the_depot_buys_ahead_of_an_event_and_levels_stay_steady(chain):
    events = pd.DataFrame({"event": ["Fair"], "start": day(294), "end": day(300), "sku": "0003", "uplift": 4})
    usual = plan(*chain, target=0.97, calibrate=False)
    ahead = plan(*chain, events=events, target=0.97, calibrate=False, previous=usual).policy
    more = (ahead["reorder_level"] - usual.policy["reorder_level"]).groupby(ahead["sku"]).sum()
    assert more["0003"] > 200
    assert (more.drop("0003") != 0).mean() < 0.5


def test_some_stores_stand_in_for_many_whatever_the_partitions():
    sales = sales_of(steady_sales(4 * 90, 70), [f"s{number:02}" for number in range(90)])
    one, other = (
        plan(sales, behind_a_depot(items_for(sales)), target=0.97, calibrate=False, partitions=count).policy
        for count in (1, 3)
    )
    pd.testing.assert_frame_equal(one, other)
    assert one.query("store == 'DC'")["demand_mean"].to_numpy() == pytest.approx(270, rel=0.03)
