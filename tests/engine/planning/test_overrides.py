"""A planner's overrides, and stores that open and close."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import InputError, plan
from tests.support.chains import day, items_for, sales_of, steady_sales

ITEMS = pd.DataFrame({"store": ["A", "B"]}).merge(
    pd.DataFrame({"sku": ["tea", "jam", "toy"], "group": ["food", "food", "fun"]}), how="cross"
)
ITEMS = ITEMS.assign(unit_cost=2, lead_time_days=3, demand_mean=10, demand_sd=4)


def levels_of(made):
    return made.policy.set_index(["store", "sku"])["reorder_level"]


def planned(overrides, today=0, items=ITEMS, **options):
    return plan(
        None,
        items,
        overrides=pd.DataFrame(overrides) if overrides else None,
        target=0.95,
        as_of=day(today),
        **options,
    )


@pytest.mark.parametrize("is_removed", [False, True])
def test_an_override_ends_by_itself_and_the_level_returns_at_once(is_removed):
    display = [
        {
            "sku": "tea",
            "store": "A",
            "fixed_level": 300,
            "end": day(6),
            "reason": "=window",
            "author": "Buying",
        }
    ]
    during = planned(display, max_change=0.05, previous=planned(None, -7))
    row = during.policy.set_index(["store", "sku"]).loc["A", "tea"]
    assert (row["reorder_level"], row["override_reason"], row["override_author"]) == (
        300,
        "=window",
        "Buying",
    )
    assert row["override_stock_value"] == pytest.approx(2 * (300 - row["free_level"]), rel=0.05)
    later = planned(None if is_removed else display, 7, max_change=0.05, previous=during)
    assert levels_of(later)["A", "tea"] < 120
    assert is_removed or "A/tea (=window" in later.summary.overrides.ended[0]


def test_the_narrower_override_wins_and_so_does_any_over_the_items_own():
    overrides = [
        {"sku": "tea", "store": "A", "max_level": 50},
        {"sku": "tea", "fixed_level": 200},
        {"group": "food", "fixed_level": 150},
        {"sku": "toy", "min_level": 130},
        {"sku": "gone", "fixed_level": 1},
        {"sku": "jam", "fixed_level": 1, "start": day(7)},
        {"sku": "jam", "reason": "no figure"},
    ]
    made = plan(
        None,
        ITEMS.assign(fixed_level=[None, None, 5] * 2),
        overrides=pd.DataFrame(overrides),
        shortage_cost=1,
        as_of=day(0),
    )
    assert levels_of(made).unstack().to_dict("list") == {
        "jam": [150, 150],
        "tea": [50, 200],
        "toy": [130, 130],
    }
    found = made.summary.overrides
    assert [name.split()[0] for name in found.unmatched + found.conflicts] == ["gone", "food"]
    assert made.exceptions["reason"].tolist() == ["bad-override"]


def test_a_demand_factor_changes_the_days_that_it_covers():
    factor = [{"sku": "tea", "demand_factor": 3, "start": day(5), "end": day(20)}]
    means = [
        planned(factor, today).policy.set_index(["store", "sku"])["demand_mean"]["A", "tea"]
        for today in (-7, 0, 7, 21)
    ]
    assert means == pytest.approx([10, 20, 30, 10])


def _two_stores(days=140):
    sales = sales_of(steady_sales(20, days, mean=6), ("A", "B"))
    return sales, items_for(sales)


def test_a_new_store_resembles_its_like_store_until_its_own_sales_take_over():
    sales, items = _two_stores(280)
    stores = pd.DataFrame({"store": ["N"], "start_date": day(140), "like_store": "A", "like_factor": 2})
    own = sales_of(steady_sales(10, 280, mean=3), ("N",))
    sales = pd.concat([sales, own[own["date"] >= np.datetime64(day(140))]])

    def new_store(today):
        made = plan(
            sales[sales["date"] < np.datetime64(day(today))],
            items,
            stores=stores,
            target=0.95,
            calibrate=False,
        )
        assert not any("feed" in warning for warning in made.summary.warnings)
        return made.policy[made.policy["store"] == "N"]

    early, opening, settled = map(new_store, (112, 140, 280))
    assert len(early) == 10 and early["reorder_level"].max() == 0
    assert opening["demand_mean"].mean() == pytest.approx(12, rel=0.1)
    assert settled["demand_mean"].mean() == pytest.approx(3, rel=0.15)


def test_a_store_that_is_shut_for_a_refit_comes_back_as_it_was():
    sales, items = _two_stores(168)
    sales = sales[(sales["store"] == "A") | (sales["date"] < np.datetime64(day(126)))]
    stores = pd.DataFrame({"store": "B", "start_date": [None, day(168)], "end_date": [day(125), None]})
    shut, back = (
        plan(sales, items, stores=stores, target=0.95, calibrate=False, as_of=day(today))
        for today in (140, 168)
    )
    assert levels_of(shut)["B"].max() == 0
    assert back.policy.groupby("store")["demand_mean"].mean().tolist() == pytest.approx([6, 6], rel=0.1)
    assert not any("feed" in warning for warning in shut.summary.warnings + back.summary.warnings)


def test_a_like_store_that_does_not_exist_is_refused_with_its_row():
    sales, items = _two_stores()
    with pytest.raises(InputError, match=r"row \d.*like_store"):
        plan(sales, items, stores=pd.DataFrame({"store": ["N"], "like_store": "Z"}), target=0.95)
