"""Joins each series of sales to its row of the items, and lists those that cannot be planned."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    LEFT_OUT,
    Placement,
    Rows,
    distinct_rows,
    has_label,
    item_rows,
    join_exceptions,
    list_exceptions,
    numbers,
    screen,
    sort_out,
    with_columns,
)
from fillpoint.engine.numerics import Integers
from fillpoint.engine.sales.history import NEVER, History
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.tables import ITEMS, KEYS

_MOST_FAULTY = 0.1
_ROUNDED_CODE = r"\d(?:[.,]\d+)?[Ee]\+\d\d"
_ROUNDED_REMEDY = (
    "a spreadsheet has rounded its code, so several SKUs may have become one; export the codes as text, "
    "or name another column with --columns sku=HEADER"
)
_SCALED = {"demand_mean": 1.0, "demand_sd": 0.5, "demand_mad": 0.5}
_NOT_COPIED = ["current_reorder_level", "fixed_level"]
_FIRSTS = ["first_row", "first_sale", "first_fraction"]


class Matching(NamedTuple):
    has_sales: bool
    only_store: str | None
    """Where the sales are of one store, named or not, rows without a store belong to it."""
    skipped_stores: list[str]
    depots: set[str]
    stores: list[str]
    """Those with sales."""
    today: int
    new_stores: pd.DataFrame | None = None
    """Each `store` with any `like_store` whose range it gets, and its `like_factor`."""


def _judge_faults(
    keys: pd.DataFrame, entries: Integers, faults: pd.DataFrame
) -> tuple[pd.Series | None, pd.DataFrame]:
    """Gives the first fault of each series with too many unreadable rows, and the others' as exceptions."""
    if faults.empty:
        return None, join_exceptions([])
    found = keys.merge(faults.groupby(KEYS).agg({"fault": "first", "faulty": "sum"}), how="left", on=KEYS)
    is_lost = found["faulty"] > _MOST_FAULTY * entries
    few = faults.merge(keys[~is_lost], on=KEYS)
    return found["fault"].where(is_lost), list_exceptions(few, "bad-row", few["fault"])


def _without_replaced(rows: pd.DataFrame) -> pd.DataFrame:
    """A replaced SKU stops ordering, whatever its row still says."""
    if "replaced_by" not in rows:
        return rows
    stays = rows["replaced_by"].isna()
    unset = {name: rows[name].where(stays) for name in ("min_level", "fixed_level") if name in rows}
    return rows.assign(**unset, demand_mean=np.where(stays, numbers(rows, "demand_mean"), 0.0))


def _unsold(
    general: pd.DataFrame, by_store: pd.DataFrame, seen: list[pd.DataFrame], matching: Matching
) -> pd.DataFrame:
    """The rows for all stores whose SKU is in no store yet, with the store that they are taken to be for."""
    is_placed = general["sku"].isin(pd.concat([rows["sku"] for rows in (by_store, *seen)]).unique())
    if "like_sku" in general:
        is_placed &= general["like_sku"].isna() | general["sku"].isin(by_store["sku"].unique())
    unsold = general[~is_placed].assign(store=matching.only_store or "")
    if "like_sku" not in unsold or matching.only_store is not None or not matching.stores:
        return unsold
    # A launch without a store is for all of them.
    launches = unsold[unsold["like_sku"].notna()].drop(columns="store")
    stores = pd.DataFrame({"store": pd.array(matching.stores, "str")})
    return pd.concat([unsold[unsold["like_sku"].isna()], launches.merge(stores, how="cross")])


