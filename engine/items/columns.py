"""The columns of a frame at the edges, whether it has them or not. Past the reader, `Rows` does this."""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, filled
from fillpoint.schemas.tables import KEYS

DISTRIBUTIONS = ("gamma", "normal", "poisson", "negative-binomial", "binomial")
SPEEDS = ("under 0.1 a day", "0.1 to 1 a day", "1 to 10 a day", "over 10 a day")
DAYS_PER_YEAR = 365.0


def numbers(items: pd.DataFrame, name: str, absent: float | Numbers = np.nan) -> Floats:
    """Gives a numeric column, with `absent` in blank cells or in place of the whole column."""
    if name not in items:
        return np.full(len(items), absent, dtype=np.float64)
    return filled(items[name].to_numpy(np.float64, na_value=np.nan), absent)


def labels(items: pd.DataFrame, column: str) -> pd.Series:
    return items[column].fillna("") if column in items else pd.Series("", items.index, dtype="str")


def has_label(items: pd.DataFrame, column: str) -> Flags:
    """Tells for each row whether a text column is there and not blank."""
    return np.array(labels(items, column) != "") if column in items else np.zeros(len(items), bool)


def with_columns(items: pd.DataFrame, columns: Mapping[str, object]) -> pd.DataFrame:
    """Adds or replaces many columns at once, several times as fast as `assign`."""
    replaced = {name: values for name, values in columns.items() if name in items}
    added = {name: values for name, values in columns.items() if name not in items}
    return pd.concat([items.assign(**replaced), pd.DataFrame(added, items.index)], axis=1)


def speed_classes(mean: Floats) -> Integers:
    return np.searchsorted([0.1, 1, 10], mean, side="right")


def whole_days(days: Floats, least: int = 0) -> Integers:
    """Rounds times to the nearest day, as stock moves once a day."""
    return np.maximum(np.floor(days + 0.5), least).astype(np.int64)


def days_of(dates: pd.Series) -> Floats:
    """Turns dates into days since 1970, or NaN where one is blank or unreadable."""
    stamps = pd.to_datetime(dates, errors="coerce", format="ISO8601", utc=True)
    return np.asarray((stamps - pd.Timestamp(0, tz="UTC")).dt.days.to_numpy(np.float64, na_value=np.nan))


def in_force(policy: pd.DataFrame, schedule: pd.DataFrame, on: datetime.date) -> pd.DataFrame:
    """The policy with the levels of a later day. A level that falls has lost its firm orders first."""
    changes = schedule[schedule["effective_date"] <= on].sort_values("effective_date")
    latest = policy[KEYS].merge(changes.drop_duplicates(KEYS, keep="last"), how="left", on=KEYS)
    before = numbers(policy, "reorder_level")
    levels = numbers(latest, "reorder_level", before)
    if "firm_quantity" in policy:
        policy = policy.assign(
            firm_quantity=np.maximum(
                numbers(policy, "firm_quantity", 0.0) - np.maximum(before - levels, 0), 0
            )
        )
    return policy.assign(reorder_level=levels)


def as_dates(days: Integers) -> pd.api.extensions.ExtensionArray:
    """Turns days since 1970 into a column of dates."""
    return pd.arrays.ArrowExtensionArray(pa.array(days.astype(np.int32)).cast(pa.date32()))
