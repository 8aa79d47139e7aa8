"""Which event holds on each day of a series, and what the events then do to its past and to its days
ahead.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, compiled
from fillpoint.engine.sales import (
    OUT_OF_STOCK,
    PROMOTION,
    Entries,
    Events,
    History,
    expand,
    leave_out,
    take_back,
)
from fillpoint.schemas.tables import KEYS

WEEK = 7
# An uplift that the planner states, or that history shows clearly, is still off by this share of its excess.
_EXCESS_ERROR = 0.25
_BASE_HALF_LIFE = 14.0


class Spans(NamedTuple):
    start: Integers
    stop: Integers
    kind: Integers
    group: Integers
    uplift: Floats
    priority: Floats
    bounds: Integers
    """Where each list begins: that for all stores, one for each store, and one for each series."""
    stores: int


def spans_of(history: History, events: Events | None, stores: int) -> Spans:
    if events is None:
        none = np.zeros(0, np.int64)
        return Spans(none, none, none, none, np.zeros(0), np.zeros(0), none, stores)
    spans = events.spans.assign(owner=events.spans["store"] + 1)
    if history.events is not None:
        series = history.series[KEYS].assign(owner=1 + stores + np.arange(len(history.series)), group=-1)
        anywhere = history.events[history.events["store"] == ""].drop(columns="store")
        own = [
            history.events[history.events["store"] != ""].merge(series, on=KEYS),
            anywhere.merge(series, on="sku"),
        ]
        spans = pd.concat([spans, *own])
    spans = spans.sort_values("owner", kind="stable")
    start, stop, kind, group = (spans[name].to_numpy(np.int64, copy=True) for name in Spans._fields[:4])
    uplift, priority = (spans[name].to_numpy(np.float64, copy=True) for name in ("uplift", "priority"))
    bounds = np.searchsorted(spans["owner"], np.arange(2 + stores + len(history.series)))
    return Spans(start, stop, kind, group, uplift, priority, bounds, stores)


@compiled
def paint(spans: Spans, row: int, store: int, group: int, first_day: int, winner: Integers) -> None:
    """The span that holds on each day from `first_day` on, or -1."""
    winner[:] = -1
    for owner in (0, 1 + store, 1 + spans.stores + row):
        for span in range(spans.bounds[owner], spans.bounds[owner + 1]):
            if spans.group[span] < 0 or spans.group[span] == group:
                for day in range(
                    max(spans.start[span] - first_day, 0), min(spans.stop[span] - first_day, len(winner))
                ):
                    if winner[day] < 0 or spans.priority[span] > spans.priority[winner[day]]:
                        winner[day] = span


@compiled
def _base_between(
    sold: Floats, exposure: Floats, share: Floats, start: int, decay: float, sums: Floats
) -> None:
    """Sales and exposure of the periods without an event, weighted by their nearness on both sides."""
    sums[:] = 0.0
    for first, stop, direction in ((start, len(sold), 1), (len(sold) - 1, start - 1, -1)):
        total = weight = 0.0
        for period in range(first, stop, direction):
            is_plain = share[period] == 0.0 and exposure[period] > 0.0
            total, weight = (
                total * decay + sold[period] * is_plain,
                weight * decay + exposure[period] * is_plain,
            )
            sums[0, period] += total
            sums[1, period] += weight


@compiled
def observe_events(
    entries: Entries,
    edges: Integers,
    lookup: Integers,
    exposures: Floats,
    store: Integers,
    group: Integers,
    spans: Spans,
    reach: Integers,
    seen: Floats,
    upcoming: Flags,
) -> None:
    """`seen` gets, by series and kind: what sold, what would have without the event, and its chance variance.

    `upcoming` marks the kinds without a stated uplift within `reach` days after the history.
    """
    count, days = exposures.shape[1], len(lookup)
    sold, exposure, share, marks = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count, np.uint8),
    )
    winner, sums = np.empty(days + reach.max(), np.int64), np.empty((2, count))
    decay = 0.5 ** min(days / count / _BASE_HALF_LIFE, 0.25)
    for row in range(len(store)):
        paint(spans, row, store[row], group[row], edges[0], winner)
        for span in winner[days : days + reach[row]]:
            if span >= 0 and math.isnan(spans.uplift[span]):
                upcoming[spans.kind[span]] = True
        expand(entries, row, edges[0], lookup, sold, marks)
        take_back(sold, days / count)
        for period in range(count):
            exposure[period], share[period] = exposures[store[row], period], 0.0
        for day in range(days):
            if winner[day] >= 0:
                share[lookup[day]] += 1.0 / (edges[lookup[day] + 1] - edges[lookup[day]])
                marks[lookup[day]] &= OUT_OF_STOCK
        start = leave_out(sold, exposure, marks)[0]
        _base_between(sold, exposure, share, start, decay, sums)
        squares = total = 0.0
        for period in range(start, count):
            if share[period] == 0.0 and exposure[period] > 0.0:
                squares += (sold[period] - exposure[period] * sums[0, period] / sums[1, period]) ** 2
                total += sold[period]
        for day in range(edges[start] - edges[0], days):
            period = lookup[day]
            if winner[day] >= 0 and exposure[period] > 0.0 and sums[1, period] > 0.0 and total > 0.0:
                length, base = (
                    edges[period + 1] - edges[period],
                    exposure[period] * sums[0, period] / sums[1, period],
                )
                weight, kind = sums[1, period] / (sums[1, period] + length), spans.kind[winner[day]]
                seen[0, row, kind] += (
                    weight * (sold[period] - base * (1.0 - share[period])) / (share[period] * length)
                )
                seen[1, row, kind] += weight * base / length
                seen[2, row, kind] += weight * base / length * squares / total / share[period]


@compiled
def lift_past(
    spans: Spans, store: Integers, group: Integers, edges: Integers, uplift: Floats
) -> tuple[Numbers, Integers]:
    """By series and period: the factor, and the flags that still count. An event explains a promotion."""
    shape = (len(store), len(edges) - 1)
    lift, kept = np.empty(shape, np.float32), np.full(shape, OUT_OF_STOCK | PROMOTION, np.uint8)
    winner = np.empty(edges[-1] - edges[0], np.int64)
    for row in range(len(store)):
        paint(spans, row, store[row], group[row], edges[0], winner)
        for period in range(shape[1]):
            total = 0.0
            for span in winner[edges[period] - edges[0] : edges[period + 1] - edges[0]]:
                if span < 0:
                    total += 1.0
                    continue
                total += (
                    uplift[row, spans.kind[span]] if math.isnan(spans.uplift[span]) else spans.uplift[span]
                )
                if spans.priority[span] >= 1.0:  # holidays rank below 1
                    kept[row, period] = OUT_OF_STOCK
            lift[row, period] = max(total / (edges[period + 1] - edges[period]), 0.05)
    return lift, kept


@compiled
def lift_ahead(
    spans: Spans,
    store: Integers,
    group: Integers,
    as_of: int,
    horizon: Floats,
    weekday: Floats,
    uplift: Floats,
    doubt: Floats,
) -> Floats:
    """By series and day of the week ahead, over the horizon from then: the mean factor and its deviation.

    One more column has those from a week ago. `weekday` weighs the days, by store and from `as_of` on.
    """
    found = np.zeros((2, len(store), WEEK + 1))
    winner = np.empty(int(horizon.max()) + 2 * WEEK + 1, np.int64)
    for row in range(len(store)):
        paint(spans, row, store[row], group[row], as_of - WEEK, winner)
        for column in range(WEEK + 1):
            first, worth = (WEEK + column) * (column < WEEK), 1e-9
            found[0, row, column] = worth
            for day in range(first, first + math.ceil(horizon[row])):
                weight, span = (
                    weekday[store[row], day % WEEK] * min(first + horizon[row] - day, 1.0),
                    winner[day],
                )
                factor, variance = 1.0, 0.0
                if span >= 0 and math.isnan(spans.uplift[span]):
                    factor, variance = uplift[row, spans.kind[span]], doubt[row, spans.kind[span]]
                elif span >= 0:
                    factor = spans.uplift[span]
                worth += weight
                found[0, row, column] += weight * factor
                found[1, row, column] += weight * math.sqrt(variance + (_EXCESS_ERROR * (factor - 1.0)) ** 2)
            found[0, row, column] /= worth
            found[1, row, column] /= worth
    return found
