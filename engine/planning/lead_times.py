"""The series whose stated lead time is far from the measured one."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.schemas.tables import KEYS

_FAR_SHARE, _FAR_DAYS = 0.25, 2.0


def far_lead_times(policy: pd.DataFrame) -> pd.DataFrame:
    """Lists the series whose measured lead time is far from the stated one.

    The stock at stake is the demand of the days in between, at cost. Early is negative.
    """
    rows = Rows(policy)
    late = rows.lead_time_days - rows.stated_lead_time_days
    table = rows.frame(
        Rows.description,
        Rows.supplier,
        Rows.stated_lead_time_days,
        Rows.lead_time_days,
        Rows.lead_time_sd_days,
        Rows.receipts,
    ).assign(stock_at_stake=late * rows.demand_mean * rows.unit_cost)
    return table[np.abs(late) >= np.maximum(_FAR_SHARE * rows.stated_lead_time_days, _FAR_DAYS)]


def _largest(tables: list[pd.DataFrame]) -> pd.DataFrame:
    rows = (
        pd.concat(tables)
        .sort_values(KEYS)
        .sort_values("stock_at_stake", key=abs, ascending=False, kind="stable")
    )
    return rows.drop_duplicates("sku").head(3)


def _sums(table: pd.DataFrame) -> Integers:
    stake = table["stock_at_stake"].abs().to_numpy()
    return partial_sums(np.zeros(len(table), np.intp), 1, np.ones(len(table)), stake)


def lead_time_findings(tables: Partitions[pd.DataFrame]) -> list[str]:
    """Warns if the receipts show lead times far from the stated ones."""
    count, stake = finish_sums(tables.collect(_sums))[:, 0]
    if not count:
        return []
    examples = ", ".join(
        f"{row.sku!r} takes {row.lead_time_days:.0f} days, not {row.stated_lead_time_days:g}"
        for row in tables.reduce(_largest).itertuples()
    )
    return [
        f"The receipts put the lead time of {count:,.0f} series far from the stated one, with {stake:,.0f} "
        f"of stock at stake: {examples}. The measured ones are used; the table lead_times has them all."
    ]
