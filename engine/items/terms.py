"""The supplier's terms in each item's row, and the purchase order that the row belongs to."""

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import numbers
from fillpoint.engine.items.rows import Rows
from fillpoint.engine.numerics import Flags, Integers, filled
from fillpoint.engine.partitions import Texts, text_hashes

# By their names in the table of suppliers. An item has an `order_cost` of its own.
TERM_COLUMNS = {
    "min_order_value": "min_order_value",
    "min_order_weight": "min_order_weight",
    "max_order_weight": "max_order_weight",
    "order_cost": "supplier_order_cost",
}


def suppliers_of(items: Rows) -> Texts:
    """Gives each row's supplier. A store behind a depot buys from no one, and gets a blank."""
    return items.blanked(items.supplied_by != "", Rows.supplier).supplier


def sources_of(items: Rows) -> Texts:
    """Gives whom each row orders from: its depot, or else its supplier."""
    return items.supplied_by + suppliers_of(items)


def order_keys(items: Rows) -> Integers:
    """A number for each supplier and place, which is the same in every partition."""
    codes, names = pd.factorize(suppliers_of(items))
    mixed = text_hashes(pd.Index(names).str.casefold())[codes] * np.uint64(3) + text_hashes(items.store)
    return np.asarray(pd.util.hash_array(mixed) >> np.uint64(1), np.int64)


def is_bought_jointly(items: Rows) -> Flags:
    """Finds the rows that are bought under a supplier's terms, unless those have been found out of reach."""
    return filled(items.has_reachable_terms, 1.0 * (has_terms(items) & ~lacks_weight(items))) > 0


def has_terms(items: Rows) -> Flags:
    terms = items.min_order_value, items.min_order_weight, items.max_order_weight, items.supplier_order_cost
    return np.asarray(np.nansum(terms, axis=0) > 0)


def lacks_weight(items: Rows) -> Flags:
    is_weighed = items.min_order_weight + filled(items.max_order_weight, 0.0) > 0
    return np.asarray(is_weighed & np.isnan(items.unit_weight))


def with_terms(items: Rows, terms: pd.DataFrame) -> Rows:
    """A store's own terms override those for all, except in their blank cells. 0 means none."""
    keys = pd.DataFrame({"supplier": pd.Index(suppliers_of(items)).str.casefold(), "store": items.store})
    here, anywhere = (
        wanted.merge(terms, how="left", on=list(keys)) for wanted in (keys, keys.assign(store=""))
    )
    found = {column: numbers(here, name, numbers(anywhere, name)) for name, column in TERM_COLUMNS.items()}
    return items.changed(**{name: np.where(values > 0, values, np.nan) for name, values in found.items()})
