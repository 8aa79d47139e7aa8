"""What stays the same about each row while it is played, and which rows must be played together.

A depot couples its stores, and a supplier's terms couple the rows of a purchase order. A store behind a depot
buys from no one, so coupled rows form a tree: an order, the depot rows on it, and their stores.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Rows,
    delivery_weekdays,
    depot_rows,
    is_bought_jointly,
    lives_behind_depots,
    order_keys,
)
from fillpoint.engine.numerics import Floats, Integers, Records, filled
from fillpoint.engine.partitions import key_hashes
from fillpoint.schemas.options import ModelOptions

STRATEGIES = ("nq", "fs", "efs", "shelf-only")
NQ, FULL_SERVICE, EFFICIENT_FULL_SERVICE, SHELF_ONLY = range(4)
SHELF = np.dtype(
    [
        ("lot", "f8"),
        ("strategy", "i8"),
        ("fill_to", "f8"),  # the adapted capacity V that a shelf strategy fills up to
        ("room", "f8"),  # the physical capacity; stock above it is in the backroom
        ("life", "i8"),  # the selling days of goods from their arrival; 0 where they keep
        ("freshest_share", "f8"),
        ("expiry_horizon", "f8"),  # what will expire unsold within these days does not count in the position
        ("rate", "f8"),  # the demand a day, and the lead time, with which that is foreseen
        ("lead_days", "f8"),
        ("depot", "i8"),  # its row, or -1
        ("order", "i8"),  # the key of its purchase order, or -1 for a row that is ordered alone
        ("rank", "i8"),  # its place among its depot's stores, or on its order
        *((name, "f8") for name in ("least_value", "least_weight", "truck", "order_cost")),
        # `arranged` fills these: a depot's stores, and in an order's first row the end of its rows.
        *((name, "i8") for name in ("first_store", "end_store", "order_end")),
        ("loses_sales", "?"),
        ("has_trucks", "?"),  # then goods leave its depot only on its order days
        ("cuts", "?"),  # a depot strikes from an order what it cannot ship
    ],
    align=True,
)
# Rows that are played side by side hide the time that each waits for its own last step.
_ROWS_PER_BLOCK = 16


def shelves_of(items: Rows, lots: Floats, options: ModelOptions) -> Records:
    """Makes a SHELF for each item, under the plain order rule.

    Where goods age in a depot, it and its stores order by age, as `orders` does with expiry dates.
    """
    shelves = np.zeros(len(items), SHELF)
    shelves["lot"], shelves["room"] = lots, filled(items.shelf_capacity, np.inf)
    shelves["life"] = life = lives_behind_depots(items)
    shelves["freshest_share"] = items.freshest_share
    shelves["loses_sales"] = (life > 0) | (options.shortages == "lost")
    shelves["depot"] = depot = depot_rows(items)
    shelves["order"] = -1
    if (is_joint := is_bought_jointly(items)).any():
        shelves["order"] = np.where(is_joint, order_keys(items), -1)
        # A sample that holds part of an order's demand must reach that part of its terms.
        order = pd.factorize(shelves["order"])[0]
        share = np.bincount(order, items.order_share).round(4)[order]
        share = np.where(share > 0, np.minimum(share, 1), 1)
        shelves["least_value"] = filled(items.min_order_value, 0) * share
        shelves["least_weight"] = items.min_order_weight * share
        shelves["truck"] = filled(items.max_order_weight, np.inf) * share
        shelves["order_cost"] = items.supplier_order_cost * share
        shelves["rank"] = items.ranks(Rows.sku)
    if (is_store := depot >= 0).any():
        shelves["rank"][is_store] = items.ranks(Rows.store)[is_store]
        shelves["has_trucks"] = delivery_weekdays(items) > 0
        shelves["cuts"] = options.depot_shortages == "cut"
        ages_in_depot = is_store & (life[depot] > 0)
        ages_in_depot[depot[ages_in_depot]] = True
        shelves["expiry_horizon"] = ages_in_depot * (items.protection_days - 1)
        shelves["rate"], shelves["lead_days"] = filled(items.demand_mean, 0.0), items.lead_days
    return shelves


def _buyers(depot: Integers) -> Integers:
    """Gives the row that buys each row's goods: its depot's, or its own."""
    return np.where(depot >= 0, depot, np.arange(len(depot)))


def coupling_keys(items: Rows) -> Integers:
    """Gives a number that the rows of one tree share, and that is the same in every partition."""
    own = (key_hashes(items) >> np.uint64(1)).astype(np.int64)
    return np.where(is_bought_jointly(items), order_keys(items), own)[_buyers(depot_rows(items))]


def trees_of(shelves: Records) -> Integers:
    """Numbers the trees of coupled rows from 0 on, and gives each row's."""
    keys = np.where(shelves["order"] >= 0, shelves["order"], -1 - np.arange(len(shelves)))
    return np.asarray(pd.factorize(keys[_buyers(shelves["depot"])])[0])


def copies_of(shelves: Records, rows: Integers, copy: Integers) -> Records:
    """Gives the shelves of these rows, which are whole trees. Rows with different `copy` are not coupled."""
    found = shelves[rows]
    if (is_store := found["depot"] >= 0).any():
        places = pd.Index(copy * len(shelves) + rows)
        found["depot"][is_store] = places.get_indexer((copy * len(shelves) + found["depot"])[is_store])
    found["order"] = np.where(found["order"] >= 0, found["order"] ^ copy, -1)
    return found


class Arranged(NamedTuple):
    """Shelves in the order of play: tree by tree, first each depot's stores and then the rows that buy."""

    shelves: Records
    rows: Integers
    """Where each came from."""
    blocks: Integers
    """Block i has the shelves from blocks[i] up to blocks[i + 1]. No tree spans two."""


def arranged(shelves: Records) -> Arranged:
    """Sorts shelves so that a depot's stores, and the rows of an order, lie side by side."""
    count, is_store = len(shelves), shelves["depot"] >= 0
    if not is_store.any() and (shelves["order"] < 0).all():
        return Arranged(shelves, np.arange(count), np.append(np.arange(0, count, _ROWS_PER_BLOCK), count))
    tree = trees_of(shelves)
    rows = np.lexsort((shelves["rank"], shelves["depot"], ~is_store, tree))
    found, tree, stores = shelves[rows], tree[rows], np.flatnonzero(is_store[rows])
    found["depot"][stores] = np.argsort(rows)[found["depot"][stores]]
    depots, first, size = np.unique(found["depot"][stores], return_index=True, return_counts=True)
    found["first_store"][depots], found["end_store"][depots] = stores[first], stores[first] + size
    joint = np.flatnonzero(found["order"] >= 0)
    _, first, size = np.unique(tree[joint], return_index=True, return_counts=True)
    found["order_end"][joint[first]] = joint[first] + size
    starts = np.flatnonzero(np.diff(tree, prepend=-1))
    return Arranged(found, rows, np.append(starts[np.diff(starts // _ROWS_PER_BLOCK, prepend=-1) > 0], count))
