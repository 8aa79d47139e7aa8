"""What each supplier's terms cost a plan."""

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Allocation, Assortment, Levels
from fillpoint.engine.items import (
    Rows,
    has_terms,
    is_bought_jointly,
)
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import filled
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.summary import SupplierCycle


def _supplier_sums(assortment: Assortment, levels: Levels, options: ModelOptions) -> pd.DataFrame:
    """Adds up by supplier the days between orders, and the stock that its terms add."""
    items, models = assortment.items, assortment.models
    rows = np.flatnonzero(
        ~np.isnan(items.order_cycle_days) & is_bought_jointly(items) & np.isnan(items.depot_level)
    )
    more = np.zeros(len(items))
    if len(rows):
        free = build_models(items[rows].without(Rows.order_cycle_days), options)
        level = free.least_levels(np.minimum(1 - levels.shortfall[rows], 0.9999))
        more[rows] = levels.stock[rows] - free.outcomes(level)[1]
    # A depot's service is that of its stores, so only the stock of its longer cycle is counted.
    cycle = np.fmax(items.order_cycle_days, items.review_days)
    more += filled(items.depot_mean, 0.0) * (cycle - items.review_days) / 2
    sums = pd.DataFrame(
        {"series": 1, "days": np.rint(10 * cycle), "cost": np.rint(1e4 * more * models.holding_cost)},
        items.index,
    )
    return sums[has_terms(items)].groupby(items.supplier[has_terms(items)]).sum()


def supplier_cycles(allocation: Allocation) -> list[SupplierCycle]:
    """The dearest first."""
    parts = allocation.problem.assortments.collect(
        _supplier_sums, allocation.problem.options, beside=[allocation.levels]
    )
    sums = pd.concat(parts).groupby(level=0).sum().sort_values("cost", ascending=False, kind="stable")
    return [
        SupplierCycle(
            name=str(name),
            series=int(series),
            order_cycle_days=days / 10 / series,
            yearly_cost=max(cost / 1e4, 0),
        )
        for name, (series, days, cost) in sums.iterrows()
    ]
