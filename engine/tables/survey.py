"""What is known of a table before it is read in full, and its division into tasks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import pandas as pd

from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.sales import LAST_DAY
from fillpoint.engine.tables.batches import raw_batches
from fillpoint.engine.tables.caching import Cache, evidence_name, kept_evidence
from fillpoint.engine.tables.cells import CellReader
from fillpoint.engine.tables.headers import Match, with_conditions
from fillpoint.engine.tables.layout import Layout, Piece, Wanted
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import SALES, TABLES, Table
from fillpoint.schemas.values import Condition

Task = list[tuple[Layout, list[Piece]]]
Found = TypeVar("Found")
Laid = TypeVar("Laid", bound=Layout)

ROWS_PER_TASK = 4_000_000
_FILES_PER_TASK = 500
_DECIMALS = {".", ","}
_ORDERS = {"day-first", "month-first"}


@dataclass(frozen=True)
class Survey:
    location: str
    layouts: list[Layout]
    fingerprint: str
    options: ReadingOptions
    notes: list[str]
    frames: Partitions[pd.DataFrame] | None = None
    """Of a table in memory: the frame of each layout, which stays where it is."""
    cache: Cache | None = None

    @property
    def table(self) -> Table:
        return self.layouts[0].table

    @property
    def columns(self) -> set[str]:
        return {name for layout in self.layouts for name in layout.match.positions}

    @property
    def last_day(self) -> int | None:
        """Known if every piece states its dates, and none has a stand-in such as the year 9999."""
        days = [piece.last_day for layout in self.layouts for piece in layout.pieces if piece.rows]
        last = None if None in days else max(filter(None, days), default=None)
        return None if last is None or last > LAST_DAY else last

    def tasks(
        self, start: int | None = None, end: int | None = None, rows_per_task: int = ROWS_PER_TASK
    ) -> list[Task]:
        """The pieces that may hold a day from `start` up to `end`, in tasks of even size."""
        if self.frames:
            return [[(layout, layout.pieces)] for layout in self.layouts]
        if readers := self.layouts[0].most_readers:
            rows_per_task = max(
                rows_per_task, sum(piece.rows for piece in self.layouts[0].pieces) // readers + 1
            )
        tasks: list[Task] = [[]]
        rows = 0
        for layout in self.layouts:
            for piece in layout.pieces:
                is_early = start is not None and piece.last_day is not None and piece.last_day < start
                if is_early or (end is not None and piece.first_day is not None and piece.first_day >= end):
                    continue
                if rows >= rows_per_task or len(tasks[-1]) >= _FILES_PER_TASK:
                    tasks, rows = [*tasks, []], 0
                if not tasks[-1] or tasks[-1][-1][0] is not layout:
                    tasks[-1].append((layout, []))
                tasks[-1][-1][1].append(piece)
                rows += piece.rows
        return tasks

    def rematched(self, match: Callable[[Layout], Match]) -> "Survey":
        """The same table, with other columns to read."""
        return replace(self, layouts=[replace(layout, match=match(layout)) for layout in self.layouts])

    def with_sign(self, sign: str, note: str) -> "Survey":
        """Gives the same survey as if --sign had been given."""
        options = self.options.changed(sign=sign)
        signed = self.rematched(lambda own: with_conditions(own.match, own.headers, own.table, options))
        return replace(signed, options=options, notes=[*self.notes, note])

    def scan(
        self, pool: Pool, read: Callable[..., Found], tasks: list[Task], *arguments: Any
    ) -> Partitions[Found]:
        """read(task, options, *arguments), on the workers."""
        if self.frames:
            return self.frames.map(_with_frame, read, self.options, *arguments, each=tasks)
        return Partitions.build(pool, read, tasks, self.options, *arguments)


def _with_frame(frame: pd.DataFrame, task: Task, read: Callable[..., Found], *arguments: Any) -> Found:
    return read([(layout.holding(frame), pieces) for layout, pieces in task], *arguments)


def rows_of(tasks: list[Task]) -> int:
    return sum(piece.rows for task in tasks for _, pieces in task for piece in pieces)


def _only(proved: set[str]) -> str | None:
    return next(iter(proved)) if len(proved) == 1 else None


def _settle_conventions(layouts: list[Layout]) -> None:
    """A file that proves nothing follows the others, if they agree."""
    everywhere = set().union(*(layout.evidence for layout in layouts))
    clocks = set(sorted(set().union(*(layout.clocks for layout in layouts)))[:8])
    for number, layout in enumerate(layouts):
        layout.number, layout.clocks = number, clocks
        layout.evidence |= everywhere & {"weeks"}
        layout.decimal = layout.decimal or _only(layout.evidence & _DECIMALS or everywhere & _DECIMALS)
        layout.date_order = layout.date_order or _only(layout.evidence & _ORDERS or everywhere & _ORDERS)


def evidence_in(layout: Layout, options: ReadingOptions) -> set[str]:
    """Reads a file for the decimal marks, date orders and week numbers that its cells prove."""
    batches = raw_batches(layout, layout.pieces, options) if layout.needs_evidence() else ()
    return set().union(*(CellReader(layout, batch, options).evidence() for batch in batches))


def with_evidence(layout: Laid, options: ReadingOptions, cache: Cache | None = None) -> Laid:
    find = partial(evidence_in, layout, options)
    name = cache and layout.needs_evidence() and evidence_name(layout, options)
    return replace(
        layout, evidence=kept_evidence(cache, name, find) if cache and isinstance(name, str) else find()
    )


def survey_of(
    location: str, layouts: list[Layout], fingerprint: str, options: ReadingOptions, notes: Sequence[str] = ()
) -> Survey:
    """Joins the layouts of a table's files into its survey, with one way of writing numbers and dates."""
    _settle_conventions(layouts)
    with_store = [layout for layout in layouts if "store" in layout.match.positions]
    if layouts[0].table.name == "sales" and 0 < len(with_store) < len(layouts):
        lacking = next(layout for layout in layouts if "store" not in layout.match.positions)
        raise InputError(f"{lacking.label} has no column store, though {with_store[0].label} has; add it")
    doubts = sorted({doubt for layout in layouts for doubt in layout.match.doubts})
    return Survey(
        location, layouts, fingerprint, options, [f"{location}: {note}" for note in (*doubts, *notes)]
    )


