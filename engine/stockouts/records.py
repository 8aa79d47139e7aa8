"""Stock-outs from a history of closing stock, which is believed only as far as the sales agree with it."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats, Integers, compiled
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.sales import CHANCE_STEPS, Calendar, Chain, Entries, History, expand
from fillpoint.engine.stockouts.feeds import faulty_stock_periods
from fillpoint.engine.stockouts.habits import Evidence, periods_of
from fillpoint.engine.stockouts.likelihood import Observed, SeriesSales, sales_of, sell_out_ratio, stock_odds
from fillpoint.schemas.tables import KEYS

# Stock that stands still over this share of at least so many sales is not being kept.
_FROZEN_SHARE, _FEWEST_SALES = 0.8, 5
# So many periods with a sale, with no stock on the books in between, show that the books are wrong.
_MOST_SALES_FROM_NOTHING = 14
# The chance that the shelf is empty where the books are negative, before the sales are looked at.
_EMPTY_IF_NEGATIVE = 0.1
# Customers wait where items without stock sell this share of the usual.
_WAITING_SHARE = 0.6
# Or where this share of the series go below zero, and more often than they stop at it.
_NEGATIVE_SHARE = 0.25
_COMPLETE_SHARE, _SHRINKAGE = 0.6, 0.03


class _Counts(NamedTuple):
    """Series i has the counts from bounds[i] up to the next, in order of period."""

    bounds: Integers
    period: Integers
    on_hand: Floats


@compiled
def _between_counts(sales: SeriesSales, counted: tuple[int, int], opening: float, chances: Floats) -> None:
    """Adds each day's chance of a stock-out between two counts of the stock.

    A delivery came on some day between two counts. Each day is weighed by how well it explains the sales.
    """
    first, last = counted[0] + 1, counted[1]
    empty = np.zeros(last + 1 - first)
    left = max(opening, 0.0) / sales.unit
    total = 0.0
    scale = 0.2 + 0.005 * left
    for due in range(first, last + 1):
        none, some = stock_odds(left, scale)
        if none > 1e-6 and (sales.last_sale[due] >= first or opening < 0.5 * sales.unit):
            empty[due - first] = none * sell_out_ratio(sales, due)
        total = total + empty[due - first] + some + 1e-9
        left -= sales.sold[due] / sales.unit
    for due in range(first, last + 1):
        chances[max(sales.last_sale[due], first) : due] += empty[due - first] / total


@compiled
def _closing_stock(sales: SeriesSales, periods: Integers, on_hand: Floats, chances: Floats) -> Floats:
    """The stock on the books at the end of each period, or NaN. Between snapshots, it writes `chances`."""
    stock = np.full(len(sales.sold), np.nan)
    selling = sales.sold > 0.0
    stock[periods] = on_hand
    # Where most sales have a row, so has every delivery, and only sales move the stock in between.
    has_deliveries = selling[periods].sum() >= _COMPLETE_SHARE * selling[periods[0] : periods[-1] + 1].sum()
    is_daily = (np.diff(periods) == 1).sum() >= _COMPLETE_SHARE * len(periods)
    still = moves = 0
    for at in range(len(periods)):
        start = periods[at]
        end = periods[at + 1] if at + 1 < len(periods) else len(stock)
        left = on_hand[at]
        slack = 0.5 * sales.unit + _SHRINKAGE * abs(on_hand[at])
        for period in range(start + 1, end if has_deliveries or is_daily else 0):
            left -= sales.sold[period]
            if selling[period] and left < slack:  # many exports have no row for a stock of 0
                if left < -slack and (not is_daily or end == len(stock)):
                    break
                left = 0.0
            stock[period] = left
        if end == len(stock):
            break
        sold = sales.sold[start + 1 : end + 1].sum()
        moves += sold > 0.0
        still += sold > 0.0 and on_hand[at + 1] == on_hand[at]
        if end - start > 1 and np.isnan(stock[start + 1]):
            if on_hand[at + 1] - on_hand[at] + sold > 0.5 * sales.unit:
                _between_counts(sales, (start, end), on_hand[at], chances)
            if on_hand[at + 1] < 0.5 * sales.unit:
                stock[max(sales.last_sale[end + 1], start + 1) : end] = on_hand[at + 1]
    if moves >= _FEWEST_SALES and still >= _FROZEN_SHARE * moves:
        stock[:], chances[:] = np.nan, 0.0
    return stock


@compiled
def _read_counts(
    entries: Entries, periods: Observed, counts: _Counts, reviews: Floats
) -> tuple[Integers, Flags, Floats]:
    """The chances in CHANCE_STEPS, where stock is known, and sales and usual demand while out of stock."""
    rows = len(periods.store)
    count = periods.exposure.shape[1]
    steps = np.zeros((rows, count), np.uint8)
    is_known = np.zeros((rows, count), np.bool_)
    without_stock = np.zeros((2, rows))
    for row in range(rows):
        if counts.bounds[row] == counts.bounds[row + 1]:
            continue
        sales = sales_of(entries, row, periods, np.zeros(count))
        chances = np.zeros(count)
        low = counts.bounds[row]
        high = counts.bounds[row + 1]
        stock = _closing_stock(sales, counts.period[low:high], counts.on_hand[low:high], chances)
        is_out = stock < 0.5 * sales.unit
        is_known[row] = ~np.isnan(stock)
        start = 0
        for end in range(1, count + 1):
            if not is_out[end - 1]:
                start = end
            elif end == count or not is_out[end]:
                is_negative = stock[end - 1] < -0.5 * sales.unit
                # Goods that are delivered daily may well sell out daily.
                if is_negative or reviews[row] > 1.5 * periods.period_days:
                    without_stock[0, row] += sales.sold[start + 1 : end].sum()
                    without_stock[1, row] += sales.mean[start + 1 : end].sum()
                if is_negative or (sales.sold[start:end] > 0.0).sum() >= _MOST_SALES_FROM_NOTHING:
                    odds = _EMPTY_IF_NEGATIVE * sell_out_ratio(sales, end)
                    chances[max(sales.last_sale[end], start) : end] = odds / (odds + 1.0 - _EMPTY_IF_NEGATIVE)
                else:
                    chances[start:end] = 1.0
        for period in range(count):
            steps[row, period] = int(min(chances[period], 1.0) * CHANCE_STEPS + 0.5)
    return steps, is_known, without_stock


def _counts_of(history: History, stock: pd.DataFrame, edges: Integers) -> _Counts:
    """Sorts a partition's stock counts by series and period."""
    series = history.series
    rows = stock[stock["date"] < edges[-1]].merge(series.frame().assign(row=np.arange(len(series))), on=KEYS)
    rows["period"] = np.maximum(np.searchsorted(edges, rows["date"], side="right") - 1, 0)
    # Of several rows in a period, the last is its closing stock.
    rows = rows.sort_values(["row", "date"], kind="stable").drop_duplicates(["row", "period"], keep="last")
    bounds = np.searchsorted(rows["row"], np.arange(len(series) + 1))
    return _Counts(bounds, rows["period"].to_numpy(np.int64, copy=True), Rows(rows).on_hand)


