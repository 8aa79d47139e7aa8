"""A policy's rows with levels that an ERP can hold, and the ids of the rules that it has already."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import labels, numbers
from fillpoint.engine.numerics import Flags, Floats, is_whole, round_up
from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.tables import bare_codes, read_whole
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.storage import Storage
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import ErpSettings, IntakeSettings
from fillpoint.schemas.tables import KEYS, RULES

# The smallest quantity of goods by weight that these systems keep by default.
_FINEST_UNIT = 0.01


class Rules(NamedTuple):
    """A policy's rows, with levels that the system can hold."""

    policy: pd.DataFrame
    location: pd.Series
    source: pd.Series
    """The location of its depot, or blank."""
    level: Floats
    """The system must order below this."""
    lot: Floats
    unit: Floats
    is_idle: Flags
    """No demand, and no stock wanted."""
    planned: Floats
    """The level before it was raised to the least that the system takes."""
    existing: pd.DataFrame | None
    """The system's own rules: `id`, `sku`, and the location as `store`."""

    @property
    def ids(self) -> pd.Series:
        """Blank where the system has no rule yet."""
        keys = pd.DataFrame({"store": self.location, "sku": self.policy["sku"]})
        found = (
            keys
            if self.existing is None
            else keys.merge(self.existing, how="left", on=KEYS).set_axis(keys.index)
        )
        return labels(found, "id")

    def less_one_unit(self, values: Floats) -> Floats:
        return np.round(values - self.unit, 6)


def rules_of(
    policy: pd.DataFrame,
    settings: ErpSettings,
    existing: pd.DataFrame | None,
    *,
    orders_at_level: bool,
    only_location: str,
) -> Rules:
    """Turns a policy into the rules of an ERP, with its names for the locations.

    `only_location` stands for a store without a name.
    """
    policy = policy.sort_values(["sku", "store"])
    names = {"": only_location} | settings.locations
    lot = numbers(policy, "case_pack")
    supplier = labels(policy, "supplied_by")
    unit = np.where(policy["whole_units"] & is_whole(lot), 1.0, _FINEST_UNIT)
    planned = np.round(round_up(numbers(policy, "reorder_level"), unit), 6) + 0.0
    is_idle = (numbers(policy, "demand_mean") == 0) & (planned <= 0)
    location, source = (own.map(names).astype("str").fillna(own) for own in (policy["store"], supplier))
    level = np.maximum(planned, unit * orders_at_level)
    return Rules(
        policy, location, source.where(supplier != "", ""), level, lot, unit, is_idle, planned, existing
    )


class _RulesSettings(IntakeSettings):
    rules: str


def read_existing(location: str, storage: Storage, *, has_numbers: bool) -> pd.DataFrame:
    """Reads the reordering rules that an ERP has already, for their ids.

    `has_numbers` is whether the system's import goes by database ids.
    """
    rows, _, _ = read_whole(StoredTables(InlinePool(), _RulesSettings(rules=location), storage), RULES)
    for fault in rows["fault"].dropna().head(1):
        raise InputError(fault)
    if len(rows) and rows["id"].str.isdigit().all() != has_numbers:
        wanted = (
            "the field ID" if has_numbers else "'I want to update data' ticked, which gives the External ID"
        )
        raise InputError(
            f"{location}, column id: these are not the ids that the import takes; export the rules with "
            f"{wanted}"
        )
    both = pd.concat([rows, rows.assign(sku=bare_codes(rows["sku"]))])
    return both[["id", *KEYS]].drop_duplicates(KEYS)
