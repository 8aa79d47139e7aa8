"""Translates levels for ERP systems. Fillpoint orders when the position is strictly below the level.

docs/export.md gives each system's rule and where it was checked.
"""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import join_exceptions, labels, list_exceptions, numbers
from fillpoint.engine.models import build_models, order_chances
from fillpoint.engine.numerics import Flags, Floats, is_whole, round_up
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.settings import ExportSettings

# The smallest quantity of goods by weight that these systems keep by default.
_FINEST_UNIT = 0.01
_NOTABLE_CHANCE = 1e-3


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

    def less_one_unit(self, values: Floats) -> Floats:
        return np.round(values - self.unit, 6)


def _odoo(rules: Rules, maximum: Floats, **multiple: object) -> pd.DataFrame:
    keys = rules.policy["store"] + "\0" + rules.policy["sku"]
    return pd.DataFrame(
        {
            "id": ["fillpoint_" + hashlib.sha256(key.encode()).hexdigest()[:24] for key in keys],
            "product_id": rules.policy["sku"],
            "location_id": rules.location.replace("", "WH/Stock"),
            "product_min_qty": rules.level,
            "product_max_qty": maximum,
            **multiple,
        }
    )


def _odoo_17(rules: Rules, _: ExportSettings) -> pd.DataFrame:
    return _odoo(rules, rules.level, qty_multiple=rules.lot)


def _odoo_18(rules: Rules, _: ExportSettings) -> pd.DataFrame:
    return _odoo(
        rules, np.maximum(rules.less_one_unit(rules.level + rules.lot), rules.level), qty_multiple=rules.lot
    )


def _odoo_19(rules: Rules, settings: ExportSettings) -> pd.DataFrame:
    names = {lot: settings.pack_unit.replace("{}", f"{lot:.10g}") for lot in np.unique(rules.lot)}
    # Whole units need no unit of their own to come out whole.
    units = (
        pd.Series(rules.lot, rules.policy.index)
        .map(names)
        .astype("str")
        .mask((rules.lot == 1) & (rules.unit == 1), "")
    )
    return _odoo(rules, rules.level, replenishment_uom_id=units)


def _erpnext(rules: Rules, _: ExportSettings) -> pd.DataFrame:
    """The importer reads a row with a blank ID as one more line of the item above it."""
    sku = rules.policy["sku"]
    return pd.DataFrame(
        {
            "ID": sku.mask(sku.duplicated(), ""),
            "reorder_levels.warehouse": rules.location,
            "reorder_levels.warehouse_reorder_level": rules.less_one_unit(rules.level),
            "reorder_levels.warehouse_reorder_qty": rules.lot * ~rules.is_idle,
            "reorder_levels.material_request_type": np.where(rules.source == "", "Purchase", "Transfer"),
            "SKU (not imported)": sku,
        }
    )


def _sap(rules: Rules, _: ExportSettings) -> pd.DataFrame:
    fields = {"DISMM": "VB", "MINBE": rules.level, "DISLS": "FX", "BSTFE": rules.lot}
    return pd.DataFrame({"MATNR": rules.policy["sku"], "WERKS": rules.location, **fields})


def _business_central(rules: Rules, _: ExportSettings) -> pd.DataFrame:
    transfers = {
        "Replenishment System": np.where(rules.source == "", "Purchase", "Transfer"),
        "Transfer-from Code": rules.source,
    }
    return pd.DataFrame(
        {
            "Location Code": rules.location,
            "Item No.": rules.policy["sku"],
            "Variant Code": "",
            "Reordering Policy": np.where(rules.is_idle, "", "Fixed Reorder Qty."),
            "Reorder Point": rules.less_one_unit(rules.level),
            "Reorder Quantity": rules.lot,
            "Order Multiple": rules.lot,
        }
        | (transfers if "supplied_by" in rules.policy else {})
    )


class System(NamedTuple):
    write: Callable[[Rules, ExportSettings], pd.DataFrame]
    orders_at_level: bool = False
    when_far_below: str | None = None
    """What it orders where Fillpoint orders several lots."""
    longest_codes: tuple[int, int] = (10**6, 10**6)
    """Of an item and of a location."""
    replaces_all_stores: bool = False
    advice: str | None = None


SYSTEMS = {
    "odoo-17": System(_odoo_17),
    "odoo-18": System(_odoo_18),
    "odoo-19": System(
        _odoo_19, advice="Each unit named in replenishment_uom_id must exist as a packaging of its product."
    ),
    "erpnext": System(
        _erpnext,
        orders_at_level=True,
        when_far_below="the larger of one lot and the shortfall",
        replaces_all_stores=True,
        advice="The import replaces each item's whole reorder table, so stores in shadow are in it too.",
    ),
    "sap": System(_sap, longest_codes=(40, 4)),
    "business-central": System(
        _business_central, orders_at_level=True, when_far_below="one lot at a time", longest_codes=(20, 10)
    ),
}


def _chance_of_several_lots(policy: pd.DataFrame) -> Floats:
    """That a review finds the position more than a lot below the level."""
    models, lot = build_models(policy, ModelOptions()), numbers(policy, "case_pack")
    review = np.maximum(numbers(policy, "review_days"), 1)
    demand = (models.records["family"].astype(np.float64), models.mean * review, models.variance * review)
    return 2 * order_chances(*demand, 2 * lot) - order_chances(*demand, lot)


def translate(
    policy: pd.DataFrame, system: System, settings: ExportSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to import, and a note for each way in which the system will depart from the plan."""
    policy = policy[policy["live"] | system.replaces_all_stores].sort_values(["sku", "store"])
    lot = numbers(policy, "case_pack")
    unit = np.where(policy["whole_units"] & is_whole(lot), 1.0, _FINEST_UNIT)
    planned, least = (
        np.round(round_up(numbers(policy, "reorder_level"), unit), 6) + 0.0,
        unit * system.orders_at_level,
    )
    is_idle = (numbers(policy, "demand_mean") == 0) & (planned <= 0)
    location, source = (
        own.map(settings.locations).astype("str").fillna(own)
        for own in (policy["store"], labels(policy, "supplied_by"))
    )
    rules = Rules(policy, location, source, np.maximum(planned, least), lot, unit, is_idle)

    was = "the level of " + pd.Series(planned, policy.index).astype("str").str.removesuffix(".0")
    notes = {
        "raised": (
            (planned < least) & ~is_idle,
            was + " would be negative there; it is raised to 0, which holds more stock",
        ),
        "switched-off": (
            (planned < least) & is_idle,
            "it has no demand, and a level of 0 would order; its rule is off",
        ),
        "code-too-long": (
            (policy["sku"].str.len() > system.longest_codes[0])
            | (location.str.len() > system.longest_codes[1]),
            "the system takes {} characters for an item and {} for a location; see --locations".format(
                *system.longest_codes
            ),
        ),
    }
    if system.when_far_below:
        chance = pd.Series(_chance_of_several_lots(policy), policy.index)
        share = (100 * chance).round(1).astype("str")
        notes["not-whole-lots"] = (
            chance > _NOTABLE_CHANCE,
            "at "
            + share
            + f"% of reviews the plan orders several lots, and the system {system.when_far_below}",
        )
    flagged = [
        list_exceptions(policy, reason, detail)[np.asarray(rows)] for reason, (rows, detail) in notes.items()
    ]
    return system.write(rules, settings), join_exceptions(flagged)
