"""Stores and groups, as the codes by which sums are taken."""

from typing import NamedTuple

import numpy as np

from fillpoint.engine.items.rows import Rows
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, key_fractions
from fillpoint.schemas.errors import InputError


class Scopes(NamedTuple):
    """The sets of items over which sums are taken: the chain, or each store or group."""

    column: str | None
    names: list[str]

    def codes(self, items: Rows) -> Integers:
        if self.column is None:
            return np.zeros(len(items), np.intp)
        own_codes, own_names = items.coded(getattr(Rows, self.column))
        known = {name: code for code, name in enumerate(self.names)}
        return np.array([known.get(name, -1) for name in own_names], np.intp)[own_codes]


CHAIN = Scopes(None, ["chain"])


def _distinct(items: Rows, column: str) -> list[str]:
    return list(getattr(items, column).unique())


def find_scopes(items: Partitions[Rows], column: str) -> Scopes:
    if column == "chain":
        return CHAIN
    return Scopes(column, sorted({name for names in items.collect(_distinct, column) for name in names}))


def check_names(scopes: Scopes, names: list[str], option: str) -> None:
    """Refuses an option that names a store or group which no item has."""
    if unknown := sorted(set(names) - set(scopes.names)):
        known = ", ".join(repr(name) for name in scopes.names[:12]) + (
            ", ..." if len(scopes.names) > 12 else ""
        )
        raise InputError(
            f"{option} names the {scopes.column} {unknown[0]!r}, which no item has; there are {known}"
        )


def fractions_of(items: Rows) -> Floats:
    """Gives each row's `key_fraction`, also where the rows do not carry it."""
    return items.key_fraction if items.has(Rows.key_fraction) else key_fractions(items)
