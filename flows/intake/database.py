"""A table or view in a SQL database. SQLAlchemy writes every query, from names that the database lists."""

import datetime
import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.sales import LAST_DAY, date_of
from fillpoint.engine.tables import Layout, Piece, RawBatch, Wanted, as_arrow, with_evidence
from fillpoint.flows.intake.lakes import require
from fillpoint.flows.intake.parquet import stated_day
from fillpoint.flows.storage import with_retries
from fillpoint.schemas.errors import InputChangedError, InputError, StorageUnavailableError, named
from fillpoint.schemas.locations import without_password

_DAYS_PER_PIECE = 28
_MOST_PIECES = 128
_ROWS_PER_FETCH, _ROWS_PER_QUERY = 100_000, 4_000_000
# The SQLSTATEs of a lost connection, a conflict, a lack of resources or of a lock, a shutdown and a system
# error.
_PASSING_STATES = ("08", "40", "53", "55P03", "57", "58")
# A refusal to connect comes without a state. These will be no different at the next try.
_LASTING_REFUSAL = (
    "password|authentication|denied|does not exist|pg_hba|not permitted|invalid|unknown database"
)
_UNKNOWN_SNAPSHOT = ("22023", "42704")


def _state_of(error: Any) -> str:
    cause = getattr(error, "orig", None)
    return str(getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None) or "")


def _will_pass(error: Any, sql: Any) -> bool:
    """Tells an outage, which is worth another try, from a mistake."""
    cause = getattr(error, "orig", None)
    if state := _state_of(error):
        return state.startswith(_PASSING_STATES)
    if name := getattr(cause, "sqlite_errorname", None):
        return bool(name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")))
    is_refusal = isinstance(error, sql.exc.OperationalError) and not re.search(
        _LASTING_REFUSAL, str(cause), re.IGNORECASE
    )
    return is_refusal or bool(getattr(error, "connection_invalidated", False))


@contextmanager
def _connected(location: str, snapshot: str | None = None) -> Iterator[Any]:
    """Connects, and sees the database as of a `snapshot` that `held_snapshot` gave."""
    shown = without_password(location)
    sql = require("sqlalchemy", "sql", shown)
    try:
        url = sql.make_url(location.rpartition("#")[0].replace("postgres://", "postgresql://", 1))
    except (sql.exc.ArgumentError, ValueError):
        raise InputError(
            f"{shown} is not a database table; write it as postgresql://user@host/shop#sales"
        ) from None
    if url.drivername == "postgresql":
        url = url.set(
            drivername="postgresql+psycopg2"
            if find_spec("psycopg2") and not find_spec("psycopg")
            else "postgresql+psycopg"
        )
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f"{url.database} does not exist; check the path")
    try:
        time_limit = {"connect_timeout": 15} if url.drivername.startswith("postgresql+psycopg") else {}
        with sql.create_engine(url, poolclass=sql.NullPool, connect_args=time_limit).connect() as connection:
            if connection.dialect.name == "postgresql":
                connection.execution_options(isolation_level="REPEATABLE READ")
            if snapshot:
                connection.exec_driver_sql(f"SET TRANSACTION SNAPSHOT '{snapshot}'")
            yield connection
    except (ImportError, sql.exc.NoSuchModuleError) as error:
        raise InputError(
            f"{shown} needs a driver ({error}); install it, for PostgreSQL with: pip install '.[sql]'"
        ) from None
    except sql.exc.SQLAlchemyError as error:
        cause = " ".join(str(getattr(error, "orig", error)).split())[:300]
        cause = cause.replace(url.password, "***") if url.password else cause
        if snapshot and _state_of(error) in _UNKNOWN_SNAPSHOT:
            raise InputChangedError(f"{shown} lost its snapshot while it was being read") from None
        if _will_pass(error, sql):
            raise StorageUnavailableError(
                f"{shown} cannot be read for now ({cause}); check that it is up"
            ) from None
        raise InputError(
            f"{shown} cannot be read ({cause}); check the URL, the password and the grants"
        ) from None


def held_snapshot(location: str, holder: ExitStack) -> str | None:
    """Takes a snapshot that others can read until `holder` closes, where the database offers one."""
    if not location.startswith("postgres"):
        return None
    with ExitStack() as attempt:
        connection = attempt.enter_context(_connected(location))
        # Databases that only speak PostgreSQL's protocol may lack the function, and a pooler may refuse it.
        with suppress(InputError, import_module("sqlalchemy").exc.DBAPIError):
            name = str(connection.exec_driver_sql("SELECT pg_export_snapshot()").scalar())
            if re.fullmatch("[0-9A-F-]+", name):
                with _connected(location, name):
                    holder.push(attempt.pop_all())
                    return name
    return None


