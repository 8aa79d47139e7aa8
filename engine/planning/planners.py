"""Where what the planner has said does not fit the sales."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, list_exceptions
from fillpoint.engine.partitions import Partitions
from fillpoint.schemas.errors import named
from fillpoint.schemas.summary import ForecastRecord

_CLEARLY_WORSE = 1.1
# Left-over stock sells for a while after an end date.
_CLEARANCE_DAYS, _RECENT_DAYS = 28, 7


def without_like(items: Rows) -> pd.DataFrame:
    """The launches whose like item is not planned in their store, as exceptions."""
    is_unmatched = (items.like_sku != "") & np.isnan(items.like_share) & (items.status != "own-forecast")
    rows = items[is_unmatched]
    detail = (
        "the like_sku "
        + rows.like_sku
        + " of "
        + rows.sku
        + " is not planned in its store; correct it, or give demand_mean"
    )
    return list_exceptions(rows, "bad-like", detail)


def _still_selling(items: Rows, as_of: int) -> set[str]:
    is_selling = (items.silent_days < _RECENT_DAYS) & (items.usual_rate > 0)
    return set(items.sku[is_selling & (items.end_date < as_of - _CLEARANCE_DAYS)].unique())


def sales_after_the_end(items: Partitions[Rows], as_of: int) -> list[str]:
    """Warns of SKUs that still sell weeks after their end date.

    In an ERP's export, the end date may be that of a price.
    """
    if not (skus := sorted(set[str]().union(*items.collect(_still_selling, as_of)))):
        return []
    return [
        f"{len(skus):,} SKUs still sell, weeks after their end_date, and get no stock: {named(skus)}. "
        "If that column is not the last day of sale, leave it out with --columns end_date="
    ]


def record_findings(record: ForecastRecord | None) -> list[str]:
    """Warns if the planner's past forecasts were made in hindsight, or were worse than ours."""
    if record and record.is_hindsight:
        return [
            "The past rows of the forecasts match the sales too closely to have been made in advance, so "
            "they say nothing of their error; ours is used."
        ]
    if record and record.accuracy.error > _CLEARLY_WORSE * record.our_accuracy.error:
        return [
            f"Your past forecasts were off by {record.accuracy.error:.0%} of demand, and ours by "
            f"{record.our_accuracy.error:.0%}. The levels allow for that; without --forecasts they may need "
            "less stock."
        ]
    return []
