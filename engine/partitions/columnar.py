"""Frozen rows of typed columns. A subclass declares each column once, with its type and what a blank means.

Reading a column gives a new array, so no caller can change what another sees.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Flags, Floats, Integers, filled
from fillpoint.engine.partitions.frames import join_frames
from fillpoint.engine.partitions.keys import Keyed, Texts, rows_of_keys

Values = TypeVar("Values")
_LATER_DAYS = range(1, 7)


class Field(Generic[Values]):
    """A column. On the rows it gives the values, and on their class it stands for the column itself."""

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def read(self, stored: Any, count: int) -> Values:
        """Turns what is stored, or None for a column that is absent, into an array of the column's type."""
        raise NotImplementedError

    @overload
    def __get__(self, rows: None, _: type) -> Self: ...
    @overload
    def __get__(self, rows: Any, _: type) -> Values: ...
    def __get__(self, rows: Any, _: type) -> Self | Values:
        return self if rows is None else self.read(rows.stored(self.name), len(rows))

    def __set__(self, rows: Any, _: Values) -> None:
        raise AttributeError(f"rows are frozen; use changed({self.name}=...)")


class Number(Field[Floats]):
    def __init__(self, blank: float = np.nan) -> None:
        self.blank = blank

    def read(self, stored: Any, count: int) -> Floats:
        if stored is None:
            return np.full(count, self.blank, np.float64)
        if not isinstance(stored, np.ndarray) or stored.dtype == object:
            stored = pd.Series(stored).to_numpy(np.float64, na_value=np.nan)
        return filled(stored.astype(np.float64, copy=False), self.blank)


class Whole(Field[Integers]):
    """Whole numbers, without blanks. An absent column reads as 0."""

    def read(self, stored: Any, count: int) -> Integers:
        return np.zeros(count, np.int64) if stored is None else np.array(stored, np.int64)


class Flag(Field[Flags]):
    def read(self, stored: Any, count: int) -> Flags:
        return Number().read(stored, count) > 0


class Text(Field[Texts]):
    """A blank reads as the empty text."""

    def read(self, stored: Any, count: int) -> Texts:
        if stored is None:
            return pd.array([""], "str").take(np.zeros(count, np.intp))
        texts = stored if stored.dtype == "str" else pd.array(stored, "str")
        return texts.fillna("") if texts.isna().any() else texts.copy()


Part = Field[Any] | type
"""One column, or a class that declares the columns of a feature."""


@cache
def _declared(part: type) -> tuple[str, ...]:
    members = (member for base in reversed(part.__mro__) for member in vars(base).values())
    return tuple(member.name for member in members if isinstance(member, Field))


def names_of(*parts: Part) -> list[str]:
    """Lists the columns of these parts."""
    return [name for part in parts for name in ([part.name] if isinstance(part, Field) else _declared(part))]


def _as_array(values: Any) -> Any:
    if not isinstance(values, pd.Series):
        return values
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


