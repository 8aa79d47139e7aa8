"""Order lines as a buyer uses them: a workbook with a sheet for each supplier, or an ERP's import."""

import datetime
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fillpoint.engine.items import labels, numbers
from fillpoint.engine.ordering import Orders
from fillpoint.flows.export.files import write_beside
from fillpoint.flows.export.purchase_imports import for_import
from fillpoint.flows.storage import FORMULA_START, Place, as_table, write_frame, write_sheets
from fillpoint.schemas.settings import OrdersSettings, file_kind

_LONGEST_SHEET_NAME = 31


def _sheet_name(supplier: str, taken: set[str]) -> str:
    """Spreadsheets forbid some signs, and names that differ only by case."""
    name = stem = (
        re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", supplier)[:_LONGEST_SHEET_NAME].strip(" '") or "Supplier"
    )
    for number in range(2, len(taken) + 3):
        if name.casefold() in taken or re.fullmatch(r"sheet\d+|history", name.casefold()):
            name = f"{stem[: _LONGEST_SHEET_NAME - len(f' ({number})')]} ({number})"
    taken.add(name.casefold())
    return name


def _supplier_sheets(lines: pd.DataFrame, items: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yields a sheet for each supplier, in which each store's order is followed by its total."""
    quantity = numbers(lines, "order_quantity")
    taken = set[str]()
    shown = pd.DataFrame(
        {
            "Supplier": lines["supplier"],
            "Store": lines["store"],
            "SKU": lines["sku"],
            "Description": labels(lines, "description"),
            "Packs": np.round(quantity / numbers(items, "supplier_pack"), 6),
            "Pack size": numbers(items, "supplier_pack"),
            "Quantity": quantity,
            "Unit cost": numbers(items, "unit_cost"),
            "Value": lines["order_value"].round(2),
            "Weight": np.round(quantity * numbers(items, "unit_weight"), 3),
            "Reason": lines["reason"],
        }
    )
    shown = shown[shown["Supplier"] != ""].drop(columns=["Weight"] * ("unit_weight" not in items))
    summed = [name for name in ("Packs", "Quantity", "Value", "Weight") if name in shown]
    for supplier, rows in shown.groupby("Supplier"):
        totals = (
            rows.groupby(["Supplier", "Store"], as_index=False)[summed]
            .sum()
            .round(3)
            .assign(Description="Total")
        )
        yield _sheet_name(str(supplier), taken), pd.concat([rows, totals]).sort_values("Store", kind="stable")


def write_orders(
    to: Place, orders: Orders, date: datetime.date, settings: OrdersSettings
) -> tuple[str | None, list[str]]:
    """Writes the order lines. Returns the address of any table of purchase orders, and warnings."""
    lines, items, purchases = orders.lines, orders.items, orders.purchases
    warnings, kind = list[str](), file_kind(to.url)
    if settings.format:
        bought = lines[lines["supplier"] != ""].sort_values(["supplier", "store", "sku"])
        rows, warnings = for_import(bought, items.loc[bought.index], date, settings)
        write_frame(to, rows)
        if count := len(lines) - len(bought):
            warnings.append(
                f"{count:,} lines have no supplier, or come from a depot, and are left out; see them without "
                "--format."
            )
        if kind == "csv" and any(
            bought[name].str.match(FORMULA_START).any() for name in ("supplier", "store", "sku")
        ):
            warnings.append(
                "Codes that look like formulas have an apostrophe in front; write to .xlsx to keep them "
                "exact."
            )
    elif kind == "xlsx":
        sheets = _supplier_sheets(lines, items.loc[lines.index])
        write_sheets(to, [(None, [as_table(lines)]), *((name, [as_table(rows)]) for name, rows in sheets)])
    else:
        write_frame(to, lines)
    is_wanted = len(purchases) or "min_order_value" in items
    return write_beside(to, "suppliers.csv", purchases if is_wanted else None), warnings
