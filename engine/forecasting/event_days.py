"""Which event holds on each day of a series, and the factor on its demand in the past and ahead."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.origin import WEEK, Origin, codes_of
from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers, compiled
from fillpoint.engine.sales import EventEffects, History
from fillpoint.schemas.tables import KEYS


class Spans(NamedTuple):
    """One partition's events, in a list for all stores, one for each store, and one for each series."""

    start: Integers
    stop: Integers
    kind: Integers
    group: Integers
    uplift: Floats
    priority: Floats
    list_start: Integers
    series_store: Integers
    series_group: Integers


class Covered(NamedTuple):
    """By series and stretch of days ahead: the mean factor of events, and its standard deviation."""

    factor: Floats
    deviation: Floats


def spans_of(history: History, origin: Origin) -> Spans:
    """Gathers the events that apply to a partition's series, as arrays for the kernels."""
    events = origin.chain.events
    stores = len(origin.calendar.selling)
    assert events is not None
    spans = events.spans.assign(owner=events.spans["store"] + 1)
    if history.events is not None:
        series = history.series.frame().assign(owner=1 + stores + np.arange(len(history.series)), group=-1)
        is_local = history.events["store"] != ""
        anywhere = history.events[~is_local].drop(columns="store").merge(series, on="sku")
        spans = pd.concat([spans, history.events[is_local].merge(series, on=KEYS), anywhere])
    spans = spans.sort_values("owner", kind="stable")
    start, stop, kind, group = (spans[name].to_numpy(np.int64, copy=True) for name in Spans._fields[:4])
    uplift, priority = (spans[name].to_numpy(np.float64, copy=True) for name in ("uplift", "priority"))
    list_start = np.searchsorted(spans["owner"], np.arange(2 + stores + len(history.series)))
    return Spans(start, stop, kind, group, uplift, priority, list_start, *codes_of(history.series))


@compiled
def find_events(spans: Spans, row: int, first_day: int, holding: Integers) -> None:
    """Writes to `holding` the span that holds on each day of a series from `first_day` on, or -1."""
    holding[:] = -1
    for owner in (0, 1 + spans.series_store[row], len(spans.list_start) - 1 - len(spans.series_store) + row):
        for span in range(spans.list_start[owner], spans.list_start[owner + 1]):
            if spans.group[span] < 0 or spans.group[span] == spans.series_group[row]:
                end = min(spans.stop[span] - first_day, len(holding))
                for day in range(max(spans.start[span] - first_day, 0), end):
                    if holding[day] < 0 or spans.priority[span] > spans.priority[holding[day]]:
                        holding[day] = span


@compiled
def _past_effects(spans: Spans, edges: Integers, uplift: Floats) -> tuple[Numbers, Flags]:
    """Gives each series' mean factor in each past period, and whether a listed event explains the period."""
    shape = (len(uplift), len(edges) - 1)
    factor = np.empty(shape, np.float32)
    explains = np.zeros(shape, np.bool_)
    holding = np.empty(edges[-1] - edges[0], np.int64)
    for row in range(len(uplift)):
        find_events(spans, row, edges[0], holding)
        for period in range(shape[1]):
            total = 0.0
            for span in holding[edges[period] - edges[0] : edges[period + 1] - edges[0]]:
                if span < 0:
                    total += 1.0
                    continue
                total += (
                    uplift[row, spans.kind[span]] if math.isnan(spans.uplift[span]) else spans.uplift[span]
                )
                explains[row, period] |= spans.priority[span] >= 1.0  # holidays rank below 1
            factor[row, period] = max(total / (edges[period + 1] - edges[period]), 0.05)
    return factor, explains


def past_effects(spans: Spans, edges: Integers, uplift: Floats) -> EventEffects:
    """Gives the factor that events had on each series' demand, in each past period.

    `uplift` is by series and kind of event. An uplift that the planner states wins over it.
    """
    return EventEffects(*_past_effects(spans, edges, uplift))


@compiled
def _factors_ahead(
    spans: Spans,
    uplifts: tuple[Floats, Floats],
    starts: Integers,
    days: Floats,
    weekday: Floats,
    error: float,
) -> Floats:
    """Gives the mean factor of the events over each stretch of days ahead, and its deviation."""
    found = np.zeros((2, len(days), len(starts)))
    first_day = starts.min()
    holding = np.empty(int(days.max()) + starts.max() - first_day + 1, np.int64)
    for row in range(len(days)):
        find_events(spans, row, first_day, holding)
        for column, start in enumerate(starts):
            total = factors = 1e-9
            for day in range(math.ceil(days[row, column])):
                weight = weekday[spans.series_store[row], (start - starts[0] + day) % WEEK] * min(
                    days[row, column] - day, 1.0
                )
                span, factor, variance = holding[start - first_day + day], 1.0, 0.0
                if span >= 0 and math.isnan(spans.uplift[span]):
                    factor = uplifts[0][row, spans.kind[span]]
                    variance = uplifts[1][row, spans.kind[span]]
                elif span >= 0:
                    factor = spans.uplift[span]
                total += weight
                factors += weight * factor
                found[1, row, column] += weight * math.sqrt(variance + (error * (factor - 1.0)) ** 2)
            found[0, row, column], found[1, row, column] = factors / total, found[1, row, column] / total
    return found


def factors_ahead(
    spans: Spans, uplifts: tuple[Floats, Floats], origin: Origin, offsets: Integers, days: Floats
) -> Covered | None:
    """Gives the events' factor over each series' `days`, from each of the `offsets`, of which the first is 0.

    `days` has a row for each series, and may have a column for each offset. `uplifts` are the factors by
    series and kind of event, and their variances.
    """
    if not len(offsets):
        return None
    error = origin.chain.tuning.uplifts.error
    days = days * np.ones(len(offsets))
    return Covered(
        *_factors_ahead(spans, uplifts, origin.as_of + offsets, days, origin.weekday_weights, error)
    )
