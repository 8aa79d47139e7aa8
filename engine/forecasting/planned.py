"""What the planner says of the days ahead: dated forecasts, firm orders, and first and last days of sale."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.forecasting.origin import WEEK
from fillpoint.engine.forecasting.outlook import Outlook
from fillpoint.engine.items import (
    SETTLING_DAYS,
    Rows,
    cover_by_day,
    networks_of,
    with_cover,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, compiled, filled, ratio, round_up
from fillpoint.engine.sales import History, Planning, day_of, rows_by_series

_OPENING_DEVIATIONS = 1.5


class Foretold(NamedTuple):
    """The planner's quantity within some stretches of days, and the share of their days that it is for."""

    quantity: Floats
    share: Floats


@compiled
def sum_within(rows: Integers, spans: Integers, rates: Floats, adds_up: bool, windows: Integers) -> Floats:
    """Adds up dated rates within each row's windows, and counts the days that have one.

    `rows` are in order, and within a row a later span overrides an earlier one unless they add up.
    """
    found = np.zeros((2, windows.shape[1], windows.shape[2]))
    first = windows[0].min()
    rate, at = np.empty(windows[1].max() - first), 0
    while at < len(rows):
        row, rate[:] = rows[at], np.nan
        while at < len(rows) and rows[at] == row:
            for day in range(max(spans[at, 0] - first, 0), min(spans[at, 1] - first, len(rate))):
                rate[day] = rates[at] + (rate[day] if adds_up and not math.isnan(rate[day]) else 0.0)
            at += 1
        for column in range(windows.shape[2]):
            for day in range(windows[0, row, column] - first, windows[1, row, column] - first):
                if not math.isnan(rate[day]):
                    found[0, row, column] += rate[day]
                    found[1, row, column] += 1.0
    return found


def planned_within(history: History, start: Integers, days: Floats, *, is_firm: bool = False) -> Foretold:
    """Adds up what the planner's forecasts hold for each series within some days.

    `start` and `days` broadcast to a row for each series. A row's quantity is spread evenly over its days.
    """
    zeros = np.zeros((len(history.series), 1), np.int64)
    windows = np.array(
        np.broadcast_arrays(start + zeros, start + np.ceil(days - 1e-9).astype(np.int64)), np.int64
    )
    if history.forecasts is None or not windows.size:
        return Foretold(*np.zeros(windows.shape))
    table = history.forecasts
    is_near = (
        (table["is_firm"] == is_firm) & (table["start"] < windows.max()) & (table["stop"] > windows.min())
    )
    rows = rows_by_series(history.series, table[is_near]).sort_values("row", kind="stable")
    spans = np.ascontiguousarray(rows[["start", "stop"]].to_numpy(np.int64, copy=True))
    rates = rows["quantity"].to_numpy(np.float64) / (spans[:, 1] - spans[:, 0])
    quantity, covered = sum_within(rows["row"].to_numpy(np.int64, copy=True), spans, rates, is_firm, windows)
    return Foretold(quantity, ratio(covered, windows[1] - windows[0], 0.0))


def overruled(ours: Prediction, planned: Foretold, days: Floats, rules: Planning) -> Prediction:
    """The planner's rate on the days that it is for, with our error scaled to it. All figures are a day's."""
    mean = (1 - planned.share) * ours.mean + ratio(planned.quantity, np.ceil(days - 1e-9), 0.0)
    # Far above what the series has sold, its past errors say little. It then has those of a launch.
    as_launch = (
        np.maximum(ratio(ours.variance, ours.mean), 1.0) * mean + (rules.launch_error * mean) ** 2 * days
    )
    scaled = np.where(ours.mean > 0, ours.times(ratio(mean, ours.mean)).variance, np.inf)
    return Prediction(
        mean,
        np.where(
            mean > ours.mean,
            np.minimum(scaled, np.maximum(as_launch, ours.variance)),
            np.where(ours.mean > 0, scaled, 0.0),
        ),
    )


def _last_order_days(items: Rows, levels: int) -> Integers:
    """A weekly level with a shorter review period also serves orders on so many later days."""
    is_often = (items.review_days < WEEK) & (levels == 1)
    return np.asarray((WEEK - 1 - np.minimum(cover_by_day(items)[0][:, :1], WEEK - 1)) * is_often[:, None])


def first_days(items: Rows, levels: int) -> Integers:
    """Gives the first day that each level covers. A weekly level has a column for each of its orders."""
    first = cover_by_day(items)[0]
    if first.shape[1] < levels:
        return np.arange(levels)[None, :]
    return first + np.minimum(np.arange(WEEK), _last_order_days(items, levels)) if levels == 1 else first


