"""Excel workbooks: xlsx, xlsb and xls."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import IO, Any, NamedTuple

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from fillpoint.engine.tables import (
    HEADER_ROWS_SEARCHED,
    Layout,
    Piece,
    RawBatch,
    Wanted,
    clean,
    find_header,
    match_headers,
)
from fillpoint.flows.intake.files import MOST_UNPACKING, File, FileLayout, most_unpacked, opened
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.settings import IntakeSettings

MOST_BYTES = 2 * 10**9
MOST_CELLS = 5 * 10**7
# Beyond so many cells, a sheet must have one in ten filled.
_MOST_SPARSE_CELLS = 5 * 10**6


def _extent(sheet: IO[bytes]) -> tuple[str, int, int]:
    """Gives a sheet's last corner, the cells up to it, and how many of them are filled."""
    rows, filled, columns = 1, 0, {b"A"}
    while block := sheet.read(1 << 24):
        cells = re.findall(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"(?:[^>]*[^/>])?>', block)
        columns |= {letters for letters, _ in cells}
        rows, filled = max([rows, *(int(number) for _, number in cells[-1:])]), filled + len(cells)
    widest = max(columns, key=lambda letters: (len(letters), letters))
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(widest)))
    return f"{widest.decode()}{rows}", rows * width, filled


def _refuse_large_sheets(file: File, archive: zipfile.ZipFile) -> None:
    """Stops at a workbook that would take too much memory.

    A sheet is loaded as a full rectangle, however few of its cells are filled.
    """
    if sum(entry.file_size for entry in archive.infolist()) > min(MOST_BYTES, most_unpacked(file.size)):
        raise InputError(
            f"{file.label} is over the limit of 2 GB unpacked, or {MOST_UNPACKING} times its size; save "
            "it as CSV"
        )
    for name in filter(re.compile(r"worksheets/sheet[^/]*\.xml$").search, archive.namelist()):
        corner, spanned, filled = _extent(archive.open(name))
        if spanned > min(MOST_CELLS, max(_MOST_SPARSE_CELLS, 10 * filled)):
            raise InputError(
                f"{file.label} has a sheet that reaches to {corner}, which is over the limit of "
                f"{MOST_CELLS:,} "
                f"cells, or {_MOST_SPARSE_CELLS:,} if most are empty; clear any stray cell, or save it as CSV"
            )


def _sheets(file: File, stream: IO[bytes], wanted: str | None) -> Iterator[tuple[str, list[list[Any]]]]:
    stream.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
        for name in [wanted] if wanted in book.sheet_names else book.sheet_names:
            yield name, book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{file.label} is damaged or locked ({error}); save it again, without a password"
        ) from None


class _Sheet(NamedTuple):
    name: str
    score: int
    """How many of the table's columns its header names."""
    header_row: int
    headers: list[str]
    rows: list[list[Any]]


def _days_of_stores(sheet: _Sheet, wanted: Wanted) -> set[tuple[str, ...]] | None:
    """What the sheet covers, or None for a table without dates."""
    match = match_headers(sheet.headers, wanted.table, wanted.options)
    keys = [
        match.positions[name] for name in ("store", "year", "date", "order_date") if name in match.positions
    ]
    if not match.periods and not {"date", "order_date"} & set(match.positions):
        return None
    cells = {tuple(_as_text(row[at]) for at in keys) for row in sheet.rows}
    if match.periods:
        return {(*store, sheet.headers[at]) for store in cells for at in match.periods}
    return {key for key in cells if re.search(r"\d", key[-1])}


def _are_parts(sheets: list[_Sheet], wanted: Wanted) -> bool:
    """Whether no two sheets have a store's day in common, as with a sheet for each year or store.

    Two sheets of one store must have names that differ only by a number, unlike `Sales` and `Budget`.
    """
    covered = [own for sheet in sheets if (own := _days_of_stores(sheet, wanted)) is not None]
    if not covered or sum(map(len, covered)) > len(set().union(*covered)):
        return False
    stores = [{key[0] if len(key) > 1 else "" for key in own} for own in covered]
    is_series = len(sheets) > 2 or len({re.sub(r"[\d\W]", "", sheet.name) for sheet in sheets}) == 1
    return is_series or not set.intersection(*stores)


def look_at_workbook(file: File, stream: IO[bytes], wanted: Wanted, settings: IntakeSettings) -> list[Layout]:
    """Takes the sheet whose headers fit, or several that are parts of one table."""
    stream.seek(0)
    if stream.read(2) == b"PK":
        _refuse_large_sheets(file, zipfile.ZipFile(stream))
    found = []
    for name, rows in _sheets(file, stream, settings.sheet):
        first_rows = [[clean(_as_text(cell)) for cell in row] for row in rows[:HEADER_ROWS_SEARCHED]]
        score, at = find_header(first_rows, wanted.table, settings)
        found.append(_Sheet(name, score, at + 1, first_rows[at] if rows else [], rows[at + 1 :]))
    if settings.sheet and len(found) > 1:
        raise InputError(
            f"{file.label} has no sheet {settings.sheet!r}; it has {', '.join(own.name for own in found)}"
        )
    top = max(sheet.score for sheet in found)
    best = [sheet for sheet in found if sheet.score == top] if top else found[:1]
    if len(best) > 1 and not _are_parts(best, wanted):
        raise InputError(
            f"{file.label}: both {best[0].name!r} and {best[1].name!r} look like {wanted.table.name}; "
            "choose with --sheet"
        )
    layouts: list[Layout] = [
        _SheetLayout.of(
            replace(file, label=f"{file.label}, sheet {sheet.name!r}") if len(best) > 1 else file,
            sheet.headers,
            wanted,
            pieces=[Piece(0, sheet.header_row + 1, len(sheet.rows))],
            sheet=sheet.name,
            header_row=sheet.header_row,
        )
        for sheet in best
    ]
    if len(best) > 1:
        names = named([repr(sheet.name) for sheet in best])
        layouts[0].match.doubts.append(f"the sheets {names} are read as one table; --sheet chooses one")
    return layouts


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


@dataclass(kw_only=True)
class _SheetLayout(FileLayout):
    sheet: str
    header_row: int

    def stored_as(self) -> str:
        return f"the sheet {self.sheet!r}, header in row {self.header_row}"

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        with opened(self.file) as stream:
            rows = next(_sheets(self.file, stream, self.sheet))[1][self.header_row :]
        columns = {}
        for name, at in self.own_positions.items():
            cells = [row[at] for row in rows]
            if self.kind_of(name) == "number":
                # Without a decimal mark, true numbers neither prove nor follow the convention of typed ones.
                cells = [_without_mark(cell) if isinstance(cell, float) else cell for cell in cells]
            columns[name] = pa.array(map(_as_text, cells), pa.string())
        yield RawBatch(self.header_row + 1, len(rows), columns, [])


def _without_mark(number: float) -> str:
    sign, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    return str(int(number)) if number.is_integer() else f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
