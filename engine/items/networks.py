"""Which depot supplies each row. All rows of a SKU lie in one partition, so a network does too."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import labels, numbers, whole_days
from fillpoint.engine.items.exceptions import describe_sources, join_exceptions, sort_out
from fillpoint.engine.items.rows import Rows
from fillpoint.engine.numerics import Integers, filled

# What a depot's row does not take from the row for all stores.
_OF_STORES_ALONE = (
    "supplied_by demand_mean demand_sd demand_mad min_fill_rate max_fill_rate min_level fixed_level "
    "current_reorder_level shelf_capacity delivery_days weekday_pattern max_level max_cover_days like_sku "
    "order_days"
)


class Networks(NamedTuple):
    """Each depot row that supplies some store, with those stores' rows in order of name."""

    depots: Integers
    starts: Integers
    """Depot i has the stores from starts[i] up to starts[i + 1]."""
    stores: Integers

    @property
    def depot_of_store(self) -> Integers:
        """Each store's depot, as a position in `depots`."""
        return np.repeat(np.arange(len(self.depots)), np.diff(self.starts))


def depot_names(items: Rows) -> set[str]:
    return set(items.coded(Rows.supplied_by)[1]) - {""}


def _supplier_rows(items: Rows) -> Integers:
    """Finds the row of each item's depot, or -1 where there is none."""
    (supplier, depots), (store, stores) = items.coded(Rows.supplied_by), items.coded(Rows.store)
    sku, depot_codes = items.coded(Rows.sku)[0], {name: code for code, name in enumerate(depots) if name}
    as_depot = np.array([depot_codes.get(name, -1) for name in stores], np.intp)[store]
    rows = np.flatnonzero(as_depot >= 0)
    width = len(depots) + 1
    keys, first = np.unique(sku[rows] * width + as_depot[rows], return_index=True)
    return np.asarray(np.append(rows[first], -1)[pd.Index(keys).get_indexer(sku * width + supplier % width)])


def networks_of(items: Rows) -> Networks:
    """Finds the rows of the depots, and those of each one's stores."""
    if not items.has(Rows.supplied_by):
        return Networks(np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0, np.int64))
    supplier = _supplier_rows(items)
    order = np.lexsort((items.ranks(Rows.store), supplier))
    stores = order[supplier[order] >= 0]
    depots, starts = np.unique(supplier[stores], return_index=True)
    return Networks(depots, np.append(starts, len(stores)), stores)


def depot_rows(items: Rows) -> Integers:
    """Gives the row of each store's depot, or -1."""
    return _supplier_rows(items) if items.has(Rows.supplied_by) else np.full(len(items), -1)


def lives_behind_depots(items: Rows) -> Integers:
    """Gives each row's shelf life.

    Goods keep the expiry that they got at a depot, so its life caps its stores'.
    """
    own = items.shelf_lives
    if not own.any():
        return own
    above = np.append(own, 0)[depot_rows(items)]
    return np.where((above > 0) & ((own == 0) | (own > above)), above, own)


def lives_left(items: Rows) -> Integers:
    """Gives the selling days that goods have left when they reach each row, or 0 where they keep."""
    return whole_days(filled(items.life_left_days, 1.0 * lives_behind_depots(items)))


def for_depots_too(shared: pd.DataFrame, is_listed: pd.Series) -> pd.DataFrame:
    """Blanks, in a depot's row, the cells of the row for all stores that hold for stores alone.

    `shared` has the row for all stores, once for each series.
    """
    if "supplied_by" not in shared:
        return shared
    is_store = ~(is_listed & (shared["supplied_by"] == shared["store"]))
    return shared.assign(
        **{name: shared[name].where(is_store) for name in _OF_STORES_ALONE.split() if name in shared}
    )


def mark_depots(
    items: pd.DataFrame, given: pd.DataFrame, depots: Collection[str], *, awaits_demand: bool
) -> pd.DataFrame:
    """Marks the rows that supply others, and settles each row's `supplied_by`.

    `given` are the items before their defaults. A depot's demand is that of its own customers.
    """
    supplied_by = labels(items, "supplied_by")
    supplied_by = supplied_by.mask((supplied_by == items["store"]) & (labels(given, "supplied_by") == ""), "")
    is_named = np.asarray(items["store"].isin(depots))
    is_depot = is_named & np.asarray(supplied_by == "")
    is_policy = ~np.isnan(own_mean := numbers(items, "own_demand_mean"))
    mean = np.where(is_policy, own_mean, numbers(items, "demand_mean"))
    mean = np.where(is_named & np.isnan(mean) & (not awaits_demand), 0.0, mean)
    deviation = np.where(is_policy, numbers(items, "own_demand_sd"), numbers(items, "demand_sd"))
    return items.assign(supplied_by=supplied_by, is_depot=is_depot, demand_mean=mean, demand_sd=deviation)


def sort_out_networks(items: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Parts the items into those whose supply can be planned, and exceptions.

    A depot whose stores are planned by another would be left short, so such a chain of rows goes whole.
    """
    supplier = _supplier_rows(Rows(items))
    is_supplied = (items["supplied_by"] != "").to_numpy()
    above = np.append(supplier, -1)
    is_cycle = is_supplied & (
        (supplier == np.arange(len(items))) | (above[supplier] == np.arange(len(items)))
    )
    is_deep = is_supplied & np.append(is_supplied, False)[supplier]
    for _ in range(2):
        is_deep[supplier[is_deep & (supplier >= 0)]] = True
    is_orphan = is_supplied & np.append(is_deep, True)[supplier]
    if not (is_deep | is_orphan).any():
        return items, join_exceptions([])
    place = describe_sources(items)
    refusals = [
        (is_cycle, "supplied_by forms a cycle; leave it blank in the depot's own row"),
        (is_deep, "supplied_by makes more than two echelons here; leave it blank in the rows of depots"),
        (
            is_orphan,
            "supplied_by names "
            + items["supplied_by"]
            + ", which has no usable row for this SKU; add one with that store, or correct the name",
        ),
    ]
    return sort_out(items, [(rows, "bad-supply", place + remedy) for rows, remedy in refusals])