class Tables(ABC):
    """The tables of one job, by the names of their contracts."""

    def __init__(self, pool: Pool, options: ReadingOptions) -> None:
        self.pool, self.options = pool, options

    @abstractmethod
    def has(self, table: Table) -> bool: ...

    @abstractmethod
    def look_at(self, wanted: Wanted) -> Survey: ...

    def survey(self, table: Table, needed: list[str] | None = None) -> Survey:
        """Looks at a table's files and headers.

        By default it needs the columns that its contract requires.
        """
        required = [column.name for column in table.columns if column.required]
        if table is SALES:
            return self._sales
        return self.look_at(Wanted(table, self._options_for(table), required if needed is None else needed))

    @cached_property
    def _sales(self) -> Survey:
        needed = [column.name for column in SALES.columns if column.required]
        found = self.look_at(Wanted(SALES, self.options, needed))
        if "unit" not in found.columns and any(self.has(table) for table in TABLES if table.amounts):
            return replace(found, options=self.options.changed(units={}))  # they are for that other table
        return found

    def _options_for(self, table: Table) -> ReadingOptions:
        """A --where on `items.kind` is one on the sales, if they have a column of just that name."""

        def is_on_sales(text: str) -> bool:
            condition = Condition.of(text)
            if condition.table != table.name or not self.has(SALES):
                return False
            return condition.header.casefold() in map(str.casefold, self._sales.layouts[0].headers)

        return self.options.changed(where=[text for text in self.options.where if not is_on_sales(text)])
