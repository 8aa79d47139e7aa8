"""Tables as CSV, xlsx or Parquet, in which a user's text can never become a formula.

CSV and xlsx are for people, so their figures are rounded. Parquet is exact.
"""

import itertools
from collections.abc import Iterable
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
import xlsxwriter
from numpy.typing import NDArray

from fillpoint.flows.storage.places import Place
from fillpoint.schemas.settings import file_kind

SPREADSHEET_ROWS = 1_048_575
FORMULA_START = r"^([=+\-@\t\r])"
_SHOWN_DIGITS, _TYPED_DIGITS = 6, 9
Sheets = Iterable[tuple[str | None, Iterable[pa.Table]]]
"""Each with its name, or None for the usual one."""


def as_table(frame: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def _to_digits(values: NDArray[np.float64], digits: int) -> NDArray[np.float64]:
    """Rounds to significant digits, but never to fewer decimals than cents have."""
    with np.errstate(all="ignore"):
        decimals = digits - 1 - np.floor(np.log10(np.abs(values)))
        scale = 10.0 ** np.clip(np.nan_to_num(decimals), 2, digits + 3)
        return np.where(np.abs(values) < 1e12, np.rint(values * scale) / scale + 0.0, values)


def _rounded(table: pa.Table) -> pa.Table:
    """Rounds computed figures to six digits. One that was typed with a few more, as a pack in kg, stays."""
    for at, column in enumerate(table.columns):
        if pa.types.is_floating(column.type):
            values = column.to_numpy().astype(np.float64)
            if (values != np.rint(values)).any():
                typed = _to_digits(values, _TYPED_DIGITS)
                values = np.where(typed == values, typed, _to_digits(values, _SHOWN_DIGITS))
                table = table.set_column(at, table.column_names[at], pa.array(values, from_pandas=True))
    return table


def write_csv(stream: IO[bytes], tables: Iterable[pa.Table], *, has_header: bool = True) -> None:
    """Text that a spreadsheet would run gets an apostrophe in front."""
    for number, table in enumerate(map(_rounded, tables)):
        for at, column in enumerate(table.columns):
            if (
                "string" in str(column.type)
                and pc.any(pc.match_substring_regex(column, FORMULA_START)).as_py()
            ):
                guarded = pc.replace_substring_regex(column, FORMULA_START, r"'\1")
                table = table.set_column(at, table.column_names[at], guarded)
        pyarrow.csv.write_csv(
            table, stream, pyarrow.csv.WriteOptions(include_header=has_header and number == 0)
        )


def _write_book(stream: IO[bytes], sheets: Sheets, *, is_one_table: bool) -> None:
    """Writes a workbook. Rows beyond one sheet go on to the next.

    Writing row by row spares memory, but keeps a file open for each sheet. So only a single table is so
    written.
    """
    as_text = dict.fromkeys(("strings_to_formulas", "strings_to_urls", "strings_to_numbers"), False)
    with TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(
            stream, as_text | {"constant_memory": is_one_table, "tmpdir": scratch, "use_zip64": True}
        )
        bold = book.add_format({"bold": True})
        text = book.add_format({"num_format": "@"})
        for name, tables in sheets:
            sheet, row = None, 0
            for table in map(_rounded, tables):
                for values in itertools.chain(
                    [None], zip(*(column.to_pylist() for column in table.columns), strict=True)
                ):
                    if sheet is None or (values and row == SPREADSHEET_ROWS):
                        sheet = book.add_worksheet(name if sheet is None else None)
                        row = 0
                        sheet.freeze_panes(1, 0)
                        sheet.set_column(0, table.num_columns - 1, 18)
                        sheet.write_row(0, 0, table.column_names, bold)
                    row += bool(values)
                    for at, value in enumerate(values or ()):
                        if isinstance(value, str):
                            sheet.write_string(row, at, value, text)
                        elif value is not None and value == value:
                            sheet.write(row, at, value)
        book.close()


def write_xlsx(stream: IO[bytes], tables: Iterable[pa.Table]) -> None:
    _write_book(stream, [(None, tables)], is_one_table=True)


def write_sheets(place: Place, sheets: Sheets) -> None:
    with place.writing() as stream:
        _write_book(stream, sheets, is_one_table=False)


def write_parquet(stream: IO[bytes], tables: Iterable[pa.Table]) -> None:
    tables = iter(tables)
    first = next(tables)
    with pq.ParquetWriter(stream, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


_WRITERS = {"csv": write_csv, "xlsx": write_xlsx, "parquet": write_parquet}


def write_tables(place: Place, tables: Iterable[pa.Table], kind: str | None = None) -> None:
    write = _WRITERS[kind or file_kind(place.url)]
    with place.writing() as stream:
        write(stream, tables)


def write_frame(place: Place, frame: pd.DataFrame) -> None:
    write_tables(place, [as_table(frame)])
