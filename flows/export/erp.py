"""Translates levels for ERP systems. Fillpoint orders when the position is strictly below the level.

docs/reference/export.md gives each system's rule and where it was checked.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, join_exceptions, labels, list_exceptions
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import Flags, Floats
from fillpoint.flows.export.odoo import (
    odoo_17,
    odoo_18,
    odoo_19,
    odoo_19_doubts,
    odoo_doubts,
    units_to_create,
)
from fillpoint.flows.export.rules import Rules
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.settings import ErpSettings

_NOTABLE_CHANCE = 1e-3


def _erpnext(rules: Rules, _: ErpSettings) -> pd.DataFrame:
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


def _sap(rules: Rules, _: ErpSettings) -> pd.DataFrame:
    fields = {"DISMM": "VB", "MINBE": rules.level, "DISLS": "FX", "BSTFE": rules.lot}
    return pd.DataFrame({"MATNR": rules.policy["sku"], "WERKS": rules.location, **fields})


def _business_central(rules: Rules, _: ErpSettings) -> pd.DataFrame:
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


def _tryton(rules: Rules, settings: ErpSettings) -> pd.DataFrame:
    """A depot's warehouse buys, and its storage location supplies the stores'."""
    depot = labels(rules.policy, "supplied_by")
    storage = (depot + ".storage").map(settings.locations).astype("str").fillna(rules.source)
    return pd.DataFrame(
        {
            **({} if rules.existing is None else {"id": rules.ids}),
            "product": rules.policy["sku"],
            "location": rules.location,
            "type": np.where(depot == "", "purchase", "internal"),
            "min_quantity": rules.level,
            "target_quantity": rules.level,
            **({"provisioning_location": storage} if "supplied_by" in rules.policy else {}),
        }
    )


def _tryton_packs(rules: Rules, _: ErpSettings) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "template": rules.policy["sku"],
            "party": labels(rules.policy, "supplier"),
            "quantity_rounding": rules.lot,
        }
    )
    return rows[rules.source == ""].drop_duplicates(["template", "party"])


def _tryton_doubts(rules: Rules, _: ErpSettings) -> dict[str, Flags]:
    is_bought = (rules.source == "").to_numpy()
    lots = pd.Series(rules.lot, rules.policy.index)
    packs = (
        lots.where(is_bought)
        .groupby([rules.policy["sku"], labels(rules.policy, "supplier")])
        .transform("nunique")
    )
    return {
        "have another pack than the same SKU elsewhere, but Tryton keeps one for each supplier": is_bought
        & (packs > 1).to_numpy(),
        "come from a depot in packs, but Tryton does not round internal shipments": ~is_bought
        & (rules.lot > 1),
    }


class System(NamedTuple):
    write: Callable[[Rules, ErpSettings], pd.DataFrame]
    orders_at_level: bool = False
    when_far_below: str | None = None
    """What it orders where Fillpoint orders several lots."""
    longest_codes: tuple[int, int] = (10**6, 10**6)
    """Of an item and of a location."""
    location_form: tuple[str, str] = ("", "")
    """What the name of every location holds, and an example."""
    only_location: str = ""
    replaces_all_stores: bool = False
    ids: Literal["external", "numbers"] | None = None
    """By which an import finds an existing rule."""
    companion: tuple[str, Callable[[Rules, ErpSettings], pd.DataFrame]] | None = None
    """A second file, to be loaded first."""
    doubts: Callable[[Rules, ErpSettings], dict[str, Flags]] = lambda *_: {}
    """Each completes "12 series ..."."""
    advice: tuple[str, ...] = ()


_ODOO = System(
    odoo_17,
    location_form=("/", "NORTH/Stock"),
    only_location="WH/Stock",
    ids="external",
    doubts=odoo_doubts,
    advice=(
        "Odoo ignores receipts that are due after the lead time, and may order again; raise the rules' "
        "Visibility Days to count them.",
    ),
)
SYSTEMS = {
    "odoo-17": _ODOO,
    "odoo-18": _ODOO._replace(
        write=odoo_18,
        advice=(
            *_ODOO.advice,
            "Where the stock of a counted product is fractional, Odoo 18 can overshoot; set its unit's "
            "Rounding Precision to 1.",
        ),
    ),
    "odoo-19": _ODOO._replace(
        write=odoo_19,
        companion=("units", units_to_create),
        doubts=odoo_19_doubts,
        advice=(
            "Each unit named in replenishment_uom_id must exist as a packaging of its product.",
            "Odoo 19 looks 365 days ahead, and so orders now for every later delivery; shorten the "
            "Replenishment Horizon in the Inventory settings.",
        ),
    ),
    "erpnext": System(
        _erpnext,
        orders_at_level=True,
        when_far_below="the larger of one lot and the shortfall",
        location_form=(" - ", "North - ABBR"),
        replaces_all_stores=True,
        advice=("The import replaces each item's whole reorder table, so stores in shadow are in it too.",),
    ),
    "sap": System(_sap, longest_codes=(40, 4)),
    "business-central": System(_business_central, orders_at_level=True, longest_codes=(20, 10)),
    "tryton": System(
        _tryton,
        only_location="WH",
        ids="numbers",
        companion=("packs", _tryton_packs),
        doubts=_tryton_doubts,
        advice=("Tryton rounds a request up to the supplier's Rounding Quantity as it makes the purchase.",),
    ),
}


def _chance_of_several_lots(policy: Rows) -> Floats:
    """Gives the chance that a review finds the position more than a lot below the level."""
    models = build_models(policy, ModelOptions())
    lot = policy.case_pack
    review = np.maximum(policy.review_days, 1)
    return 2 * models.order_chances(review, 2 * lot) - models.order_chances(review, lot)


def departures(rules: Rules, system: System) -> pd.DataFrame:
    """A note for each way in which the system will depart from the plan."""
    policy = rules.policy
    location = rules.location
    planned = rules.planned
    is_idle = rules.is_idle
    was = "the level of " + pd.Series(planned, policy.index).astype("str").str.removesuffix(".0")
    notes = {
        "raised": (
            (planned < rules.level) & ~is_idle,
            was + " would be negative there; it is raised to 0, which holds more stock",
        ),
        "switched-off": (
            (planned < rules.level) & is_idle,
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
        chance = pd.Series(_chance_of_several_lots(Rows(policy)), policy.index)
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
    return join_exceptions(flagged)
