"""From sales to the one history of demand that forecasts, cross-validation and replays all read."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fillpoint.engine.numerics import (
    Flags,
    Floats,
    Integers,
    Numbers,
    Record,
    Records,
    compiled,
    forward,
    inlined,
)
from fillpoint.engine.sales.calendar import Calendar
from fillpoint.engine.sales.censoring import estimate_hidden_demand
from fillpoint.engine.sales.history import PROMOTION, Entries, History, expand, stockout_chance
from fillpoint.engine.sales.periods import period_of_day
from fillpoint.engine.sales.tuning import Cleaning

# What a period's sales say of its demand. An item is `ABSENT` in a run of zeros too long to be chance.
EXACT, LOWER_BOUND, UNKNOWN, ABSENT = range(4)
FACTS = np.dtype(
    [
        ("start", "i8"),  # the period of the first sale, or the number of periods
        ("gap", "f8"),  # the usual days between sales
        ("silence", "f8"),  # selling days since the last sale
        ("surprise", "f8"),  # minus the logarithm of that silence's chance
        ("outliers", "f8"),  # periods that were capped
        ("dispersion", "f8"),  # variance over mean; known only where a period is flagged
    ]
)
# So few series at a time stay in the processor's cache.
_SERIES_AT_ONCE = 256
_SURELY_EMPTY = 0.95


class CleanHistory(NamedTuple):
    """The demand of some series. All but `facts` have a row for each series and a column for each period."""

    sold: Floats
    """Net of returns and reversals."""
    marks: Integers
    status: Integers
    demand: Floats
    """Without events' uplift, with outliers capped, and with what a stock-out is expected to have hidden."""
    exposure: Floats
    """The average selling days that the period is worth; 0 where it is UNKNOWN."""
    hidden_variance: Floats
    """Of `demand`, where it is estimated from a lower bound."""
    expected: Floats
    """What the periods around it suggest would sell; known only for series with a flagged period."""
    lost: Floats
    """The demand that stock-outs are expected to have turned away."""
    facts: Records


class EventEffects(NamedTuple):
    """By series and period. Without columns, a factor is 1 and no promotion is explained."""

    factor: Numbers
    explains_promotion: Flags


class _Shops(NamedTuple):
    first_day: int
    period_of_day: Integers
    period_days: float
    exposure: Floats
    store: Integers
    unit: Floats
    """1 for goods that are sold in whole units, else 0."""


@compiled
def cancel_reversals(sold: Floats, period_days: float, rules: Cleaning) -> None:
    """A large net return cancels the earlier sale nearest to its size. Small ones are everyday returns."""
    for period in range(len(sold)):
        returned = -sold[period]
        if returned <= 1.0:
            continue
        smaller = larger = total = 0.0
        match = -1
        for earlier in range(len(sold)):
            amount = sold[earlier]
            if 0.0 < amount < returned:
                smaller, total = smaller + 1.0, total + amount
            elif amount >= returned:
                larger += 1.0
                is_recent = 0.0 < (period - earlier) * period_days <= rules.reversal_days
                if is_recent and (match < 0 or amount <= sold[match]):
                    match = earlier
        usual = total / max(smaller, 1.0)
        if match >= 0 and returned >= rules.reversal_ratio * usual and larger <= 3.0 + 0.1 * smaller:
            # What is left is the ordinary sales of both days, or else the part of the order that stands.
            left = sold[match] - returned
            sold[period] = min(0.5 * left, usual)
            sold[match] = left - sold[period]


@compiled
def _first_sale(sold: Floats, exposure: Floats, marks: Integers, ignored: int) -> int:
    for period in range(len(sold)):
        if sold[period] * exposure[period] > 0.0 and not marks[period] & ignored:
            return period
    return len(sold)


