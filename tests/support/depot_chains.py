"""A synthetic chain whose depot has trucks, and may cut orders, buy under minimums, and hold goods that
expire."""

import numpy as np
import pandas as pd

from fillpoint.engine import plan
from fillpoint.engine.items import Rows
from fillpoint.engine.replenishment import blank_review, decide_today, lines_of, shelves_of
from fillpoint.schemas.options import ModelOptions
from tests.support import oracle

SCENARIOS = {
    "one day": {"trucks": ["Thu"]},
    "weekly": {"trucks": ["Tue", "Thu", "Sat"]},
    "mixed": {},
    "cuts": {"cuts": True},
    "minimums": {"has_minimums": True},
    "ageing": {"life": 24},
    "everything": {"cuts": True, "has_minimums": True, "life": 24},
}
_SETTLING_DAYS = 70


def chain_items(seed=0, *, stores=6, skus=24, trucks=("Mon Fri", "Wed", "Tue Thu Sat"), **features):
    """The items, with the stores first, and the options that their features need."""
    random = np.random.default_rng(seed)
    rate = random.lognormal(0.3, 0.7, skus) * random.uniform(0.6, 1.6, (stores, skus))
    goods = pd.DataFrame(
        {"sku": [f"k{n:02}" for n in range(skus)], "unit_cost": random.uniform(1, 9, skus).round(2)}
    )
    goods["supplier"], pack = np.resize(["near", "far"], skus), random.choice([1, 4], skus)
    goods["shelf_life_days"] = features.get("life", 0) * (np.arange(skus) % 4 == 0)
    shops = [
        goods.assign(
            store=f"s{n:02}", supplied_by="DC", lead_time_days=1, case_pack=pack, demand_mean=rate[n]
        ).assign(demand_sd=np.sqrt(1.8 * rate[n]), delivery_days=trucks[n % len(trucks)])
        for n in range(stores)
    ]
    depot = goods.assign(
        store="DC", lead_time_days=np.resize([5, 12], skus), case_pack=3 * pack, delivery_days="Tue"
    )
    items = pd.concat([*shops, depot], ignore_index=True)
    weekly = (7 * rate.sum(axis=0) * goods["unit_cost"]).groupby(goods["supplier"]).sum()
    minimums = (weekly * [2.5, 1.5]).round().rename("min_order_value").reset_index()
    options = {"depot_shortages": "cut"} if features.get("cuts") else {}
    options |= {"suppliers": minimums} if features.get("has_minimums") else {}
    return items, options


def chain_plan(seed=0, *, target=0.95, **shape):
    """The items and their plan."""
    items, options = chain_items(seed, **shape)
    return items, plan(None, items, target=target, shortages="lost", as_of="2026-01-05", **options)


def _least_cover_first(rows):
    def ration(orders, stock):
        given = dict.fromkeys(orders, 0)
        while open_ := [
            at for at, (_, units) in orders.items() if given[at] < units and rows[at]["case_pack"] <= stock
        ]:
            at = min(open_, key=lambda own: (orders[own][0] + given[own]) / rows[own]["level"])
            given[at], stock = given[at] + rows[at]["case_pack"], stock - rows[at]["case_pack"]
        return given

    return ration


def _by_the_rule_of_orders(policy):
    """The oracle has no rule of its own for when and with what to meet a minimum."""
    buyers = np.flatnonzero(policy["store"] == "DC")
    shelves = shelves_of(Rows(policy), policy["case_pack"].to_numpy(), ModelOptions())[buyers]
    lines, levels = lines_of(Rows(policy))[buyers], policy["reorder_level"].to_numpy()[buyers]

    def purchase(positions):
        position = np.array([positions.get(at, 0.0) for at in buyers], float)
        asked = blank_review(len(buyers))._replace(
            is_due=np.isin(buyers, list(positions)), level=levels, position=position
        )
        return dict(zip(buyers, decide_today(shelves, lines, asked, 0 * levels)[0].ordered, strict=True))

    return purchase


def played_by_the_oracle(items, made, weeks, *, cuts=False, seed=0):
    """The demand, and the days that were played, by row."""
    policy = items[["store", "sku"]].merge(made.policy)
    rows = [
        {name: value for name, value in row.items() if not pd.isna(value)}
        | {"level": level, "demand_mean": mean}
        for row, level, mean in zip(
            items.to_dict("records"), policy["reorder_level"], policy["demand_mean"], strict=True
        )
    ]
    days = policy["cover_lead_days"].fillna(policy["lead_time_days"]) + policy["cover_cycle_days"].fillna(
        policy["review_days"]
    )
    for row, covered in zip(
        rows, np.fmax(days, days - policy["review_days"] + policy.get("order_cycle_days", 0)), strict=True
    ):
        row |= {"expiry_horizon": covered - 1} if row["shelf_life_days"] else {}
    mean = items["demand_mean"].fillna(1e-9).to_numpy()[:, None]
    demand = np.random.default_rng(seed).negative_binomial(mean / 0.8, 1 / 1.8, (len(rows), 7 * weeks))
    purchase = _by_the_rule_of_orders(policy) if "min_order_value" in policy else None
    return demand, oracle.play(
        rows, demand.tolist(), loses_sales=True, cuts=cuts, ration=_least_cover_first(rows), purchase=purchase
    )


def lived(items, made, weeks, **rules):
    """The fill rate, the stock value and a year's waste, as the oracle plays the plan."""
    demand, played = played_by_the_oracle(items, made, weeks, **rules)
    sold, opening, thrown = (
        np.array([[day[name] for day in own[_SETTLING_DAYS:]] for own in played]).mean(axis=1)
        for name in ("sold", "opening", "thrown")
    )
    cost = items["unit_cost"].to_numpy()
    return (
        sold.sum() / demand[:, _SETTLING_DAYS:].mean(axis=1).sum(),
        cost @ (opening - sold / 2),
        365 * cost @ thrown,
    )
