"""Finds the header row, and matches its names to the schema's columns."""

import difflib
import re
import unicodedata
from dataclasses import dataclass, field

from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS, Column, Table

HEADER_ROWS_SEARCHED = 100
_LEAD_TIMES = ("lead_time_days", "lead_time_sd_days")


@dataclass
class Match:
    positions: dict[str, int] = field(default_factory=dict)
    in_weeks: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)
    clashes: list[str] = field(default_factory=list)


def _plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def _rank(header: str, column: Column) -> int:
    """2 for our own name, 1 for a synonym, also with a unit in brackets or in weeks; else 0."""
    names = (_plain(column.name), *column.synonyms)
    if _plain(header) == names[0]:
        return 2
    spellings = {_plain(header)}
    if not re.search(r"week|wk|month|year|hour", header, re.IGNORECASE):
        spellings.add(_plain(re.sub(r"[(\[].*[)\]]", "", header)))
    if column.name.endswith("_days") and column.kind == "number":
        spellings.add(re.sub(r"(in)?(weeks?|wks?)$", "days", _plain(header)))
    return int(not spellings.isdisjoint(names))


def match_headers(headers: list[str], table: Table, options: ReadingOptions) -> Match:
    match, mapped = Match(), {}
    for column in table.columns:
        own = options.columns.get(f"{table.name}.{column.name}", options.columns.get(column.name))
        if own is not None and (
            found := [at for at, header in enumerate(headers) if _plain(header) == _plain(own)]
        ):
            mapped[column.name] = found
    taken = {at for found in mapped.values() for at in found}
    for column in table.columns:
        ranks = [0 if at in taken else _rank(header, column) for at, header in enumerate(headers)]
        found = mapped.get(column.name) or [
            at for at, rank in enumerate(ranks) if rank and rank == max(ranks)
        ]
        if len(found) > 1:
            names = " and ".join(repr(headers[at]) for at in found)
            finding = (
                f"both {names} could be {column.name}; "
                f"keep one, or say which with --columns {column.name}=HEADER"
            )
            (match.clashes if column.required or column.name in KEYS or 2 in ranks else match.doubts).append(
                finding
            )
        elif found:
            match.positions[column.name] = found[0]
            is_stated = options.lead_time_unit == "weeks" and column.name in _LEAD_TIMES
            if column.name.endswith("_days") and (
                is_stated or re.search("week|wk", headers[found[0]], re.IGNORECASE)
            ):
                match.in_weeks.add(column.name)
    return match


def find_header(rows: list[list[str]], table: Table, options: ReadingOptions) -> tuple[int, int]:
    """How many columns the best of the first rows names, and which row that is."""
    best = (0, next((number for number, row in enumerate(rows) if any(row)), 0))
    for number, row in enumerate(rows[:HEADER_ROWS_SEARCHED]):
        match = match_headers(row[:1000], table, options) if any(row) else Match()
        if (score := len(match.positions) + len(match.clashes)) > best[0]:
            best = (score, number)
        if score >= 3:
            break
    return best


def checked_match(
    headers: list[str], table: Table, options: ReadingOptions, label: str, needed: list[str]
) -> Match:
    match = match_headers(headers, table, options)
    if match.clashes:
        raise InputError(f"{label}: {match.clashes[0]}")
    present = ", ".join(repr(header[:40]) for header in headers[:25] if header)
    for name, own in options.columns.items():
        if name.startswith(f"{table.name}.") and _plain(own) not in map(_plain, headers):
            raise InputError(f"{label} has no column {own!r}, which --columns names; it has {present}")
    for name in needed:
        if name not in match.positions:
            default = (
                f", or give --item-defaults {name}=VALUE" if table.name == "items" and name != "sku" else ""
            )
            raise InputError(
                f"{label} has no column {name}; it has {present or 'none'}. "
                f"Add it, or name yours with --columns {name}=HEADER{default}"
            )
    absent = {_plain(name): name for name in table.names if name not in match.positions}
    for at, header in enumerate(headers[:1000]):
        near = difflib.get_close_matches(_plain(header), absent, 1, 0.88)
        if near and at not in match.positions.values():
            match.doubts.append(
                f"the column {header!r} is not read; if it is {absent[near[0]]}, say so with --columns"
            )
    return match
