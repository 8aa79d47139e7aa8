"""Odoo's reordering rules. Each version rounds an order in its own way."""

import hashlib

import numpy as np
import pandas as pd

from fillpoint.engine.items import has_label, labels, numbers
from fillpoint.engine.numerics import Flags, Floats
from fillpoint.flows.export.rules import Rules
from fillpoint.schemas.settings import ErpSettings

_COUNTED, _WEIGHED, _BUILT_IN_PACK = "Units", "kg", "Pack of 6"


def stable_ids(texts: pd.Series) -> pd.Series:
    return texts.map(lambda text: "fillpoint_" + hashlib.sha256(text.encode()).hexdigest()[:24]).astype("str")


def _rows(rules: Rules, settings: ErpSettings, maximum: Floats, **multiple: object) -> pd.DataFrame:
    ids = rules.ids
    return pd.DataFrame(
        {
            "id": ids.where(ids != "", stable_ids(rules.policy["store"] + "\0" + rules.policy["sku"])),
            "product_id": rules.policy["sku"],
            "location_id": rules.location,
            "product_min_qty": rules.level,
            "product_max_qty": maximum,
            **multiple,
            **({"trigger": settings.trigger} if settings.trigger else {}),
        }
    )


def odoo_17(rules: Rules, settings: ErpSettings) -> pd.DataFrame:
    return _rows(rules, settings, rules.level, qty_multiple=rules.lot)


def odoo_18(rules: Rules, settings: ErpSettings) -> pd.DataFrame:
    maximum = np.maximum(rules.less_one_unit(rules.level + rules.lot), rules.level)
    return _rows(rules, settings, maximum, qty_multiple=rules.lot)


def _units(rules: Rules, settings: ErpSettings) -> tuple[pd.Series, pd.Series]:
    """Names the unit of each product and of its pack. Left blank, Odoo would take the vendor's."""
    base = labels(rules.policy, "unit")
    base = base.where(base != "", np.where(rules.unit == 1, _COUNTED, _WEIGHED))
    names = {lot: settings.pack_unit.replace("{}", f"{lot:.10g}") for lot in np.unique(rules.lot)}
    pack = pd.Series(rules.lot, base.index).map(names).astype("str")
    return base, pack.where(base == _COUNTED, pack + " " + base).mask(rules.lot == 1, base)


def odoo_19(rules: Rules, settings: ErpSettings) -> pd.DataFrame:
    return _rows(rules, settings, rules.level, replenishment_uom_id=_units(rules, settings)[1])


def units_to_create(rules: Rules, settings: ErpSettings) -> pd.DataFrame:
    base, pack = _units(rules, settings)
    rows = pd.DataFrame({"name": pack, "relative_factor": rules.lot, "relative_uom_id": base})
    rows = rows[(pack != base) & (pack != _BUILT_IN_PACK)].drop_duplicates()
    return pd.concat([stable_ids(rows["name"]).rename("id"), rows], axis=1)


def odoo_doubts(rules: Rules, settings: ErpSettings) -> dict[str, Flags]:
    """Marks the rules whose review period does not fit Odoo's trigger, under the words of the warning."""
    is_daily = numbers(rules.policy, "review_days") <= 1
    if settings.trigger == "manual":
        text = "were planned for a daily review, but --trigger manual waits for a planner; use --trigger auto"
        return {text: is_daily}
    return {
        "were planned for a review period of several days, but Odoo's automatic trigger orders every day "
        "and holds "
        "more stock; give --trigger manual and order at each review, or plan with review_days 1": ~is_daily
    }


def odoo_19_doubts(rules: Rules, settings: ErpSettings) -> dict[str, Flags]:
    is_assumed = ~has_label(rules.policy, "unit") & (rules.unit != 1)
    text = f"are sold by weight and have no unit in the items, so {_WEIGHED} is assumed; add the column unit"
    return odoo_doubts(rules, settings) | {text: is_assumed}
