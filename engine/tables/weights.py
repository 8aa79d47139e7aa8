"""Checks of the items that take the sales into account, since a wrong item matters as much as it sells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats, filled
from fillpoint.engine.sales import Chain, History
from fillpoint.engine.tables.samples import where_flag
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.options import InputOptions

# The share of all demand from which goods without a cost lower the service of the others noticeably.
_MOST_FREE = 0.2
# One SKU is odd if it costs this many times the usual, and is most of the value that is sold.
_ODD_COST, _FEWEST_SKUS = 50, 4
_LISTED = 8


class _Assortment(NamedTuple):
    """Sums over the series of one partition."""

    series: int
    skus: int
    without_lead_time: int
    units: float
    value: float
    cost_logs: float
    costed: int
    free: pd.Series
    """The units of the SKUs without a cost that sell most."""
    free_units: float
    dearest: pd.DataFrame
    """The `value` sold and the `cost` of the SKU with the most value."""


def _units_sold(history: History) -> Floats:
    begin, end, _, quantity, _ = history.entries
    rows = np.flatnonzero(end > begin)
    sold = np.zeros(len(begin))
    if len(rows):
        rows = rows[np.argsort(begin[rows])]
        bounds = np.stack([begin[rows], end[rows]], axis=1).ravel()
        sold[rows] = np.add.reduceat(quantity[: bounds[-1]], bounds[:-1], dtype=np.float64)[::2]
    return np.maximum(sold, 0)


def _assortment(history: History, days: int) -> _Assortment:
    """Sums up a partition's demand and costs, for the checks on odd and missing costs."""
    series = history.series
    units = filled(series.demand_mean, _units_sold(history) / days)
    cost = series.unit_cost
    is_free = (cost == 0) & ~(series.holding_cost > 0)
    by_sku = pd.DataFrame({"value": units * cost, "cost": cost}).groupby(series.sku)
    is_unset = (series.lead_time_days == 0) & (series.supplied_by == "")
    return _Assortment(
        len(series),
        by_sku.ngroups,
        int(is_unset.sum()),
        float(units.sum()),
        float((units * cost).sum()),
        float(np.log(cost[cost > 0]).sum()),
        int((cost > 0).sum()),
        pd.Series(units[is_free]).groupby(series.sku[is_free]).sum().nlargest(_LISTED),
        float(units[is_free].sum()),
        by_sku.agg({"value": "sum", "cost": "max"}).nlargest(1, "value"),
    )


def _added(parts: list[_Assortment]) -> _Assortment:
    return _Assortment._make(
        pd.concat(values) if isinstance(values[0], pd.Series | pd.DataFrame) else sum(values)
        for values in zip(*parts, strict=True)
    )


def _refuse_free_goods(whole: _Assortment, items: Survey, options: InputOptions) -> None:
    """Stops if goods that cost nothing hold much of the demand.

    Service is free for them, so they would meet much of the target on behalf of the others.
    """
    layout = items.layouts[0]
    is_confirmed = layout.match.positions.get("unit_cost") in layout.match.tested
    has_target = options.target and options.weights in ("volume", "order-lines")
    if is_confirmed or not has_target or not _MOST_FREE * whole.units < whole.free_units < whole.units:
        return
    skus = list(whole.free.sort_index().nlargest(_LISTED).index)
    raise InputError(
        f"{items.location}: items without a cost make {whole.free_units / whole.units:.0%} of all demand, so "
        f"the others would get less than the target: {named(list(map(repr, skus)))}. Give them their cost.\n"
        "If they are services or fees, add: "
        f"{where_flag('items', layout.header_of('sku') or 'sku', skus, excludes=True)}\n"
        "If they are stocked and free, add: "
        f"{where_flag('items', layout.header_of('unit_cost') or 'unit_cost', ['*'])}"
    )


def _odd_cost(whole: _Assortment) -> list[str]:
    """Warns of a SKU that costs far more than the others, and is most of the value sold."""
    for sku, value, cost in whole.dearest.nlargest(1, "value").itertuples():
        if whole.skus < _FEWEST_SKUS or value <= whole.value / 2:
            continue
        usual = np.exp((whole.cost_logs - np.log(cost)) / max(whole.costed - 1, 1))
        if cost >= _ODD_COST * usual:
            return [
                f"SKU {sku!r} costs {cost / usual:,.0f} times the usual, and is {value / whole.value:.0%} of "
                "the value sold. If its cost is for a pack or in another currency, give price_unit or "
                "currency."
            ]
    return []


def _unset_lead_times(whole: _Assortment) -> list[str]:
    return [
        f"{whole.without_lead_time:,} of {whole.series:,} series have a lead time of 0, which is what an ERP "
        "shows until one is entered. They are planned as if orders arrived at once; if they do not, fill "
        "in the lead times or give --receipts."
    ] * (whole.without_lead_time > whole.series / 2)


def assortment_findings(chain: Chain, items: Survey, options: InputOptions) -> list[str]:
    """Warnings. Raises InputError where free goods would take over the target."""
    whole = _added(chain.histories.collect(_assortment, max(chain.trading.counts.shape[-1], 1)))
    _refuse_free_goods(whole, items, options)
    return _odd_cost(whole) + (_unset_lead_times(whole) if chain.suppliers is None else [])
