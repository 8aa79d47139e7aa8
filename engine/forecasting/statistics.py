"""One pass over a partition's cleaned history, which leaves all that the forecasters need of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fillpoint.engine.forecasting.averages import BlockTotals
from fillpoint.engine.forecasting.event_days import Covered, Spans, factors_ahead, past_effects
from fillpoint.engine.forecasting.origin import WEEK, YEAR, Origin, codes_of, horizon_days, horizons_by_day
from fillpoint.engine.forecasting.shifts import STRETCH, find_stretches
from fillpoint.engine.forecasting.smoothing import Series, measure_errors, smooth, without_campaigns
from fillpoint.engine.forecasting.uplift import EventUplifts, Observed, series_uplifts
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats, Integers, Records, compiled
from fillpoint.engine.partitions import Weighed
from fillpoint.engine.sales import ABSENT, FACTS, CleanHistory, History, Smoothing, clean, stockout_chance

YEARS = 2
LOST_SALES_DAYS = 28
# By group, year, kind and period: the demand then, its forecast, and the forecast's variance. They are whole
# numbers of this many parts, so that they add up the same in any order.
SOLD, FORECAST, VARIANCE = range(3)
SEASON_PARTS = 1e5
SMOOTHED = np.dtype(
    [
        ("rate", "f8"),
        ("slow_rate", "f8"),
        ("size", "f8"),  # of a purchase, weighted by size: variance over mean, if purchases arrive at random
        ("exposure", "f8"),
        ("errors", "f8"),  # a smoothed sum of squared errors, each over its expected variance
        ("error_count", "f8"),
        ("days_left_out", "f8"),
        ("sold_out_days", "f8"),  # of the last seven
        ("lost_rate", "f8"),  # the demand a day that stock-outs turned away, over the last LOST_SALES_DAYS
    ]
)
# The days that the level must cover, as they went a whole number of years ago.
YEARS_AGO = np.dtype(
    [
        ("sold", "f4"),
        ("days", "f4"),
        ("days_on_offer", "f4"),
        ("forecast", "f4"),  # the rate that smoothing gave just before, or 0
        ("variance", "f4"),
        ("yearly_rate", "f4"),  # of the year from then on
        ("silence", "f4"),  # days since the last sale before
        ("gap", "f4"),  # days between that sale and the next
    ]
)


class EventsAhead(NamedTuple):
    by_day: Covered
    """Over the horizon from each day of the week ahead, and last from a week ago."""
    by_week: Covered | None


@dataclass(frozen=True)
class Statistics(Weighed):
    """What one partition knows by itself. Every array has an entry for each series."""

    series: Rows
    sku: Integers
    """A number that the stores of one SKU share."""
    horizon: Floats
    age: Floats
    """The mean days since the weekly refresh, at a review."""
    facts: Records
    smoothed: Records
    years_ago: Records
    last_stretch: Records
    totals: BlockTotals
    events: EventsAhead | None
    stated_events: EventsAhead | None
    """By their stated uplifts alone, where some series has the planner's own mean."""


class _Items(NamedTuple):
    horizon: Floats
    age: Floats
    unit: Floats
    group: Integers


@compiled
def _note_years_ago(series: Series, running: Floats, past: Floats, years: Records, seasons: Integers) -> None:
    """Goes back whole weeks, so that a peak keeps its weekday, and adds the series to `seasons`."""
    demand, exposure, listed = running[0], running[1], running[3]
    end = len(series.demand)
    year = round(YEAR / series.period_days)
    covered = min(max(round((series.horizon + 2.0 * series.age) / series.period_days), 1), year)
    for back in range(YEARS):
        origin, then = end - (back + 1) * year, years[back]
        if (origin - series.start) * series.period_days < 28.0:
            continue
        before, after, last = origin, origin, origin + covered
        while demand[before - 1] == demand[origin] and before > series.start:
            before -= 1
        while after < end and demand[after + 1] == demand[origin]:
            after += 1
        rate = past[origin, 0] * (exposure[origin] > exposure[max(origin - 7, series.start)])
        in_year = demand[origin + year] - demand[origin]
        then["sold"] = demand[last] - demand[origin]
        then["days"] = listed[last] - listed[origin]
        then["days_on_offer"] = exposure[last] - exposure[origin]
        then["forecast"] = rate
        then["variance"] = past[origin, 1]
        then["yearly_rate"] = in_year / max(listed[origin + year] - listed[origin], 1.0)
        then["silence"] = (origin - before) * series.period_days
        then["gap"] = (after - before) * series.period_days
        for offset in range(min(seasons.shape[2], year) if rate > 0.0 else 0):
            days = SEASON_PARTS * series.exposure[origin + offset]
            seasons[back, SOLD, offset] += round(SEASON_PARTS * series.demand[origin + offset])
            seasons[back, FORECAST, offset] += round(days * rate)
            seasons[back, VARIANCE, offset] += round(days * past[origin, 1])