def _ranges_of_new_stores(
    sold: pd.DataFrame, by_store: pd.DataFrame, general: pd.DataFrame, stores: pd.DataFrame
) -> pd.DataFrame:
    """Copies the item rows of each new store's like store, for the SKUs that have none of their own."""
    keys = pd.concat([sold[KEYS], by_store[KEYS]]).drop_duplicates()
    pairs = stores.loc[stores["like_store"] != "", ["store", "like_store", "like_factor"]]
    pairs = pairs.merge(keys.rename(columns={"store": "like_store"})).merge(
        by_store[KEYS], how="left_anti", on=KEYS
    )
    rows = item_rows(pairs.assign(store=pairs["like_store"]).reset_index(drop=True), by_store, general)
    factor = numbers(pairs, "like_factor")
    scaled = {name: numbers(rows, name) * factor**power for name, power in _SCALED.items() if name in rows}
    rows = rows.assign(
        store=pairs["store"].array, **scaled, **dict.fromkeys(rows.filter(_NOT_COPIED), np.nan)
    )
    return rows.loc[rows["source_row"].notna() & rows["fault"].isna(), list(by_store)]


def match_items(
    sales: tuple[History, pd.DataFrame, object],
    items: pd.DataFrame,
    options: ModelOptions,
    matching: Matching,
) -> tuple[History, pd.DataFrame]:
    """The series that can be planned, and the exceptions.

    `items`, and the frame beside the history, have a `fault` that says what could not be read.
    """
    history, faults, _ = sales
    items = distinct_rows(items, matching.today)
    sold = history.series.frame(Placement).assign(entry=np.arange(len(history.series)))
    if matching.only_store is not None:
        sold = sold.assign(store=matching.only_store)
        faults = faults.assign(store=faults["store"].mask(faults["store"] == "", matching.only_store))
    is_general = (items["store"] == "").to_numpy()
    by_store, general = items[~is_general], items[is_general]
    if matching.new_stores is not None:
        by_store = pd.concat([by_store, _ranges_of_new_stores(sold, by_store, general, matching.new_stores)])
    placed = [by_store, _unsold(general, by_store, [sold, faults], matching)] if len(general) else [by_store]
    wanted = [rows.loc[rows["fault"] != LEFT_OUT, KEYS] for rows in placed]
    listed = pd.concat([*wanted, faults[KEYS]]).drop_duplicates()
    series = sold.merge(listed, how="outer", on=KEYS) if len(listed) else sold
    rows = item_rows(series, by_store, general)
    is_listed = rows["is_listed"].to_numpy() | has_label(rows, "like_sku")
    placement = {name: numbers(series, name, NEVER).astype(np.int32) for name in _FIRSTS} | {
        "entry": numbers(series, "entry", len(sold)).astype(np.intp),
        "is_listed": is_listed | (matching.only_store is not None or not matching.has_sales),
    }
    rows = with_columns(rows, placement)

    entries = np.append(history.entries.end - history.entries.begin, 0)[rows["entry"]]
    misread, listed_rows = _judge_faults(rows[KEYS], entries, faults)
    is_storeless = (rows["store"] == "") & matching.has_sales & (matching.only_store is None)
    refusals = [
        (rows["store"].isin(matching.skipped_stores), "skipped-store", "its store is in --skip-stores"),
        (rows["fault"] == LEFT_OUT, "left-out", LEFT_OUT),
        (rows["sku"].str.fullmatch(_ROUNDED_CODE), "rounded-code", _ROUNDED_REMEDY),
        (misread is not None and misread.notna(), "bad-sales", misread),
        (rows["source_row"].isna(), "no-item", "it has sales but no row in items; add one"),
        (rows["fault"].notna(), "bad-item", rows["fault"]),
        (is_storeless, "no-store", "no store has sold it; give it a row for each store that should stock it"),
    ]
    rows, exceptions = sort_out(rows, refusals)
    usable, refused = screen(
        _without_replaced(rows), options, awaits_demand=matching.has_sales, depots=matching.depots
    )

    entry = usable["entry"].to_numpy()
    begin, end = (np.append(bound, 0)[entry] for bound in (history.entries.begin, history.entries.end))
    kept = [name for name in (*ITEMS.names, *_FIRSTS, "is_listed", "is_depot") if name in usable]
    matched = History(Rows(usable[kept]).renumbered(), history.entries._replace(begin=begin, end=end))
    return matched, join_exceptions([exceptions, refused, listed_rows])
