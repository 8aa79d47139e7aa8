"""How much better an empty shelf explains a series' sales than ordinary demand does."""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.numerics import COUNT, GAMMA, Floats, Integers, compiled, tail
from fillpoint.engine.sales import Entries, expand, local_rate

_RATE_HALF_LIFE = 28.0
# Real items fall silent for other reasons too, so no run of zeros is less likely than this.
_LEAST_CHANCE_OF_SILENCE = 2e-3
_MOST_FOR_THE_LAST_SALE = 50.0


class Observed(NamedTuple):
    """The periods that are looked at, for some series."""

    first_day: int
    period_of_day: Integers
    period_days: float
    exposure: Floats
    """By store and period."""
    store: Integers
    is_whole: Floats


class SeriesSales(NamedTuple):
    """One series' sales, with a plain model of its demand."""

    sold: Floats
    mean: Floats
    zero_surprise: Floats
    """The sum, over the periods before each, of minus the log chance of no demand."""
    last_sale: Integers
    """The last period with a sale before each, or -1."""
    dispersion: float
    unit: float
    """The least amount that counts as stock."""
    is_whole: bool


@compiled
def sales_of(entries: Entries, row: int, periods: Observed, empty: Floats) -> SeriesSales:
    """Gives one series' sales and expected demand by period, for judging its shelf.

    `empty` has each period's chance of a stock-out, as far as that is known yet.
    """
    exposure = periods.exposure[periods.store[row]].copy()
    count = len(exposure)
    is_whole = periods.is_whole[row] > 0.0
    sold = np.empty(count)
    mean = np.empty(count)
    last_sale = np.empty(count + 1, np.int64)
    expand(entries, row, periods.first_day, periods.period_of_day, sold, np.empty(count, np.uint8))
    last_sale[0] = -1
    for period in range(count):
        last_sale[period + 1] = period if sold[period] > 0.0 else last_sale[period]
        exposure[period] *= last_sale[period + 1] >= 0
    in_stock = exposure * (1.0 - np.minimum(empty, 1.0) * (sold <= 0.0))
    local_rate(sold, in_stock, 0.5 ** min(periods.period_days / _RATE_HALF_LIFE, 0.125), mean)
    squares = total = 1e-12
    for period in range(count):
        mean[period] = max(mean[period], 0.0) * exposure[period]
        weight = 1.0 - min(empty[period], 1.0) * (sold[period] <= 0.0)
        squares += weight * (sold[period] - mean[period]) ** 2
        total += weight * mean[period]
    unit = 1.0 if is_whole else 0.03 * total / count
    dispersion = max(squares / total, 1.001 * unit)
    surprise = np.zeros(count + 1)
    # The chance of a zero is that of a negative binomial count of units.
    per_unit = math.log(dispersion / unit) / (dispersion - unit)
    for period in range(count):
        surprise[period + 1] = surprise[period] + per_unit * mean[period]
    return SeriesSales(sold, mean, surprise, last_sale, dispersion, unit, is_whole)


@compiled
def sell_out_ratio(sales: SeriesSales, refill: int) -> float:
    """The likelihood ratio for a shelf that the last sale before `refill` emptied, against one with stock.

    On the day of that sale x, demand was at least x rather than exactly x, and the zeros after it were
    certain: P(D >= x) / P(D = x) / P(D = 0)^zeros.
    """
    last = sales.last_sale[refill]
    if last < 0 or sales.mean[last] <= 0.0:
        return 1.0
    family = COUNT if sales.is_whole else GAMMA
    mean = sales.mean[last]
    at = tail(
        family,
        mean,
        mean * sales.dispersion,
        np.ceil(sales.sold[last]) if sales.is_whole else sales.sold[last],
    )
    at_least = 1.0 + min(at.above / max(at.density * sales.unit, 1e-300), _MOST_FOR_THE_LAST_SALE)
    silence = math.exp(sales.zero_surprise[last + 1] - sales.zero_surprise[refill])
    return at_least / max(silence, _LEAST_CHANCE_OF_SILENCE)


@compiled
def stock_odds(left: float, scale: float) -> tuple[float, float]:
    """The chances of no stock and of some, where `left` units are reckoned, give or take a logistic error."""
    some = 1.0 / (1.0 + math.exp(min((0.5 - left) / scale, 50.0)))
    not_short = 1.0 / (1.0 + math.exp(min((-0.5 - left) / scale, 50.0)))
    return not_short - some, some
