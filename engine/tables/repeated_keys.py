"""Finds what tells the rows of one key apart, and what that means. The shape decides, and words help.

A label of bins, lots or order lines is scattered: no value is common to most series. A state or a unit has a
few values that recur everywhere. The date of a snapshot covers nearly all series each time.
"""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import numbers
from fillpoint.engine.tables.dates import holds_dates, times_of_day
from fillpoint.engine.tables.numbers import numbers_in
from fillpoint.engine.tables.samples import FEW_VALUES, Seen
from fillpoint.engine.tables.vocabulary import ORDER_LINE, PART, SNAPSHOT, VERSION, words_of
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.tables import KEYS

# The column that numbers the rows which nothing else tells apart.
COPY = "copy"
_MOST_SERIES = 0.6
# So many series with an equal figure on all their rows are no chance.
_FEWEST_WITNESSES = 3


class Merge(NamedTuple):
    """How the rows of one key become one. Unread columns are named `#header`."""

    parts: list[str]
    """The columns over which quantities add up."""
    as_of: str | None
    """The column by which the latest row counts."""
    is_snapshot: bool
    """Whether the latest date speaks for a whole store, also of the series that it does not list."""
    stated_per: dict[str, list[str]]
    """For a quantity that stands again on several rows: the parts for each of which it counts once."""
    guessed: list[str]
    """The parts that only their shape has shown to be such."""


def _splits(rows: pd.DataFrame, column: str, within: Sequence[str]) -> bool:
    return len(rows.drop_duplicates([*within, column])) > len(rows.drop_duplicates(list(within)))


