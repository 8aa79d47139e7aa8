"""Finds the header row, and matches its names to the schema's columns."""

import difflib
import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import lru_cache

from fillpoint.engine.items import is_policy, unread_columns
from fillpoint.engine.tables.dates import names_a_period
from fillpoint.engine.tables.durations import unit_in_header
from fillpoint.engine.tables.vocabulary import role_of
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS, Column, Table
from fillpoint.schemas.values import Condition

MOST_COLUMNS = 16_384
HEADER_ROWS_SEARCHED = 100
# A row that names this many of our columns is the header.
SURE_SCORE = 3
_LEAD_TIMES = ("lead_time_days", "lead_time_sd_days")


@dataclass
class Match:
    positions: dict[str, int] = field(default_factory=dict)
    time_units: dict[str, str] = field(default_factory=dict)
    """Of the columns of days that are in another unit."""
    periods: list[int] = field(default_factory=list)
    """The columns of a sheet that has one for each period."""
    addends: dict[int, str] = field(default_factory=dict)
    """The further columns that --columns adds to a quantity, as in reserved=Committed+Damaged."""
    carried: list[int] = field(default_factory=list)
    """The columns that travel with the rows as text, since they may tell rows apart."""
    filtered: list[tuple[int, Condition]] = field(default_factory=list)
    returned: list[tuple[int, Condition]] = field(default_factory=list)
    """The column by which --sign tells returns."""
    doubted: list[int] = field(default_factory=list)
    """The columns that may say that a row does not belong in the table."""
    doubts: list[str] = field(default_factory=list)
    clashes: list[str] = field(default_factory=list)

    @property
    def tested(self) -> list[int]:
        """The columns that --where or --sign names."""
        return [at for at, _ in (*self.filtered, *self.returned)]

    @property
    def columns(self) -> dict[str, int]:
        """The position of each column that is read. One that is not ours is named #position."""
        others = (*self.periods, *self.addends, *self.carried, *self.tested, *self.doubted)
        return self.positions | {f"#{at}": at for at in others}


def _plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def is_duration(column: Column) -> bool:
    return column.name.endswith("_days") and column.kind == "number"


@lru_cache(maxsize=2**14)  # the files of a table mostly have the same headers
def _rank(header: str, column: Column) -> int:
    """3 for our own name, 2 for a synonym, 1 for a fallback or the end of a path, else 0."""
    names = (_plain(column.name), *column.synonyms)
    if _plain(header) == names[0]:
        return 3
    spellings = {_plain(header)}
    if not re.search(r"week|wk|month|year|hour", header, re.IGNORECASE):
        spellings.add(_plain(re.sub(r"[(\[].*[)\]]", "", header)))
    if is_duration(column):
        bare = _plain(unit_in_header(header)[1])
        spellings |= {bare, f"{bare}days"}
    if not spellings.isdisjoint(names):
        return 2
    last = _plain(header.rpartition("/")[2])
    is_path_end = (column.required or column.is_aid or last == "warehouse") and last in (
        *names,
        *column.fallbacks,
    )
    return int(is_path_end or not spellings.isdisjoint(column.fallbacks))


def _match_sales(match: Match, headers: list[str]) -> None:
    """What only sales have: periods side by side, a year beside a week, and Shopify's order name."""
    positions = match.positions
    plain = list(map(_plain, headers))
    if "date" not in positions:
        periods = [
            at for at, header in enumerate(headers) if re.search(r"\d", header) and names_a_period(header)
        ]
        if len(periods) >= 3:
            match.periods = periods
            positions.pop("quantity", None)
    if "date" not in positions or not re.search("week|wk|kw|month|period", plain[positions["date"]]):
        positions.pop("year", None)
    if "order" not in positions and "name" in plain and "lineitemquantity" in plain:
        positions["order"] = plain.index("name")


def position_of(condition: Condition, headers: list[str], table: Table) -> int | None:
    """The column of this table that a condition names. A sales header may itself hold a prefix."""
    plain = list(map(_plain, headers))
    names = [condition.header.removeprefix(f"{table.name}.")] * (condition.table == table.name)
    names += [condition.header] * (table.name == "sales")
    return next((plain.index(name) for name in map(_plain, names) if name in plain), None)


def _conditions(table: Table, options: ReadingOptions) -> tuple[list[Condition], list[Condition]]:
    """Those of --where, and that of --sign."""
    signs = [options.sign] if table.name == "sales" and options.sign and "=" in options.sign else []
    return list(map(Condition.of, options.where)), list(map(Condition.of, signs))


def with_conditions(match: Match, headers: list[str], table: Table, options: ReadingOptions) -> Match:
    """Adds the columns that the options test, and those that may say what a row is."""
    filtered, returned = (
        [
            (at, condition)
            for condition in conditions
            if (at := position_of(condition, headers, table)) is not None
        ]
        for conditions in _conditions(table, options)
    )
    settled = {*match.positions.values(), *match.addends, *(at for at, _ in filtered)}
    if is_policy(headers):
        settled.add(headers.index("status"))
    doubted = [at for at, header in enumerate(headers) if at not in settled and role_of(header, table.name)]
    return replace(match, filtered=filtered, returned=returned, doubted=doubted)


