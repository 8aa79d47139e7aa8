"""Series that get no level, each with its reason and the row that it came from."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fillpoint.engine.items.rows import Rows
from fillpoint.engine.partitions import Keyed, Texts
from fillpoint.schemas.tables import EXCEPTION_COLUMNS, KEYS, ROW_REASONS

_Sorted = TypeVar("_Sorted", pd.DataFrame, Rows)
SOURCE_COLUMNS = ["source_file", "source_row"]
_NO_EXCEPTIONS = pd.DataFrame(columns=EXCEPTION_COLUMNS, dtype="str")


def describe_sources(rows: pd.DataFrame) -> pd.Series:
    """Says where each row came from, in the words that start a finding about it."""
    if "source_file" not in rows:
        return "row " + rows.index.to_series().astype("str") + ": "
    place = (
        rows["source_file"].astype("str") + ", row " + rows["source_row"].astype("Int64").astype("str") + ": "
    )
    return place.fillna("")


def list_exceptions(
    series: pd.DataFrame | Rows, reason: str, detail: str | pd.Series | Texts
) -> pd.DataFrame:
    keys = series.frame() if isinstance(series, Rows) else series[KEYS]
    return keys.assign(reason=reason, detail=detail).astype("str")


def join_exceptions(frames: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)]
    return pd.concat(filled) if filled else _NO_EXCEPTIONS.copy(deep=False)


def sort_out(rows: _Sorted, refusals: Iterable[tuple[Any, str, Any]]) -> tuple[_Sorted, pd.DataFrame]:
    """The rows to which no refusal applies, and the others as exceptions.

    A refusal is a test, a reason, and a detail for all rows or for each. The first that applies counts.
    """
    exceptions, is_left = [], np.ones(len(rows), bool)
    for applies, reason, detail in refusals:
        if (found := np.asarray(applies) & is_left).any():
            exceptions.append(list_exceptions(rows, reason, detail)[found])
            is_left &= ~found
    return rows if is_left.all() else rows[is_left], join_exceptions(exceptions)


def count_without_level(exceptions: pd.DataFrame) -> int:
    return int((~exceptions["reason"].isin(ROW_REASONS)).sum())


def first_and_count(exceptions: pd.DataFrame) -> tuple[str, int]:
    return min(exceptions["detail"], default=""), len(exceptions)


def unused_rows(shares: list[tuple[str, int]]) -> list[str]:
    """Makes one warning of the partitions' `first_and_count`, if they have any exceptions."""
    count = sum(rows for _, rows in shares)
    if not count:
        return []
    first = min(detail for detail, rows in shares if rows)
    return [f"Not used: {first}." + f" The exceptions list {count - 1:,} more like it." * (count > 1)]


def series_names(rows: Keyed) -> list[str]:
    """Names each row as store/SKU, or by its SKU where the store has no name."""
    return list(pd.Series(rows.store + "/" + rows.sku, dtype="str").str.removeprefix("/"))
