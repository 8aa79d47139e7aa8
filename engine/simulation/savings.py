"""What moving from Full Service to Efficient Full Service saves, by the approximations."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, Scopes
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.simulation.shelf import approximate_shelves, shelf_of
from fillpoint.schemas.options import ModelOptions, ShelfOptions
from fillpoint.schemas.summary import ShelfSaving


def shelf_table(policy: pd.DataFrame, options: ShelfOptions) -> pd.DataFrame:
    """A row for each series with a shelf and demand."""
    rows = Rows(policy)
    rows = rows[~np.isnan(rows.shelf_capacity) & (rows.demand_mean > 0) & (rows.status != "depot")]
    models = build_models(rows, ModelOptions())
    level = rows.reorder_level
    shelf = shelf_of(rows, options)
    figures = approximate_shelves(
        mean=models.mean,
        variance=models.variance,
        lead_time=rows.lead_time_days,
        review=rows.review_days,
        lot=rows.case_pack,
        shelf=shelf,
        level=level,
        fill_rate=rows.fill_rate,
        is_whole=models.is_whole,
    )
    # Only the reorder level pushes stock past the shelf, so the overflow is the same under both rules:
    # the stock that a level lowered by the shelf's capacity would hold.
    backroom = models.outcomes(level - rows.shelf_capacity)[1]
    kept = rows.frame(Rows.reorder_level, Rows.case_pack, Rows.unit_cost)
    return kept.assign(shelf=shelf, **figures._asdict(), backroom_stock=backroom)


def _sums(table: pd.DataFrame, stores: Scopes) -> Integers:
    values = table[["fs_stock", "efs_stock"]].to_numpy().T * Rows(table).unit_cost
    counts = table[["fs_order_lines", "efs_order_lines", "backroom_stock"]].to_numpy().T
    return partial_sums(stores.codes(Rows(table)), len(stores.names), np.ones(len(table)), *values, *counts)


def savings_by_store(tables: Partitions[pd.DataFrame], stores: list[str]) -> list[ShelfSaving]:
    sums = finish_sums(tables.collect(_sums, Scopes("store", stores))).T
    fields = list(ShelfSaving.model_fields)
    return [
        ShelfSaving(**dict(zip(fields, [store, *row], strict=True)))
        for store, row in zip(stores, sums, strict=True)
        if row[0]
    ]
