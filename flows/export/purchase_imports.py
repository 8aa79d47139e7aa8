"""Purchase orders for the import of Odoo or Tryton.

Neither fills in what a file leaves out as its forms do.
"""

import datetime

import pandas as pd

from fillpoint.engine.items import Rows, labels, numbers
from fillpoint.flows.export.odoo import stable_ids
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.settings import OrdersSettings

_ORDER = ["supplier", "store"]
# Odoo reads a time in the user's zone, so noon keeps the date.
_NOON = " 12:00:00"


def _units(items: pd.DataFrame, system: str) -> tuple[pd.Series, list[str]]:
    """Gives each line's unit, and warnings.

    Left without one, Odoo would take the vendor's and convert nothing.
    """
    units = labels(items, "unit")
    is_assumed = (units == "") & Rows(items).sold_whole & (system == "tryton")
    if len(unknown := items["sku"][(units == "") & ~is_assumed]):
        raise InputError(
            f"the ERP must be told the unit of {named(sorted(set(unknown)))}, or it may buy dozens for "
            f"pieces. "
            "Give the items a column unit, with the ERP's name for the unit that the sales count in, or for "
            "all "
            f"of them --item-defaults unit={'Unit' if system == 'tryton' else 'Units'}"
        )
    assumed = (
        f"{is_assumed.sum():,} lines have no unit in the items, and are written in Unit; add the column unit."
    )
    return units.mask(is_assumed, "Unit"), [assumed] * bool(is_assumed.any())


def _prices(
    lines: pd.DataFrame, items: pd.DataFrame, settings: OrdersSettings
) -> tuple[pd.Series, pd.Series]:
    """Gives each line's currency and price.

    An order is in its items' currency if they share one, and else in the plan's.
    """
    rates = {name.upper(): rate for name, rate in settings.rates.items()}
    stated = labels(items, "stated_currency")
    unconverted = [name for name in (*rates, *stated.unique()) if name and rates.get(name, 1) == 1]
    ours = settings.currency or next(iter(unconverted), "")
    is_shared = stated.groupby([lines[key] for key in _ORDER]).transform("nunique") == 1
    currency = stated.where(is_shared & (stated != ""), ours)
    return currency, (numbers(items, "unit_cost") / currency.map(rates).astype(float).fillna(1)).round(4)


def for_import(
    lines: pd.DataFrame, items: pd.DataFrame, date: datetime.date, settings: OrdersSettings
) -> tuple[pd.DataFrame, list[str]]:
    """The import's rows, and warnings.

    An order's own fields stand on its first line, which starts it there.
    """
    system = settings.format or ""
    place = lines["store"].map(settings.locations).astype("str").fillna(lines["store"])
    if system != "tryton" and not settings.locations and lines["store"].nunique() > 1:
        raise InputError(
            "Odoo must be told where each order goes; give each store's receipt type with --locations, "
            "as --locations 'North=North: Receipts'"
        )
    units, warnings = _units(items, system)
    currency, price = _prices(lines, items, settings)
    if not (has_currency := bool((currency != "").all())):
        warnings.append(
            "The file names no currency, so the ERP takes the prices to be in its own or the supplier's; "
            "give --currency."
        )
    due = pd.to_datetime(items["arrival"], unit="D").dt.strftime("%Y-%m-%d").astype("str")
    key = f"{date}\0" + lines["supplier"] + "\0" + lines["store"]
    dates = pd.Series(str(date), lines.index, "str")
    if system == "tryton":
        order = {
            "party": lines["supplier"],
            **({"warehouse": place} if (place != "").any() else {}),
            "invoice_address": lines["supplier"],
            "reference": stable_ids(key),
            "purchase_date": dates,
            **({"currency": currency} if has_currency else {}),
        }
        line = {
            "lines/product": lines["sku"],
            "lines/quantity": lines["order_quantity"],
            "lines/unit": units,
            "lines/unit_price": price,
            "lines/delivery_date_edit": 1,
            "lines/delivery_date_store": due,
        }
    else:
        order = {
            "partner_id": lines["supplier"],
            **({"picking_type_id": place} if settings.locations else {}),
            "id": stable_ids(key),
            "date_order": dates + _NOON,
            **({"currency_id": currency} if has_currency else {}),
        }
        line = {
            "order_line/product_id": lines["sku"],
            "order_line/product_qty": lines["order_quantity"],
            "order_line/price_unit": price,
            f"order_line/product_uom{'_id' * (system == 'odoo-19')}": units,
            "order_line/date_planned": due + _NOON,
            "order_line/id": stable_ids(key + "\0" + lines["sku"]),
        }
    is_first = ~lines.duplicated(_ORDER)
    return pd.DataFrame({name: values.where(is_first, "") for name, values in order.items()} | line), warnings