@compiled
def _classify(clean: CleanHistory, row: int, store_exposure: Floats, factor: Numbers) -> bool:
    """Sets each period's status, exposure and demand. Returns whether any is flagged."""
    sold, marks, status = clean.sold[row], clean.marks[row], clean.status[row]
    demand, exposure, marked = clean.demand[row], clean.exposure[row], 0
    for period in range(len(sold)):
        sold[period] = max(sold[period], 0.0)
        exposure[period] = store_exposure[period]
        demand[period] = sold[period] * (exposure[period] > 0.0)
        marked = marked | marks[period]
        status[period] = UNKNOWN * (exposure[period] == 0.0)
    start = _first_sale(sold, exposure, marks, PROMOTION)
    ignored = PROMOTION
    if start == len(sold):  # a series that has only ever sold on promotion has nothing else to go by
        start = _first_sale(sold, exposure, marks, 0)
        ignored = 0
    for period in range(len(sold) if marked else 0):
        chance = stockout_chance(marks[period])
        if marks[period] & ignored or (chance > _SURELY_EMPTY and sold[period] == 0.0):
            status[period], exposure[period], demand[period] = UNKNOWN, 0.0, 0.0
        elif chance > 0.0 and exposure[period] > 0.0:
            status[period] = LOWER_BOUND
            exposure[period] *= 1.0 - chance * (sold[period] == 0.0)
    for period in range(len(factor)):
        demand[period] /= factor[period]
    clean.facts[row]["start"] = start
    return marked != 0


