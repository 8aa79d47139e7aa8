"""What came of reading a table: each file's rows and units, and what became of them."""

import operator
import shlex
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from fillpoint.engine.tables.kinds import Share, check_kinds, check_units
from fillpoint.engine.tables.rows import Rows
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import InputError

# Beyond this share, the cause is the file's format rather than a few cells.
_MOST_FAULTY = 0.5
_MOST_WITHOUT_STORE = 0.2
_OPTIONAL = ("links", "events", "receipts")
UNWANTED, UNREADABLE_ROWS, TWICE = "by --where", "as unreadable", "as sent twice"


@dataclass
class FileCount:
    rows: int = 0
    units: float = 0.0
    """As the file has them."""
    left_out: dict[str, tuple[int, float]] = field(default_factory=dict)
    counted_units: float = 0.0
    """After --sign and --units."""
    rows_on_day: pd.Series | None = None

    @property
    def counted_rows(self) -> int:
        return self.rows - sum(rows for rows, _ in self.left_out.values())

    def leave_out(self, reason: str, rows: int, units: float) -> None:
        if rows:
            rows_before, units_before = self.left_out.get(reason, (0, 0.0))
            self.left_out[reason] = (rows_before + int(rows), units_before + float(units))

    def add(self, other: "FileCount") -> None:
        self.rows, self.units = self.rows + other.rows, self.units + other.units
        self.counted_units += other.counted_units
        for reason, amounts in other.left_out.items():
            self.leave_out(reason, *amounts)
        days = [own.rows_on_day for own in (self, other) if own.rows_on_day is not None]
        self.rows_on_day = days[0].add(days[1], fill_value=0) if len(days) == 2 else next(iter(days), None)


@dataclass
class Reading:
    rows: int = 0
    faulty: int = 0
    first_fault: str | None = None
    notes: set[str] = field(default_factory=set)
    conversions: set[str] = field(default_factory=set)
    stores: set[str] = field(default_factory=set)
    """Not gathered for sales. The rest is for sales alone."""
    files: dict[int, FileCount] = field(default_factory=dict)
    without_store: int = 0
    kinds: dict[str, dict[str, Share]] = field(default_factory=dict)
    """By header and value. The header "" has all rows that are not zero."""
    skus_in_unit: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: Rows) -> Self:
        first = rows.faults.iloc[0] if len(rows.faults) else None
        return cls(int(np.count_nonzero(rows.is_data)), len(rows.faults), first, rows.notes, rows.conversions)

    def add(self, other: "Reading") -> None:
        self.rows, self.faulty = self.rows + other.rows, self.faulty + other.faulty
        self.first_fault = self.first_fault or other.first_fault
        self.notes, self.stores = self.notes | other.notes, self.stores | other.stores
        self.conversions, self.without_store = (
            self.conversions | other.conversions,
            self.without_store + other.without_store,
        )
        for number, count in other.files.items():
            self.files.setdefault(number, FileCount()).add(count)
        for header, shares in other.kinds.items():
            known = self.kinds.setdefault(header, {})
            for value, share in shares.items():
                known[value] = Share._make(map(operator.add, known.get(value, (0, 0, 0)), share))
        for unit, skus in other.skus_in_unit.items():
            self.skus_in_unit.setdefault(unit, set()).update(skus)


def _check_sales(total: Reading, survey: Survey) -> None:
    options, kinds = survey.options, dict(total.kinds)
    if options.where and not total.rows and any(count.rows for count in total.files.values()):
        raise InputError(
            f"{survey.location}: no row meets --where {' and '.join(map(repr, options.where))}; check "
            f"the values"
        )
    units = [header for layout in survey.layouts if (header := layout.header_of("unit"))]
    in_units, whole = kinds.pop("#unit", {}), kinds.pop("", {"": Share(0, 0, 0)})[""]
    check_kinds(survey.location, kinds, whole, options)
    check_units(survey.location, next(iter(units), None), in_units, total.skus_in_unit, options)
    if _MOST_WITHOUT_STORE * total.rows < total.without_store < total.rows:
        header = survey.layouts[0].header_of("store")
        raise InputError(
            f"{survey.location}: the column {header!r} is read as the store, but is blank in "
            f"{total.without_store:,} of "
            f"{total.rows:,} rows. If one stock serves all rows, add --columns store=; to plan the "
            f"named stores "
            f"alone, add --where {shlex.quote(f'{header}!=')}"
        )


def checked_total(readings: list[Reading], survey: Survey) -> Reading:
    total = Reading()
    for reading in readings:
        total.add(reading)
    if total.files:
        _check_sales(total, survey)
    if total.faulty > max(_MOST_FAULTY * total.rows, 3 * (survey.layouts[0].table.name in _OPTIONAL)):
        raise InputError(
            f"{total.faulty:,} of {total.rows:,} rows cannot be read. The first is {total.first_fault}"
        )
    is_empty = not any(piece.rows for layout in survey.layouts for piece in layout.pieces)
    if (is_empty or (not total.rows and survey.last_day is None)) and survey.layouts[
        0
    ].table.name not in _OPTIONAL:
        raise InputError(f"{survey.location} has a header but no rows; export it again")
    total.notes = {f"{survey.location}: {note}" for note in total.notes} | set(survey.notes)
    return total
