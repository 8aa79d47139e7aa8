"""Reads the suppliers' terms, and gives each series those that it is bought under."""

from dataclasses import replace

import pandas as pd

from fillpoint.engine.items import TERM_COLUMNS, describe_sources, labels, sort_out, with_terms
from fillpoint.engine.sales import Chain, History
from fillpoint.engine.tables.closures import supplier_names


def usable_terms(
    rows: pd.DataFrame, suppliers: set[str], stores: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The terms that can be used, and the others as exceptions. `suppliers` are as `names_in` gives them."""
    place = describe_sources(rows)
    name = labels(rows, "supplier")
    rows = rows.assign(supplier=name.str.casefold())
    is_first = ~rows.duplicated(["supplier", "store", *TERM_COLUMNS])
    refusals = [
        (rows["fault"].notna(), rows["fault"]),
        (
            ~rows["supplier"].isin(suppliers),
            place + "no item has the supplier " + name + "; correct it, or give the items a column supplier",
        ),
        (~rows["store"].isin(["", *stores]), place + "the terms name a store that has no series; correct it"),
        (
            (rows["min_order_weight"] > rows["max_order_weight"]) & (rows["max_order_weight"] > 0),
            place + "min_order_weight is above max_order_weight; correct one of them",
        ),
        (
            rows.duplicated(["supplier", "store"]) & is_first,
            place + "this supplier has an earlier row that differs, which is used; keep one",
        ),
    ]
    terms, listed = sort_out(rows, [(applies, "bad-supplier", detail) for applies, detail in refusals])
    return terms.drop_duplicates(["supplier", "store"])[["supplier", "store", *TERM_COLUMNS]], listed


def _attach(history: History, terms: pd.DataFrame) -> History:
    return replace(history, series=with_terms(history.series, terms))


def with_suppliers(chain: Chain, rows: pd.DataFrame) -> tuple[Chain, pd.DataFrame]:
    """The chain with each series' terms, and as exceptions those that cannot be used."""
    terms, listed = usable_terms(rows, supplier_names(chain), chain.trading.stores)
    has_terms = bool((terms[list(TERM_COLUMNS)] > 0).any(axis=None))
    return replace(chain, histories=chain.histories.map(_attach, terms), has_terms=has_terms), listed
