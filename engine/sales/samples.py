"""Samples of a chain's series, drawn by key, each worked on as a chain of its own."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions, sku_fractions
from fillpoint.engine.sales.chain import Chain
from fillpoint.engine.sales.history import History, join_histories

Result = TypeVar("Result")


class Sample(NamedTuple):
    most: int
    """About how many series of each scope, of those that had sold by the date."""
    scope: str = "chain"
    stores: list[str] | None = None
    """By default all."""
    keeps_skus_whole: bool = False
    """Then all stores of a SKU are drawn together, whatever their forecast."""


def _scope_codes(history: History, sample: Sample) -> Integers:
    """Gives each series' scope, or -1 where it is not eligible.

    Those with the user's own forecast say nothing about ours.
    """
    series = history.series
    if sample.keeps_skus_whole:
        return np.zeros(len(series), np.intp)
    is_eligible = np.isnan(series.demand_mean) | np.isnan(series.stated_deviation)
    if sample.stores is not None:
        is_eligible &= series.store.isin(sample.stores)
    return np.where(
        is_eligible, 0 if sample.scope == "chain" else getattr(series, f"{sample.scope}_code"), -1
    )


def _count_started(history: History, sample: Sample, dates: list[int], scopes: int) -> Integers:
    """Counts the series that had sold by each date, by scope."""
    codes = _scope_codes(history, sample)
    counts = np.zeros((len(dates) + 1, scopes + 1), np.int64)
    np.add.at(counts, (np.searchsorted(dates, history.series.first_sale, side="right"), codes), 1)
    return counts.cumsum(axis=0)[:-1, :-1]


def _sampled(history: History, sample: Sample, shares: tuple[float, ...]) -> History:
    share = np.array([*shares, 0.0])[_scope_codes(history, sample)]
    series = history.series
    fractions = sku_fractions(series) if sample.keeps_skus_whole else series.key_fraction
    return history.subset(fractions < share).compacted()


def on_samples(
    chain: Chain, sample: Sample, work: Callable[..., list[Result]], dates: list[int], *arguments: Any
) -> list[Result]:
    """Draws a sample for each date, and gives the results of work(sample, dates, *arguments) on a worker."""
    scopes = {"chain": 1, "store": len(chain.trading.stores), "group": len(chain.groups)}[sample.scope]
    started = np.sum(chain.histories.collect(_count_started, sample, dates, scopes), axis=0)
    shares = map(tuple, 0.5 ** np.ceil(np.log2(np.maximum(started / sample.most, 1))))
    pending = []
    for own_shares, same_sample in itertools.groupby(zip(shares, dates, strict=True), itemgetter(0)):
        drawn: Partitions[History] = chain.histories.map(_sampled, sample, own_shares).merge(join_histories)
        pending.append(
            replace(chain, histories=drawn).in_place(work, [day for _, day in same_sample], *arguments)
        )
    return [result for task in pending for result in task.fetch()[0]]
