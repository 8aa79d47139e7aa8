"""The shelf paper's study, on a synthetic chain like its own: python -m tests.papers.shelves"""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.simulation.shelf import adapted_shelf, approximate_shelves
from tests.support.simulations import simulate

# Deliveries by review period in selling days, and the number of stores that have them.
SCHEDULES = {
    "Mon Thu": 9,
    "Mon Wed Fri": 15,
    "Tue Thu Sat": 14,
    "Mon Wed Fri Sat": 4,
    "Mon Tue Thu Fri Sat": 2,
}
WEEK = {
    "weekday_pattern": [10, 11, 13, 15, 25, 26, 0],
    "shortages": "lost",
    "weeks": 200,
    "max_replications": 30,
}
SKUS = 4202
TABLE_3 = {
    "demand": (1.358, 0.623, 3.534),
    "shelf": (22.52, 18, 19.85),
    "review": (2.13, 2, 0.47),
    "case_pack": (11.66, 12, 6.63),
}
TABLE_4 = {
    "fs_stock": (-0.42, 2.62, -0.62),
    "efs_stock": (1.07, 3.36, 0.81),
    "fs_order_lines": (0.21, 5.63, -0.60),
    "efs_order_lines": (-0.17, 5.31, -0.94),
}
TABLE_6 = {
    0.97: (-1.26, 0.58),
    0.975: (-1.19, 0.42),
    0.98: (-1.11, 0.29),
    0.985: (-1.01, 0.15),
    0.99: (-0.90, 0.03),
}


def synthetic_chain(skus=SKUS):
    """The paper gives no variances. Here a day's deviation is 1.2 × mean^0.75, and at least Poisson's."""
    random = np.random.default_rng(0)
    schedules = np.repeat(list(SCHEDULES), list(SCHEDULES.values()))
    size = np.sort(random.lognormal(0, 0.35, len(schedules)))
    store = np.repeat(np.arange(len(schedules)), skus)
    demand = np.clip(
        0.62 * (size / np.median(size))[store] * random.lognormal(0, 1.2, len(store)), 0.004, 255
    )
    pack = random.choice(
        [1, 4, 6, 8, 10, 12, 16, 20, 24, 40], len(store), p=np.array([2, 3, 24, 9, 10, 32, 5, 5, 9, 1]) / 100
    )
    shelf = np.ceil(1.75 * pack * (demand / 0.62) ** 0.2 * random.lognormal(0, 0.4, len(store)))
    items = pd.DataFrame(
        {
            "store": [f"{number:02}" for number in store],
            "sku": np.tile(np.arange(skus), len(schedules)).astype(str),
            "unit_cost": 1.0,
            "lead_time_days": 1,
            "delivery_days": schedules[store],
            "case_pack": pack,
            "shelf_capacity": shelf,
            "demand": demand,
            "demand_mean": demand * 6 / 7,
            "demand_sd": np.sqrt(np.maximum(1.44 * demand**1.5, demand) * 6 / 7),
        }
    )
    return items.assign(
        shelf=adapted_shelf(Rows(items), 72, 6), review=6 / items["delivery_days"].str.split().str.len()
    )


def study(items, target):
    """Simulated and approximated figures per series, in selling days as the paper has them."""
    simulated = items[["store"]].copy()
    approximated = items[["store"]].copy()
    for strategy in ("fs", "efs"):
        table, _ = simulate(items, 64, strategy=strategy, safety_stock="item", target=target, **WEEK)
        simulated[f"{strategy}_stock"] = table["opening_stock"]
        simulated[f"{strategy}_order_lines"] = table["order_lines"] * 7 / 6
        # The simulator's level is set on the demand of an average calendar day.
        safety_stock = table["reorder_level"] - np.ceil(items["demand_mean"] * (1 + items["review"] * 7 / 6))
        figures = approximate_shelves(
            mean=items["demand"].to_numpy(),
            variance=items["demand_sd"].to_numpy() ** 2 * 7 / 6,
            lead_time=np.ones(len(items)),
            review=items["review"].to_numpy(),
            lot=items["case_pack"].to_numpy(),
            shelf=items["shelf"].to_numpy(),
            level=(safety_stock + np.ceil(items["demand"] * (1 + items["review"]))).to_numpy(),
            fill_rate=np.full(len(items), target),
            is_whole=np.ones(len(items), bool),
        )
        for name in (f"{strategy}_stock", f"{strategy}_order_lines"):
            approximated[name] = getattr(figures, name)
    return simulated.set_index("store"), approximated.set_index("store")


def by_store(table):
    return table.groupby("store").sum()


def savings(table):
    return pd.DataFrame(
        {name: 100 * (1 - table[f"efs_{name}"] / table[f"fs_{name}"]) for name in ("stock", "order_lines")}
    )


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).round(2).to_string()}")


def main():
    items = synthetic_chain()
    print(
        f"A synthetic chain of {items['store'].nunique()} stores and {len(items):,} series, at a "
        "target of 98%."
    )
    ours = items[list(TABLE_3)].agg(["mean", "median", "std"])
    show("Its inputs (Table 3)", pd.concat({"ours": ours, "paper": pd.DataFrame(TABLE_3, ours.index)}))
    simulated, approximated = study(items, 0.98)
    stores = by_store(simulated)
    store_estimates = by_store(approximated)
    saved = {
        "per store": savings(stores).mean(),
        "paper": [22.0, 16.68],
        "per SKU": savings(simulated).mean(),
        "paper ": [16.8, 13.78],
    }
    show("Per cent saved by EFS (Tables 2 and 3)", saved)
    # The slowest series never order in the simulated weeks, and have no relative error.
    errors = 100 * (1 - approximated / simulated.where(simulated > 0))
    store_errors = 100 * (1 - store_estimates / stores)
    paper = pd.DataFrame(TABLE_4, ["mean", "std", "store"]).T
    show(
        "Per cent error of the approximations (Table 4)",
        {"SKU mean": errors.mean(), "paper": paper["mean"], "SKU sd": errors.std(), "paper ": paper["std"]}
        | {
            "store mean": store_errors.mean(),
            "paper  ": paper["store"],
            "worst store": store_errors.abs().max(),
        },
    )
    missed = {"per SKU": (savings(simulated) - savings(approximated)).mean(), "paper": [-1.03, 0.35]}
    show(
        "Error of the approximated saving, in points (Table 5)",
        missed | {"per store": (savings(stores) - savings(store_estimates)).mean(), "paper ": [-1.11, 0.29]},
    )
    tenth, rows = items[::10], {}
    for target, published in TABLE_6.items():
        actual, estimate = (savings(by_store(table)) for table in study(tenth, target))
        rows[target] = [*(actual - estimate).mean(), *published]
    show(
        "The same by target, on a tenth of the series (Table 6)",
        pd.DataFrame(rows, ["stock", "order_lines", "paper", "paper "]).T,
    )
    alone, _ = simulate(tenth, 16, strategy="shelf-only", **WEEK)
    print(
        f"\nThe shelf alone fills {np.average(alone['fill_rate'], weights=alone['weight']):.1%} "
        "(paper: 95.6%). Our shelves are drawn, not planned: "
        f"{(tenth['shelf'] < tenth['case_pack']).mean():.0%} take no whole pack, and so never order."
    )


if __name__ == "__main__":
    main()
