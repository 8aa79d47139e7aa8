"""The input tables: each column's name, kind, valid range and usual other names."""

from fillpoint.schemas.tables.columns import KEYS, LARGEST_NUMBER, Column, Table
from fillpoint.schemas.tables.demand import EVENTS, FORECASTS, LINKS, SALES
from fillpoint.schemas.tables.items import ITEMS, LEVELS, RULES, check_item_default
from fillpoint.schemas.tables.planners import OVERRIDDEN_COLUMNS, OVERRIDES, STORES
from fillpoint.schemas.tables.supply import CLOSURES, OPEN_ORDERS, RECEIPTS, STOCK, STOCK_HISTORY, SUPPLIERS

TABLES = (
    SALES,
    ITEMS,
    STOCK,
    OPEN_ORDERS,
    STOCK_HISTORY,
    LEVELS,
    LINKS,
    EVENTS,
    FORECASTS,
    CLOSURES,
    SUPPLIERS,
    RECEIPTS,
    OVERRIDES,
    STORES,
    RULES,
)
# Those that a plan reads, each at the setting of its name.
INPUT_TABLES = (
    SALES,
    ITEMS,
    LINKS,
    EVENTS,
    FORECASTS,
    CLOSURES,
    SUPPLIERS,
    RECEIPTS,
    STOCK_HISTORY,
    OVERRIDES,
    STORES,
)

EXCEPTION_COLUMNS = [*KEYS, "reason", "detail"]
# The reasons of exceptions that are about one row, and leave its series with a level.
ROW_REASONS = (
    "bad-row",
    "bad-event",
    "bad-receipt",
    "bad-stock",
    "bad-forecast",
    "bad-closure",
    "bad-like",
    "bad-supplier",
    "bad-override",
)


__all__ = [
    "CLOSURES",
    "EVENTS",
    "EXCEPTION_COLUMNS",
    "FORECASTS",
    "INPUT_TABLES",
    "ITEMS",
    "KEYS",
    "LARGEST_NUMBER",
    "LEVELS",
    "LINKS",
    "OPEN_ORDERS",
    "OVERRIDDEN_COLUMNS",
    "OVERRIDES",
    "RECEIPTS",
    "ROW_REASONS",
    "RULES",
    "SALES",
    "STOCK",
    "STOCK_HISTORY",
    "STORES",
    "SUPPLIERS",
    "TABLES",
    "Column",
    "Table",
    "check_item_default",
]
