"""How the cells of a table are read."""

import re
from typing import Literal

from pydantic import field_validator

from fillpoint.schemas.options.contract import Contract
from fillpoint.schemas.tables import TABLES
from fillpoint.schemas.values import Conditions, Named, Positive


class ReadingOptions(Contract):
    """How the cells of any table are read."""

    columns: Named[str] = {}
    """Your headers for ours, as sku=StockCode, or for one table as sales.sku=StockCode; store= reads none.

    A quantity of the stock or the forecasts may be a sum, as reserved=Committed+Damaged.
    """
    where: Conditions = []
    """Only rows with this value, as 'Type=Sale' or 'items.Status=Active'; A|B for several, != excludes."""
    sign: str | None = None
    """The sign of a sale, positive or negative; or the rows that are returns, as 'Type=Credit Note'."""
    units: Named[Positive] = {}
    """Factors for the values of a unit column, as Dozens=12."""
    rates: Named[Positive] = {}
    """Factors for the values of a currency column, as USD=0.9,GBP=1.15."""
    overlap: Literal["auto", "add", "latest"] = "auto"
    """Files that share a series and day: judge by their rows, always add up, or count the later one."""
    date_format: str | None = None
    """day-first, month-first, or a pattern such as %d/%m/%Y."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers in text."""
    lead_time_unit: Literal["days", "weeks"] = "days"
    """The unit of the lead-time columns."""

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        known = {
            f"{prefix}{name}" for table in TABLES for name in table.names for prefix in ("", f"{table.name}.")
        }
        if unknown := sorted(set(columns) - known):
            raise ValueError(f"{unknown[0]} is not a column of ours; write ours first, as sku=StockCode")
        return columns

    @field_validator("sign")
    @classmethod
    def _check_sign(cls, text: str | None) -> str | None:
        if text not in (None, "positive", "negative") and not re.match(r"[^=]*[^=! ].*=", text or ""):
            raise ValueError("give positive, negative, or the rows that are returns, as 'Type=Credit Note'")
        return text

    @field_validator("date_format")
    @classmethod
    def _check_date_format(cls, text: str | None) -> str | None:
        if text not in (None, "day-first", "month-first") and not re.search("%[YyG]", text or ""):
            raise ValueError("give day-first, month-first, or a pattern such as %d/%m/%Y")
        return text
