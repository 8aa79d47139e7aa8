"""Reads the events, and sends those of single SKUs to their histories."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from fillpoint.engine.items import describe_sources, join_exceptions, labels, sort_out
from fillpoint.engine.numerics import Flags
from fillpoint.engine.partitions import Partitions, join_frames
from fillpoint.engine.sales import SPAN_COLUMNS, Chain, Events, History, as_spans, holiday_spans, kind_names
from fillpoint.schemas.tables import KEYS


def _general(events: pd.DataFrame) -> pd.DataFrame:
    return events[events["sku"] == ""]


def _kinds_in(events: pd.DataFrame) -> set[str]:
    return set(kind_names(events[events["fault"].isna()])) - {""}


def _sorted_out(
    events: pd.DataFrame, is_unknown: Flags, stores: list[str], groups: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Parts the events that can be used from those that are listed as exceptions."""
    place = describe_sources(events)
    refusals = [
        (events["fault"].notna(), events["fault"]),
        (events["end"] < events["start"], place + "the event ends before it starts; swap the dates"),
        (is_unknown, place + "the event names a SKU that is not in the items; correct it"),
        (
            ~events["store"].isin(["", *stores]),
            place + "the event names a store that has no series; correct it",
        ),
        (
            ~events["group"].fillna("").isin(["", *groups]),
            place + "the event names a group that no item has; correct it",
        ),
    ]
    return sort_out(events, [(applies, "bad-event", detail) for applies, detail in refusals])


def _attach(
    history: History,
    events: pd.DataFrame,
    items: pd.DataFrame,
    names: list[str],
    stores: list[str],
    groups: list[str],
) -> tuple[History, pd.DataFrame]:
    """Adds the events of single SKUs to a partition's history. Also gives the bad rows."""
    of_skus = events[events["sku"] != ""]
    of_skus, listed = _sorted_out(of_skus, ~of_skus["sku"].isin(items["sku"].unique()), stores, groups)
    return replace(history, events=as_spans(of_skus, names)[[*KEYS, *SPAN_COLUMNS]]), listed


def _with_more(listed: pd.DataFrame, more: pd.DataFrame | None) -> pd.DataFrame:
    return listed if more is None else join_exceptions([listed, more])


def with_listed(exceptions: Partitions[pd.DataFrame], listed: pd.DataFrame) -> Partitions[pd.DataFrame]:
    """Adds exceptions that are of no single SKU."""
    return exceptions.map(_with_more, each=[listed, *[None] * (len(exceptions) - 1)])


def with_events(
    chain: Chain,
    events: Partitions[pd.DataFrame],
    items: Partitions[pd.DataFrame],
) -> tuple[Chain, Partitions[pd.DataFrame]]:
    """The chain with its events, and as exceptions those that cannot be used."""
    stores = chain.trading.stores
    names = sorted(set().union(*events.collect(_kinds_in)))
    general = join_frames(events.collect(_general))
    general, listed = _sorted_out(general, np.zeros(len(general), bool), stores, chain.groups)
    codes = {
        column: np.where(
            labels(general, column) == "", -1, pd.Index(known).get_indexer(labels(general, column))
        )
        for column, known in (("store", stores), ("group", chain.groups))
    }
    shared = Events(names, as_spans(general, names)[SPAN_COLUMNS].assign(**codes), is_planned=True)
    attached = chain.histories.map(_attach, names, stores, chain.groups, beside=[events, items])
    exceptions = with_listed(attached.map(itemgetter(1)), listed)
    return replace(chain, histories=attached.map(itemgetter(0)), events=shared), exceptions


def with_holidays(chain: Chain, code: str, end: int) -> Chain:
    spans = holiday_spans(code, chain.trading.first_day, end + chain.horizons.longest)
    known = chain.events or Events([], spans[:0], is_planned=False)
    kind, names = pd.factorize(spans["name"], sort=True)
    spans = pd.concat([known.spans, spans.assign(kind=known.kinds + kind)], ignore_index=True).drop(
        columns="name"
    )
    return replace(chain, events=replace(known, names=[*known.names, *names], spans=spans))