@compiled
def _cap_outliers(demand: Floats, ratio: float) -> int:
    """Trims the outliers in place, and counts them.

    The largest period, or in a long history the largest few, may not tower over the rest.
    """
    count, largest, fourth = 0, np.zeros(4), 0.0
    for amount in demand:
        count += amount > 0.0
        if amount > fourth:
            slot = 3
            while slot and largest[slot - 1] < amount:
                largest[slot], slot = largest[slot - 1], slot - 1
            largest[slot] = amount
            fourth = largest[3]
    ordinary, capped = largest[min(1 + count // 50, 3)], 0
    for period in range(len(demand) if count >= 5 and largest[0] > ratio * ordinary else 0):
        if demand[period] > ratio * ordinary:
            demand[period], capped = 2.0 * ordinary, capped + 1
    return capped


@inlined
def _surprise(selling: float, periods: float, silent_periods: float) -> float:
    """Minus the log chance of a silence, allowing for how little a few sales say about their rate."""
    return selling * math.log1p(silent_periods * -math.log1p(-selling / (periods + 2.0)) / selling)


@compiled
def _mark_absences(
    demand: Floats, exposure: Floats, status: Integers, period_days: float, rules: Cleaning, facts: Record
) -> None:
    """Marks the runs of zeros that chance cannot explain, and notes the usual gap and the current silence."""
    start = forward(facts["start"])
    end = len(demand)
    sales = 0
    last = 0
    for period in range(start, end):
        sales += demand[period] > 0.0
        last = max(last, period * (demand[period] > 0.0))
    # One or two sales say little of their gap, so the time before them and since counts too.
    facts["gap"] = period_days * (last + 1 - start + (end - last - 1 + start) / sales**2) / sales
    decay = 0.5 ** (period_days / max(facts["gap"], rules.absence_half_life))
    # Smoothed counts of the periods with a sale and of all, both now and as they were at the last sale.
    selling = periods = last_selling = last_periods = 0.0
    silence, previous = 0.0, start
    for period in range(start, end):
        if exposure[period] == 0.0:
            continue
        # Whether a day sells is unpredictable, so it enters as a factor of 1 or 0 and never as a branch.
        sells = np.ceil(min(demand[period], 1.0))
        silent = silence / period_days
        # An absence is long and ends in a sale. This rough test spares most silences the logarithms.
        excess = silent * sells * last_selling - rules.absence_surprise * (last_periods + 2.0 - last_selling)
        may_be_absence = min(excess, silent - 2.5) > 0.0
        if may_be_absence and _surprise(last_selling, last_periods, silent) > rules.absence_surprise:
            status[previous + 1 : period] = ABSENT
            selling, periods = last_selling, last_periods
        selling = selling * decay + sells
        periods = periods * decay + 1.0
        last_selling = sells * selling + (1.0 - sells) * last_selling
        last_periods = sells * periods + (1.0 - sells) * last_periods
        previous = max(previous, period * int(sells))
        silence = (silence + exposure[period]) * (1.0 - sells)
    facts["silence"] = silence
    facts["surprise"] = _surprise(last_selling, last_periods, silence / period_days)
    if facts["surprise"] > rules.absence_surprise:
        status[last + 1 :] = ABSENT
        facts["gap"] = period_days * (last + 1 - start) / sales


@compiled
def _clean(
    entries: Entries, shops: _Shops, effects: EventEffects, rules: Cleaning, clean: CleanHistory
) -> None:
    """Writes each series' demand and exposure by period, with stock-outs, events and outliers dealt with."""
    for row in range(len(clean.sold)):
        marks = clean.marks[row]
        facts = clean.facts[row]
        store_exposure = shops.exposure[shops.store[row]]
        expand(entries, row, shops.first_day, shops.period_of_day, clean.sold[row], marks)
        cancel_reversals(clean.sold[row], shops.period_days, rules)
        for period, is_explained in enumerate(effects.explains_promotion[row]):
            marks[period] -= marks[period] & PROMOTION * is_explained
        is_flagged = _classify(clean, row, store_exposure, effects.factor[row])
        if facts["start"] == len(marks):
            continue
        demand = clean.demand[row]
        exposure = clean.exposure[row]
        status = clean.status[row]
        facts["outliers"] = _cap_outliers(demand, rules.outlier_ratio)
        _mark_absences(demand, exposure, status, shops.period_days, rules, facts)
        if is_flagged:
            factor = np.ones(len(marks))
            factor[: effects.factor.shape[1]] = effects.factor[row]
            known = exposure * (status != ABSENT)
            known[: facts["start"]] = 0.0
            decay = 0.5 ** (shops.period_days / (rules.censoring_sales * facts["gap"]))
            seen = demand.copy()
            facts["dispersion"] = estimate_hidden_demand(
                (demand, clean.hidden_variance[row], clean.expected[row]),
                (known, marks, factor),
                shops.unit[row],
                decay,
                rules,
            )
            for period in range(facts["start"], len(marks)):
                clean.expected[row, period] *= store_exposure[period] * factor[period]
                if marks[period] and status[period] != ABSENT:
                    unsold = stockout_chance(marks[period]) * (clean.sold[row, period] == 0.0)
                    beyond_sales = (demand[period] - seen[period]) * factor[period]
                    clean.lost[row, period] = beyond_sales + unsold * clean.expected[row, period]


def clean(
    history: History, calendar: Calendar, rules: Cleaning, effects: EventEffects | None = None
) -> Iterator[tuple[slice, CleanHistory]]:
    """Cleans a partition's sales, a few series at a time.

    Parameters
    ----------
    history : The sales, with their flags for promotions and stock-outs.
    calendar : The periods to clean, and what each is worth in each store. No later sale is read.
    rules : The constants of cleaning.
    effects : What events did to each period. A promotion that no event explains makes its period UNKNOWN.

    Yields
    ------
    The rows of `history.series` that a share stands for, and their history of demand.
    """
    series = history.series
    entries = history.for_kernels()
    periods = len(calendar.edges) - 1
    effects = effects or EventEffects(np.ones((len(series), 0), np.float32), np.ones((len(series), 0), bool))
    shops = _Shops(
        int(calendar.edges[0]),
        period_of_day(calendar.edges),
        calendar.period_days,
        calendar.exposure,
        series.store_code,
        series.sold_whole.astype(np.float64),
    )
    for first in range(0, len(series), _SERIES_AT_ONCE):
        rows = slice(first, first + _SERIES_AT_ONCE)
        shape = len(shops.store[rows]), periods
        share = CleanHistory(
            sold=np.empty(shape),
            marks=np.empty(shape, np.uint8),
            status=np.empty(shape, np.uint8),
            demand=np.empty(shape),
            exposure=np.empty(shape),
            hidden_variance=np.zeros(shape),
            expected=np.zeros(shape),
            lost=np.zeros(shape),
            facts=np.zeros(shape[0], FACTS),
        )
        _clean(
            entries._replace(begin=entries.begin[rows], end=entries.end[rows]),
            shops._replace(store=shops.store[rows], unit=shops.unit[rows]),
            EventEffects(effects.factor[rows], effects.explains_promotion[rows]),
            rules,
            share,
        )
        yield rows, share
