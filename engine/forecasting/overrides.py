"""What a planner's overrides do to the week ahead: bounds on its levels, and factors on its demand."""

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.origin import WEEK
from fillpoint.engine.forecasting.outlook import Outlook
from fillpoint.engine.forecasting.planned import first_days, sum_within
from fillpoint.engine.items import Rows, cover_by_day
from fillpoint.engine.numerics import Floats, Integers, Numbers
from fillpoint.schemas.tables import OVERRIDDEN_COLUMNS


def override_matches(items: Rows, overrides: pd.DataFrame) -> pd.DataFrame:
    """Pairs each override, as its `rank`, with the `row` of each of its series; by row, and the widest first.

    One without a store is not for a depot.
    """
    keys = items.frame().assign(group=items.group, row=np.arange(len(items)))
    keys = keys.assign(is_depot=items.is_depot).add_prefix("its_").rename(columns={"its_row": "row"})
    ranked = overrides.assign(rank=np.arange(len(overrides)))
    has_sku = ranked["sku"] != ""
    pairs = pd.concat(
        [
            ranked[has_sku].merge(keys, left_on="sku", right_on="its_sku"),
            ranked[~has_sku].merge(keys, left_on="group", right_on="its_group"),
        ]
    )
    is_here = (pairs["store"] == pairs["its_store"]) | (pairs["store"] == "") & ~pairs["its_is_depot"]
    return pairs[is_here].sort_values(["row", "rank"], ignore_index=True)


def in_the_week(pairs: pd.DataFrame, as_of: int) -> pd.DataFrame:
    """Keeps the overrides that hold on any day of the week from `as_of` on."""
    return pairs[(pairs["start"] < as_of + WEEK) & (pairs["end"] >= as_of)]


def _bounds(items: Rows, pairs: pd.DataFrame) -> dict[str, Floats]:
    """Gives the columns that overrides set.

    Where a wider one or the item's own is in the way, it gives way.
    """
    value = {name: getattr(items, name) for name in OVERRIDDEN_COLUMNS}
    rank = {name: np.full(len(items), -1) for name in OVERRIDDEN_COLUMNS}
    for name in OVERRIDDEN_COLUMNS:
        won = pairs.dropna(subset=name).drop_duplicates("row", keep="last")
        value[name][won["row"]], rank[name][won["row"]] = won[name], won["rank"]
    for low, high in (("min_level", "max_level"), ("min_level", "fixed_level"), ("fixed_level", "max_level")):
        clashes = value[low] > value[high]
        value[high] = np.where(clashes & (rank[low] > rank[high]), value[low], value[high])
        value[low] = np.where(clashes & (rank[high] > rank[low]), value[high], value[low])
    value["fixed_level"][(rank["min_fill_rate"] >= 0) & (rank["fixed_level"] < 0)] = np.nan
    return {
        name: own for name, own in value.items() if items.has(getattr(Rows, name)) or (rank[name] >= 0).any()
    }


def _factors(pairs: pd.DataFrame, count: int, first: Integers, days: Numbers) -> Floats:
    """Gives the mean factor over each series' stretches of days."""
    zeros = np.zeros((count, 1), np.int64)
    windows = np.array(
        np.broadcast_arrays(first + zeros, first + np.maximum(np.ceil(days), 1).astype(np.int64)), np.int64
    )
    if pairs.empty or not windows.size:
        return np.ones(windows.shape[1:])
    spans = np.column_stack([pairs["start"], pairs["end"] + 1]).astype(np.int64, "C")
    rows, changes = pairs["row"].to_numpy(np.int64, copy=True), pairs["demand_factor"].to_numpy() - 1
    return np.asarray(1 + sum_within(rows, spans, changes, False, windows)[0] / (windows[1] - windows[0]))


def with_overrides_in_force(outlook: Outlook, overrides: pd.DataFrame, as_of: int, levels: int) -> Outlook:
    """Applies the overrides, and says which on each row.

    Their levels are neither held nor limited in change.
    """
    items, count, ours = outlook.items, len(outlook.items), outlook.demand(levels)
    pairs = override_matches(items, overrides)
    scaling, bounding = (
        pairs.dropna(subset="demand_factor"),
        in_the_week(pairs.dropna(subset=OVERRIDDEN_COLUMNS, how="all"), as_of),
    )
    factor = _factors(scaling, count, as_of + first_days(items, levels), cover_by_day(items)[1])
    factor = factor.max(axis=1, keepdims=True) if levels == 1 else factor
    weeks = as_of + WEEK * np.arange(max(outlook.weekly_mean.shape[1], 1))[None, :]
    by_week = _factors(scaling, count, weeks, np.full((1, 1), WEEK))
    replaced = WEEK * (outlook.weekly_mean if outlook.weekly_mean.size else ours.mean)[:, 0]
    row = scaling["row"].to_numpy()
    reach = as_of + WEEK + items.protection_days[row]
    scaling = scaling[
        ((factor[row, 0] != 1) | (by_week[row, 0] != 1))
        & (scaling["end"] >= as_of)
        & (scaling["start"] < reach)
    ]
    told = (
        pd.concat([bounding, scaling])
        .sort_values("rank")
        .drop_duplicates("row", keep="last")
        .set_index("row")
        .reindex(range(count))
    )
    is_released = items.is_released | told["reason"].notna().to_numpy()
    is_released[pairs["row"][pairs["end"].between(as_of - WEEK, as_of)]] = True
    columns = {
        "override_reason": told["reason"].astype("str").array,
        "override_author": told["author"].astype("str").array,
        "override_factor": np.where(factor[:, 0] != 1, factor[:, 0], np.nan),
        "override_units": np.where(by_week[:, 0] != 1, replaced * by_week[:, 0], np.nan),
        "replaced_units": np.where(by_week[:, 0] != 1, replaced, np.nan),
    }
    outlook = outlook.with_demand(
        ours.times(factor),
        **_bounds(items, bounding),
        **columns,
        is_released=is_released,
    )
    return outlook._replace(weekly_mean=outlook.weekly_mean * by_week[:, : outlook.weekly_mean.shape[1]])
