"""From a file's raw columns to checked values. Text is parsed once for each distinct value."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers
from fillpoint.engine.sales import LAST_DAY
from fillpoint.engine.tables.dates import TIME_OF_DAY, order_evidence, read_date
from fillpoint.engine.tables.encodings import cleaned, decode
from fillpoint.engine.tables.layout import Layout, RawBatch
from fillpoint.engine.tables.numbers import BLANKS, AmbiguousError, decimal_evidence, read_flag, read_number
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import Column

Raw = TypeVar("Raw")
Read = TypeVar("Read")

LONGEST_TEXT = 1000
_SURELY_PLAIN = r"^-?(\d+(e-?\d+)?|(0|\d{4,})\.\d+|\d+\.(\d\d?|\d{4,}))$"


class Texts(NamedTuple):
    codes: Integers
    distinct: pd.Index

    def at(self, rows: Integers | Flags | slice = slice(None)) -> pd.Index:
        return self.distinct.take(self.codes[rows])

    def where(self, test: Flags) -> Flags:
        """`test` has an entry for each distinct text."""
        return np.asarray(test).take(self.codes) if np.any(test) else np.zeros(len(self.codes), bool)


class Cells(NamedTuple):
    values: Numbers
    """NaN where blank or unreadable."""
    blank: Flags
    texts: Texts | None = None


@dataclass
class CellReader:
    """Reads one batch of one file."""

    layout: Layout
    batch: RawBatch
    options: ReadingOptions
    notes: set[str] = field(default_factory=set)

    def texts(self, name: str) -> Texts:
        raw = self.batch.columns[name]
        if pa.types.is_nested(raw.type):
            raise InputError(f"{self.layout.label}: the column {name} holds {raw.type}; export plain values")
        encoded = raw if pa.types.is_dictionary(raw.type) else pc.dictionary_encode(raw)
        values, indices = encoded.dictionary, encoded.indices
        codes = (indices.fill_null(len(values)) if indices.null_count else indices).to_numpy()
        if pa.types.is_floating(values.type):
            values = pa.array([f"{value:.17g}" if value == value else "" for value in values.to_pylist()])
        try:
            values = values.cast(pa.large_string())
        except pa.ArrowInvalid:
            values = pa.array(self._each(name, codes, values.to_pylist(), decode), pa.large_string())
            self.notes.add(
                "text that is not UTF-8 was read as Windows-1252; give --encoding if that is wrong"
            )
        values = pa.concat_arrays(
            [cleaned(values.fill_null("")), pa.array([""] * bool(indices.null_count), values.type)]
        )
        return Texts(codes, pd.Index(values.to_pandas(), dtype="str"))

    def _each(
        self,
        name: str,
        codes: Integers,
        values: list[Raw],
        read: Callable[[Raw], Read],
        among: Integers | None = None,
    ) -> list[Read]:
        results = []
        for at, value in enumerate(values):
            try:
                results.append(read(value))
            except AmbiguousError as doubt:
                row = self.batch.first_row + int(np.argmax(codes == (at if among is None else among[at])))
                header = self.layout.header_of(name)
                raise InputError(f"{self.layout.label}, row {row}, column {header}: {doubt}") from None
        return results

    def evidence(self) -> set[str]:
        proved: set[str] = set()
        for name, raw in self.batch.columns.items():
            kind = self.layout.table[name].kind
            if kind == "number" and _holds_text(raw):
                distinct = self.texts(name).distinct
                is_plain = distinct.str.match(_SURELY_PLAIN)
                proved |= decimal_evidence(list(distinct[~is_plain]))
                proved |= {"."} if distinct[is_plain].str.contains(".", regex=False).any() else set()
            elif kind == "date" and _holds_text(raw):
                proved |= order_evidence(list(_without_times(self.texts(name)).distinct))
        return proved

    def cells(self, column: Column) -> Cells:
        raw = self.batch.columns[column.name]
        raw = raw.dictionary_decode() if pa.types.is_dictionary(raw.type) and not _holds_text(raw) else raw
        if column.kind == "date" and (pa.types.is_date(raw.type) or pa.types.is_timestamp(raw.type)):
            raw = pc.local_timestamp(raw) if getattr(raw.type, "tz", None) else raw
            raw = raw.cast(pa.date32(), safe=False).cast(pa.int32())
        elif column.kind == "date" or not _holds_numbers(raw):
            return self._parsed(column)
        elif not pa.types.is_integer(raw.type):
            # Through its shortest text, a float32 of 0.1 stays 0.1.
            raw = (raw.cast(pa.string()) if raw.type == pa.float32() else raw).cast(pa.float64())
        values = raw.to_numpy(zero_copy_only=False)
        values = values * 7.0 if column.name in self.layout.match.in_weeks else values
        return Cells(values, np.isnan(values))

    def _parsed(self, column: Column) -> Cells:
        texts = self.texts(column.name)
        if column.kind == "date":
            texts = _without_times(texts)
            order = self._convention(
                self.layout.date_order, {"day-first", "month-first"}, texts, order_evidence
            )
            values = np.array(
                self._each(
                    column.name, texts.codes, list(texts.distinct), lambda text: read_date(text, order)
                )
            )
        elif column.kind == "flag":
            values = np.array([read_flag(text) for text in texts.distinct])
        else:
            values = self._numbers(column, texts)
        blank = texts.where(texts.distinct.str.lower().isin(BLANKS))
        return Cells(values.astype(np.float64).take(texts.codes), blank, texts)

    def _convention(
        self, known: str | None, choices: set[str], texts: Texts, prove: Callable[[list[str]], set[str]]
    ) -> str | None:
        if known:
            return known
        proved = (self.layout.evidence & choices) | prove(list(texts.distinct))
        return proved.pop() if len(proved) == 1 else None

    def _numbers(self, column: Column, texts: Texts) -> Floats:
        stated, values = self.options.decimal, np.full(len(texts.distinct), np.nan)
        days_per_unit = (
            (7 if column.name in self.layout.match.in_weeks else 1) if column.name.endswith("_days") else None
        )
        is_plain = np.asarray(
            texts.distinct.str.match(r"^-?\d+(e-?\d+)?$" if stated == "," else _SURELY_PLAIN)
        )
        values[is_plain] = pa.array(texts.distinct[is_plain]).cast(pa.float64()).to_numpy() * (
            days_per_unit or 1
        )
        if len(others := np.flatnonzero(~is_plain)):
            decimal = self._convention(self.layout.decimal, {".", ","}, texts, decimal_evidence)
            takes_point = decimal is None and self.layout.delimiter in (",", None)

            def read(text: str) -> float:
                # Between commas, 1.234 is what any program writes for a fraction.
                mark = "." if takes_point and "," not in text else decimal
                return read_number(text, mark, is_stated=bool(stated), days_per_unit=days_per_unit)

            values[others] = self._each(column.name, texts.codes, list(texts.distinct[others]), read, others)
        return values


def _holds_text(raw: pa.Array) -> bool:
    kind = raw.type.value_type if pa.types.is_dictionary(raw.type) else raw.type
    return "string" in str(kind) or "binary" in str(kind)


def _holds_numbers(raw: pa.Array) -> bool:
    tests = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_decimal,
        pa.types.is_boolean,
        pa.types.is_null,
    )
    return any(test(raw.type) for test in tests)


def _without_times(texts: Texts) -> Texts:
    codes, distinct = pd.factorize(texts.distinct.str.replace(TIME_OF_DAY, "", regex=True))
    return Texts(codes.take(texts.codes), distinct)


def unusable(column: Column, cells: Cells, *, may_be_blank: bool) -> tuple[Flags, str]:
    """The cells that break the column's contract, and what it asks for."""
    least, most, wanted = {
        "date": (0, LAST_DAY, "a date such as 2026-03-31"),
        "flag": (0, 1, "true or false"),
        "number": (column.least, column.most, f"a number {column.valid_range}"),
    }[column.kind]
    if len(cells.values) and least <= cells.values.min() and cells.values.max() <= most:
        return np.zeros(len(cells.values), bool), wanted
    is_valid = (cells.values >= least) & (cells.values <= most)
    return ~(is_valid | cells.blank if may_be_blank else is_valid), wanted
