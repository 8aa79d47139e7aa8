"""A chain of series, with what all its partitions share: the stores, groups and trading days."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, Scopes, with_defaults
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import InlinePool, Partitions, inline, key_fractions, pair_hashes
from fillpoint.engine.sales.calendar import Trading, count_trading
from fillpoint.engine.sales.events import Events
from fillpoint.engine.sales.history import History
from fillpoint.engine.sales.periods import Periods
from fillpoint.engine.sales.tuning import Tuning
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.tables import ITEMS

Result = TypeVar("Result")


class Horizons(NamedTuple):
    """The protection intervals of the rows of the items, in whole days."""

    mean: int
    longest: int


def _horizon_sums(items: pd.DataFrame, options: ModelOptions) -> tuple[int, int, int]:
    days = Rows(with_defaults(items, options)).protection_days
    days = np.ceil(days[(days >= 0) & (days <= 2 * ITEMS["review_days"].most)])
    return len(days), int(days.sum()), int(days.max(initial=1))


def horizons_of(items: Partitions[pd.DataFrame], options: ModelOptions) -> Horizons:
    counts, sums, longest = zip(*items.collect(_horizon_sums, options), strict=True)
    return Horizons(max(sum(sums) // max(sum(counts), 1), 1), max(longest))


@dataclass(frozen=True)
class Chain:
    histories: Partitions[History]
    """With screened item columns, and their `Placement`."""
    trading: Trading
    groups: list[str]
    horizons: Horizons
    events: Events | None = None
    suppliers: list[str] | None = None
    """Given with receipts."""
    depots: dict[str, set[str]] = field(default_factory=dict)
    """With the stores of each."""
    tuning: Tuning = field(default_factory=Tuning)
    is_dated: bool = False
    """Whether it has closures, first or last days of sale, or forecasts of the planner's."""
    has_firm_orders: bool = False
    has_terms: bool = False
    likes: pd.DataFrame | None = None
    """Each `sku` with its `like_sku`."""
    overrides: pd.DataFrame | None = None
    """The usable rows of that table, the widest first."""
    shut: pd.DataFrame | None = None
    """Each `store` with a `start` and an `end` between which it is known to be shut."""

    def in_place(self, work: Callable[..., Result], *arguments: Any) -> Partitions[Result]:
        """Calls work(chain, *arguments) on each partition as a chain of its own, which saves messages."""
        return self.histories.map(
            _alone, replace(self, histories=Partitions(InlinePool(), [])), work, *arguments
        )


def _alone(history: History, chain: Chain, work: Callable[..., Result], *arguments: Any) -> Result:
    return work(replace(chain, histories=inline(history)), *arguments)


def _names(history: History) -> tuple[set[str], set[str], set[tuple[str, str]]]:
    """Gives a partition's stores and groups, and each depot with each of its stores."""
    series = history.series
    routes = set[tuple[str, str]]()
    if series.has(Rows.supplied_by):
        first = ~pd.Index(pair_hashes(series.supplied_by, series.store)).duplicated() & (
            series.supplied_by != ""
        )
        routes = set(zip(series.supplied_by[first], series.store[first], strict=True))
    return set(series.store.unique()), set(series.group.unique()), routes


def _coded(history: History, stores: Scopes, groups: Scopes) -> History:
    codes = {"store_code": stores.codes(history.series), "group_code": groups.codes(history.series)}
    return History(
        history.series.changed(**codes, key_fraction=key_fractions(history.series)), history.entries
    )


def _trading(history: History, stores: int, first_day: int, days: int) -> Integers:
    return count_trading(history, history.series.store_code, stores, first_day, days)


def _add(counts: list[Integers]) -> Integers:
    return np.asarray(np.sum(counts, axis=0))


def assemble(
    histories: Partitions[History], periods: Periods, horizons: Horizons, first_day: int, end: int
) -> Chain:
    """Makes a chain of the partitions' histories, with its trading counted from `first_day` up to `end`."""
    names = histories.collect(_names)
    stores, groups, routes = (sorted(set().union(*side)) for side in zip(*names, strict=True))
    depots = {
        depot: {store for _, store in supplied}
        for depot, supplied in itertools.groupby(routes, itemgetter(0))
    }
    coded = histories.map(_coded, Scopes("store", stores), Scopes("group", groups))
    counts = coded.map(_trading, len(stores), first_day, max(end - first_day, 0)).reduce(_add)
    if depots:
        horizons = horizons._replace(longest=2 * horizons.longest)  # a depot looks past its stores' horizon
    return Chain(coded, Trading(stores, periods, first_day, counts), groups, horizons, depots=depots)


def recounted(chain: Chain, histories: Partitions[History]) -> Chain:
    """The chain with other sales of the same series."""
    trading = chain.trading
    counts = histories.map(_trading, len(trading.stores), trading.first_day, trading.counts.shape[-1]).reduce(
        _add
    )
    return replace(chain, histories=histories, trading=replace(trading, counts=counts))


def _count(history: History) -> int:
    return len(history.series)


def series_count(chain: Chain) -> int:
    return sum(chain.histories.collect(_count))
