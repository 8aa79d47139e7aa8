"""Promised against delivered on real sales, with one set of defaults: python -m tests.benchmarks.promise"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from fillpoint.engine import backtest
from tests.support.outside_data import outside

STARTS = {
    "m5": "2015-03-30",
    "m5-nine-stores": "2015-03-30",
    "online-retail": "2011-04-02",
    "spare-parts": "2013-09-02",
    "raf": "2001-01-01",
    "bakery": "2021-10-01",
    "vn2": "2023-04-17",
    "promotions": "2024-05-02",
    "fresh": "2024-04-25",
}
CASES = [("m5", 0.99), ("m5", 0.98), *((name, 0.95) for name in STARTS)]


def replayed(name, target):
    """Without the flags, which the rivals do not see either."""
    sales, items = (pd.read_parquet(outside(f"data/{name}/{table}.parquet")) for table in ("sales", "items"))
    sales = sales.drop(columns=["in_stock", "promo"], errors="ignore")
    return backtest(sales, items, target=target, from_date=STARTS[name], min_fill_rate=0.5).summary


def least_stock(curves, fill_rate):
    """Among the curves that reach the fill rate, interpolated against the logarithm of what is missed."""
    needs = [
        np.interp(
            -np.log1p(-fill_rate),
            -np.log1p(-curve["delivered_fill_rate"]),
            curve["stock_value"],
            right=np.inf,
        )
        for curve in (own.sort_values("delivered_fill_rate") for _, own in curves)
    ]
    return min(needs, default=np.inf)


if __name__ == "__main__":
    rivals, textbook = (
        pd.read_csv(outside(f"reference/{name}.csv")) for name in ("rivals", "textbook_backtest")
    )
    with ProcessPoolExecutor(2) as processes:
        for (name, target), ours in zip(
            CASES, processes.map(replayed, *zip(*CASES, strict=True)), strict=True
        ):
            rival = least_stock(
                rivals[rivals["data"] == name].groupby(["half_life_days", "seasonal"]),
                ours.delivered_fill_rate,
            )
            book = least_stock(
                textbook[textbook["data"] == name].query("method == 'h2'").groupby("data"),
                ours.delivered_fill_rate,
            )
            print(
                f"{name:<15} asked {target:.2f}  delivered {ours.delivered_fill_rate:.4f}  promised "
                f"{ours.promised_stock_value:>10,.0f}  "
                f"held {ours.stock_value:>10,.0f}  best rival {rival:>10,.0f} "
                f"({ours.stock_value / rival:.3f})  "
                f"textbook {book:>10,.0f} ({ours.stock_value / book:.3f})  changed {ours.changed_share:.1%}",
                flush=True,
            )