class Columnar:
    """Rows that are keyed by store and SKU. Columns that no field declares travel along unread."""

    store = Text()
    sku = Text()

    def __init__(self, columns: pd.DataFrame | Mapping[str, Any], index: pd.Index | None = None) -> None:
        """Takes a frame, whose columns are looked at only as they are read, or arrays of one length."""
        self._columns = columns
        if index is None:
            index = (
                columns.index
                if isinstance(columns, pd.DataFrame)
                else pd.RangeIndex(len(next(iter(columns.values()))))
            )
        self._codes: dict[str, tuple[Any, Integers, list[str]]] = {}
        self.index = index
        """A number for each row, which it keeps in any selection."""

    def __len__(self) -> int:
        return len(self.index)

    def __sizeof__(self) -> int:
        return 8 * len(self) * len(list(self._columns))

    def stored(self, name: str) -> Any:
        """Gives a column as it was given, blanks included, or None where it is absent."""
        return _as_array(self._columns.get(name))

    def _all(self) -> dict[str, Any]:
        if not isinstance(self._columns, pd.DataFrame):
            return dict(self._columns)
        return {name: _as_array(values) for name, values in self._columns.items()}

    def _with(self, columns: dict[str, Any]) -> Self:
        """Gives the same rows with other columns. They share the codes of those that stay the same."""
        rows = type(self)(columns, self.index)
        rows._codes = self._codes
        return rows

    def coded(self, field: Text) -> tuple[Integers, list[str]]:
        """Gives each row's position among a column's distinct texts, and those texts.

        They are kept, since a calibration asks for the same ones thousands of times.
        """
        if (stored := self.stored(field.name)) is None:
            return np.zeros(len(self), np.intp), [""]
        if (known := self._codes.get(field.name)) is None or known[0] is not stored:
            codes, texts = pd.factorize(field.read(stored, len(self)))
            known = self._codes[field.name] = stored, codes.astype(np.int32), texts.to_numpy().tolist()
        return known[1].astype(np.intp), known[2]

    def has(self, *parts: Part) -> bool:
        """Tells whether any column of these parts is present."""
        return any(name in self._columns for name in names_of(*parts))

    def __getitem__(self, rows: Flags | Integers | slice) -> Self:
        return type(self)({name: values[rows] for name, values in self._all().items()}, self.index[rows])

    def at(self, rows: Integers) -> Self:
        """Gives the rows at these positions, numbered anew. The position -1 gives a blank row."""
        found = {
            name: pd.api.extensions.take(own, rows, allow_fill=True) for name, own in self._all().items()
        }
        return type(self)(found, pd.RangeIndex(len(rows)))

    def matching(self, keys: Keyed) -> Self:
        """Gives the row of each of these keys, which is blank where there is none."""
        return self.at(rows_of_keys(self, keys))

    def renumbered(self) -> Self:
        return type(self)(self._all(), pd.RangeIndex(len(self)))

    def changed(self, **columns: Any) -> Self:
        """Adds or replaces columns. A list of arrays, or a matrix, has one for each day of the week ahead."""
        found = self._all()
        for name, values in columns.items():
            if not isinstance(getattr(type(self), name, None), Field):
                raise TypeError(f"{type(self).__name__} has no column {name}")
            if np.isscalar(values):
                values = np.full(len(self), values)
            days = values if isinstance(values, list) else list(values.T) if values.ndim == 2 else [values]
            found |= {f"{name}_{day}" if day else name: _as_array(own) for day, own in enumerate(days)}
        return self._with(found)

    def with_columns_of(self, other: "Columnar", *parts: Part) -> Self:
        """Takes over those of the parts' columns that other rows, in the same order, have."""
        return self.changed(
            **{name: other.stored(name) for name in names_of(*parts) if name in other._columns}
        )

    def without(self, *parts: Part) -> Self:
        gone = names_of(*parts)
        return self._with({name: own for name, own in self._all().items() if name not in gone})

    def blanked(self, rows: Flags, *fields: Field[Any]) -> Self:
        """Blanks some cells of those of these columns that are present."""
        kept = np.where(rows, -1, np.arange(len(self)))
        names = (field.name for field in fields if self.has(field))
        return self.changed(
            **{name: pd.api.extensions.take(self.stored(name), kept, allow_fill=True) for name in names}
        )

    def by_day(self, field: Number, blank: float | Floats = np.nan) -> Floats:
        """Gives a column for each day of the week ahead, or just one where a figure holds for the week."""
        names = [field.name, *(f"{field.name}_{day}" for day in _LATER_DAYS)]
        names = names if names[1] in self._columns else names[:1]
        return np.column_stack([filled(field.read(self.stored(name), len(self)), blank) for name in names])

    def on_day(self, day: int) -> Self:
        """Gives the rows with the figures of a later day of the week in place of the first day's."""
        found, suffix = self._all(), f"_{day}"
        found |= {name.removesuffix(suffix): own for name, own in found.items() if name.endswith(suffix)}
        return self._with(found)

    def for_the_week(self) -> Self:
        """Keeps the figures of the first day alone."""
        later = tuple(f"_{day}" for day in _LATER_DAYS)
        found = {name: own for name, own in self._all().items() if not name.endswith(later)}
        return self._with(found)

    def arrays(self, *parts: Part) -> dict[str, Any]:
        """Gives those of the parts' columns that are present, as they were given."""
        return {name: self.stored(name) for name in names_of(*parts) if name in self._columns}

    def frame(self, *parts: Part) -> pd.DataFrame:
        """Gives the keys and the columns of these parts as a frame, for a join or a table."""
        return pd.DataFrame(self.arrays(Columnar, *parts), self.index)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._all(), self.index)

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        """Puts rows end to end, and numbers them anew."""
        return cls(join_frames([piece.to_frame() for piece in pieces])).renumbered()

    def ranks(self, field: Text) -> Integers:
        """Gives each row the place of its text among the column's distinct ones, in sorted order."""
        codes, texts = self.coded(field)
        return np.argsort(np.argsort(np.array(texts, object)))[codes]

    def in_order(self, *fields: Text) -> Integers:
        """Gives the positions that would sort the rows by these columns."""
        return np.lexsort([self.ranks(field) for field in fields[::-1]])
