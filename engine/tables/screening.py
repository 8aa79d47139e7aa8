"""The one path on which every table is checked once it has been read."""

from collections.abc import Callable, Collection

from fillpoint.engine.partitions import Pool
from fillpoint.engine.tables.costs import (
    check_currencies,
    check_price_header,
    check_price_units,
    check_validity,
    check_variants,
)
from fillpoint.engine.tables.doubles import check_pairs, check_prefixes, check_returns, check_sizes
from fillpoint.engine.tables.kinds import check_flags, check_kinds, check_signs, check_units, check_values
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.samples import Finding, Seen
from fillpoint.engine.tables.survey import Survey
from fillpoint.engine.tables.unread import check_figures, check_narrowing, check_stock_figures
from fillpoint.engine.tables.vocabulary import VOCABULARIES
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import TABLES
from fillpoint.schemas.values import Condition

# Beyond this share, the cause is the file's format rather than a few cells.
_MOST_FAULTY = 0.5
_MOST_WITHOUT_STORE = 0.2
_MAY_BE_EMPTY = (
    "links",
    "events",
    "forecasts",
    "closures",
    "suppliers",
    "receipts",
    "open_orders",
    "overrides",
    "stores",
)


def check_filters(seen: Seen) -> None:
    """--where leaves no row."""
    table, reading = seen.survey.table.name, seen.reading
    filters = [text for text in seen.survey.options.where if Condition.of(text).table == table]
    if filters and not reading.rows and any(count.rows for count in reading.files.values()):
        raise seen.stop(f"no row meets --where {' and '.join(map(repr, filters))}; check the values")


def check_stores(seen: Seen) -> None:
    """The column that is read as the store is often blank."""
    blank, rows = seen.reading.without_store, seen.reading.rows
    if _MOST_WITHOUT_STORE * rows < blank < rows:
        header = seen.survey.layouts[0].header_of("store") or "store"
        raise seen.stop(
            f"the column {header!r} is read as the store, but is blank in {blank:,} of {rows:,} rows. "
            "If one stock serves all rows, add --columns store=; to plan the named stores alone, add "
            + seen.where(header, [""], excludes=True)
        )


def check_faults(seen: Seen) -> None:
    """Stops if most rows cannot be read."""
    reading = seen.reading
    if reading.faulty > max(_MOST_FAULTY * reading.rows, 3 * (seen.survey.table.name in _MAY_BE_EMPTY)):
        raise InputError(
            f"{reading.faulty:,} of {reading.rows:,} rows cannot be read. The first is {reading.first_fault}"
        )


def check_rows(seen: Seen) -> None:
    """Stops if the table has no rows, unless it may have some in pieces that were skipped for their dates."""
    survey = seen.survey
    is_empty = not any(piece.rows for layout in survey.layouts for piece in layout.pieces)
    if is_empty or (not seen.reading.rows and survey.last_day is None):
        raise InputError(f"{survey.location} has a header but no rows; export it again")


_ALL = [table.name for table in TABLES]
# Each check, with the tables that it applies to. The first that raises stops the run.
_CHECKS: list[tuple[Callable[[Seen], Finding | None], Collection[str]]] = [
    (check_filters, _ALL),
    (check_kinds, VOCABULARIES),
    (check_signs, ["sales"]),
    (check_units, ["sales", "stock", "stock_history", "forecasts", "open_orders"]),
    (check_stores, ["sales"]),
    (check_faults, _ALL),
    (check_rows, set(_ALL) - set(_MAY_BE_EMPTY)),
    (check_values, VOCABULARIES),
    (check_pairs, ["sales"]),
    (check_returns, ["sales"]),
    (check_sizes, ["sales"]),
    (check_prefixes, ["sales"]),
    (check_validity, ["items"]),
    (check_variants, ["items", "suppliers"]),
    (check_flags, ["items"]),
    (check_currencies, ["items"]),
    (check_price_units, ["items"]),
    (check_price_header, ["items"]),
    (check_stock_figures, ["stock"]),
    (check_figures, ["stock_history", "forecasts", "suppliers"]),
    (check_narrowing, ["closures", "events"]),
]


def screened(pool: Pool, survey: Survey, readings: list[Reading]) -> tuple[Reading, list[Finding]]:
    """The sum of the readings with all warnings in its notes, and the findings of the checks.

    Raises InputError, with the cause and the flag to paste, where the table cannot be trusted.
    """
    total = Reading()
    for reading in readings:
        total.add(reading)
    seen = Seen(pool, survey, total)
    found = (check(seen) for check, tables in _CHECKS if survey.table.name in tables)
    findings = [warning._replace(text=f"{survey.location}: {warning.text}") for warning in found if warning]
    total.notes = {f"{survey.location}: {note}" for note in total.notes}
    total.notes |= {*survey.notes, *(finding.text for finding in findings)}
    return total, findings
