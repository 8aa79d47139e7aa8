"""Goods that expire: python -m tests.benchmarks.perishables [model] [optimum] [ages] [backtests] [speed]"""

import sys
import time

import numpy as np
import pandas as pd

from fillpoint.engine import backtest, evaluate, optimize, plan
from tests.benchmarks.promise import STARTS
from tests.support.chains import sales_of
from tests.support.fresh import fresh_items, service_and_cost, take
from tests.support.outside_data import outside

GOAL = {"target": 0.95, "min_fill_rate": 0.5}


def model():
    known = pd.read_csv(outside("reference/perishables.csv"))
    found = evaluate(
        known.drop(columns=["reorder_level", "fill_rate", "waste_rate", "on_hand"]), known["reorder_level"]
    )
    for name in ("fill_rate", "waste_rate"):
        points = 100 * (found[name] - known[name]).abs()
        print(f"{name} is off by {points.mean():.2f} points on average, and {points.max():.2f} at worst")


def optimum():
    known = pd.read_csv(outside("reference/fresh_assortment.csv"))
    print(
        "best_level delivers {:.4f} for {:,.0f}".format(
            *service_and_cost(known, known["best_level"], shops=150)
        )
    )
    for name, items in {
        "reference": known.drop(columns="best_level"),
        "draw 1": fresh_items(seed=1),
        "draw 2": fresh_items(seed=2),
    }.items():
        made = optimize(items, **GOAL)
        delivered, cost = service_and_cost(items, made.policy["reorder_level"], shops=150)
        print(
            f"{name}: delivers {delivered:.4f} for {cost:,.0f}; stated "
            f"{made.summary.holding_cost + made.summary.waste_value:,.0f}",
            flush=True,
        )


def expiring(shelf, mean, share, lead, review):
    """As `orders` reckons it from lots with dates."""
    shelf, total = shelf.copy(), 0.0
    for day in range(min(len(shelf), (lead + review).max())):
        take(shelf[day:][::-1], mean * share * (day < lead))
        take(shelf[day:], mean * (1 - share))
        total += shelf[day] * (day < lead + review - 1)
    return total


def ages():
    items = pd.read_csv(outside("reference/fresh_assortment.csv")).drop(columns="best_level")
    levels = [
        optimize(items, target=target, min_fill_rate=0.5).policy["reorder_level"]
        for target in (0.93, 0.95, 0.96, 0.97, 0.98)
    ]
    plain = np.array([service_and_cost(items, own) for own in levels])
    delivered, cost = service_and_cost(items, levels[1], expiring=expiring)
    alike = np.exp(np.interp(-np.log1p(-delivered), -np.log1p(-plain[:, 0]), np.log(plain[:, 1])))
    print(
        f"By age, the levels for 95% deliver {delivered:.4f} for {cost:,.0f}; the plain rule needs "
        f"{alike:,.0f} for as much"
    )


def backtests():
    for name in ("bakery", "promotions"):
        sales, items = (
            pd.read_parquet(outside(f"data/{name}/{table}.parquet")) for table in ("sales", "items")
        )
        items["shelf_life_days"] = 2 + np.arange(len(items)) % 4
        done = backtest(
            sales.drop(columns=["in_stock", "promo"], errors="ignore"), items, from_date=STARTS[name], **GOAL
        ).summary
        print(
            f"{name}: delivered {done.delivered_fill_rate:.4f}; waste {done.waste_value:,.0f}, stated "
            f"{done.promised_waste_value:,.0f}",
            flush=True,
        )


def speed():
    items, taken = fresh_items(100_000), []
    sales = sales_of(
        np.random.default_rng(0).poisson(items["demand_mean"].to_numpy()[:, None], (len(items), 182))
    )
    items = items.drop(columns=["demand_mean", "demand_sd"]).assign(
        sku=[f"{number:04}" for number in range(len(items))]
    )
    plan(sales[: 182 * 200], items[:200], **GOAL)
    for table in (items.drop(columns=["shelf_life_days", "freshest_share"]), items):
        started = time.perf_counter()
        plan(sales, table, **GOAL)
        taken.append(time.perf_counter() - started)
    print(f"100,000 series take {taken[0]:.1f} s, and {taken[1]:.1f} s where they expire")


if __name__ == "__main__":
    for word in sys.argv[1:] or ["model", "optimum", "ages", "backtests", "speed"]:
        globals()[word]()
