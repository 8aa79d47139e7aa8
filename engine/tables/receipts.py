"""Reads the receipts, and sends them to their SKUs' histories."""

import datetime
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, describe_sources, join_exceptions, labels, list_exceptions, sort_out
from fillpoint.engine.numerics import Flags, Floats
from fillpoint.engine.partitions import Partitions, key_hashes
from fillpoint.engine.sales import Chain, History, date_of, day_of, is_forgotten
from fillpoint.schemas.tables import KEYS, RECEIPTS

_LEAST_SILENT_DAYS, _FEWEST_DATES = 28, 8


def _is_planned(rows: pd.DataFrame, series: Rows) -> Flags:
    """Finds the receipts of planned series. One that names a place is never given to another."""
    is_anywhere = (rows["store"] == "") | (series.store == "").all()
    is_here = np.isin(key_hashes(rows), key_hashes(series))
    return np.asarray(is_here | is_anywhere & rows["sku"].isin(series.sku.unique()))


def _dates(history: History) -> Floats:
    assert history.receipts is not None
    return np.unique(history.receipts[["order_date", "receipt_date"]].to_numpy(np.float64))


def _silence(dates: Floats, as_of: int) -> list[str]:
    """Warns if the receipts have been silent for far longer than ever before."""
    dates = np.unique(dates[dates < as_of])
    if len(dates) < _FEWEST_DATES or as_of - dates[-1] <= max(_LEAST_SILENT_DAYS, 3 * np.diff(dates).max()):
        return []
    return [
        f"The receipts end on {date_of(int(dates[-1]))}, so the lead times may be out of date; check "
        "their feed."
    ]


def _attach(
    history: History, rows: pd.DataFrame, as_of: int | None
) -> tuple[History, pd.DataFrame, set[str], int]:
    """Adds a partition's receipts to its history.

    Also gives the bad rows, the suppliers and the rows used.
    """
    series = history.series
    is_early = rows["receipt_date"] < rows["order_date"]
    rows, listed = sort_out(
        rows,
        [
            (rows["fault"].notna(), "bad-receipt", rows["fault"]),
            (
                is_early,
                "bad-receipt",
                describe_sources(rows) + "receipt_date is before order_date; correct one of them",
            ),
        ],
    )
    rows = rows[_is_planned(rows, series)].sort_values(["order_date", "receipt_date", *KEYS, "supplier"])
    series = series.changed(
        stated_lead_time_days=series.lead_time_days, stated_lead_time_sd_days=series.lead_time_sd_days
    )
    forgotten = rows[
        is_forgotten(rows, series, as_of or day_of(datetime.date.today())) & rows["receipt_date"].isna()
    ]
    cause = "the order is still open, long after it was due; it is taken as cancelled, so close it"
    listed = join_exceptions(
        [listed, list_exceptions(forgotten, "bad-receipt", describe_sources(forgotten) + cause)]
    )
    rows = rows[RECEIPTS.names].assign(supplier=labels(rows, "supplier"))
    suppliers = {*series.supplier.unique(), *rows["supplier"].unique()}
    return replace(history, series=series, receipts=rows), listed, suppliers, len(rows)


def with_receipts(
    chain: Chain, receipts: Partitions[pd.DataFrame], as_of: int | None
) -> tuple[Chain, Partitions[pd.DataFrame], list[str]]:
    """The chain with its receipts, those that cannot be used as exceptions, and warnings."""
    attached = chain.histories.map(_attach, as_of, beside=[receipts])
    names, counts = zip(*attached.collect(itemgetter(2, 3)), strict=True)
    chain = replace(chain, histories=attached.map(itemgetter(0)), suppliers=sorted(set[str]().union(*names)))
    unused = [
        "No receipt is of a series that is planned, so the stated lead times are used; check the codes."
    ]
    silence = _silence(np.concatenate(chain.histories.collect(_dates)), as_of) if as_of else []
    return chain, attached.map(itemgetter(1)), unused * (not any(counts)) + silence
