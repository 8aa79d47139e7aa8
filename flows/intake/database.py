"""A table or view in a SQL database. Names only ever reach it as quoted identifiers."""

import datetime
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from fillpoint.engine.sales import date_of
from fillpoint.engine.tables import Layout, Piece, RawBatch, Wanted, as_arrow
from fillpoint.flows.intake.lakes import require
from fillpoint.flows.intake.parquet import stated_day
from fillpoint.flows.storage import patiently
from fillpoint.schemas.errors import InputChangedError, InputError, StorageUnavailableError, named
from fillpoint.schemas.locations import without_password

_DAYS_PER_PIECE = 28
_ROWS_PER_FETCH = 100_000


@contextmanager
def _connected(location: str) -> Iterator[Any]:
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
        patience = {"connect_timeout": 15} if url.drivername.startswith("postgresql+psycopg") else {}
        with sql.create_engine(url, poolclass=sql.NullPool, connect_args=patience).connect() as connection:
            yield connection
    except (ImportError, sql.exc.NoSuchModuleError) as error:
        raise InputError(
            f"{shown} needs a driver ({error}); install it, for PostgreSQL with: pip install '.[sql]'"
        ) from None
    except sql.exc.SQLAlchemyError as error:
        cause = " ".join(str(getattr(error, "orig", error)).split())[:300]
        cause = cause.replace(url.password, "***") if url.password else cause
        is_outage = isinstance(error, sql.exc.OperationalError) and re.search(
            "refused|time|closed|terminat|starting", cause
        )
        failure = StorageUnavailableError if is_outage else InputError
        raise failure(
            f"{shown} cannot be read ({cause}); check the URL, the password and the grants"
        ) from None


@dataclass(kw_only=True)
class _SqlLayout(Layout):
    location: str = field(repr=False)
    schema: str | None
    name: str
    retries: int
    is_typed = True

    def stored_as(self) -> str:
        return "a SQL table"

    def needs_evidence(self) -> bool:
        return False

    @property
    def source(self) -> Any:
        import sqlalchemy as sql

        columns: Iterator[Any] = (sql.column(sql.quoted_name(header, True)) for header in self.headers)
        return sql.table(
            sql.quoted_name(self.name, True),
            *columns,
            schema=self.schema and sql.quoted_name(self.schema, True),
        )

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        """One query for all of `pieces`, which follow each other.

        The table's first and last are open-ended.
        """
        import sqlalchemy as sql

        source, first_row = self.source, pieces[0].first_row
        query = sql.select(
            *(source.c[at].label(f"c{number}") for number, at in enumerate(self.own_positions.values()))
        )
        first, last = pieces[0], pieces[-1]
        if len(self.pieces) > 1:
            date, after = source.c[self.match.positions["date"]], last.number + _DAYS_PER_PIECE
            query = (
                query
                if first == self.pieces[0]
                else query.where(
                    sql.or_(
                        date >= date_of(first.number),
                        date.is_(None) if last == self.pieces[-1] else sql.false(),
                    )
                )
            )
            query = query if last == self.pieces[-1] else query.where(date < date_of(after))

        def fetched() -> list[list[Any]]:
            with _connected(self.location) as connection:
                shares = connection.execution_options(yield_per=_ROWS_PER_FETCH).execute(query).partitions()
                return [
                    [as_arrow(pd.Series(column, dtype=object)) for column in zip(*rows, strict=True)]
                    for rows in shares
                ]

        batches = patiently(fetched, self.retries)
        # A table may grow while it is read, but one that has shrunk is being loaded again.
        if sum(len(cells[0]) for cells in batches) < sum(piece.rows for piece in pieces):
            raise InputChangedError(f"{without_password(self.location)} lost rows while it was being read")
        for cells in batches:
            yield RawBatch(first_row, len(cells[0]), dict(zip(self.own_positions, cells, strict=True)), [])
            first_row += len(cells[0])


def _find(inspector: Any, wanted: str, shown: str) -> tuple[str | None, str]:
    """Only a name that the database itself lists is used."""
    schema, _, name = wanted.rpartition(".")
    choices: list[tuple[str | None, str]] = [(None, wanted)]
    choices += [(schema, name)] if schema and schema in inspector.get_schema_names() else []
    for own_schema, own in choices:
        names = [*inspector.get_table_names(own_schema), *inspector.get_view_names(own_schema)]
        with suppress(NotImplementedError):
            names += inspector.get_materialized_view_names(own_schema)
        if own in names:
            return own_schema, own
    raise InputError(
        f"{shown}: the database has no table or view {wanted!r}; it has {named(sorted(names)) or 'none'}"
    )


def _day(value: Any) -> int | None:
    with suppress(ValueError):
        return stated_day(value, 0)
    return None


def _pieces(connection: Any, date: Any, rows: int, first: Any, last: Any) -> list[Piece]:
    """Four weeks each, numbered by their first day. The last also has the rows without a date."""
    import sqlalchemy as sql

    start, end = _day(first), _day(last)
    if start is None or end is None:
        return [Piece(0, 1, rows)]
    if isinstance(first, datetime.datetime) or len(str(first)) > len("2026-03-31"):
        date = (
            sql.func.substr(date, sql.literal_column("1"), sql.literal_column("10"))
            if isinstance(first, str)
            else sql.cast(date, sql.Date)
        )
    days = range(start, end + 1, _DAYS_PER_PIECE)
    counts = [0] * len(days)
    for value, count in connection.execute(sql.select(date, sql.func.count()).group_by(date)):
        if value is not None and _day(value) is None:
            return [Piece(0, 1, rows)]
        counts[min(max(((_day(value) or end) - start) // _DAYS_PER_PIECE, 0), len(days) - 1)] += count
    return [
        Piece(day, first_row, count, day - 1, min(day + _DAYS_PER_PIECE, end + 1))
        for day, first_row, count in zip(days, itertools.accumulate(counts, initial=1), counts, strict=False)
    ]


def look_at_database(location: str, wanted: Wanted, retries: int) -> tuple[Layout, str]:
    return patiently(partial(_look, location, wanted, retries), retries)


def _look(location: str, wanted: Wanted, retries: int) -> tuple[Layout, str]:
    shown = without_password(location)
    if "#" not in shown:
        raise InputError(f"{shown} names no table; add it after #, as in postgresql://user@host/shop#sales")
    with _connected(location) as connection:
        import sqlalchemy as sql

        inspector = sql.inspect(connection)
        schema, name = _find(inspector, location.rpartition("#")[2], shown)
        headers = [column["name"] for column in inspector.get_columns(name, schema)]
        layout = _SqlLayout.matched(
            name, headers, wanted, {}, location=location, schema=schema, name=name, retries=retries
        )
        source, date = layout.source, layout.match.positions.get("date")
        ends = (
            [sql.null()] * 2 if date is None else [sql.func.min(source.c[date]), sql.func.max(source.c[date])]
        )
        rows, first, last = connection.execute(sql.select(sql.func.count(), *ends).select_from(source)).one()
        pieces = _pieces(connection, None if date is None else source.c[date], rows, first, last)
    return replace(layout, pieces=pieces), f"{rows} {first} {last}"
