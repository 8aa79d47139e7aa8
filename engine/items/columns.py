"""The columns of an item frame, whether it has them or not."""

import datetime
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, is_whole
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.tables import KEYS

DISTRIBUTIONS = ("gamma", "normal", "poisson", "negative-binomial", "binomial")
SPEEDS = ("under 0.1 a day", "0.1 to 1 a day", "1 to 10 a day", "over 10 a day")
DAYS_PER_YEAR = 365.0
_KEEPS_DAYS = 365
_SD_PER_MAD = math.sqrt(math.pi / 2)


def numbers(items: pd.DataFrame, name: str, absent: float | Numbers = np.nan) -> Floats:
    """Gives a numeric column, with `absent` in blank cells or in place of the whole column."""
    if name not in items:
        return np.full(len(items), absent, dtype=np.float64)
    values: Floats = items[name].to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isnan(values), absent, values)


def labels(items: pd.DataFrame, column: str) -> pd.Series:
    return items[column].fillna("") if column in items else pd.Series("", items.index, dtype="str")


def has_label(items: pd.DataFrame, column: str) -> Flags:
    """Tells for each row whether a text column is there and not blank."""
    return np.array(labels(items, column) != "") if column in items else np.zeros(len(items), bool)


def descriptions(items: pd.DataFrame) -> dict[str, pd.api.extensions.ExtensionArray]:
    """The column `description` for a table of these rows, or nothing where the items have none."""
    return {"description": items["description"].array} if "description" in items else {}


def with_columns(items: pd.DataFrame, columns: Mapping[str, object]) -> pd.DataFrame:
    """Adds or replaces many columns at once, several times as fast as `assign`."""
    replaced = {name: values for name, values in columns.items() if name in items}
    added = {name: values for name, values in columns.items() if name not in items}
    return pd.concat([items.assign(**replaced), pd.DataFrame(added, items.index)], axis=1)


def sold_whole(items: pd.DataFrame) -> Flags:
    """Goods in whole packs, unless `whole_units` says that they sell by weight."""
    return is_whole(numbers(items, "case_pack")) & (numbers(items, "whole_units", 1.0) > 0)


def lead_days(items: pd.DataFrame) -> Floats:
    """The selling days until an order arrives: the lead time, unless the supply calendar says otherwise."""
    return numbers(items, "cover_lead_days", numbers(items, "lead_time_days"))


def review_cycle_days(items: pd.DataFrame) -> Floats:
    """The selling days from then until the next review's order would arrive: usually the review period."""
    return numbers(items, "cover_cycle_days", numbers(items, "review_days"))


def cycle_days(items: pd.DataFrame) -> Floats:
    """The same until the next order does, which is longer where a supplier's terms make orders wait."""
    days = review_cycle_days(items)
    if "order_cycle_days" not in items:
        return days
    longer = np.minimum(
        numbers(items, "order_cycle_days"), numbers(items, "days_left", np.inf) - lead_days(items)
    )
    return np.where(numbers(items, "cover_cycle_days") == 0, 0.0, np.fmax(days, longer))


def protection_days(items: pd.DataFrame) -> Floats:
    """The protection interval: the days of demand that a reorder level must cover."""
    return lead_days(items) + cycle_days(items)


def firm_quantities(items: pd.DataFrame) -> Floats:
    """Gives each item's certain demand, which comes on top of the level that the search finds."""
    return numbers(items, "firm_quantity", 0.0)


def by_day(items: pd.DataFrame, name: str, absent: float | Floats = np.nan) -> Floats:
    """A column for each day of the week ahead, or just one where the figure holds for the whole week."""
    names = [name, *(f"{name}_{day}" for day in range(1, 7) if f"{name}_1" in items)]
    return np.column_stack([numbers(items, column, absent) for column in names])


def daily_columns(name: str, values: Numbers) -> dict[str, Numbers]:
    """The reverse of `by_day`."""
    return {f"{name}_{day}" if day else name: column for day, column in enumerate(values.T)}


def stated_deviation(items: pd.DataFrame) -> Floats:
    return numbers(items, "demand_sd", _SD_PER_MAD * numbers(items, "demand_mad"))


def speed_classes(mean: Floats) -> Integers:
    return np.searchsorted([0.1, 1, 10], mean, side="right")


def holding_costs(items: pd.DataFrame, options: ModelOptions) -> Floats:
    return numbers(items, "holding_cost", options.holding_rate * numbers(items, "unit_cost"))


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
            firm_quantity=np.maximum(firm_quantities(policy) - np.maximum(before - levels, 0), 0)
        )
    return policy.assign(reorder_level=levels)


def shelf_lives(items: pd.DataFrame) -> Integers:
    """Gives each item's shelf life in selling days, or 0 for goods that keep.

    ERPs write 0 for those, and a year is as good as for ever. ERPs write 0 for those, and a year is as good
    as for ever.
    """
    days = np.ceil(numbers(items, "shelf_life_days", 0.0) - 1e-9)
    return np.where(days < _KEEPS_DAYS, days, 0).astype(np.int64)


def waste_costs(items: pd.DataFrame) -> Floats:
    return numbers(items, "waste_cost", numbers(items, "unit_cost"))


def as_dates(days: Integers) -> pd.api.extensions.ExtensionArray:
    """Turns days since 1970 into a column of dates."""
    return pd.arrays.ArrowExtensionArray(pa.array(days.astype(np.int32)).cast(pa.date32()))
