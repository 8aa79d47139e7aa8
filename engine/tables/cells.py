"""From a file's raw columns to checked values. Text is parsed once for each distinct value."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers
from fillpoint.engine.sales import LAST_DAY
from fillpoint.engine.tables.dates import (
    DAY_SECONDS,
    TIME_OF_DAY,
    clock_of,
    eastern_midnights,
    order_evidence,
    read_date,
    unswapped,
)
from fillpoint.engine.tables.durations import DAYS_PER_UNIT, describe_unit, read_duration
from fillpoint.engine.tables.encodings import NULLS, as_western, ascii_digits, cleaned, decode
from fillpoint.engine.tables.headers import is_duration
from fillpoint.engine.tables.layout import Layout, RawBatch
from fillpoint.engine.tables.numbers import BLANKS, AmbiguousError, decimal_evidence, read_flag, read_number
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import Column

Raw = TypeVar("Raw")
Read = TypeVar("Read")

LONGEST_TEXT = 1000
_SURELY_PLAIN = r"^-?(\d+(e-?\d+)?|(0|\d{4,})\.\d+|\d+\.(\d\d?|\d{4,}))$"


class CodedTexts(NamedTuple):
    codes: Integers
    distinct: pd.Index

    def at(self, rows: Integers | Flags | slice = slice(None)) -> pd.Index:
        return self.distinct.take(self.codes[rows])

    def where(self, test: Flags) -> Flags:
        """Spreads a test, which has an entry for each distinct text, over the rows."""
        return np.asarray(test).take(self.codes) if np.any(test) else np.zeros(len(self.codes), bool)


def no_texts(rows: int) -> CodedTexts:
    return CodedTexts(np.zeros(rows, np.uint8), pd.Index([""], dtype="str"))


class Cells(NamedTuple):
    values: Numbers
    """NaN where blank or unreadable."""
    blank: Flags
    texts: CodedTexts | None = None


@dataclass
class CellReader:
    """Reads one batch of one file."""

    layout: Layout
    batch: RawBatch
    options: ReadingOptions
    notes: set[str] = field(default_factory=set)
    conversions: set[str] = field(default_factory=set)
    """How cells were understood, where that is no cause for a warning."""

    def texts(self, name: str) -> CodedTexts:
        """A column that is not ours never stops the reading, whatever it holds."""
        raw = self.batch.columns[name]
        is_ours = not name.startswith("#")
        if pa.types.is_nested(raw.type):
            if not is_ours or self.layout.table[name].is_aid:
                return no_texts(len(raw))
            raise InputError(f"{self.layout.label}: the column {name} holds {raw.type}; export plain values")
        raw = raw.storage if isinstance(raw, pa.ExtensionArray) else raw
        encoded = raw if pa.types.is_dictionary(raw.type) else pc.dictionary_encode(raw)
        values = _spelled_out(encoded.dictionary)
        indices = encoded.indices
        codes = (indices.fill_null(len(values)) if indices.null_count else indices).to_numpy()
        try:
            values = values.cast(pa.large_string())
        except pa.ArrowNotImplementedError:
            values = pa.array(map(str, values.to_pylist()), pa.large_string())
        except pa.ArrowInvalid:
            values = pa.array(self._decoded(name, codes, values.to_pylist()), pa.large_string())
        if (pc.max(pc.binary_length(values)).as_py() or 0) > LONGEST_TEXT:
            # One character more is kept, by which a code that is too long is still known.
            values = pc.utf8_slice_codeunits(values, 0, LONGEST_TEXT + 1)
            self.conversions.add(f"texts are cut at the limit of {LONGEST_TEXT:,} characters")
        values = cleaned(values.fill_null(""))
        if is_ours and self.layout.kind_of(name) == "text":
            values = pc.if_else(pc.is_in(values, pa.array(NULLS, values.type)), "", values)
        values = pa.concat_arrays([values, pa.array([""] * bool(indices.null_count), values.type)])
        if self.layout.kind_of(name) != "text" and not pc.all(pc.string_is_ascii(values)).as_py():
            values = pa.array(map(ascii_digits, values.to_pylist()), values.type)
        return CodedTexts(codes, pd.Index(values.to_pandas(), dtype="str"))

    def is_blank(self, name: str) -> Flags:
        raw = self.batch.columns[name]
        if pa.types.is_temporal(raw.type):
            return np.asarray(raw.is_null())
        texts = self.texts(name)
        return texts.where(texts.distinct == "")

    def _decoded(self, name: str, codes: Integers, values: list[bytes]) -> list[str]:
        """A column that only describes the rows may stay garbled."""
        if name.startswith("#") and int(name[1:]) not in self.layout.match.tested:
            return [as_western(value.decode(errors="surrogateescape")) for value in values]
        self.notes.add("text that is not UTF-8 was read as Windows-1252; give --encoding if that is wrong")
        return self._each(name, codes, values, decode)

    def _each(
        self,
        name: str,
        codes: Integers,
        values: list[Raw],
        read: Callable[[Raw], Read],
        among: Integers | None = None,
    ) -> list[Read]:
        """Reads each distinct value. One with two readings stops the command, with its row."""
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
        """Gives the decimal marks and orders of a date that this batch's cells prove."""
        proved: set[str] = set()
        for name, raw in self.batch.columns.items():
            kind = self.layout.kind_of(name)
            if kind == "number" and _holds_text(raw):
                distinct = self.texts(name).distinct
                is_plain = distinct.str.match(_SURELY_PLAIN)
                proved |= decimal_evidence(list(distinct[~is_plain]))
                proved |= {"."} if distinct[is_plain].str.contains(".", regex=False).any() else set()
            elif kind == "date" and not pa.types.is_temporal(raw.type):
                proved |= order_evidence(list(_without_times(self._date_texts(name)).distinct))
        return proved

    def cells(self, column: Column) -> Cells:
        """Reads one column of the batch as numbers, days or flags, and marks its blanks."""
        raw = self.batch.columns[column.name]
        raw = raw if _holds_text(raw) else without_dictionary(raw)
        if column.kind == "date":
            is_typed = pa.types.is_date(raw.type) or pa.types.is_timestamp(raw.type)
            return self._typed_dates(column.name, raw) if is_typed else self._dates(column)
        if pa.types.is_duration(raw.type):
            values = raw.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
            return Cells(values, np.isnan(values))
        if not _holds_numbers(raw):
            return self._parsed(column)
        if not pa.types.is_integer(raw.type):
            # Through its shortest text, a float32 of 0.1 stays 0.1.
            raw = (raw.cast(pa.string()) if raw.type == pa.float32() else raw).cast(pa.float64())
        values = raw.to_numpy(zero_copy_only=False)
        if unit := self.layout.match.time_units.get(column.name):
            values = values * DAYS_PER_UNIT[unit]
        return Cells(np.sign(values.clip(0)) if column.kind == "flag" else values, np.isnan(values))

    def _typed_dates(self, name: str, raw: pa.Array) -> Cells:
        zone = getattr(raw.type, "tz", None)
        is_utc = zone in ("UTC", "Etc/UTC", "+00:00", "GMT", "Z")
        raw = pc.local_timestamp(raw) if zone else raw
        days = raw.cast(pa.date32(), safe=False).cast(pa.int32()).to_numpy(zero_copy_only=False)
        if pa.types.is_timestamp(raw.type) and (is_utc or not zone):
            stamps = raw.cast(pa.timestamp("s"), safe=False).cast(pa.int64()).to_numpy(zero_copy_only=False)
            seconds = stamps - days * np.int64(DAY_SECONDS)
            if seconds.any():
                seconds = np.where((days >= 0) & (days <= LAST_DAY), seconds, np.nan)
                days = days + self._is_next_day(name, seconds, is_utc)
        return Cells(days, np.isnan(days))

    def _is_next_day(self, name: str, seconds: Numbers, is_utc: bool) -> Flags:
        clocks = {int(second) for second in pd.unique(seconds)[:8] if second == second} | self.layout.clocks
        midnights = [] if "%" in (self.options.date_format or "") else eastern_midnights(clocks, is_utc)
        if midnights:
            self.conversions.add(f"{name} are local midnights in UTC, so each counts for the next date")
        return np.isin(seconds, midnights)

    def _date_texts(self, name: str) -> CodedTexts:
        """Gives a column's dates as text. A bare week or month takes its year from the column beside it."""
        texts = self.texts(name)
        if "year" not in self.batch.columns or texts.distinct.str.contains(r"\d{4}").any():
            return texts
        return CodedTexts(*pd.factorize(texts.at() + " " + self.texts("year").at()))

    def _dates(self, column: Column) -> Cells:
        name = column.name
        stamped = self._date_texts(name)
        texts, layout = _without_times(stamped), self.layout
        order = self._convention(layout.date_order, {"day-first", "month-first"}, texts, order_evidence)
        header = layout.header_of(name) or ""
        counts_weeks = bool(re.search("week|wk|kw|woche|semaine", header, re.IGNORECASE)) or (
            "month" not in header.lower()
            and "weeks" in layout.evidence | order_evidence(list(texts.distinct))
        )
        read = partial(read_date, order=order, counts_weeks=counts_weeks, is_last_day=column.is_last_day)
        days = np.array(self._each(name, texts.codes, list(texts.distinct), read), np.float64)
        if (mended := unswapped(list(texts.distinct), days)) is not None:
            days = mended
            self.notes.add(
                f"a spreadsheet has swapped the day and the month of the dates up to the 12th in {header!r}, "
                "and left the later ones as text; they are swapped back"
            )
        days = days.take(texts.codes)
        if stamped.distinct.str.contains(":", regex=False).any() and len(stamped.distinct) <= 4 * len(
            texts.distinct
        ):
            clocks = [clock_of(text) if text else (np.nan, False) for text in stamped.distinct]
            seconds, in_utc = np.array(clocks, np.float64).T
            days += self._is_next_day(name, seconds, bool(in_utc.any())).take(stamped.codes)
        return Cells(days, texts.where(texts.distinct.str.lower().isin(BLANKS)), texts)

    def _parsed(self, column: Column) -> Cells:
        texts = self.texts(column.name)
        is_flag = column.kind == "flag"
        values = (
            np.array([read_flag(text) for text in texts.distinct])
            if is_flag
            else self._numbers(column, texts)
        )
        blank = texts.where(texts.distinct.str.lower().isin(BLANKS))
        return Cells(values.astype(np.float64).take(texts.codes), blank, texts)

    def _convention(
        self, known: str | None, choices: set[str], texts: CodedTexts, prove: Callable[[list[str]], set[str]]
    ) -> str | None:
        if known:
            return known
        proved = (self.layout.evidence | prove(list(texts.distinct))) & choices
        return proved.pop() if len(proved) == 1 else None

    def _numbers(self, column: Column, texts: CodedTexts) -> Floats:
        stated = self.options.decimal
        values = np.full(len(texts.distinct), np.nan)
        unit = self.layout.match.time_units.get(column.name, "days")
        is_plain = np.asarray(
            texts.distinct.str.match(r"^-?\d+(e-?\d+)?$" if stated == "," else _SURELY_PLAIN)
        )
        values[is_plain] = (
            pa.array(texts.distinct[is_plain]).cast(pa.float64()).to_numpy() * DAYS_PER_UNIT[unit]
        )
        if len(others := np.flatnonzero(~is_plain)):
            decimal = self._convention(self.layout.decimal, {".", ","}, texts, decimal_evidence)
            takes_point = decimal is None and self.layout.delimiter in (",", None)

            def read(text: str) -> float:
                if is_duration(column) and (duration := read_duration(text, unit)):
                    self.conversions |= {
                        describe_unit(column.name, named_unit) for named_unit in duration[1] - {"days"}
                    }
                    return duration[0]
                # Between commas, 1.234 is what any program writes for a fraction.
                mark = "." if takes_point and "," not in text else decimal
                return read_number(text, mark, is_stated=bool(stated)) * DAYS_PER_UNIT[unit]

            values[others] = self._each(column.name, texts.codes, list(texts.distinct[others]), read, others)
        return values


def _spelled_out(values: pa.Array) -> pa.Array:
    """Writes codes that are stored as numbers, UUIDs or single bits the way a person would."""
    if pa.types.is_floating(values.type):
        return pa.array(
            [f"{value:.17g}" if value == value else "" for value in values.to_pylist()], pa.string()
        )
    if pa.types.is_decimal(values.type):
        texts = (f"{value:f}" for value in values.to_pylist())
        return pa.array(
            [text.rstrip("0").rstrip(".") if "." in text else text for text in texts], pa.string()
        )
    if values.type == pa.binary(16):
        keys = values.to_pylist()
        if not all(key.isascii() and key.decode().rstrip("\0").isprintable() for key in keys):
            return pa.array([str(UUID(bytes=key)) for key in keys], pa.string())
    if values.type == pa.binary() and len(values) <= 2 and set(values.to_pylist()) <= {b"\0", b"\1"}:
        return pa.array([str(bit[0]) for bit in values.to_pylist()], pa.string())
    return values


def without_dictionary(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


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


def _without_times(texts: CodedTexts) -> CodedTexts:
    codes, distinct = pd.factorize(texts.distinct.str.replace(TIME_OF_DAY, "", regex=True))
    return CodedTexts(codes.take(texts.codes), distinct)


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
