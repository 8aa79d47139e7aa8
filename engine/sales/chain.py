"""Joins sales to items, and keeps what all partitions share: the stores, groups and trading days."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fillpoint.engine.items import Scopes, distinct_rows, item_rows, join_exceptions, screen, sort_out
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import InlinePool, Partitions, inline, key_fractions
from fillpoint.engine.sales.calendar import Trading, count_trading
from fillpoint.engine.sales.history import NEVER, History
from fillpoint.engine.sales.periods import Periods
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.tables import ITEMS, KEYS

Result = TypeVar("Result")

_FIRSTS = ["first_row", "first_sale", "first_fraction"]


@dataclass(frozen=True)
class Chain:
    histories: Partitions[History]
    """With screened item columns, `store_code`, `group_code`, `key_fraction`, and `is_listed`:
    whether the items place it in its store, so that it exists before its first sale."""
    trading: Trading
    groups: list[str]

    def in_place(self, work: Callable[..., Result], *arguments: Any) -> Partitions[Result]:
        """work(chain, *arguments) for each partition as a chain of its own, without a message per round."""
        return self.histories.map(
            _alone, replace(self, histories=Partitions(InlinePool(), [])), work, *arguments
        )


def _alone(history: History, chain: Chain, work: Callable[..., Result], *arguments: Any) -> Result:
    return work(replace(chain, histories=inline(history)), *arguments)


class Matching(NamedTuple):
    has_sales: bool
    only_store: str | None
    """Where the sales are of one store, named or not, rows without a store belong to it."""
    skipped_stores: list[str]


def match_items(
    sales: tuple[History, pd.DataFrame], items: pd.DataFrame, options: ModelOptions, matching: Matching
) -> tuple[History, pd.DataFrame]:
    """The series that can be planned, and the exceptions.

    `items`, and the frame beside the history, have a `fault` that says what could not be read.
    """
    (history, faults), items = sales, distinct_rows(items)
    sold = history.series.assign(entry=np.arange(len(history.series)))
    if matching.only_store is not None:
        sold = sold.assign(store=matching.only_store)
        faults = faults.assign(store=faults["store"].mask(faults["store"] == "", matching.only_store))
    own, general = items[items["store"] != ""], items[items["store"] == ""]
    is_placed = general["sku"].isin(pd.concat([sold["sku"], own["sku"], faults["sku"]]).unique())
    unsold = general[~is_placed].assign(store=matching.only_store or "")
    listed = pd.concat([own[KEYS], unsold[KEYS], faults[KEYS]]).drop_duplicates()
    series = sold.merge(listed, how="outer", on=KEYS) if len(listed) else sold
    rows = item_rows(series, own, general).assign(
        **series[_FIRSTS].fillna(NEVER).astype(np.int32),
        entry=series["entry"].fillna(len(sold)).astype(np.intp),
    )
    rows["is_listed"] |= matching.only_store is not None or not matching.has_sales

    misread = (
        rows[KEYS].merge(faults.drop_duplicates(KEYS), how="left", on=KEYS)["fault"] if len(faults) else None
    )
    is_storeless = (rows["store"] == "") & matching.has_sales & (matching.only_store is None)
    refusals = [
        (rows["store"].isin(matching.skipped_stores), "skipped-store", "its store is in --skip-stores"),
        (misread is not None and misread.notna(), "bad-sales", misread),
        (rows["source_row"].isna(), "no-item", "it has sales but no row in items; add one"),
        (rows["fault"].notna(), "bad-item", rows["fault"]),
        (is_storeless, "no-store", "no store has sold it; give it a row for each store that should stock it"),
    ]
    rows, exceptions = sort_out(rows, refusals)
    usable, refused = screen(rows, options, awaits_demand=matching.has_sales)

    entry = usable["entry"].to_numpy()
    begin, end = (np.append(bound, 0)[entry] for bound in (history.entries.begin, history.entries.end))
    kept = [name for name in (*ITEMS.names, *_FIRSTS, "is_listed") if name in usable]
    matched = History(usable[kept].reset_index(drop=True), history.entries._replace(begin=begin, end=end))
    return matched, join_exceptions([exceptions, refused])


def _names(history: History) -> tuple[set[str], set[str]]:
    groups = history.series["group"].fillna("").unique() if "group" in history.series else [""]
    return set(history.series["store"].unique()), set(groups)


def _coded(history: History, stores: Scopes, groups: Scopes) -> History:
    codes = {"store_code": stores.codes(history.series), "group_code": groups.codes(history.series)}
    return History(
        history.series.assign(**codes, key_fraction=key_fractions(history.series)), history.entries
    )


def _add(counts: list[Integers]) -> Integers:
    return np.asarray(np.sum(counts, axis=0))


def assemble(histories: Partitions[History], periods: Periods, first_day: int, end: int) -> Chain:
    """Trading is counted from `first_day` up to `end`."""
    names = histories.collect(_names)
    stores, groups = (sorted(set().union(*(own[side] for own in names))) for side in range(2))
    coded = histories.map(_coded, Scopes("store", stores), Scopes("group", groups))
    counts = coded.map(count_trading, len(stores), first_day, max(end - first_day, 0)).reduce(_add)
    return Chain(coded, Trading(stores, periods, first_day, counts), groups)
