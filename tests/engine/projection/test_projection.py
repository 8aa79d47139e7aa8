"""Open orders, the weeks ahead, and what to do today."""

import datetime

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import InputError, orders, plan, project
from tests.support import oracle
from tests.support.chains import day, items_for, sales_of, steady_sales
from tests.support.depot_chains import chain_plan

TODAY = datetime.date(2026, 3, 2)


def after(days):
    return TODAY + datetime.timedelta(days)


def shop(stores=("A",), **columns):
    usual = {
        "sku": "tea",
        "unit_cost": 2.0,
        "price": 5.0,
        "lead_time_days": 7,
        "case_pack": 6,
        "supplier": "V",
    }
    items = pd.DataFrame({"store": stores} | usual | {"demand_mean": 10, "demand_sd": 4} | columns)
    return plan(None, items, target=0.98, shortages="lost", as_of=TODAY)


def held(made, on_hand, **columns):
    return made.policy[["store", "sku"]].assign(on_hand=on_hand, **columns)


def coming(quantity, days, **columns):
    due = [None if own is None else after(own) for own in days]
    return pd.DataFrame({"store": "A", "sku": "tea", "quantity": quantity, "due_date": due} | columns)


@pytest.fixture(scope="module")
def made():
    return shop()


def ordered(made, stock, lines):
    return orders(made, stock, open_orders=lines, on=TODAY)


@pytest.mark.parametrize(
    ("lines", "counted", "warning"),
    [
        (coming(300, [180]), 0, "too late"),
        (coming(60, [5]), 60, None),
        (coming(60, [5], received=24), 36, None),
        (coming(60, [-2]), 60, "overdue"),
        (coming(60, [-200]), 0, "overdue"),
        (coming(60, [None]), 60, "no due date"),
        (coming([60, 30, 12], [5, 5, 5], Status=["Open", "Cancelled", "Closed"]), 60, "cancelled"),
        (coming(60, [5], received=70), 0, None),
        (coming([], []), 0, "no rows"),
    ],
)
def test_an_open_order_counts_if_it_is_still_to_come_and_comes_in_time(made, lines, counted, warning):
    found = ordered(made, held(made, 0), lines)
    assert found["inventory_position"].tolist() == [counted]
    assert (warning in " ".join(found.attrs["warnings"])) if warning else not found.attrs["warnings"]


def test_what_the_stock_has_on_order_is_not_counted_twice_and_a_difference_is_named(made):
    same, other = (ordered(made, held(made, 10, on_order=units), coming(60, [3])) for units in (60, 90))
    assert same["inventory_position"].tolist() == other["inventory_position"].tolist() == [70]
    assert not same.attrs["warnings"] and "90 units on order" in other.attrs["warnings"][0]


def test_a_status_that_is_not_known_stops_and_a_bad_line_gets_no_order(made):
    with pytest.raises(InputError, match=r"'On hold'(.|\n)*--where"):
        ordered(made, held(made, 0), coming([6, 6], [1, 2], Status=["Open", "On hold"]))
    found = ordered(made, held(made, 0), coming(["6", "6", "lots"], [1, 2, 3]))
    assert found.empty and "lots" in " ".join(found.attrs["warnings"])


def test_references_repeat_and_an_order_that_was_placed_is_not_made_again(made):
    first, again = (orders(made, held(made, 0), on=TODAY) for _ in range(2))
    assert first["order"].equals(again["order"])
    assert first["order"][0] != orders(made, held(made, 0), on=after(1))["order"][0]
    assert (first["order_date"][0], first["due_date"][0]) == (TODAY, after(7))
    placed = first[["store", "sku", "due_date", "order"]].assign(quantity=first["order_quantity"] - 12)
    assert ordered(made, held(made, 0), placed).empty


def actions_of(made, stock, lines=None, **options):
    return project(made, stock, open_orders=lines, on=TODAY, **options).actions.set_index("action")


def test_each_kind_of_trouble_has_its_action_and_a_healthy_item_none(made):
    level = made.policy["reorder_level"][0]
    assert actions_of(made, held(made, level)).empty
    assert actions_of(made, held(made, 90), coming(72, [3], order="P1")).empty
    late = actions_of(made, held(made, 10), coming(72, [6], order="P1"))
    assert late.loc["runs-out", "quantity"] == pytest.approx(50, abs=3)
    assert late.loc["expedite", "order"] == "P1" and str(after(1)) in late.loc["expedite", "what"]
    assert actions_of(made, held(made, 3 * level), coming(72, [2], order="P2")).index.tolist() == ["delay"]
    piled = actions_of(made, held(made, 3000), coming(72, [2], order="P3"))
    assert piled.index.tolist() == ["excess", "cancel"]
    assert piled.loc["excess", "quantity"] == pytest.approx(3000 - level - 910, abs=10)


