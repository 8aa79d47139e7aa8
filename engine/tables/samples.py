"""What the checks of a table look at: the counts of its full reading, and a sample with every column."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.partitions import Pool
from fillpoint.engine.tables.dates import days_in, holds_dates
from fillpoint.engine.tables.layout import Layout
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.numbers import numbers_in
from fillpoint.engine.tables.rows import read_rows
from fillpoint.engine.tables.survey import Survey, Task
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions

_ROWS_PER_PIECE = 20_000
_MOST_COLUMNS = 200
FEW_VALUES = 12


class Sample(NamedTuple):
    """The first good rows of the first, the middle and the last piece of a table."""

    rows: pd.DataFrame
    """Our columns, with quantities as --sign turns them."""
    others: pd.DataFrame
    """As text and by header, the columns that might tell the rows apart and that no option has settled."""


class Finding(NamedTuple):
    """A warning. A check that cannot let the run go on raises InputError instead."""

    text: str
    sign: str | None = None
    """A value of --sign that the evidence settles, with which the table must be read again."""


def where_flag(table: str, header: str, values: list[str], *, excludes: bool = False) -> str:
    """A --where to paste into a shell."""
    prefix = "" if table == "sales" else f"{table}."
    return "--where " + shlex.quote(f"{prefix}{header}{'!' * excludes}={'|'.join(values)}")


def other_columns(layout: Layout) -> list[int]:
    """The positions of the columns that no option has settled, and that may tell rows apart."""
    match = layout.match
    telling = ("order", "min_order_quantity", "case_pack")
    settled = {at for name, at in match.positions.items() if name not in telling} | {
        *match.tested,
        *match.addends,
    }
    return (
        []
        if match.periods
        else [at for at in range(len(layout.headers)) if at not in settled][:_MOST_COLUMNS]
    )


def _read_sample(task: Task, options: ReadingOptions) -> Sample | None:
    for layout, pieces in task:
        others = other_columns(layout)
        widened = replace(layout, match=replace(layout.match, doubted=others), row_limit=_ROWS_PER_PIECE)
        # The full reading has passed, so only a column that it left alone can fail, as without a grant.
        with suppress(InputError):
            for rows in read_rows(widened, pieces, options):
                is_good = rows.is_good
                is_good[_ROWS_PER_PIECE:] = False
                frame = replace(rows, is_data=is_good, is_unwanted=None).frame()
                chosen = np.flatnonzero(is_good)
                if "quantity" in frame and layout.table.name == "sales":
                    frame["quantity"] = rows.signed_quantities(options)[chosen].astype(np.float64)
                texts = {layout.headers[at]: rows.texts[f"#{at}"].at(chosen) for at in others}
                return Sample(frame, pd.DataFrame(texts, index=chosen))
    return None


@dataclass(frozen=True)
class Seen:
    pool: Pool
    survey: Survey
    reading: Reading

    @cached_property
    def sample(self) -> Sample:
        """Empty, and free of cost, where the table has no other columns."""
        survey = self.survey
        pieces = [
            (layout, piece)
            for layout in survey.layouts
            if other_columns(layout)
            for piece in layout.pieces
            if piece.rows
        ]
        spread = sorted({0, len(pieces) // 2, len(pieces) - 1}) if pieces else []
        tasks: list[Task] = [[(pieces[at][0], [pieces[at][1]])] for at in spread]
        if survey.frames and tasks:  # each frame takes a task, if only an empty one
            chosen = {task[0][0].number: task for task in tasks}
            tasks = [chosen.get(layout.number, []) for layout in survey.layouts]
        found = list(filter(None, survey.scan(self.pool, _read_sample, tasks).fetch())) if tasks else []
        if not found:
            return Sample(pd.DataFrame(), pd.DataFrame())
        rows, others = (pd.concat(frames, ignore_index=True) for frames in zip(*found, strict=True))
        return Sample(rows, others.astype("str").fillna(""))

    def few_valued(self) -> Iterator[tuple[str, pd.Series]]:
        """The sample's other columns that sort its rows into a few kinds. Those with words come first."""
        columns = [
            (header, values)
            for header, values in self.sample.others.items()
            if 1 < values.nunique() <= FEW_VALUES
        ]
        yield from sorted(columns, key=lambda column: not any(map(str.isalpha, "".join(column[1].unique()))))

    def dated(self) -> Iterator[tuple[str, pd.Series]]:
        """The sample's other columns that hold dates, as days."""
        for header, texts in self.sample.others.items():
            if holds_dates(texts):
                yield header, pd.Series(days_in(texts, self.survey.layouts[0].date_order or "day-first"))

    def numeric(self) -> Iterator[tuple[str, pd.Series]]:
        """The sample's other columns that hold numbers, with 0 where they are blank."""
        for header, texts in self.sample.others.items():
            if (values := numbers_in(texts, self.survey.layouts[0].decimal)) is not None:
                yield header, pd.Series(values)

    def where(self, header: str, values: list[str], *, excludes: bool = False) -> str:
        return where_flag(self.survey.table.name, header, values, excludes=excludes)

    def stop(self, message: str) -> InputError:
        return InputError(f"{self.survey.location}: {message}")
