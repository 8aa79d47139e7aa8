"""Reads the history of closing stock, under the names that the sales have."""

from operator import itemgetter

import pandas as pd

from fillpoint.engine.items import sort_out
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Chain, History
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import KEYS


def _sorted_out(rows: pd.DataFrame, store: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = rows if store is None else rows.assign(store=store)
    rows, listed = sort_out(rows, [(rows["fault"].notna(), "bad-stock", rows["fault"])])
    return rows[[*KEYS, "date", "on_hand"]], listed


def _has_match(history: History, rows: pd.DataFrame) -> bool:
    return len(history.series.frame().merge(rows[KEYS].drop_duplicates())) > 0


def stock_of(
    chain: Chain, rows: Partitions[pd.DataFrame], survey: Survey, store: str | None
) -> tuple[Partitions[pd.DataFrame], Partitions[pd.DataFrame]]:
    """The usable rows, and the others as exceptions. `store` is the one that a table without any is of."""
    found = rows.map(_sorted_out, store)
    stock = found.map(itemgetter(0))
    if not any(chain.histories.collect(_has_match, beside=[stock])):
        raise InputError(
            f"{survey.location}: no row is of a store and SKU that is planned; check the codes, and that "
            "it has a column store if the sales have several"
        )
    return stock, found.map(itemgetter(1))
