"""A small synthetic chain: a year of sales, with stock-outs, promotions, and new and dead items."""

import datetime

import numpy as np
import pandas as pd

from fillpoint.engine.sales import day_of, weekdays
from fillpoint.flows.storage import Place, write_frame
from fillpoint.schemas.errors import InputError

_STORES = {"North": 1.4, "Harbour": 1.0, "Market": 0.8, "Station": 0.5}
_GROUPS = {"Grocery": (2.0, 1.6, 2), "Household": (5.0, 0.6, 4), "Toys": (14.0, 0.25, 7)}
_WEEK = np.array([0.8, 0.8, 0.85, 0.95, 1.25, 1.45, 0.9])
_END = datetime.date(2026, 1, 5)
_MARK, _WRITTEN = "synthetic.txt", {"sales.parquet", "items.csv", "stock.csv", "latest.json"}


def synthetic_chain(skus: int = 300, days: int = 364, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sales and items."""
    random = np.random.default_rng(seed)
    group = random.integers(len(_GROUPS), size=skus)
    typical_cost, typical_demand, lead_time = np.array(list(_GROUPS.values()))[group].T
    cost = np.maximum(typical_cost * random.lognormal(0, 0.7, skus), 0.1).round(2)
    products = pd.DataFrame(
        {
            "sku": [f"{number:04}" for number in range(1, skus + 1)],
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
    promo = np.repeat(random.random((len(items), days // 7 + 1)) < 0.02, 7, axis=1)[:, :days]
    mean = rate[:, None] * drift / drift[:, [-1]] * _WEEK[weekdays(day)] * (1 + 1.5 * promo)
    demand = random.negative_binomial(mean / 0.6, 1 / 1.6) * (age >= launch[:, None]) * (age < end[:, None])
    in_stock = random.random(shape) > 0.01
    sold = np.where(in_stock, demand, random.binomial(demand, 0.5))
    row, column = np.nonzero((sold > 0) | ~in_stock)
    sales = items[["store", "sku"]].iloc[row].reset_index(drop=True)
    sales.insert(0, "date", pd.array(day[column].astype("M8[D]"), "date32[pyarrow]"))
    return sales.assign(
        quantity=sold[row, column], in_stock=in_stock[row, column], promo=promo[row, column]
    ), items


def write_demo_chain(folder: Place) -> None:
    """Never over a user's own tables or runs."""
    present = folder.names()
    if _MARK not in present and (own := _WRITTEN.intersection(present)):
        raise InputError(f"{folder / min(own)} is not the demo's, and would be replaced; give another --out")
    (folder / _MARK).write(b"This chain is synthetic. `fillpoint demo` writes its files again each time.\n")
    sales, items = synthetic_chain()
    write_frame(folder / "sales.parquet", sales)
    write_frame(folder / "items.csv", items)
    position = np.random.default_rng(1).integers(0, items["shelf_capacity"])
    write_frame(folder / "stock.csv", items[["store", "sku"]].assign(inventory_position=position))
