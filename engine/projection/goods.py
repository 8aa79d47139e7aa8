"""The goods that a projection starts with: on hand by age, and on their way."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, numbers
from fillpoint.engine.numerics import filled
from fillpoint.engine.partitions import rows_of_keys


def on_hand(rows: Rows, lots: pd.DataFrame | None, today: int) -> pd.DataFrame:
    """Lists the free stock by `row`, `quantity` and `last_day` of sale, which is NaN where that is not known.

    What is reserved is taken from the oldest lots. What has expired is listed too.
    """
    free = filled(rows.free_stock, rows.inventory_position)
    dated = pd.DataFrame({"row": np.zeros(0, np.intp), "quantity": 0.0, "last_day": 0.0})
    if lots is not None:
        dated = pd.DataFrame(
            {
                "row": rows_of_keys(rows, lots),
                "quantity": Rows(lots).on_hand,
                "last_day": numbers(lots, "expiry_date") - today,
            }
        )
        dated = dated[(dated["row"] >= 0) & (dated["quantity"] > 0)].sort_values(
            "last_day", ascending=False, na_position="first"
        )
        newer = dated.groupby("row")["quantity"].cumsum() - dated["quantity"]
        kept = np.clip(free[dated["row"]] - newer, 0, dated["quantity"])
        dated["quantity"] = dated["quantity"].where(dated["last_day"] < 0, kept)
    rest = free - np.bincount(dated["row"], dated["quantity"] * ~(dated["last_day"] < 0), len(rows))
    undated = pd.DataFrame({"row": np.arange(len(rows)), "quantity": rest, "last_day": np.nan})
    return pd.concat([dated, undated[rest != 0]], ignore_index=True)


def on_the_way(rows: Rows, open_lines: pd.DataFrame | None, today: int) -> pd.DataFrame:
    """Lists what will come: its `row`, `quantity`, days to its `arrival`, and any `order`.

    What the stock has on order, without dates, is taken to be the orders of the last reviews.
    """
    if open_lines is not None:
        lines = open_lines.assign(
            row=rows_of_keys(rows, open_lines), arrival=numbers(open_lines, "expected") - today
        )
        return lines.loc[lines["row"] >= 0, ["row", "quantity", "arrival", "order"]].astype(
            {"quantity": float}
        )
    coming = filled(rows.on_order, 0.0)
    lead, gap = (
        np.maximum(filled(rows.lead_time_days, 1.0), 1),
        np.maximum(filled(rows.review_days, 7.0), 1),
    )
    count = np.clip(np.rint(lead / gap), 1, np.maximum(coming // rows.case_pack, 1)).astype(np.intp)
    row = np.repeat(np.flatnonzero(coming > 1e-6), count[coming > 1e-6])
    number = np.arange(len(row)) - np.searchsorted(row, row)
    part = np.where(rows.sold_whole, coming // count, coming / count)[row]
    quantity = np.where(number == 0, coming[row] - part * (count[row] - 1), part)
    arrival = np.ceil(lead[row] * (number + 0.5) / count[row])
    return pd.DataFrame(
        {"row": row, "quantity": quantity, "arrival": arrival, "order": pd.array([None] * len(row), "str")}
    )
