"""Stores and groups, as the codes by which sums are taken."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items.columns import labels
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions
from fillpoint.schemas.errors import InputError


class Scopes(NamedTuple):
    """The sets of items over which sums are taken: the chain, or each store or group."""

    column: str | None
    names: list[str]

    def codes(self, items: pd.DataFrame) -> Integers:
        if self.column is None:
            return np.zeros(len(items), np.intp)
        own_codes, own_names = pd.factorize(labels(items, self.column))
        return np.asarray(pd.Index(self.names).get_indexer(own_names)[own_codes], np.intp)


CHAIN = Scopes(None, ["chain"])


def _distinct(items: pd.DataFrame, column: str) -> list[str]:
    return list(labels(items, column).unique())


def find_scopes(items: Partitions[pd.DataFrame], column: str) -> Scopes:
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