@compiled
def _summarise(
    history: CleanHistory,
    items: _Items,
    period_days: float,
    rules: Smoothing,
    found: tuple[Records, Records, BlockTotals, Integers],
) -> None:
    """Writes the smoothed rates, the earlier years, the totals and the seasonal sums.

    Unsold series stay 0.
    """
    (smoothed, years_ago, totals, seasons), count = found, history.demand.shape[1]
    calm = np.empty(count)
    exposure = np.empty(count)
    is_absent = np.empty(count, np.bool_)
    past = np.zeros((count + 1, 2))
    running = np.zeros((4, count + 1))
    stride = 7 if period_days == 1.0 else 1
    for row in range(len(smoothed)):
        start, gap = history.facts[row]["start"], history.facts[row]["gap"]
        for period in range(max(count - math.ceil(WEEK / period_days), 0), count):
            smoothed[row]["sold_out_days"] += min(period_days, WEEK) * stockout_chance(
                history.marks[row, period]
            )
        recent = min(max(round(LOST_SALES_DAYS / period_days), 1), count)
        smoothed[row]["lost_rate"] = history.lost[row, count - recent :].sum() / (recent * period_days)
        if start == count:
            continue
        demand = history.demand[row]
        variance = history.hidden_variance[row]
        listed = history.exposure[row]
        # A series that seldom sells was on offer for a while before its first sale.
        on_offer_from = start - int(gap / period_days) + 1
        left_out = 0
        sums = (0.0, 0.0, 0.0, 0.0)
        for period in range(count):
            is_absent[period] = history.status[row, period] == ABSENT
            exposure[period] = days = listed[period] * ((period >= start) & ~is_absent[period])
            left_out += days == 0.0
            offered = listed[period] * (period >= on_offer_from)
            sums = (sums[0] + demand[period], sums[1] + days, sums[2] + variance[period], sums[3] + offered)
            running[0, period + 1], running[1, period + 1], running[2, period + 1], running[3, period + 1] = (
                sums
            )
        smoothed[row]["days_left_out"] = period_days * (left_out - start)
        stretch = max(gap / rules.medium_half_life, 1.0)
        horizon = items.horizon[row]
        series = Series(
            demand,
            exposure,
            variance,
            is_absent,
            start,
            period_days,
            stretch,
            horizon,
            items.age[row],
            items.unit[row],
        )
        without_campaigns(series, rules, calm)
        smooth(series, calm, rules, past, smoothed[row])
        measure_errors(series, running, past, rules, smoothed[row])
        _note_years_ago(series, running, past, years_ago[row], seasons[items.group[row]])
        for block in range(totals.demand.shape[1]):
            high = count - stride * (totals.demand.shape[1] - 1 - block)
            low = max(high - stride, 0)
            totals.demand[row, block] = running[0, high] - running[0, low]
            totals.exposure[row, block] = running[1, high] - running[1, low]
            totals.listed[row, block] = running[3, high] - running[3, low]


def _events_ahead(series: Rows, spans: Spans, uplifts: tuple[Floats, Floats], origin: Origin) -> EventsAhead:
    """Gives the events' factors for each day of the coming week, and for each week ahead."""
    days = horizons_by_day(series)
    by_day = factors_ahead(
        spans, uplifts, origin, np.array([*range(WEEK), -WEEK]), np.column_stack([days, days[:, 0]])
    )
    assert by_day is not None
    weeks = WEEK * np.arange(origin.weeks)
    return EventsAhead(by_day, factors_ahead(spans, uplifts, origin, weeks, np.full((len(series), 1), 7.0)))


def summarise(
    history: History, origin: Origin, uplifts: EventUplifts | None, observed: Observed | None
) -> tuple[Statistics, Integers]:
    """Cleans a partition and gives its statistics, and its share of the groups' seasonal sums."""
    series, calendar, chain = history.series, origin.calendar, origin.chain
    count, horizon = len(series), horizon_days(series)
    age = np.maximum(WEEK - series.review_days, 0.0) / 2
    effects = events = stated_events = None
    if uplifts and observed and count:
        spans = observed.spans
        factors = series_uplifts(history, origin, uplifts, observed)
        effects = past_effects(spans, calendar.edges, factors[0])
        events = _events_ahead(series, spans, factors, origin)
        if not np.isnan(series.demand_mean).all():
            stated_events = _events_ahead(
                series, spans, (np.ones_like(factors[0]), np.zeros_like(factors[1])), origin
            )
    blocks = math.ceil((len(calendar.edges) - 1) / (WEEK if calendar.period_days == 1 else 1))
    facts = np.zeros(count, FACTS)
    smoothed = np.zeros(count, SMOOTHED)
    years_ago = np.zeros((count, YEARS), YEARS_AGO)
    totals = BlockTotals._make(np.zeros((count, blocks), np.float32) for _ in BlockTotals._fields)
    days_ahead = min(max(chain.horizons.longest + WEEK, WEEK * origin.weeks), YEAR)
    seasons = np.zeros(
        (len(chain.groups), YEARS, 3, math.ceil(days_ahead / calendar.period_days) + 1), np.int64
    )
    items = _Items(horizon, age, series.sold_whole.astype(np.float64), codes_of(series)[1])
    for rows, share in clean(history, calendar, chain.tuning.cleaning, effects):
        facts[rows] = share.facts
        found = smoothed[rows], years_ago[rows], BlockTotals._make(column[rows] for column in totals), seasons
        _summarise(
            share,
            _Items._make(column[rows] for column in items),
            calendar.period_days,
            chain.tuning.smoothing,
            found,
        )
    stretch = np.zeros(count, STRETCH)
    find_stretches(totals, calendar.block_days, chain.tuning.steadiness, stretch)
    sku = series.coded(Rows.sku)[0]
    statistics = Statistics(
        series, sku, horizon, age, facts, smoothed, years_ago, stretch, totals, events, stated_events
    )
    return statistics, seasons