def _coverage(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Gives for each value the share of the series that have it, in the stores that do."""
    series = rows[KEYS].assign(value=values).drop_duplicates()
    found = series.groupby(["value", "store"]).size().reset_index(name="series")
    found["all"] = found["store"].map(series.drop_duplicates(KEYS)["store"].value_counts())
    sums = found.groupby("value")[["series", "all"]].sum()
    return sums["series"] / sums["all"]


def _is_scattered(rows: pd.DataFrame, column: str, key: list[str]) -> bool:
    """Tells whether no value of a column is common to most series, as with bins and lots.

    A blank is the usual value only among the repeated rows: many items have no lot at all.
    """
    repeated = rows[rows.duplicated(key, keep=False)]
    blank = _coverage(repeated, repeated[column]).get("", 0.0)
    return bool(max(_coverage(rows, rows[column]).drop("", errors="ignore").max(), blank) <= _MOST_SERIES)


def _is_snapshot(rows: pd.DataFrame, column: str) -> bool:
    days = rows[column].fillna("").str.replace(r"[T ]\d\d?:.*", "", regex=True)
    return bool(_coverage(rows, days).median() > _MOST_SERIES)


def _is_lasting(rows: pd.DataFrame, column: str) -> bool:
    """Tells whether a column's values return day after day, as bins and states do and vouchers do not."""
    days = rows.groupby([*KEYS, column], dropna=False)["date"].nunique()
    return bool(days.mean() >= min(2, rows["date"].nunique()))


def _ask(seen: Seen, rows: pd.DataFrame, column: str, others: Sequence[str] = ()) -> InputError:
    """Stops for a column whose meaning is not clear. The `others` differ too, and may explain it."""

    def values_of(name: str) -> list[str]:
        return list(_coverage(rows, rows[name]).sort_values(ascending=False, kind="stable").index)

    table, header, values = seen.survey.table.name, column[1:], values_of(column)
    meanings = {"If the latest row counts": "as_of"}
    if not holds_dates(rows[column]):
        meanings = {"If it is the unit": "unit", "If it is the store": "store"} | meanings
    elif table == "stock":
        meanings["If it is a lot's last day"] = "expiry_date"
    lines = [
        f"series have several rows, which the column {header!r} tells apart by "
        f"{named(list(map(repr, values)))}.",
        *(f"So does {name[1:]!r}, by {named(list(map(repr, values_of(name))))}." for name in others),
        f"If only some count, choose them, as with: {seen.where(header, values[:1])}",
        *(
            f"{case}, add: --columns {shlex.quote(f'{table}.{name}={header}')}"
            for case, name in meanings.items()
        ),
        f"If the rows add up, add: {seen.where(header, ['*'])}",
    ]
    return seen.stop("\n".join(lines))


def _witnesses(rows: pd.DataFrame, amount: str, within: list[str]) -> pd.Series:
    """The figure of each group of several rows, if every group has one figure on all its rows; else none."""
    figures = rows.groupby(within, dropna=False)[amount].agg(["size", "count", "min", "max"])
    figures = figures[(figures["size"] > 1) & (figures["max"] > 0)]
    is_equal = (figures["min"] == figures["max"]) & (figures["count"] == figures["size"])
    return figures["max"] if is_equal.all() else figures["max"][:0]


def _stated_per(
    rows: pd.DataFrame, key: list[str], places: list[str], lines: list[str]
) -> dict[str, list[str]]:
    """Finds the figures that are repeated on several rows, and the columns by which each counts once.

    Stock on hand stands again on each line of an order, and what is on order on the row of each bin.
    """
    pending = [name for name in ("on_order", "reserved") if name in rows]
    listed = rows[rows.duplicated([*key, *places], keep=False)]
    varying = [name for name in pending if _splits(listed, name, [*key, *places])]
    are_orders = any(ORDER_LINE.search(words_of(name)) for name in lines) or bool(
        varying and np.any([numbers(listed, name, 0.0) for name in pending], axis=0).all()
    )
    found = {}
    for name in {"on_hand", "inventory_position"} & set(rows):
        figures = _witnesses(rows, name, [*key, *places])
        is_copy = name == "inventory_position" and not places and not lines
        if len(figures) and (are_orders or is_copy or (figures != 1).sum() >= _FEWEST_WITNESSES):
            found[name] = places
    per_line = (varying or pending[:1]) if are_orders else []
    for name in pending:
        per = [*lines, COPY] if name in per_line else []
        if len(_witnesses(rows, name, [*key, *per])):
            found[name] = per
    return found


def judge_rows(seen: Seen, rows: pd.DataFrame) -> Merge:
    """Decides from a sample of whole series. Raises InputError where a column's meaning is not clear."""
    table, layout = seen.survey.table, seen.survey.layouts[0]
    key = [name for name in table.key if name in rows]
    unread = [name for name in rows if name.startswith("#") and _splits(rows, name, key)]
    as_of = "as_of" if "as_of" in rows else None
    if table.untold == "last":
        clocks = [name for name in unread if times_of_day(rows[name][:1000]).any()]
        unread = [name for name in unread if name not in clocks and _is_lasting(rows, name)]
        ours = [*key, *unread, *rows.filter(["unit"])]
        if (
            as_of or rows.duplicated(ours).mean() > 0.05 * rows.duplicated(key).mean()
        ):  # a ledger of movements
            return Merge([], as_of or next(iter(clocks), None), False, {}, [])

    confirmed = [f"#{layout.headers[at]}" for at in layout.match.tested]
    places = [name for name in unread if name in confirmed or PART.search(words_of(name))]
    places += list(rows.filter(["expiry_date", "unit"]))
    dates = [name for name in unread if name not in confirmed and holds_dates(rows[name])]
    places = [name for name in places if name not in dates]
    others = [name for name in unread if name not in (*places, *dates)]
    versions = [name for name in others if table.untold == "keep" and VERSION.search(words_of(name))]
    for name in (*dates, *versions):
        if as_of is None and _splits(rows, name, [*key, *places]):
            is_named = SNAPSHOT.fullmatch(words_of(name))
            if table.untold == "keep" or (is_named and _is_snapshot(rows, name)):
                as_of = name
            elif is_named or _is_snapshot(rows, name):
                raise _ask(seen, rows, name)

    moment = [*key, *filter(None, [as_of])]
    others = [name for name in others if _splits(rows, name, [*moment, *rows.filter(["unit"])])]
    figures = [name for name in others if numbers_in(rows[name], layout.decimal) is not None]
    lines = [name for name in others if ORDER_LINE.search(words_of(name)) and table.untold == "add"]
    guessed = [name for name in others if name not in (*figures, *lines) and _is_scattered(rows, name, key)]
    states = [name for name in others if name not in (*figures, *lines, *guessed)]
    if states := [name for name in states if rows[name].nunique() <= FEW_VALUES]:
        raise _ask(seen, rows, states[0], states[1:])
    guessed = [name for name in guessed if _splits(rows, name, [*moment, *places, *lines])]
    told = [*moment, *places, *lines, *guessed]
    for name in (*dates, *others):
        is_figure = name in figures and (rows[name].nunique() > FEW_VALUES or _is_scattered(rows, name, key))
        if not is_figure and _splits(rows, name, told):
            raise _ask(seen, rows, name)
    rows = rows.assign(**{COPY: rows.groupby(told, dropna=False).cumcount()})
    stated_per = _stated_per(rows, moment, places, lines + guessed) if table.untold == "add" else {}
    is_snapshot = table.untold == "add" and as_of is not None and _is_snapshot(rows, as_of)
    return Merge(places + lines + guessed, as_of, is_snapshot, stated_per, guessed)
