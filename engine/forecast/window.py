"""The textbook estimator: the sample mean and variance of the last few seven-day totals."""

import math

import numpy as np

from fillpoint.engine.forecast.seam import Moments, Question
from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Entries, History, expand, period_of_day, take_back


def estimate_by_window(question: Question) -> tuple[Partitions[Moments], list[str]]:
    return question.chain.histories.map(_window_moments, beside=question.sent), []


def _window_moments(history: History, question: Question) -> Moments:
    """A store whose sales end in a gap has its window end there: no feed is not no demand."""
    calendar, periods, weeks = (
        question.calendar,
        question.chain.trading.periods,
        question.options.window_weeks,
    )
    per_block = 7 if periods.period == "day" else 1
    length = per_block * max(round(7 * weeks / periods.days / per_block), 2)
    first_sale = history.series["first_sale"].to_numpy()
    first_period = np.maximum(np.searchsorted(calendar.edges, first_sale, side="right") - 1, 0)
    end = calendar.feed_end[history.series["store_code"].to_numpy()]
    start = np.maximum(first_period, end - length)
    entries, lookup = history.for_kernels(), period_of_day(calendar.edges)
    mean, variance, days = _moments(entries, calendar.edges, lookup, start, end, per_block)
    return {"demand_mean": mean, "demand_sd": np.sqrt(variance), "history_days": days}


@compiled
def _moments(
    entries: Entries, edges: Integers, lookup: Integers, start: Integers, end: Integers, per_block: int
) -> Floats:
    """A block that the first sale cuts short counts for its days alone. Net returns count as no sale."""
    moments = np.zeros((3, len(start)))
    sold, marks = np.zeros(len(edges)), np.zeros(len(edges), np.uint8)
    for row in range(len(start)):
        if start[row] >= end[row]:
            continue
        expand(entries, row, edges[0], lookup, sold, marks)
        take_back(sold, (edges[-1] - edges[0]) / (len(edges) - 1))
        days, total, sizes = edges[end[row]] - edges[start[row]], 0.0, 0.0
        for period in range(start[row], end[row]):
            sold[period] = max(sold[period], 0.0)
            total, sizes = total + sold[period], sizes + sold[period] ** 2
        mean, squares = total / days, 0.0
        for high in range(end[row], start[row], -per_block):
            low = max(high - per_block, start[row])
            span = edges[high] - edges[low]
            squares += (sold[low:high].sum() - mean * span) ** 2 / span
        blocks = math.ceil((end[row] - start[row]) / per_block)
        # One block has no sample variance; take that of purchases of its sizes arriving at random.
        moments[0, row], moments[1, row] = mean, squares / (blocks - 1) if blocks > 1 else sizes / days
        moments[2, row] = days
    return moments
