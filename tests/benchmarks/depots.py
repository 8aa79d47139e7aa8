"""An assumed depot behind nine real stores: python -m tests.benchmarks.depots"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

from fillpoint.engine import backtest
from tests.support.networks import behind_a_depot
from tests.support.outside_data import outside

TARGETS, HELD = (0.95, 0.98), (None, 0.95, 0.98)


def replayed(held, target):
    sales, items = (
        pd.read_parquet(outside(f"data/m5-nine-stores/{name}.parquet")) for name in ("sales", "items")
    )
    found = backtest(
        sales,
        behind_a_depot(items, held),
        target=target,
        from_date="2015-03-30",
        min_fill_rate=0.5,
        workers=1,
    )
    return found.summary.delivered_fill_rate, found.summary.stock_value


def stock_for(fill_rate, curve):
    """On the line through two replays, against the logarithm of what is missed."""
    rates, stocks = np.transpose(curve)
    return np.polyval(np.polyfit(np.log1p(-rates), stocks, 1), np.log1p(-fill_rate))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as processes:
        found = list(processes.map(replayed, *zip(*product(HELD, TARGETS), strict=True)))
    ours, *curves = np.reshape(found, (len(HELD), len(TARGETS), 2))
    for target, (delivered, stock) in zip(TARGETS, ours, strict=True):
        needs = " and ".join(f"{stock_for(delivered, curve):,.0f}" for curve in curves)
        print(
            f"asked {target}: delivered {delivered:.4f} with {stock:,.0f}; depots held at 95% and 98% "
            f"need {needs}"
        )
