"""The projection against real sales: python -m tests.benchmarks.projection

With FOLDER and STORES, it is timed against the refresh of so many stores of the chain of `scale` instead.
"""

import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

from fillpoint.engine import backtest, plan, project
from tests.benchmarks.scale import build
from tests.support.commands import fillpoint
from tests.support.outside_data import outside

STARTS = {"m5": ["2015-06-01", "2015-10-05", "2016-01-18"], "vn2": ["2023-06-05", "2023-09-04", "2024-01-01"]}
GOAL = {"target": 0.95, "shortages": "lost"}


def against_the_backtest(name, start):
    """Both start from the same stock.

    The backtest's first weeks do not count, so the later ones are compared.
    """
    sales, items = (pd.read_parquet(outside(f"data/{name}/{table}.parquet")) for table in ("sales", "items"))
    sales, first = sales.drop(columns=["in_stock", "promo"], errors="ignore"), pd.Timestamp(start)
    items = items[:: 3 if name == "m5" else 1]
    sales = sales[sales["sku"].isin(items["sku"])]
    dates = pd.to_datetime(sales["date"])
    made = plan(sales[dates < first], items, as_of=start, **GOAL)
    on_hand = (made.policy["reorder_level"] + made.policy["case_pack"] // 2).clip(lower=0)
    ahead = project(made, made.policy[["store", "sku"]].assign(on_hand=on_hand), on=start)
    done = backtest(
        sales[dates < first + pd.Timedelta(weeks=13)], items, from_date=start, workers=1, **GOAL
    ).summary
    counted = len(done.slices["week"])
    weeks = ahead.weeks.groupby("week")[["demand", "lost"]].sum()[-counted:].sum()
    # The backtest gives a week's mean stock. A weekly order is placed on its first day.
    rows = ahead.weeks.merge(made.policy[["store", "sku", "unit_cost", "lead_time_days", "review_days"]])
    not_yet_in = rows["receipts"] * np.where(rows["review_days"] < 7, 3, rows["lead_time_days"] % 7) / 7
    held = (rows["on_hand"] + (rows["demand"] - rows["lost"]) / 2 - not_yet_in) * rows["unit_cost"]
    stock = held.groupby(rows["week"]).sum()[-counted:].mean()
    print(
        f"{name} from {start}, last {counted} weeks: demand {weeks['demand'] / done.demand:.2f} and stock "
        f"{stock / done.stock_value:.2f} times the backtest's; fill rate "
        f"{1 - weeks['lost'] / weeks['demand']:.1%} "
        f"against {done.delivered_fill_rate:.1%}",
        flush=True,
    )


def timed(command, **settings):
    started, peak = time.perf_counter(), 0
    with fillpoint(command, **settings) as process:
        driver = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(own.memory_info().rss for own in (driver, *driver.children(True))))
            time.sleep(0.25)
        assert process.returncode == 0, process.stderr.read()
    taken = time.perf_counter() - started
    print(f"{command}: {taken:.0f} s and {peak / 1e9:.1f} GB", flush=True)
    return taken


def against_the_refresh(folder, stores):
    build(folder, stores, ["by-store"])
    with TemporaryDirectory() as out:
        refresh = timed(
            "run", sales=folder / "by-store", items=folder / "items.parquet", out=out, target=0.98
        )
        policy = pd.read_parquet(
            next(Path(out).glob("runs/*/policy.parquet")), columns=["store", "sku", "reorder_level"]
        )
        on_hand = (policy.pop("reorder_level").clip(lower=0) * np.resize([0, 0.5, 1, 4], len(policy))).round()
        policy.assign(on_hand=on_hand).to_parquet(stock := Path(out, "stock.parquet"))
        ahead = timed(
            "project",
            items=folder / "items.parquet",
            out=out,
            stock=stock,
            on="2016-04-25",
            to=Path(out, "ahead"),
        )
    print(
        f"For {len(policy):,} series, the projection takes {ahead / refresh:.2f} times as long as the refresh"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        against_the_refresh(Path(sys.argv[1]), int(sys.argv[2]))
    else:
        for name, starts in STARTS.items():
            for start in starts:
                against_the_backtest(name, start)
