"""The supplier's terms in each item's row, and the purchase order that the row belongs to."""

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import labels, numbers
from fillpoint.engine.numerics import Flags, Integers
from fillpoint.engine.partitions import text_hashes

# By their names in the table of suppliers. An item has an `order_cost` of its own.
TERM_COLUMNS = {
    "min_order_value": "min_order_value",
    "min_order_weight": "min_order_weight",
    "max_order_weight": "max_order_weight",
    "order_cost": "supplier_order_cost",
}


def suppliers_of(items: pd.DataFrame) -> pd.Series:
    """Gives each row's supplier. A store behind a depot buys from no one, and gets a blank."""
    supplier = labels(items, "supplier")
    return supplier.where(labels(items, "supplied_by") == "", "") if "supplied_by" in items else supplier


def order_keys(items: pd.DataFrame) -> Integers:
    """A number for each supplier and place, which is the same in every partition."""
    codes, names = pd.factorize(suppliers_of(items))
    mixed = text_hashes(names.str.casefold())[codes] * np.uint64(3) + text_hashes(items["store"])
    return np.asarray(pd.util.hash_array(mixed) >> np.uint64(1), np.int64)


def is_bought_jointly(items: pd.DataFrame) -> Flags:
    """Finds the rows that are bought under a supplier's terms, unless those have been found out of reach."""
    return numbers(items, "is_bought_jointly", 1.0 * (has_terms(items) & ~lacks_weight(items))) > 0


def has_terms(items: pd.DataFrame) -> Flags:
    return np.asarray(sum(numbers(items, name, 0.0) for name in TERM_COLUMNS.values()) > 0)


def lacks_weight(items: pd.DataFrame) -> Flags:
    is_weighed = numbers(items, "min_order_weight", 0.0) + numbers(items, "max_order_weight", 0.0) > 0
    return np.asarray(is_weighed & np.isnan(numbers(items, "unit_weight")))


def with_terms(items: pd.DataFrame, terms: pd.DataFrame) -> pd.DataFrame:
    """A store's own terms override those for all, except in their blank cells. 0 means none."""
    keys = pd.DataFrame({"supplier": suppliers_of(items).str.casefold(), "store": items["store"]})
    here, anywhere = (
        wanted.merge(terms, how="left", on=list(keys)) for wanted in (keys, keys.assign(store=""))
    )
    found = {column: numbers(here, name, numbers(anywhere, name)) for name, column in TERM_COLUMNS.items()}
    return items.assign(**{name: np.where(values > 0, values, np.nan) for name, values in found.items()})
