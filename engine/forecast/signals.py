"""One pass over each series of a partition: it is cleaned, and every estimator reads it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fillpoint.engine.forecast.memories import AGO_FIELDS, POOLED_FIELDS, YEARS, look_back, remember
from fillpoint.engine.forecast.painting import WEEK, lift_ahead, lift_past, spans_of
from fillpoint.engine.forecast.seam import Question, codes_of, horizons
from fillpoint.engine.forecast.smoothing import ERROR_HALF_LIFE, IMPLAUSIBLE, SIGNALS, follow, score_errors
from fillpoint.engine.forecast.uplift import Learnt, series_uplifts
from fillpoint.engine.items import numbers, sold_whole
from fillpoint.engine.numerics import Floats, Integers, Numbers, Record, Records, compiled
from fillpoint.engine.partitions import Weighed
from fillpoint.engine.sales import (
    OUT_OF_STOCK,
    Entries,
    History,
    cap_freaks,
    expand,
    leave_out,
    level_campaigns,
    period_of_day,
    take_back,
    uncensor,
    weekdays,
)


@dataclass(frozen=True)
class Own(Weighed):
    """What one partition knows by itself."""

    series: pd.DataFrame
    signals: Records
    ago: Numbers
    """By series, year and field."""
    horizon: Floats
    age: Floats
    """The mean days since the weekly refresh, at a review."""
    lift: Floats | None
    """As `lift_ahead` gives it."""


@compiled
def _clean(
    sold: Floats,
    exposure: Floats,
    marks: Integers,
    lift: Floats,
    period_days: float,
    unit: float,
    unseen: Floats,
    out: Record,
) -> int:
    """Leaves base demand in `sold`, and returns the period of its first sale.

    `lift` is empty without events.
    """
    take_back(sold, period_days)
    start, is_censored = leave_out(sold, exposure, marks)
    if start == len(sold):
        return start
    for period in range(len(lift)):
        sold[period] /= lift[period]
    out["days"], out["days_capped"] = (
        (len(sold) - start) * period_days,
        cap_freaks(sold, exposure, start) * period_days,
    )
    if is_censored:
        for period in range(len(lift)):
            sold[period], exposure[period] = (
                round(sold[period] * lift[period], 8),
                exposure[period] * lift[period],
            )
        uncensor(sold, exposure, marks, start, unit, 0.5 ** (period_days / ERROR_HALF_LIFE), unseen)
        for period in range(len(lift)):
            sold[period], exposure[period] = sold[period] / lift[period], exposure[period] / lift[period]
            unseen[period] /= lift[period] ** 2
    return start


@compiled
def _read_all(
    entries: Entries,
    first_day: int,
    lookup: Integers,
    exposures: Floats,
    store: Integers,
    group: Integers,
    period_days: float,
    horizon: Floats,
    age: Floats,
    unit: Floats,
    lifts: Numbers,
    kept_marks: Integers,
    signals: Records,
    ago: Numbers,
    pooled: Integers,
) -> None:
    """`unit` is 1 for goods sold in whole units, else 0. A series without a sale keeps its zeros."""
    count = exposures.shape[1]
    sold, calm, exposure, unseen = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    marks, past, sums = np.empty(count, np.uint8), np.zeros((count + 1, 2)), np.zeros((3, count + 1))
    for row in range(len(signals)):
        out = signals[row]
        expand(entries, row, first_day, lookup, sold, marks)
        for period in range(count):
            exposure[period], unseen[period] = exposures[store[row], period], 0.0
        for period in range(max(count - math.ceil(WEEK / period_days), 0), count):
            out["sold_out_days"] += min(period_days, WEEK) * (marks[period] & OUT_OF_STOCK)
        for period in range(lifts.shape[1]):
            marks[period] &= kept_marks[row, period]
        start = _clean(sold, exposure, marks, lifts[row], period_days, unit[row], unseen, out)
        if start == count:
            continue
        sales, last, listed = 0, start, 0.0
        for period in range(count):
            is_sale, listed = (
                (period >= start) & (sold[period] * exposure[period] > 0.0),
                listed + exposure[period],
            )
            sums[2, period + 1], sales, last = listed, sales + is_sale, max(last, period * is_sale)
        # One or two sales say little of their gap, so the time before them and since counts too.
        out["gap"] = period_days * (last + 1 - start + (count - last - 1 + start) / sales**2) / sales
        level_campaigns(sold, exposure, start, period_days, calm)
        follow(calm, exposure, unseen, start, period_days, horizon[row], age[row], unit[row], past, out)
        if out["surprise"] > IMPLAUSIBLE:
            out["gap"] = period_days * (last + 1 - start) / sales
        score_errors(sold, exposure, unseen, start, period_days, horizon[row], age[row], past, out)
        for period in range(count):
            is_started = period >= start
            sums[0, period + 1], sums[1, period + 1] = (
                sold[period] * is_started,
                exposure[period] * is_started,
            )
        remember(sums[0], sums[1], sums[2], start, period_days, horizon[row], out)
        look_back(
            sums[0],
            sums[1],
            sums[2],
            start,
            period_days,
            horizon[row] + 2.0 * age[row],
            past,
            ago[row],
            pooled[group[row]],
        )


def weekday_weights(question: Question) -> Floats:
    """By store, from the as-of date on. A level for the whole week does not follow them."""
    index = np.roll(question.calendar.weekday_index, -int(weekdays(np.array(question.as_of))), axis=1)
    return index if question.options.level_period == "day" else np.ones_like(index)


def read_signals(history: History, question: Question, learnt: Learnt | None) -> tuple[Own, Integers]:
    """Also gives the earlier years' sums by group, year, field and period."""
    series, calendar, chain = history.series, question.calendar, question.chain
    horizon, (store, group), lookup = horizons(series), codes_of(series), period_of_day(calendar.edges)
    age, period_days = np.maximum(WEEK - numbers(series, "review_days"), 0.0) / 2, chain.trading.periods.days
    lifts: Numbers = np.zeros((len(series), 0), np.float32)
    kept_marks: Integers = np.zeros((len(series), 0), np.uint8)
    lift = None
    if learnt and len(series):
        spans = spans_of(history, chain.events, len(calendar.selling))
        uplift, doubt = series_uplifts(history, question, learnt)
        lifts, kept_marks = lift_past(spans, store, group, calendar.edges, uplift)
        lift = lift_ahead(
            spans, store, group, question.as_of, horizon, weekday_weights(question), uplift, doubt
        )
    signals, ago = np.zeros(len(series), SIGNALS), np.zeros((len(series), YEARS, AGO_FIELDS), np.float32)
    reach = math.ceil(min(chain.horizons.longest + WEEK, 364) / period_days) + 1
    pooled = np.zeros((len(chain.groups), YEARS, POOLED_FIELDS, reach), np.int64)
    _read_all(
        history.for_kernels(),
        calendar.edges[0],
        lookup,
        calendar.exposure,
        store,
        group,
        period_days,
        horizon,
        age,
        sold_whole(series).astype(np.float64),
        lifts,
        kept_marks,
        signals,
        ago,
        pooled,
    )
    return Own(series, signals, ago, horizon, age, lift), pooled