def test_transfers_keep_the_givers_level_and_lower_the_cost():
    made = shop(["A", "B", "C", "D"])
    level = made.policy["reorder_level"].to_numpy()
    stock = held(made, [0, 20, level[2] + 50, level[3] + 13])
    assert "transfer" not in actions_of(made, stock).index
    assert "transfer" not in actions_of(made, stock, transfer_cost=3.5).index
    moves = actions_of(made, stock, transfer_cost=0.5).loc["transfer"]
    assert moves.groupby("store")["quantity"].sum().to_dict() == {"C": 48, "D": 12}
    assert not (moves["quantity"] % 6).any()
    demand = np.random.default_rng(0).negative_binomial(10 / 0.6, 1 / 1.6, (2000, 4, 7))

    def cost(given, got):
        shelf, lost = np.tile(stock["on_hand"] - given, (2000, 1)), 0
        for today in range(7):
            shelf = shelf + got * (today == 2) - demand[..., today]
            lost, shelf = lost - np.minimum(shelf, 0).sum() / 2000, np.maximum(shelf, 0)
        return 3 * lost + 0.5 * np.sum(got)

    given, got = (
        moves.groupby(side)["quantity"].sum().reindex(stock["store"], fill_value=0).to_numpy()
        for side in ("store", "to_store")
    )
    assert cost(0, 0) - cost(given, got) == pytest.approx(moves["money_at_stake"].sum(), rel=0.1)


def test_stock_that_will_expire_is_waste_and_goes_where_it_sells():
    made = shop(["A", "B"], shelf_life_days=30)
    stock = held(made, [400, 60], expiry_date=[after(14), after(25)])
    ahead = project(made, stock, on=TODAY, transfer_cost=0.5)
    weeks = ahead.weeks[ahead.weeks["store"] == "A"]
    assert weeks["waste"].iloc[2] == pytest.approx(400 - 150, abs=5)
    assert ahead.actions.set_index("action").loc["transfer", ["store", "to_store"]].tolist() == ["A", "B"]


def test_from_a_lopsided_stock_the_weeks_are_those_of_the_oracle():
    items, made = chain_plan(stores=3, skus=8)
    policy = items[["store", "sku"]].merge(made.policy)
    opening = (policy["reorder_level"].clip(lower=0) * np.resize([0, 0.5, 1, 4, 1], len(policy))).round()
    weeks = project(made, policy[["store", "sku"]].assign(on_hand=opening), on="2026-01-05").weeks
    rows = [
        {name: value for name, value in row.items() if not pd.isna(value)}
        | {"level": level, "opening": units}
        for row, level, units in zip(items.to_dict("records"), policy["reorder_level"], opening, strict=True)
    ]
    mean, random, plays = items["demand_mean"].fillna(1e-9).to_numpy()[:, None], np.random.default_rng(0), []
    for _ in range(30):
        demand = random.negative_binomial(mean / 0.8, 1 / 1.8, (len(rows), 91))
        played = pd.DataFrame(
            [own for days in oracle.play(rows, demand.tolist(), loses_sales=True) for own in days]
        )
        closing = (played["opening"] - played["sold"]).to_numpy().reshape(-1, 91)[:, 6::7].sum(axis=0)
        plays.append([played["ordered"].sum(), demand.sum() - played["sold"].sum(), *closing])
    ordered, lost, *stock = np.mean(plays, axis=0)
    assert weeks["order_quantity"].sum() == pytest.approx(ordered, rel=0.02)
    assert weeks["lost"].sum() == pytest.approx(lost, rel=0.1)
    assert weeks.groupby("week")["on_hand"].sum().tolist() == pytest.approx(stock, rel=0.05)


def test_the_weeks_follow_a_promotion_a_closure_and_an_end():
    sales = sales_of(steady_sales(3, mean=10))
    items = items_for(sales, supplier=["V", "W", "V"], end_date=[None, None, day(140 + 34)])
    events = pd.DataFrame(
        {"event": ["offer"], "start": day(140 + 56), "end": day(140 + 62), "sku": "0000", "uplift": 3}
    )
    closures = pd.DataFrame({"supplier": ["W"], "start": day(140 + 42), "end": day(140 + 62)})
    made = plan(
        sales, items, events=events, closures=closures, target=0.98, calibrate=False, shortages="lost"
    )
    weeks = project(made, held(made, 110), on=day(140)).weeks
    promoted, closed, ending = (rows.reset_index() for _, rows in weeks.groupby("sku"))
    assert (
        promoted["demand"][8] > 2.5 * promoted["demand"][6]
        and promoted["lost"][8] < 0.1 * promoted["demand"][8]
    )
    assert (
        closed["receipts"][6:9].sum() == 0 and closed["lost"][6:10].sum() < 0.1 * closed["demand"][6:10].sum()
    )
    assert ending["demand"][4] > 50 and ending[["demand", "order_quantity"]][5:].sum().sum() == 0


def test_an_order_that_is_far_off_counts_only_as_it_nears(made):
    weeks = project(made, held(made, 0), open_orders=coming(300, [70]), on=TODAY).weeks
    assert weeks["lost"][1:].sum() < 0.1 * weeks["demand"][1:].sum()
    assert weeks["receipts"][10] >= 300 and weeks["order_quantity"][9:11].sum() == 0
