"""Finds the shelves that were empty although their levels were kept, because their depot was short."""

import math

import numpy as np

from fillpoint.engine.numerics import Floats, Integers, Numbers, compiled
from fillpoint.engine.sales import CHANCE_STEPS, Entries, expand
from fillpoint.engine.stockouts.likelihood import Observed, sales_of, sell_out_ratio
from fillpoint.engine.stockouts.rebuilding import PastSupply, course_of

# The scale of the error in a depot's rebuilt stock, as shares of its level and of its lot.
_ERROR_OF_LEVEL, _ERROR_OF_LOT = 0.1, 0.3
# A depot that is short still sends some of its stores all that they order.
_LEFT_SHORT = 0.5


@compiled
def _chances_of_shortage(supply: PastSupply, depot: int, levels: Numbers, drawn: Floats) -> Floats:
    """Gives a depot's chance of being short, by period. `drawn` is what its stores had sold before each.

    Its stock is its position after the last order that has arrived, less what was drawn since.
    """
    course, end = course_of(supply, depot), len(drawn) - 1
    ordered, chances = np.full(end + 1, -1), np.zeros(end + 1)
    for period in range(end + 1):
        if course.may_order[period] and period + course.lead[period] <= end:
            ordered[period + course.lead[period]] = period
        ordered[period] = max(ordered[period], ordered[max(period - 1, 0)])
        terms = course.terms[period]
        # Where the days of the reviews are not known, the last was half a review period earlier.
        since = ordered[period] - supply.reviews[terms] // 2
        if since >= 0 and supply.in_force[min(since, end - 1)] >= 0:
            level, lot = levels[supply.in_force[min(since, end - 1)]], supply.lot[terms]
            left = level + 0.5 * lot - (drawn[period] - drawn[since])
            if not math.isnan(left):
                error = _ERROR_OF_LEVEL * abs(level) + _ERROR_OF_LOT * lot
                chances[period] = 1.0 / (1.0 + math.exp(min(left / error, 50.0)))
    return chances


@compiled
def _mark_store(
    entries: Entries, row: int, periods: Observed, supply: PastSupply, short: Floats, steps: Integers
) -> None:
    """Raises the chances of a stock-out before each truck that left while the depot may have been `short`.

    What a store is left short of is taken as exponential, with a mean of its sales from truck to truck. It
    has run out if that is all the stock that it would else have had.
    """
    sales, course = sales_of(entries, row, periods, steps / CHANCE_STEPS), course_of(supply, row)
    end, sold_before = len(steps), np.concatenate((np.zeros(1), np.cumsum(sales.sold)))
    orders = np.flatnonzero(course.may_order[:end])
    arrivals = np.minimum(orders + course.lead[orders], end)
    for truck in range(1, len(orders)):
        # The stock before a truck is what the order before it left.
        ordered, due = orders[truck - 1], arrivals[truck]
        last, terms = sales.last_sale[due], course.terms[ordered]
        if last < 0 or supply.in_force[ordered] < 0:
            continue
        lot, cycle = supply.lot[terms], max(orders[truck] - ordered, supply.reviews[terms])
        level = supply.levels[row, supply.in_force[ordered]]
        left = max(level + 0.5 * lot - (sold_before[due] - sold_before[ordered]), 0.0)
        missed = max(cycle * sales.mean[last], lot, sales.unit)
        at_least = _LEFT_SHORT * short[ordered] * math.exp(-left / missed)
        if at_least > 1e-4:
            odds = at_least * sales.unit / missed * sell_out_ratio(sales, due) / (1.0 - at_least)
            for period in range(last, due):
                steps[period] = max(steps[period], int(odds / (1.0 + odds) * CHANCE_STEPS + 0.5))


@compiled
def mark_short_depots(
    entries: Entries, periods: Observed, supply: PastSupply, depots: tuple[Integers, Numbers], steps: Integers
) -> None:
    """Raises the chances of a stock-out in `steps`, by series and period, for the stores behind depots.

    `depots` are each series' depot, or -1, and the levels of all series, those of the depots among them.
    """
    (depot, levels), count = depots, steps.shape[1]
    by_depot = np.argsort(depot)
    ends = np.searchsorted(depot[by_depot], np.arange(len(depot) + 1))
    sold, marks = np.empty(count), np.empty(count, np.uint8)
    for own in range(len(depot)):
        stores = by_depot[ends[own] : ends[own + 1]]
        if not len(stores):
            continue
        drawn = np.zeros(count + 1)
        for row in np.append(stores, own):
            expand(entries, row, periods.first_day, periods.period_of_day, sold, marks)
            drawn[1:] += np.cumsum(sold)
        short = _chances_of_shortage(supply, own, levels[own], drawn)
        for row in stores:
            _mark_store(entries, row, periods, supply, short, steps[row])