@dataclass(kw_only=True)
class _SqlLayout(Layout):
    location: str = field(repr=False)
    schema: str | None
    name: str
    retries: int
    snapshot: str | None
    totals: dict[int, list[float]] = field(default_factory=dict)
    """By piece, as they were when the table was first looked at: its rows, and the sum of each number."""
    summed: tuple[int, ...] = ()
    """The positions of those numbers."""
    has_text_dates: bool = False
    may_be_infinite: frozenset[int] = frozenset()
    """The positions of PostgreSQL's date columns, whose `infinity` no driver can return."""
    is_typed = True
    most_readers = 4

    def stored_as(self) -> str:
        return "a SQL table"

    def needs_evidence(self) -> bool:
        return self.has_text_dates and self.pieces[0].last_day is None

    def source(self) -> Any:
        import sqlalchemy as sql

        return sql.table(self.name, *map(sql.column, self.headers), schema=self.schema)

    def bound(self, day: int) -> Any:
        """A day as a value that the date column can be compared with."""
        return date_of(day).isoformat() if self.has_text_dates else date_of(day)

    def _selected(self, source: Any, at: int) -> Any:
        """Gives a column for the query, with infinite dates cut to finite ones."""
        import sqlalchemy as sql

        column = source.c[at]
        first = datetime.date(1, 1, 3)
        last = datetime.date(9999, 12, 29)
        if at not in self.may_be_infinite:
            return column
        return sql.case((column > last, last), (column < first, first), else_=column)

    def query(self, pieces: list[Piece]) -> Any:
        """Builds the query for pieces that follow each other. The table's first and last are open-ended."""
        import sqlalchemy as sql

        source = self.source()
        positions = enumerate(self.own_positions.values())
        query = sql.select(*(self._selected(source, at).label(f"c{number}") for number, at in positions))
        after = self.pieces.index(pieces[-1]) + 1
        if len(pieces) < len(self.pieces):
            date = source.c[self.match.positions["date"]]
            if after < len(self.pieces):
                query = query.where(date < self.bound(self.pieces[after].number))
            if pieces[0] != self.pieces[0]:
                is_later = date >= self.bound(pieces[0].number)
                query = query.where(is_later if after < len(self.pieces) else is_later | date.is_(None))
        return query.limit(self.row_limit)

    def _fetch(self, pieces: list[Piece]) -> list[list[Any]]:
        with _connected(self.location, self.snapshot) as connection:
            result = connection.execution_options(yield_per=_ROWS_PER_FETCH).execute(self.query(pieces))
            return [
                [as_arrow(pd.Series(column, dtype=object)) for column in zip(*rows, strict=True)]
                for rows in result.partitions()
            ]

    def _check_unchanged(self, pieces: list[Piece], batches: list[list[Any]]) -> None:
        """Raises InputChangedError if the rows that were read do not add up as they did at first.

        Without a snapshot, and after a TRUNCATE even with one, a load shows only in the totals.
        """
        columns = [
            list(self.own_positions.values()).index(at)
            for at in self.summed
            if at in self.own_positions.values()
        ]
        found = [sum(len(cells[0]) for cells in batches)]
        found += [
            sum(pd.to_numeric(cells[at].to_pandas(), errors="coerce").sum() for cells in batches)
            for at in columns
        ]
        is_read = [True, *(at in self.own_positions.values() for at in self.summed)]
        expected = np.sum([self.totals[piece.number] for piece in pieces], axis=0)[is_read]
        # Rows for the last days may still be coming in.
        has_grown = found[0] > expected[0] and pieces[-1] == self.pieces[-1] and len(self.pieces) > 1
        if not (
            has_grown or (found[0] == expected[0] and np.allclose(found, expected, rtol=1e-5, equal_nan=True))
        ):
            raise InputChangedError(f"{without_password(self.location)} changed while it was being read")

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        for _, group in itertools.groupby(pieces, lambda piece: piece.first_row // _ROWS_PER_QUERY):
            share = list(group)
            batches = with_retries(partial(self._fetch, share), self.retries)
            first_row = share[0].first_row
            if not self.row_limit:
                self._check_unchanged(share, batches)
            for cells in batches:
                yield RawBatch(
                    first_row, len(cells[0]), dict(zip(self.own_positions, cells, strict=True)), []
                )
                first_row += len(cells[0])


def _listed_name(name: str, names: list[str]) -> str | None:
    """Finds a name as the database spells it, which tells SQLAlchemy whether it needs quotes."""
    same = [own for own in names if own == name] or [own for own in names if own.lower() == name.lower()]
    return same[0] if same else None


def _find(inspector: Any, wanted: str, shown: str) -> tuple[str | None, str]:
    """Finds a table's schema and name, using only names that the database itself lists."""
    schema, _, name = wanted.rpartition(".")
    choices: list[tuple[str | None, str]] = [(None, wanted)]
    if schema and (listed := _listed_name(schema, inspector.get_schema_names())):
        choices.append((listed, name))
    for own_schema, own in choices:
        names = [*inspector.get_table_names(own_schema), *inspector.get_view_names(own_schema)]
        with suppress(NotImplementedError):
            names += inspector.get_materialized_view_names(own_schema)
        if listed := _listed_name(own, names):
            return own_schema, listed
    raise InputError(
        f"{shown}: the database has no table or view {wanted!r}; it has {named(sorted(names)) or 'none'}"
    )


def _span(connection: Any, layout: _SqlLayout) -> tuple[int, int] | None:
    """The first and last possible date in the table, or None if its dates do not sort as days do."""
    import sqlalchemy as sql

    date = layout.source().c[layout.match.positions["date"]]
    others = sql.select(sql.func.count()).where(date.not_like("____-__-__%"))
    if layout.has_text_dates and connection.execute(others).scalar():
        return None
    ends = sql.select(sql.func.min(date), sql.func.max(date))
    first, last = connection.execute(ends.where(date.between(layout.bound(0), layout.bound(LAST_DAY)))).one()
    with suppress(ValueError):
        start, end = stated_day(first, 0), stated_day(last, 0)
        return None if start is None or end is None else (start, end)
    return None


def _with_pieces(connection: Any, layout: _SqlLayout, span: tuple[int, int] | None) -> _SqlLayout:
    """Cuts the table into pieces of four weeks, numbered by their first day, and takes their totals.

    The last piece also has the rows without a date. Without a `span` of dates there is only one.
    """
    import sqlalchemy as sql

    source = layout.source()
    start, end = span or (0, 0)
    length = max(_DAYS_PER_PIECE, (end - start) // _MOST_PIECES)
    days = range(start, end + 1, length)
    piece: Any = sql.literal_column("0")
    if span:
        date = source.c[layout.match.positions["date"]]
        piece = sql.case(*((date < layout.bound(day + length), day) for day in days), else_=days[-1])
    summed = ((source.c[at] * sql.literal_column("1e0")).label(f"n{at}") for at in layout.summed)
    rows = sql.select(piece.label("piece"), *summed).select_from(source).subquery()
    query = sql.select(rows.c.piece, sql.func.count(), *map(sql.func.sum, list(rows.c)[1:])).group_by(
        rows.c.piece
    )
    totals = {day: [0.0] * (1 + len(layout.summed)) for day in days}
    totals |= {day: [float(total or 0) for total in found] for day, *found in connection.execute(query)}
    counts = [int(totals[day][0]) for day in days]
    pieces = [
        Piece(day, first_row, count, day - 1, min(day + length, end + 1)) if span else Piece(0, 1, count)
        for day, first_row, count in zip(days, itertools.accumulate(counts, initial=1), counts, strict=False)
    ]
    return replace(layout, pieces=pieces, totals=totals)


def look_at_database(location: str, wanted: Wanted, retries: int, snapshot: str | None) -> tuple[Layout, str]:
    """Gives a table's layout, and a text that changes when its rows do."""
    return with_retries(partial(_look, location, wanted, retries, snapshot), retries)


def _look(location: str, wanted: Wanted, retries: int, snapshot: str | None) -> tuple[Layout, str]:
    """Finds a SQL table's layout, and a version that changes with its totals."""
    shown = without_password(location)
    if "#" not in shown:
        raise InputError(f"{shown} names no table; add it after #, as in postgresql://user@host/shop#sales")
    with _connected(location, snapshot) as connection:
        import sqlalchemy as sql

        inspector = sql.inspect(connection)
        schema, name = _find(inspector, location.rpartition("#")[2], shown)
        headers, types = zip(
            *map(itemgetter("name", "type"), inspector.get_columns(name, schema)), strict=True
        )
        layout = _SqlLayout.matched(
            name,
            list(headers),
            wanted,
            {},
            location=location,
            schema=schema,
            name=name,
            retries=retries,
            snapshot=snapshot,
        )
        typed = frozenset(at for at, kind in enumerate(types) if isinstance(kind, sql.Date | sql.DateTime))
        dates = [at for own, at in layout.match.positions.items() if layout.kind_of(own) == "date"]
        # SQLite keeps any date as text, whatever type the column declares.
        is_text = connection.dialect.name == "sqlite" or any(
            isinstance(types[at], sql.String) for at in dates
        )
        layout.has_text_dates = bool(dates) and is_text
        layout.may_be_infinite = typed if connection.dialect.name == "postgresql" else frozenset()
        date = layout.match.positions.get("date")
        span = _span(connection, layout) if date is not None and (is_text or date in typed) else None
        numbers = (at for own, at in layout.match.positions.items() if layout.kind_of(own) == "number")
        layout.summed = tuple(
            at for at in numbers if isinstance(types[at], sql.Integer | sql.Numeric | sql.Float)
        )
        layout = _with_pieces(connection, layout, span)
    return with_evidence(
        layout, wanted.options
    ), f"{np.sum(list(layout.totals.values()), axis=0).round(2).tolist()} {span}"
