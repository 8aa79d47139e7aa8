"""Today's orders: a stock table meets the levels, and the whole order is looked at before it leaves."""

from fillpoint.engine.ordering.assembly import Orders, assemble_orders
from fillpoint.engine.ordering.doubts import coverage_findings
from fillpoint.engine.ordering.open_orders import days_of_grace, with_open_orders
from fillpoint.engine.ordering.positions import Positions, read_positions
from fillpoint.engine.ordering.series import POLICY_COLUMNS, series_in_stock

__all__ = [
    "POLICY_COLUMNS",
    "Orders",
    "Positions",
    "assemble_orders",
    "coverage_findings",
    "days_of_grace",
    "read_positions",
    "series_in_stock",
    "with_open_orders",
]