def _summands(chosen: str, headers: list[str]) -> list[int]:
    """The positions of A and B for `A+B`, or none if the table lacks one of them."""
    plain, names = list(map(_plain, headers)), list(map(_plain, chosen.split("+")))
    return [plain.index(name) for name in names] if set(names) <= set(plain) - {""} else []


def match_headers(headers: list[str], table: Table, options: ReadingOptions) -> Match:
    """Finds each of our columns among a table's headers, by --columns or by its usual names."""
    match, mapped = Match(), dict[str, list[int]]()
    for column in table.columns:
        chosen = options.columns.get(f"{table.name}.{column.name}", options.columns.get(column.name))
        found = [at for at, header in enumerate(headers) if chosen and _plain(header) == _plain(chosen)]
        if not found and column.name in table.amounts:
            summands = _summands(chosen or "", headers)
            found, match.addends = summands[:1], match.addends | dict.fromkeys(summands[1:], column.name)
        if found or chosen == "":
            mapped[column.name] = found
    taken = {*match.addends, *(at for found in mapped.values() for at in found)}
    for column in table.columns:
        ranks = [0 if at in taken else _rank(header, column) for at, header in enumerate(headers)]
        best = max(ranks, default=0)
        found = mapped.get(column.name, [at for at, rank in enumerate(ranks) if rank == best > 0])
        if len(found) > 1 and not column.is_aid:
            names = " and ".join(repr(headers[at]) for at in found)
            finding = (
                f"both {names} could be {column.name}; "
                f"keep one, or say which with --columns {column.name}=HEADER"
            )
            is_vital = column.required or column.name in KEYS or best == 3
            (match.clashes if is_vital else match.doubts).append(finding)
        elif found:
            match.positions[column.name] = found[0]
            unit = unit_in_header(headers[found[0]])[0] if is_duration(column) else None
            if unit in (None, "days") and column.name in _LEAD_TIMES:
                unit = options.lead_time_unit
            if unit and unit != "days":
                match.time_units[column.name] = unit
    if table.name == "sales":
        _match_sales(match, headers)
    return match


def _score(match: Match, table: Table) -> int:
    named_columns = sum(not table[name].is_aid for name in match.positions)
    return named_columns + len(match.clashes) + 2 * bool(match.periods and "sku" in match.positions)


def find_header(rows: list[list[str]], table: Table, options: ReadingOptions) -> tuple[int, int]:
    """How many columns the best of the first rows names, and which row that is."""
    best = (0, next((number for number, row in enumerate(rows) if any(row)), 0))
    for number, row in enumerate(rows[:HEADER_ROWS_SEARCHED]):
        match = match_headers(row[:1000], table, options) if any(row) else Match()
        if (score := _score(match, table)) > best[0]:
            best = (score, number)
        if score >= SURE_SCORE:
            break
    return best


def checked_match(
    headers: list[str], table: Table, options: ReadingOptions, label: str, needed: list[str]
) -> Match:
    """Matches a table's headers to our columns, and refuses the table if a needed one is missing."""
    if len(headers) > MOST_COLUMNS:
        raise InputError(
            f"{label} is over the limit of {MOST_COLUMNS:,} columns; export only those that are needed"
        )
    match = with_conditions(match_headers(headers, table, options), headers, table, options)
    if match.clashes:
        raise InputError(f"{label}: {match.clashes[0]}")
    present = ", ".join(repr(header[:40]) for header in headers[:25] if header)
    for name, chosen in options.columns.items():
        if (
            chosen
            and name.startswith(f"{table.name}.")
            and not (_plain(chosen) in map(_plain, headers) or _summands(chosen, headers))
        ):
            raise InputError(f"{label} has no column {chosen!r}, which --columns names; it has {present}")
    for flag, conditions in zip(("--where", "--sign"), _conditions(table, options), strict=True):
        for condition in conditions:
            if condition.table == table.name and position_of(condition, headers, table) is None:
                header = condition.header.removeprefix(f"{table.name}.")
                raise InputError(f"{label} has no column {header!r}, which {flag} names; it has {present}")
    if (
        table.name == "sales"
        and "ordered" in (counted := headers[match.positions.get("quantity", 0)]).lower()
    ):
        match.doubts.append(
            f"{counted!r} counts what was ordered, and nothing says whether it was ever delivered; "
            "export deliveries, or leave out quotations and cancelled orders with --where"
        )
    for name in needed:
        if name not in match.positions and not (match.periods and name in ("date", "quantity")):
            default = (
                f", or give --item-defaults {name}=VALUE" if table.name == "items" and name != "sku" else ""
            )
            raise InputError(
                f"{label} has no column {name}; it has {present or 'none'}. "
                f"Add it, or name yours with --columns {name}=HEADER{default}"
            )
    settled = {*match.positions, *(name.rpartition(".")[2] for name in options.columns)}
    absent = {
        _plain(column.name): column.name
        for column in table.columns
        if column.name not in settled and not column.is_aid
    }
    used, unread = set(match.columns.values()), []
    for at, header in enumerate(headers[:1000]):
        near = difflib.get_close_matches(_plain(header), absent, 1, 0.88)
        if near and at not in match.positions.values():
            match.doubts.append(
                f"the column {header!r} is not read; if it is {absent[near[0]]}, say so with --columns"
            )
        elif at not in used:
            unread.append(header)
    if table.name == "items":
        match.doubts += unread_columns(unread, headers)
    return match
