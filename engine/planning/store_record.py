"""What each store sold, lost, held, wasted and ordered, week by week. A rollout is judged by it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, as_dates, days_of
from fillpoint.engine.models import lot_sizes
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import InlinePool, Partitions, finish_sums, partial_sums, rows_of_keys
from fillpoint.engine.planning.lost_sales import sold_and_lost
from fillpoint.engine.purchasing import on_fixed_cycles
from fillpoint.engine.replenishment import (
    DEMAND,
    ORDER_LINES,
    SERVED,
    THROWN_AWAY,
    WARM_UP_DAYS,
    lines_of,
    mean_stock,
    replay_levels,
)
from fillpoint.engine.sales import Calendar, Chain, History, daily_sales, period_of_day
from fillpoint.engine.stockouts import PastLevels, SeriesLevels
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.options import ModelOptions

_WEEKS_BEFORE = 13
_SUMS = ["demand", "lost", "demand_value", "lost_value", "stock_value", "waste_value", "order_lines"]
_COUNTS = ["series", "with_level", "counted", "seen"]


def _counted_stock(series: Rows, stock: pd.DataFrame | None, start: int, weeks: int) -> Floats:
    """Gives each series' mean stock by week, or NaN. A count holds until the next."""
    daily = np.full((len(series), 7 * weeks + 1), np.nan)
    if stock is not None:
        stock = stock[stock["date"] < start + 7 * weeks].sort_values("date")
        row = rows_of_keys(series, stock)
        day = np.maximum(stock["date"].to_numpy() - start + 1, 0).astype(np.intp)
        daily[row[row >= 0], day[row >= 0]] = np.maximum(Rows(stock).on_hand, 0)[row >= 0]
    return np.asarray(
        pd.DataFrame(daily).ffill(axis=1).to_numpy()[:, 1:].reshape(len(series), weeks, 7).mean(axis=2)
    )


def _sums(
    history: History,
    past: SeriesLevels | None,
    stock: pd.DataFrame | None,
    chain: Chain,
    calendar: Calendar,
    dates: list[int],
    span: tuple[int, int],
    options: ModelOptions,
) -> Integers:
    """Adds up the _SUMS and _COUNTS by store and week.

    What no record shows comes from a replay of the levels.
    """
    series, (start, end) = history.series, span
    weeks, first, periods = (end - start) // 7, start - WARM_UP_DAYS, chain.trading.periods
    terms = past.first_terms if past else series
    known = np.column_stack([terms.current_reorder_level, *([past.levels] if past else [])])
    levels = known[:, np.searchsorted(dates, np.arange(first, end, 7) + 3, side="right")].T
    items = on_fixed_cycles(series).changed(has_reachable_terms=False)
    demand, is_seen = (
        daily_sales(history, periods, first, end)[0],
        series.stockout_evidence[:, None] > 0,
    )
    edges = calendar.edges[-1 - (calendar.edges[1:] > start).sum() :]
    by_day = (sold_and_lost(history, chain, calendar, start)[1] / np.diff(edges))[:, period_of_day(edges)]
    hidden = by_day[:, start - edges[0] : end - edges[0]]
    demand[:, WARM_UP_DAYS:] += hidden
    lines = lines_of(items.changed(demand_mean=demand.mean(axis=1)))[None]
    lots = lot_sizes(items, demand.mean(axis=1), items.holding_costs(options.holding_rate))
    tallies = replay_levels(items, demand, levels, lots, options, lines=lines, first_day=first)[
        :, WARM_UP_DAYS // 7 :
    ]
    has_level, counted = (
        ~np.isnan(levels.T[:, WARM_UP_DAYS // 7 :]),
        _counted_stock(series, stock, start, weeks),
    )
    wanted = tallies[..., DEMAND]
    lost = np.where(
        is_seen, hidden.reshape(-1, weeks, 7).sum(axis=2), (wanted - tallies[..., SERVED]) * has_level
    )
    cost = series.unit_cost[:, None]
    price = series.selling_price[:, None]
    columns = [
        *(wanted, lost, price * wanted, price * lost),
        cost * np.where(np.isnan(counted), mean_stock(tallies) * has_level, counted),
        series.waste_costs[:, None] * tallies[..., THROWN_AWAY],
        tallies[..., ORDER_LINES],
        *((wanted > 0) * own for own in (1, has_level, ~np.isnan(counted), is_seen)),
    ]
    cells = series.store_code[:, None] * weeks + np.arange(weeks)
    return partial_sums(
        cells.ravel(), len(chain.trading.stores) * weeks, *(1.0 * own.ravel() for own in columns)
    )


def store_weeks(
    inputs: Inputs, past: PastLevels | None, earlier: pd.DataFrame | None, options: ModelOptions
) -> pd.DataFrame | None:
    """Adds the whole weeks since to an `earlier` table.

    A new table starts some weeks back, for the time before.
    """
    chain, periods = inputs.chain, inputs.chain.trading.periods
    if inputs.as_of is None or periods.days > 7:
        return earlier
    calendar = chain.trading.calendar(inputs.as_of, 7 * 4 * _WEEKS_BEFORE)
    last = int(calendar.edges[-1])
    start = min([last, *(past.dates if past else [])]) - 7 * _WEEKS_BEFORE
    start = (
        start if earlier is None or earlier.empty else int(days_of(earlier["week"].astype("str")).max()) + 7
    )
    start += 7 * max(-((start - int(calendar.edges[0])) // 7), 0)
    if (weeks := (last - start) // 7) < 1:
        return earlier
    nothing, shared = chain.histories.shared(None), replace(chain, histories=Partitions(InlinePool(), []))
    beside: list[Partitions[Any]] = [past.rows if past else nothing, inputs.stock_history or nothing]
    span = start, start + 7 * weeks
    sums = finish_sums(
        chain.histories.collect(
            _sums, shared, calendar, past.dates if past else [], span, options, beside=beside
        )
    )
    stores = chain.trading.stores
    found = pd.DataFrame(dict(zip([*_SUMS, *_COUNTS], sums, strict=True)))
    found.insert(0, "week", as_dates(np.tile(start + 7 * np.arange(weeks), len(stores))))
    found.insert(0, "store", pd.array(np.repeat(stores, weeks), "str"))
    found = found[(found["demand"] > 0) & ~found["store"].isin(chain.depots)]
    return pd.concat([earlier, found], ignore_index=True)
