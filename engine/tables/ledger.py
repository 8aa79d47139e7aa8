"""What came of reading a table: each file's rows and units, and what became of them."""

import operator
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Flags, Numbers
from fillpoint.engine.tables.cells import CodedTexts
from fillpoint.engine.tables.rows import ParsedRows
from fillpoint.engine.tables.vocabulary import MARKED, NO, role_of

UNWANTED, UNREADABLE_ROWS, TWICE = "by --where", "as unreadable", "as sent twice"
MOST_VALUES = 40


class Share(NamedTuple):
    """The rows that have one value in one column."""

    rows: int
    units: float
    negative_rows: int


def _shares(texts: CodedTexts, good: Flags | slice, stated: Numbers, signed: Numbers) -> dict[str, Share]:
    """Counts the rows and units of a column's commonest values."""
    codes, values = pd.factorize(texts.distinct)
    codes = codes.take(texts.codes[good])
    counts, units, negative = (
        np.bincount(codes, weights, len(values)) for weights in (None, stated, signed < 0)
    )
    most = np.argsort(-counts, kind="stable")[:MOST_VALUES]
    return {
        values[at][:60]: Share(int(counts[at]), float(units[at]), int(negative[at]))
        for at in most
        if counts[at]
    }


@dataclass
class FileCount:
    rows: int = 0
    units: float = 0.0
    """As the file has them."""
    left_out: dict[str, tuple[int, float]] = field(default_factory=dict)
    counted_units: float = 0.0
    """After --sign and --units."""
    rows_on_day: Counter[int] = field(default_factory=Counter)

    @property
    def counted_rows(self) -> int:
        return self.rows - sum(rows for rows, _ in self.left_out.values())

    def leave_out(self, reason: str, rows: int, units: float) -> None:
        if rows:
            rows_before, units_before = self.left_out.get(reason, (0, 0.0))
            self.left_out[reason] = (rows_before + int(rows), units_before + float(units))

    def add(self, other: "FileCount") -> None:
        self.rows = self.rows + other.rows
        self.units = self.units + other.units
        self.counted_units += other.counted_units
        for reason, amounts in other.left_out.items():
            self.leave_out(reason, *amounts)
        self.rows_on_day.update(other.rows_on_day)


@dataclass
class Reading:
    rows: int = 0
    faulty: int = 0
    first_fault: str | None = None
    notes: set[str] = field(default_factory=set)
    conversions: set[str] = field(default_factory=set)
    merges: list[str] = field(default_factory=list)
    """What was done with rows that share a key."""
    stores: set[str] = field(default_factory=set)
    """Not gathered for sales."""
    files: dict[int, FileCount] = field(default_factory=dict)
    kinds: dict[str, dict[str, Share]] = field(default_factory=dict)
    """By the header and value of the columns that may say what a row is."""
    measures: dict[str, dict[str, Share]] = field(default_factory=dict)
    """The same for our columns `unit`, `price_unit` and `currency`."""
    skus_in_unit: dict[str, set[str]] = field(default_factory=dict)
    without_store: int = 0
    """This and the rest are for sales alone."""
    positive_rows: int = 0
    negative_rows: int = 0
    entries: set[str] = field(default_factory=set)
    """Of the cache, for these files."""
    rows_from_cache: int = 0

    @classmethod
    def of(cls, rows: ParsedRows, good: Flags | slice, signed: Numbers | None = None) -> Self:
        """Counts a batch's rows and units, by what became of them.

        `good` are the rows that count. `signed` has their quantities, in a table of sales.
        """
        layout = rows.layout
        first = rows.faults.iloc[0] if len(rows.faults) else None
        reading = cls(
            int(np.count_nonzero(rows.is_data)), len(rows.faults), first, rows.notes, rows.conversions
        )
        quantities = np.zeros(len(rows.is_data)) if signed is None else rows.cells["quantity"].values
        stated = quantities[good]
        signed = stated if signed is None else signed
        for at in layout.match.doubted:
            header, (codes, values) = layout.headers[at], rows.texts[f"#{at}"]
            if (
                role_of(header, layout.table.name) == "mark"
            ):  # such as `Cancelled at`, which only says whether
                values = values.where(values.str.lower().isin(NO), MARKED)
            reading.kinds[header] = _shares(CodedTexts(codes, values), good, stated, signed)
        for name in {"unit", "price_unit", "currency"} & set(rows.texts):
            reading.measures[name] = _shares(rows.texts[name], good, stated, signed)
        if layout.table.name != "items" and (units := rows.texts.get("unit")):
            skus = rows.texts["sku"]
            for code, value in enumerate(units.distinct[:MOST_VALUES]):
                in_unit = skus.distinct.take(np.unique(skus.codes[good][units.codes[good] == code]))
                reading.skus_in_unit.setdefault(value[:60], set()).update(in_unit)
        count = reading.files[layout.number] = FileCount(len(stated), float(stated.sum()))
        unreadable = None if isinstance(good, slice) else rows.is_data & ~good
        for reason, is_out in ((UNWANTED, rows.is_unwanted), (UNREADABLE_ROWS, unreadable)):
            if is_out is not None and (lost_rows := int(is_out.sum())):
                lost = float(quantities[is_out][np.isfinite(quantities[is_out])].sum())
                count.add(FileCount(lost_rows, lost, {reason: (lost_rows, lost)}))
        return reading

    def add(self, other: "Reading") -> None:
        """Adds the counts and notes of another part of the table to these."""
        self.first_fault = self.first_fault or other.first_fault
        for name in ("rows", "faulty", "without_store", "positive_rows", "negative_rows", "rows_from_cache"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.notes = self.notes | other.notes
        self.stores = self.stores | other.stores
        self.entries |= other.entries
        self.conversions = self.conversions | other.conversions
        for number, count in other.files.items():
            self.files.setdefault(number, FileCount()).add(count)
        for totals, columns in ((self.kinds, other.kinds), (self.measures, other.measures)):
            for header, shares in columns.items():
                known = totals.setdefault(header, {})
                for value, share in shares.items():
                    known[value] = Share._make(map(operator.add, known.get(value, (0, 0, 0)), share))
        for unit, skus in other.skus_in_unit.items():
            self.skus_in_unit.setdefault(unit, set()).update(skus)
