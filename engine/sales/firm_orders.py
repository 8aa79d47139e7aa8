"""Takes the firm orders of the past out of the sales, since they will not come again unannounced."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.engine.sales.chain import Chain, recounted
from fillpoint.engine.sales.history import Entries, History
from fillpoint.engine.sales.periods import Periods
from fillpoint.schemas.tables import KEYS

# An order counts as delivered where this share of it was sold, on its days or at most so many days off them.
_DELIVERED_SHARE, _DAYS_OFF = 0.8, 7


def rows_by_series(series: Rows, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows in their order, each once for every series that it is for, whose position is `row`."""
    keys = series.frame().assign(row=np.arange(len(series)))
    rows = rows.assign(order=np.arange(len(rows)))
    is_local = rows["store"] != ""
    anywhere = rows[~is_local].drop(columns="store").merge(keys, on="sku")
    return pd.concat([anywhere, rows[is_local].merge(keys, on=KEYS)]).sort_values("order")


@compiled
def _take_out(entries: Entries, rows: Integers, spans: Integers, amounts: Floats) -> None:
    """Takes each firm order's amount out of the sales of its days, in place."""
    for at in range(len(rows)):
        days = entries.day[entries.begin[rows[at]] : entries.end[rows[at]]]
        sold = entries.quantity[entries.begin[rows[at]] : entries.end[rows[at]]]
        total, largest = 0.0, -1
        for entry in range(len(days)):
            total += sold[entry] * (spans[at, 0] <= days[entry] < spans[at, 1])
            is_near = spans[at, 0] - _DAYS_OFF <= days[entry] < spans[at, 1] + _DAYS_OFF
            if is_near and (largest < 0 or sold[entry] > sold[largest]):
                largest = entry
        if total >= _DELIVERED_SHARE * amounts[at]:
            for entry in range(len(days)):
                if spans[at, 0] <= days[entry] < spans[at, 1]:
                    sold[entry] *= max(1.0 - amounts[at] / total, 0.0)
        elif largest >= 0 and sold[largest] >= _DELIVERED_SHARE * amounts[at]:
            sold[largest] = max(sold[largest] - amounts[at], 0.0)


def _net(history: History, periods: Periods, end: int) -> History:
    """Takes the past firm orders out of a history's sales."""
    assert history.forecasts is not None
    table = history.forecasts
    past = rows_by_series(
        history.series, table[table["is_firm"] & (table["start"] < end) & (table["quantity"] > 0)]
    )
    start, stop = (past[name].to_numpy(np.int64) for name in ("start", "stop"))
    amounts = past["quantity"].to_numpy(np.float64) * (np.minimum(stop, end) - start) / (stop - start)
    # A week's or a month's sales are dated at its start.
    days, day = np.unique(start, return_inverse=True)
    start = np.array([periods.start_of(int(first)) for first in days], np.int64)[day]
    entries = history.for_kernels()
    entries = entries._replace(quantity=entries.quantity.copy())
    _take_out(entries, past["row"].to_numpy(np.int64, copy=True), np.column_stack([start, stop]), amounts)
    return replace(
        history, entries=entries if len(past) else history.entries, forecasts=table[~table["is_firm"]]
    )


def without_firm_orders(chain: Chain) -> Chain:
    """The chain as if there had never been any: neither in its sales nor ahead."""
    if not chain.has_firm_orders:
        return chain
    end = chain.trading.first_day + chain.trading.counts.shape[-1]
    return replace(
        recounted(chain, chain.histories.map(_net, chain.trading.periods, end)), has_firm_orders=False
    )