def with_forecasts(
    outlook: Outlook, history: History, as_of: int, levels: int, rules: Planning, variance_factor: float
) -> Outlook:
    """A weekly level covers the busiest of its orders. `variance_factor` is from the table's own record."""
    first, days = first_days(outlook.items, levels), cover_by_day(outlook.items)[1]
    ours = outlook.demand(levels)
    planned = planned_within(history, as_of + first, days)
    mean, variance = overruled(ours, planned, days, rules)
    variance = variance * variance_factor**planned.share
    share = planned.share
    if levels == 1:
        mean, variance, share = (
            np.take_along_axis(side, mean.argmax(axis=1)[:, None], axis=1) for side in (mean, variance, share)
        )
    weeks = planned_within(
        history, as_of + WEEK * np.arange(outlook.weekly_mean.shape[1])[None, :], np.full((1, 1), WEEK)
    )
    weekly = (1 - weeks.share) * outlook.weekly_mean + weeks.quantity / WEEK
    outlook = outlook.with_demand(Prediction(mean, variance), planned_share=share[:, 0])._replace(
        weekly_mean=weekly
    )
    return outlook.with_status("own-forecast", (share[:, 0] > 0) & (ours.mean[:, 0] == 0) & (mean[:, 0] > 0))


def with_firm_orders(outlook: Outlook, history: History, as_of: int, levels: int) -> Outlook:
    """Adds `firm_quantity`, with a column for each day.

    Even a weekly level needs the days, since it falls once a firm order has gone out.

    A depot holds what its stores will order for theirs within its own protection interval.
    """
    items, today = outlook.items, np.arange(WEEK)[None, :]
    first, days = cover_by_day(items)
    until = (first if first.shape[1] == levels else today) + days + _last_order_days(items, levels)

    def firm_until(end: Floats) -> Floats:
        return planned_within(history, as_of + today, np.maximum(end - today, 0), is_firm=True).quantity

    firm, networks = firm_until(until), networks_of(items)
    if len(networks.depots):
        later = np.zeros((len(items), 1))
        later[networks.stores] = days[networks.depots, :1][networks.depot_of_store]
        np.add.at(
            firm,
            networks.depots[networks.depot_of_store],
            (firm_until(until + later) - firm)[networks.stores],
        )
    firm += items.firm_quantity[:, None]
    firm = np.where(items.sold_whole[:, None], round_up(firm), firm) + 0.0
    lately = planned_within(
        history, np.array(as_of - SETTLING_DAYS), np.full((1, 1), SETTLING_DAYS), is_firm=True
    ).quantity
    is_released = items.is_released | (firm.sum(axis=1) + lately[:, 0] > 0)
    weeks = planned_within(
        history,
        as_of + WEEK * np.arange(outlook.weekly_mean.shape[1])[None, :],
        np.full((1, 1), WEEK),
        is_firm=True,
    )
    return Outlook(
        items.changed(firm_quantity=firm, is_released=is_released),
        outlook.weekly_mean,
        weeks.quantity,
    )


def _for_openings(outlook: Outlook, is_waiting: Flags, as_of: int) -> dict[str, Any]:
    """Gives each depot a `firm_quantity` for its stores that open within its protection interval and theirs.

    Such a store has no level yet. It will order a whole one, and then what it sells.
    """
    items, networks = outlook.items, networks_of(outlook.items)
    stores, depot = networks.stores, networks.depots[networks.depot_of_store]
    own = (items.lead_time_days + items.review_days)[stores]
    days = own + items.protection_days[depot] - (filled(items.start_date, 0.0)[stores] - as_of)
    days = np.maximum(days, own) * (days > 0) * is_waiting[stores]
    if not days.any():
        return {}
    mean, variance = (side[stores, 0] * days for side in outlook.demand(1))
    units = np.bincount(depot, np.ceil(mean + _OPENING_DEVIATIONS * np.sqrt(variance)), len(items))
    return {"firm_quantity": units, "is_released": items.is_released | (units > 0)}


def with_selling_days(outlook: Outlook, as_of: int, levels: int) -> Outlook:
    """Takes away the demand that no order can serve: before a launch, and near an end."""
    items = outlook.items
    if not items.has(Rows.start_date, Rows.end_date):
        return outlook
    can_serve = items.by_day(Rows.cover_cycle_days) != 0
    is_idle = ~can_serve[:, 0]
    has_ended = items.cover_reason == "end"
    starts = as_of + WEEK * np.arange(outlook.weekly_mean.shape[1])
    selling = np.minimum(starts + WEEK, filled(items.end_date, np.inf)[:, None] + 1) - np.maximum(
        starts, filled(items.start_date, 0.0)[:, None]
    )
    outlook = outlook._replace(items=items.blanked(is_idle, Rows.min_level, Rows.fixed_level)).with_demand(
        Prediction._make(side * can_serve for side in outlook.demand(levels)),
        **_for_openings(outlook, is_idle & ~has_ended, as_of),
    )
    outlook = outlook._replace(weekly_mean=outlook.weekly_mean * np.maximum(selling, 0) / WEEK)
    return outlook.with_status("not-launched", is_idle).with_status("ended", is_idle & has_ended)


def as_of_today(items: Rows) -> Rows:
    """Items that carry their demand, with what their first and last days of sale do to today's level."""
    today = day_of(datetime.date.today())
    return with_selling_days(Outlook(with_cover(items, today), np.zeros((len(items), 0))), today, 1).items
