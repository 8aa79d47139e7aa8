"""Finds the stretches in which a store's stock history or its in_stock flags have stopped or gone flat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.sales import OUT_OF_STOCK, Calendar, Chain, History, date_of
from fillpoint.schemas.errors import named

# A feed is flat where this share of the selling series say the same, over at least so many sales.
_FLAT_SHARE, _FEWEST_SALES = 0.9, 20
_LEAST_SILENT_DAYS, _LEAST_SOLD_OUT_DAYS = 7, 3


def _stretches(is_inside: Flags) -> Iterator[slice]:
    turns = np.flatnonzero(np.diff(is_inside, prepend=False, append=False))
    return map(slice, turns[::2], turns[1::2])


def _finding(feed: str, is_faulty: Flags, chain: Chain, calendar: Calendar) -> list[str]:
    """Names the faulty stretches, the latest first."""
    edges = calendar.edges
    spans = [
        (span.stop, f"{store} {date_of(edges[span.start])} to {date_of(edges[span.stop] - 1)}".strip())
        for store, periods in zip(chain.trading.stores, is_faulty, strict=True)
        for span in _stretches(periods)
    ]
    texts = [text for _, text in sorted(spans, reverse=True)]
    return [
        f"{feed} while sales go on, so it is not used for these days: {named(texts)}. Check its feed."
    ] * bool(spans)


def faulty_stock_periods(counts: Floats, chain: Chain, calendar: Calendar) -> tuple[Flags, list[str]]:
    """Finds where a stock history cannot be believed, by store and period, and gives a warning.

    `counts` has three layers by store and period: the rows, those that follow a sale, and those of them that
    repeat the row before.
    """
    is_faulty = np.zeros(counts.shape[1:], bool)
    for store, (rows, moves, repeats) in enumerate(counts.swapaxes(0, 1)):
        if not len(listed := np.flatnonzero(rows)):
            continue
        for span in _stretches(repeats >= _FLAT_SHARE * moves):
            if moves[span].sum() >= _FEWEST_SALES:
                # The first of the equal rows differs from the one before it, and is as false as the rest.
                is_faulty[store, max(span.start - 1, listed[0]) : span.stop] = True
        usual_gap = np.median(np.diff(listed)) if len(listed) > 1 else np.inf
        for span in _stretches(rows == 0):
            is_long = span.stop - span.start > max(_LEAST_SILENT_DAYS / calendar.period_days, 3 * usual_gap)
            if span.start and is_long and calendar.selling[store, span].sum() >= _FEWEST_SALES:
                is_faulty[store, span] = True
    return is_faulty, _finding("The stock history stands still or is missing", is_faulty, chain, calendar)


def _flagged_cells(history: History, edges: Integers) -> tuple[History, Integers, Integers]:
    """Gives the compacted history, its out-of-stock entries, and for each its cell by store and period."""
    history = history.compacted()
    entries = history.entries
    flagged = np.flatnonzero(
        (entries.flags & OUT_OF_STOCK > 0) & (entries.day >= edges[0]) & (entries.day < edges[-1])
    )
    store = history.series.store_code[np.searchsorted(entries.end, flagged, side="right")]
    return (
        history,
        flagged,
        store * (len(edges) - 1) + np.searchsorted(edges, entries.day[flagged], side="right") - 1,
    )


def _sold_out(history: History, edges: Integers, size: int) -> Integers:
    history, flagged, cells = _flagged_cells(history, edges)
    return np.bincount(cells[history.entries.quantity[flagged] > 0], minlength=size)


def _without_flags(history: History, edges: Integers, is_faulty: Flags) -> History:
    history, flagged, cells = _flagged_cells(history, edges)
    flags = history.entries.flags.copy()
    flags[flagged[is_faulty.ravel()[cells]]] ^= OUT_OF_STOCK
    return replace(history, entries=history.entries._replace(flags=flags))


def without_stuck_flags(chain: Chain, calendar: Calendar) -> tuple[Chain, list[str]]:
    """Clears in_stock where it says for days that all is sold out, in a store where that is not usual."""
    selling = calendar.selling
    sold_out = np.sum(chain.histories.collect(_sold_out, calendar.edges, selling.size), axis=0).reshape(
        selling.shape
    )
    is_faulty = np.zeros(selling.shape, bool)
    for store, is_out in enumerate(sold_out >= _FLAT_SHARE * selling):
        if 2 * sold_out[store, ~is_out].sum() < selling[store, ~is_out].sum():
            for span in _stretches(is_out):
                days = np.count_nonzero(selling[store, span]) * calendar.period_days
                is_faulty[store, span] = (
                    days >= _LEAST_SOLD_OUT_DAYS and selling[store, span].sum() >= _FEWEST_SALES
                )
    if not is_faulty.any():
        return chain, []
    cleared = replace(chain, histories=chain.histories.map(_without_flags, calendar.edges, is_faulty))
    return cleared, _finding("The column in_stock says that all is out of stock", is_faulty, chain, calendar)
