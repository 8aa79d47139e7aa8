"""Reads the stores' dates. A store with several rows is shut between them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fillpoint.engine.items import NO_END, Rows, describe_sources, labels, numbers
from fillpoint.engine.sales import Chain, History
from fillpoint.engine.tables.keys import respellings
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.reading import read_whole
from fillpoint.engine.tables.survey import Survey, Tables
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.tables import STORES


def read_stores(
    tables: Tables, known: set[str], today: int
) -> tuple[pd.DataFrame, pd.DataFrame, Survey, Reading]:
    """Gives each store's row that holds today or next, and the spans in which stores are shut.

    A wrong row would misplace a whole store, so it is an error. `known` are the stores of the sales and
    items.
    """
    rows, survey, reading = read_whole(tables, STORES)
    if reading.first_fault:
        raise InputError(reading.first_fault)
    spellings = respellings(known, [*rows["store"], *labels(rows, "like_store")])
    rows = rows.assign(
        **{name: labels(rows, name).replace(spellings) for name in ("store", "like_store")},
        start=numbers(rows, "start_date", 0.0),
        end=numbers(rows, "end_date", NO_END),
        like_factor=numbers(rows, "like_factor", 1.0),
    )
    rows = rows.drop_duplicates(["store", "start", "end", "like_store", "like_factor"]).sort_values(
        ["store", "start"]
    )
    before = rows.groupby("store")["end"].shift(fill_value=-1)
    is_new = ~rows["store"].isin(known) & ~rows["store"].isin(rows["store"][rows["like_store"] != ""])
    faults = {
        "end_date is before start_date; swap them": rows["end"] < rows["start"],
        "its days overlap those of this store's other row; keep one, or end the first earlier": rows["start"]
        <= before,
        "like_store is no other store of the sales or the items; correct it": (rows["like_store"] != "")
        & (~rows["like_store"].isin(known) | (rows["like_store"] == rows["store"])),
    }
    for fault, applies in faults.items():
        for place in describe_sources(rows[applies]).head(1):
            raise InputError(place + fault)
    if unknown := sorted(set(rows["store"][is_new & (rows["end"] >= today)])):
        reading.notes.add(
            f"{survey.location}: {named(unknown)} has no sales, items or like_store, and gets no levels; "
            "check the name"
        )
    last = rows.drop_duplicates("store", keep="last")
    shut = pd.concat(
        [
            rows[["store"]].assign(start=before + 1, end=rows["start"] - 1),
            last[["store"]].assign(start=last["end"] + 1, end=NO_END),
        ]
    )
    current = pd.concat([rows[rows["end"] >= today], last]).drop_duplicates("store")
    return current[STORES.names], shut[shut["start"] <= shut["end"]], survey, reading


def _dated(history: History, stores: pd.DataFrame) -> History:
    """Gives each series its store's first and last day, and its like store."""
    series = history.series
    own = Rows(series.frame().merge(stores, how="left"))
    if stores["start_date"].notna().any():
        series = series.changed(start_date=np.fmax(series.start_date, own.start_date))
    if stores["end_date"].notna().any():
        series = series.changed(end_date=np.fmin(series.end_date, own.end_date))
    if (stores["like_store"] != "").any():
        series = series.changed(like_store=own.like_store, store_factor=own.like_factor)
    return replace(history, series=series)


def with_stores(chain: Chain, stores: pd.DataFrame, shut: pd.DataFrame) -> Chain:
    """Keeps each series' days of sale within its store's."""
    return replace(chain, histories=chain.histories.map(_dated, stores), is_dated=True, shut=shut)
