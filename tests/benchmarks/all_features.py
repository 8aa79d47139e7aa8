"""What all features together cost in time: python -m tests.benchmarks.all_features

The chain is synthetic: 60 SKUs in 60 stores and a depot, planned on 30 weeks and then on four more.
"""

import time

import numpy as np

from fillpoint.engine import plan
from tests.benchmarks.timing import report
from tests.support.chains import day, sales_of
from tests.support.depot_chains import SCENARIOS, chain_items


def weekly_seconds(sales, items, **options):
    made, taken = None, []
    for week in range(30, 35):
        started = time.perf_counter()
        made = plan(sales, items, target=0.95, as_of=day(7 * week), previous=made, **options)
        taken.append(time.perf_counter() - started)
    return taken


def main():
    items, options = chain_items(stores=60, skus=60, **SCENARIOS["everything"])
    shops = items[items["store"] != "DC"].sort_values(["sku", "store"])
    sold = np.random.default_rng(0).negative_binomial(
        shops[["demand_mean"]] / 0.8, 1 / 1.8, (len(shops), 238)
    )
    sales = sales_of(sold, sorted(set(shops["store"])))
    sales["sku"] = "k" + sales["sku"].str[2:]
    plain = shops[["store", "sku", "unit_cost", "lead_time_days", "case_pack"]]
    without = weekly_seconds(sales, plain)
    with_all = weekly_seconds(
        sales, items.drop(columns=["demand_mean", "demand_sd"]), shortages="lost", **options
    )
    report("The first plan, with all features / without", with_all[0], without[0], "at most 6")
    report("The next four, with all features / without", sum(with_all[1:]), sum(without[1:]), "at most 6")


if __name__ == "__main__":
    main()
