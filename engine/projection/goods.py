"""The goods that a projection starts with: on hand by age, and on their way."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import numbers, sold_whole
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import key_hashes


def _row_of(rows: pd.DataFrame, table: pd.DataFrame) -> Integers:
    return np.asarray(pd.Index(key_hashes(rows)).get_indexer(key_hashes(table)))


def on_hand(rows: pd.DataFrame, lots: pd.DataFrame | None, today: int) -> pd.DataFrame:
    """Lists the free stock by `row`, `quantity` and `last_day` of sale, which is NaN where that is not known.

    What is reserved is taken from the oldest lots. What has expired is listed too.
    """
    free = numbers(rows, "free_stock", numbers(rows, "inventory_position"))
    dated = pd.DataFrame({"row": np.zeros(0, np.intp), "quantity": 0.0, "last_day": 0.0})
    if lots is not None:
        dated = pd.DataFrame(
            {
                "row": _row_of(rows, lots),
                "quantity": numbers(lots, "on_hand"),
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


def on_the_way(rows: pd.DataFrame, open_lines: pd.DataFrame | None, today: int) -> pd.DataFrame:
    """Lists what will come: its `row`, `quantity`, days to its `arrival`, and any `order`.

    What the stock has on order, without dates, is taken to be the orders of the last reviews.
    """
    if open_lines is not None:
        lines = open_lines.assign(
            row=_row_of(rows, open_lines), arrival=numbers(open_lines, "expected") - today
        )
        return lines.loc[lines["row"] >= 0, ["row", "quantity", "arrival", "order"]].astype(
            {"quantity": float}
        )
    coming = numbers(rows, "on_order", 0.0)
    lead, gap = (
        np.maximum(numbers(rows, "lead_time_days", 1.0), 1),
        np.maximum(numbers(rows, "review_days", 7.0), 1),
    )
    count = np.clip(np.rint(lead / gap), 1, np.maximum(coming // numbers(rows, "case_pack"), 1)).astype(
        np.intp
    )
    row = np.repeat(np.flatnonzero(coming > 1e-6), count[coming > 1e-6])
    number = np.arange(len(row)) - np.searchsorted(row, row)
    part = np.where(sold_whole(rows), coming // count, coming / count)[row]
    quantity = np.where(number == 0, coming[row] - part * (count[row] - 1), part)
    arrival = np.ceil(lead[row] * (number + 0.5) / count[row])
    return pd.DataFrame(
        {"row": row, "quantity": quantity, "arrival": arrival, "order": pd.array([None] * len(row), "str")}
    )
