"""The textbook estimator: the sample mean and variance of the last few seven-day totals."""

import math

import numpy as np

from fillpoint.engine.forecasting.estimates import STATUSES, Estimate
from fillpoint.engine.forecasting.origin import Origin
from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.engine.sales import Cleaning, Entries, History, cancel_reversals, expand, period_of_day


def window_estimate(history: History, origin: Origin) -> Estimate:
    """Estimates demand by the textbook: the mean and variance of the last weeks' totals.

    Where a store's sales end in a gap, its window ends there: a missing feed is no lack of demand.
    """
    calendar = origin.calendar
    periods = origin.chain.trading.periods
    weeks = origin.options.window_weeks
    per_block = 7 if periods.period == "day" else 1
    length = per_block * max(round(7 * weeks / periods.days / per_block), 2)
    first_sale = history.series.first_sale
    first_period = np.maximum(np.searchsorted(calendar.edges, first_sale, side="right") - 1, 0)
    end = calendar.feed_end[history.series.store_code]
    start = np.maximum(first_period, end - length)
    entries = history.for_kernels()
    lookup = period_of_day(calendar.edges)
    rules = origin.chain.tuning.cleaning
    mean, variance, days = _moments(entries, calendar.edges, lookup, (start, end), per_block, rules)
    status = np.where(mean > 0, STATUSES.index("ok"), STATUSES.index("no-demand"))
    return Estimate(mean[:, None], variance[:, None], status, {"history_days": days})


@compiled
def _moments(
    entries: Entries,
    edges: Integers,
    lookup: Integers,
    window: tuple[Integers, Integers],
    per_block: int,
    rules: Cleaning,
) -> Floats:
    """A block that the first sale cuts short counts for its days alone. Net returns count as no sale."""
    start, end = window
    moments = np.zeros((3, len(start)))
    sold = np.zeros(len(edges))
    marks = np.zeros(len(edges), np.uint8)
    for row in range(len(start)):
        if start[row] >= end[row]:
            continue
        expand(entries, row, edges[0], lookup, sold, marks)
        cancel_reversals(sold, (edges[-1] - edges[0]) / (len(edges) - 1), rules)
        days = edges[end[row]] - edges[start[row]]
        total = 0.0
        sizes = 0.0
        for period in range(start[row], end[row]):
            sold[period] = max(sold[period], 0.0)
            total += sold[period]
            sizes += sold[period] ** 2
        mean, squares = total / days, 0.0
        for high in range(end[row], start[row], -per_block):
            low = max(high - per_block, start[row])
            span = edges[high] - edges[low]
            squares += (sold[low:high].sum() - mean * span) ** 2 / span
        blocks = math.ceil((end[row] - start[row]) / per_block)
        # One block has no sample variance; take that of purchases of its sizes arriving at random.
        moments[0, row] = mean
        moments[1, row] = squares / (blocks - 1) if blocks > 1 else sizes / days
        moments[2, row] = days
    return moments
