"""Files, local or in object storage, and tables written to them."""

from fillpoint.flows.storage.places import Place, Storage
from fillpoint.flows.storage.retries import with_retries
from fillpoint.flows.storage.spreadsheets import (
    FORMULA_START,
    SPREADSHEET_ROWS,
    as_table,
    write_csv,
    write_frame,
    write_sheets,
    write_tables,
)

__all__ = [
    "FORMULA_START",
    "SPREADSHEET_ROWS",
    "Place",
    "Storage",
    "as_table",
    "with_retries",
    "write_csv",
    "write_frame",
    "write_sheets",
    "write_tables",
]