@compiled
def _count_moves(entries: Entries, periods: Observed, counts: _Counts) -> Floats:
    """Counts what `faulty_stock_periods` asks for."""
    found = np.zeros((3, *periods.exposure.shape))
    sold, marks = np.empty(found.shape[2]), np.empty(found.shape[2], np.uint8)
    for row, store in enumerate(periods.store):
        expand(entries, row, periods.first_day, periods.period_of_day, sold, marks)
        for at in range(counts.bounds[row], counts.bounds[row + 1]):
            period = counts.period[at]
            found[0, store, period] += 1.0
            if at > counts.bounds[row] and sold[counts.period[at - 1] + 1 : period + 1].sum() > 0.0:
                found[1, store, period] += 1.0
                found[2, store, period] += counts.on_hand[at] == counts.on_hand[at - 1]
    return found


def _moves(history: History, counts: _Counts, calendar: Calendar) -> Floats:
    periods = periods_of(history.series, calendar.edges, calendar.exposure, calendar.period_days)
    return _count_moves(history.for_kernels(), periods, counts)


def _recorded(
    history: History, counts: _Counts, calendar: Calendar, is_faulty: Flags
) -> tuple[Evidence, Integers]:
    """Finds a partition's stock-outs from its stock counts, and adds up the signs of a faulty feed."""
    series, edges = history.series, calendar.edges
    is_sound = ~is_faulty[series.store_code]
    row = np.repeat(np.arange(len(series)), np.diff(counts.bounds))
    kept = is_sound[row, counts.period]
    row = row[kept]
    counts = _Counts(
        np.searchsorted(row, np.arange(len(series) + 1)), counts.period[kept], counts.on_hand[kept]
    )
    periods = periods_of(series, edges, calendar.exposure, calendar.period_days)
    steps, is_known, without_stock = _read_counts(history.for_kernels(), periods, counts, series.review_days)
    negative, zero = (
        np.bincount(row, test, len(series)) for test in (counts.on_hand < 0, counts.on_hand == 0)
    )
    signs = (*without_stock, negative > zero, np.diff(counts.bounds) > 0)
    return Evidence(steps * is_sound, is_known & is_sound), partial_sums(
        periods.store, len(calendar.selling), *signs
    )


def _where_lost(history: History, shelves: Evidence, loses_sales: Flags) -> Evidence:
    return shelves._replace(steps=shelves.steps * loses_sales[history.series.store_code, None])


def recorded_shelves(
    chain: Chain, calendar: Calendar, stock: Partitions[pd.DataFrame], *, expects_losses: bool
) -> tuple[Partitions[Evidence], list[str]]:
    """Gives the chance of a stock-out in each period of the calendar, and warnings of a faulty feed.

    The chance is 0 in stores whose customers wait.
    """
    counts = chain.histories.map(_counts_of, calendar.edges, beside=[stock])
    moves = np.sum(chain.histories.collect(_moves, calendar, beside=[counts]), axis=0)
    is_faulty, warnings = faulty_stock_periods(moves, chain, calendar)
    found = chain.histories.map(_recorded, calendar, is_faulty, beside=[counts])
    sold, expected, go_negative, series = finish_sums(found.collect(itemgetter(1)))
    loses_sales = expects_losses | (
        (sold <= _WAITING_SHARE * expected) & (go_negative <= _NEGATIVE_SHARE * series)
    )
    return chain.histories.map(_where_lost, loses_sales, beside=[found.map(itemgetter(0))]), warnings
