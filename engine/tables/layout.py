"""What a look at one file finds: enough for any worker to read any piece of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd
import pyarrow as pa

from fillpoint.engine.tables.headers import Match, checked_match
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import Table

ROWS_PER_BATCH = 1 << 21


class Wanted(NamedTuple):
    table: Table
    options: ReadingOptions
    needed: list[str]
    """The columns that every file must have."""


class Piece(NamedTuple):
    """A Parquet row group, or the whole of another file."""

    number: int
    first_row: int
    rows: int
    """For compressed or large text, an estimate."""
    first_day: int | None = None
    last_day: int | None = None


@dataclass(kw_only=True)
class Layout(ABC):
    """A format is a subclass that can say how it is stored and yield its rows."""

    label: str
    """How messages name it."""
    table: Table
    headers: list[str]
    """Its own; then those of the constants."""
    match: Match
    constants: dict[str, str] = field(default_factory=dict)
    """Columns with one value, as folders such as store=0017 give."""
    pieces: list[Piece] = field(default_factory=list)
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    evidence: set[str] = field(default_factory=set)
    """The decimal marks, date orders and week numbers that its cells prove."""
    clocks: set[int] = field(default_factory=set)
    """Some seconds of the day at which the table's rows are stamped."""
    number: int = 0
    """Its place among the table's files."""
    modified: float = 0.0
    write: str | None = None
    """Shared by the parts of one write or one snapshot, which never repeat each other."""
    may_be_outline: bool = True
    """Whether a blank key may stand for the one above it."""
    row_limit: int | None = None
    """Set where only the first rows are wanted, so that a format can stop early."""
    is_typed: ClassVar[bool] = False
    """Written by a program, so without titles, totals or empty rows."""
    most_readers: ClassVar[int | None] = None
    """How many workers may read the table at once."""

    @classmethod
    def matched(
        cls, label: str, headers: list[str], wanted: Wanted, constants: Mapping[str, str], **fields: Any
    ) -> Self:
        """Makes the layout of a file with these headers, matched to the table that is wanted."""
        table, options, needed = wanted
        present = {header.casefold() for header in headers}
        constants = {name: value for name, value in constants.items() if name.casefold() not in present}
        headers = [*headers, *constants]
        match = checked_match(headers, table, options, label, needed)
        conventions: dict[str, Any] = {"decimal": options.decimal, "date_order": options.date_format}
        return cls(
            label=label,
            table=table,
            headers=headers,
            match=match,
            constants=constants,
            **conventions | fields,
        )

    @abstractmethod
    def own_batches(self, pieces: list[Piece]) -> Iterator["RawBatch"]:
        """The columns of `own_positions`."""

    @abstractmethod
    def stored_as(self) -> str:
        """Says how the table is stored, for `fillpoint check`."""

    def fingerprint(self) -> str | None:
        """Gives a text that changes whenever the content does, or None where nothing says that."""
        return None

    def needs_evidence(self) -> bool:
        """Whether a first reading must settle the decimal mark and the order of dates."""
        return True

    def holding(self, frame: pd.DataFrame) -> Self:
        """Gives this layout its rows back. That of a table in memory travels without them."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        return len(self.headers) - len(self.constants)

    @property
    def own_positions(self) -> dict[str, int]:
        return {name: at for name, at in self.match.columns.items() if at < self.width}

    @property
    def has_order_lines(self) -> bool:
        is_listed = "order" in self.match.positions or "/" in (self.header_of("quantity") or "")
        return is_listed and "date" in self.match.positions

    def kind_of(self, name: str) -> str:
        if name.startswith("#"):
            return "number" if int(name[1:]) in (*self.match.periods, *self.match.addends) else "text"
        return self.table[name].kind

    def header_of(self, name: str) -> str | None:
        return self.headers[self.match.columns[name]] if name in self.match.columns else None


class RawBatch(NamedTuple):
    first_row: int
    rows: int
    columns: dict[str, pa.Array]
    """By our names, as the file has them."""
    overlong: list[int]
    """Positions of rows with more fields than the header."""
    notes: tuple[str, ...] = ()
    """What was done to the rows, for the user to know."""
