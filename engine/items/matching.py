"""Finds the one item row of each series."""

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import numbers
from fillpoint.engine.items.exceptions import SOURCE_COLUMNS, describe_sources
from fillpoint.engine.items.networks import for_depots_too
from fillpoint.schemas.tables import KEYS

LEFT_OUT = "its row in items is left out by --where"


def without_overruled(items: pd.DataFrame) -> pd.DataFrame:
    """Drops each row that --where left out, if one that it kept stands for the same item."""
    is_out = (items["fault"] == LEFT_OUT).to_numpy()
    if not is_out.any():
        return items
    kept = items[~is_out]
    keys = pd.MultiIndex.from_frame(items[KEYS])
    is_general = (items["store"] == "") & items["sku"].isin(kept["sku"].unique())
    return items[~is_out | ~(keys.isin(keys[~is_out]) | keys.duplicated() | is_general)]


def _in_force_first(items: pd.DataFrame, today: int) -> pd.DataFrame:
    """Keeps those of an item's dated rows that are in force. The item lasts as long as any of its rows."""
    start, end = numbers(items, "start_date", -np.inf), numbers(items, "end_date", np.inf)
    item = items.groupby(KEYS).ngroup().to_numpy()
    days_off = pd.Series(np.maximum(np.maximum(start - today, today - end), 0))
    life = {
        name: pd.Series(days).groupby(item).transform(outermost).replace([np.inf, -np.inf], np.nan).array
        for name, days, outermost in (("start_date", start, "min"), ("end_date", end, "max"))
        if name in items
    }
    return items.assign(**life)[(days_off == days_off.groupby(item).transform("min")).to_numpy()]


def distinct_rows(items: pd.DataFrame, today: int | None = None) -> pd.DataFrame:
    """Leaves one row for each item: of those in force `today`, that of its first supplier.

    Rows that repeat each other count once. Other rows that disagree get a `fault`.
    """
    if not items.duplicated(KEYS).any():
        return items
    if today is not None and ("start_date" in items or "end_date" in items):
        items = _in_force_first(items, today)
    if "supplier" in items:
        first = items.groupby(KEYS)["supplier"].transform("first")
        items = items[items["supplier"].isna() | (items["supplier"] == first)]
    items = items.drop_duplicates([name for name in items if name not in SOURCE_COLUMNS])
    later = items[items.duplicated(KEYS)].drop_duplicates(KEYS)
    clash = later[KEYS].assign(
        clash=describe_sources(later) + "this item has an earlier row that differs; keep one"
    )
    items = items.drop_duplicates(KEYS).merge(clash, how="left", on=KEYS)
    return items.assign(fault=items["fault"].fillna(items["clash"])).drop(columns="clash")


def item_rows(series: pd.DataFrame, by_store: pd.DataFrame, general: pd.DataFrame) -> pd.DataFrame:
    """Gives each series its store's own row, with blank cells filled from the row for all stores."""
    keys = series[KEYS]

    def shared() -> pd.DataFrame:
        return keys.merge(general.drop(columns="store"), how="left", on="sku")

    if by_store.empty:
        return shared().assign(is_listed=False)
    rows = keys.merge(by_store, how="left", on=KEYS)
    is_listed = rows["source_row"].notna()
    if not general.empty:
        rows = rows.fillna(for_depots_too(shared(), is_listed))
    return rows.assign(is_listed=is_listed)
