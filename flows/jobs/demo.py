"""A small synthetic chain with a depot: a year of sales, stock-outs, promotions, new and dead items."""

import datetime

import numpy as np
import pandas as pd

from fillpoint.engine.items import as_dates, weekdays
from fillpoint.engine.numerics import Floats
from fillpoint.engine.sales import day_of
from fillpoint.flows.storage import Place, write_frame
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import KEYS

_STORES = {"North": 1.4, "Harbour": 1.0, "Market": 0.8, "Station": 0.5}
_TRUCKS = {"North": "Tue", "Harbour": "Tue", "Market": "Thu", "Station": "Fri"}
_DEPOT = "Depot"
_GROUPS = {"Grocery": (2.0, 1.6, 2), "Household": (5.0, 0.6, 4), "Toys": (14.0, 0.25, 7)}
_WEEK = np.array([0.8, 0.8, 0.85, 0.95, 1.25, 1.45, 0.9])
_END = datetime.date(2026, 1, 5)
_MARK = "synthetic.txt"
_WRITTEN = {"sales.parquet", "items.csv", "events.csv", "stock.csv", "open-orders.csv", "latest.json"}


def _with_depot(items: pd.DataFrame, rate: Floats) -> pd.DataFrame:
    """Adds a depot, through which the household goods come."""
    is_supplied = items["group"] == "Household"
    flow = pd.Series(rate).groupby(items["sku"]).transform("sum")
    depot = items.assign(
        store=_DEPOT,
        lead_time_days=14,
        case_pack=2 * items["case_pack"],
        current_reorder_level=np.ceil(28 * flow),
        shelf_capacity=np.nan,
    )
    stores = items.assign(
        supplied_by=np.where(is_supplied, _DEPOT, ""),
        delivery_days=items["store"].map(_TRUCKS).where(is_supplied, ""),
    )
    return pd.concat([stores, depot[is_supplied].drop_duplicates("sku")], ignore_index=True)


def _promotions(skus: pd.Series, discounts: Floats, first_day: int) -> pd.DataFrame:
    """Makes the table of events from the demo's discounts.

    `discounts` are by SKU and week. Those of the last two weeks are planned.
    """
    sku, week = np.nonzero(discounts)
    start, end = (
        pd.array((first_day + 7 * week + days).astype("M8[D]"), "date32[pyarrow]") for days in (0, 6)
    )
    return pd.DataFrame(
        {
            "event": "Weekly offer",
            "start": start,
            "end": end,
            "sku": skus.array.take(sku),
            "discount": discounts[sku, week],
        }
    )


def _open_orders(items: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    due = day_of(_END) + random.integers(0, items["lead_time_days"] + 3)
    references = [f"PO-{number}" for number in range(1001, 1001 + len(items))]
    return items[KEYS].assign(quantity=4 * items["case_pack"], due_date=as_dates(due), order=references)


def synthetic_chain(skus: int = 300, days: int = 364, seed: int = 0) -> dict[str, pd.DataFrame]:
    """The tables, by the names of their files."""
    random = np.random.default_rng(seed)
    group = random.integers(len(_GROUPS), size=skus)
    typical_cost, typical_demand, lead_time = np.array(list(_GROUPS.values()))[group].T
    cost = np.maximum(typical_cost * random.lognormal(0, 0.7, skus), 0.1).round(2)
    products = pd.DataFrame(
        {
            "sku": [f"{number:04}" for number in range(1, skus + 1)],
            "description": [f"{list(_GROUPS)[own]} item {number}" for number, own in enumerate(group, 1)],
            "group": np.array(list(_GROUPS))[group],
            "unit_cost": cost,
            "price": (cost * random.uniform(1.2, 1.8, skus)).round(2),
            "lead_time_days": lead_time,
            "review_days": np.where(group == 0, 2, 7),
            "case_pack": np.select([cost < 2, cost < 8], [12, 6], 1),
            "rate": typical_demand * random.lognormal(0, 1, skus),
        }
    )
    items = pd.DataFrame({"store": list(_STORES), "size": list(_STORES.values())}).merge(
        products, how="cross"
    )
    rate = (items.pop("rate") * items.pop("size")).to_numpy() * random.lognormal(0, 0.25, len(items))
    cover = items["lead_time_days"] + items["review_days"]
    items["current_reorder_level"] = np.ceil(rate * (cover + 7))  # a week's cover for all
    items["shelf_capacity"] = np.ceil(
        rate * cover + items["case_pack"] * random.uniform(1.5, 4, len(items)) + 3
    )

    day = day_of(_END) - days + np.arange(days)
    shape, age = (len(items), days), np.arange(days)
    drift = np.exp(np.cumsum(random.normal(0, 0.012, shape), axis=1))
    launch, end = (
        np.where(random.random(len(items)) < 0.03, random.integers(days, size=len(items)), usual)
        for usual in (0, days)
    )
    by_week = (random.random((skus, days // 7 + 2)) < 0.02) * random.choice([0.2, 0.3], (skus, 1))
    discount = np.tile(np.repeat(by_week, 7, axis=1)[:, :days], (len(_STORES), 1))
    mean = rate[:, None] * drift / drift[:, [-1]] * _WEEK[weekdays(day)] * (1 + 5 * discount)
    demand = random.negative_binomial(mean / 0.6, 1 / 1.6) * (age >= launch[:, None]) * (age < end[:, None])
    in_stock = random.random(shape) > 0.01
    sold = np.where(in_stock, demand, random.binomial(demand, 0.5))
    row, column = np.nonzero((sold > 0) | ~in_stock)
    sales = items[["store", "sku"]].iloc[row].reset_index(drop=True)
    sales.insert(0, "date", pd.array(day[column].astype("M8[D]"), "date32[pyarrow]"))
    flags = {"in_stock": in_stock[row, column], "promo": discount[row, column] > 0}
    items = _with_depot(items, rate)
    position = random.integers(0, items["shelf_capacity"].fillna(1.5 * items["current_reorder_level"]))
    return {
        "sales.parquet": sales.assign(quantity=sold[row, column], **flags),
        "items.csv": items,
        "events.csv": _promotions(products["sku"], by_week, day[0]),
        "stock.csv": items[KEYS].assign(on_hand=position // np.where(items["store"] == _DEPOT, 8, 1)),
        "open-orders.csv": _open_orders(items[::40], random),
    }


def write_demo_chain(folder: Place) -> None:
    """Writes the demo's tables, but never over a user's own tables or runs."""
    present = folder.names()
    if _MARK not in present and (own := _WRITTEN.intersection(present)):
        raise InputError(f"{folder / min(own)} is not the demo's, and would be replaced; give another --out")
    (folder / _MARK).write(b"This chain is synthetic. `fillpoint demo` writes its files again each time.\n")
    for name, table in synthetic_chain().items():
        write_frame(folder / name, table)
