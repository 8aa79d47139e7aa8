"""Reads the history of closing stock, under the names that the sales have."""

from operator import itemgetter

import pandas as pd

from fillpoint.engine.items import sort_out
from fillpoint.engine.partitions import Partitions, join_frames, split_frame
from fillpoint.engine.sales import Chain, History
from fillpoint.engine.tables.codes import Recoding, renamed
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import KEYS


def _sorted_out(
    rows: pd.DataFrame, recoding: Recoding, only_store: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = renamed(rows, recoding)
    if only_store is not None and (only_store == "" or (rows["store"] == "").all()):
        rows = rows.assign(store=only_store)
    rows, listed = sort_out(rows, [(rows["fault"].notna(), "bad-stock", rows["fault"])])
    return rows[[*KEYS, "date", "on_hand"]], listed


def _has_match(history: History, rows: pd.DataFrame) -> bool:
    return len(history.series[KEYS].merge(rows[KEYS].drop_duplicates())) > 0


def stock_of(
    chain: Chain,
    rows: Partitions[pd.DataFrame],
    source: tuple[Survey, set[str]],
    recoding: Recoding,
    only_store: str | None,
) -> tuple[Partitions[pd.DataFrame], Partitions[pd.DataFrame]]:
    """The usable rows, and the others as exceptions. `source` is the table, and the stores that it names."""
    survey, stores = source
    if only_store == "" and len(stores - {""}) > 1:
        raise InputError(
            f"{survey.location} has several stores, but the sales name none; choose one with "
            f"--where stock_history.{survey.layouts[0].header_of('store')}=NAME"
        )
    found = rows.map(_sorted_out, recoding, only_store)
    stock = found.map(itemgetter(0))
    if recoding.strips_labels:  # a bare code belongs to another partition
        stock = stock.map(split_frame, len(stock)).regroup(len(stock), join_frames)
    if not any(chain.histories.collect(_has_match, beside=[stock])):
        raise InputError(
            f"{survey.location}: no row is of a store and SKU that is planned; check the codes, and that "
            "it has a column store if the sales have several"
        )
    return stock, found.map(itemgetter(1))
