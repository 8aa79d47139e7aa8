"""Plays whole trees of coupled series forward, many times over, and takes the mean of each week."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Rows,
    SupplyCalendar,
    has_terms,
    numbers,
    supply_calendar,
    weekdays,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, Records, compiled, filled, ratio, uniform
from fillpoint.engine.ordering import days_of_grace
from fillpoint.engine.projection.outlook import Rates, dispersions, levels_ahead
from fillpoint.engine.replenishment import (
    CLOSING,
    DEMAND,
    DISCRETE_LAW,
    GAMMA_LAW,
    NQ,
    ORDERED,
    RECEIVED,
    SERVED,
    STRATEGIES,
    TALLY_SIZE,
    THROWN_AWAY,
    Lots,
    Policies,
    Timetable,
    copies_of,
    customers_of,
    draw_demand,
    lead_times_of,
    lines_of,
    play,
    shelves_of,
    timetable_of,
    with_varying_lead_times,
)
from fillpoint.engine.simulation import shelf_of
from fillpoint.schemas.options import ModelOptions, ProjectOptions
from fillpoint.schemas.values import WEEKDAYS

WEEK_FIGURES = ["demand", "lost", "order_quantity", "receipts", "waste", "on_hand"]
# Rows that are played in one call, with all their replications.
_ROWS_AT_ONCE = 20_000


class Share(NamedTuple):
    """Whole trees, with their goods as `on_hand` and `on_the_way` list them."""

    rows: Rows
    rates: Rates
    stock: pd.DataFrame
    coming: pd.DataFrame


class Course(NamedTuple):
    """What all shares have in common."""

    today: int
    replications: int
    urgency: float
    orders_by_age: bool
    model: ModelOptions
    options: ProjectOptions


def _daily_demand(share: Share, calendar: SupplyCalendar, course: Course) -> Floats:
    """Gives the mean demand by series and day, before its weekday's pattern. Shut days have none."""
    days = np.arange(7 * course.options.weeks)
    is_open = ~np.isin(np.array(WEEKDAYS)[weekdays(course.today + days)], course.options.closed_days)
    is_selling = (course.today + days >= calendar.first_day[:, None]) & (
        course.today + days <= calendar.last_day[:, None]
    )
    # The rate of a week in which a series starts or ends is spread over all its days.
    week = (share.rates.age + days) // 7
    start = course.today - share.rates.age + 7 * week
    selling = (
        np.minimum(start + 6, calendar.last_day[:, None]) - np.maximum(start, calendar.first_day[:, None]) + 1
    )
    spread = 7 / np.maximum(selling, 1) if share.rates.by_week.shape[1] > 1 else 1.0
    return np.asarray(share.rates.on(days) * is_selling * spread * is_open / is_open.mean())


def _shelves(share: Share, course: Course) -> Records:
    """Makes the simulator's shelves for a share."""
    rows, options = share.rows, course.options
    shelves = shelves_of(rows, rows.case_pack, course.model)
    shelves["fill_to"] = shelf_of(rows, options)
    shelves["strategy"] = np.where(np.isnan(shelves["fill_to"]), NQ, STRATEGIES.index(options.strategy))
    # Lots may have a date where their item has no shelf life. What comes later then outlasts the projection.
    dated = share.stock["row"][share.stock["last_day"] < 7 * options.weeks].to_numpy()
    shelves["life"][dated] = np.where(shelves["life"][dated], shelves["life"][dated], 7 * options.weeks + 1)
    if course.orders_by_age:
        shelves["expiry_horizon"] = (shelves["life"] > 0) * np.nan_to_num(rows.protection_days - 1)
        shelves["rate"], shelves["lead_days"] = (
            filled(rows.demand_mean, 0.0),
            np.nan_to_num(rows.lead_days),
        )
    return shelves


def _starting_lots(share: Share, days: int) -> Lots:
    """Gives the goods on hand and on their way, as the lots from which the simulator starts."""
    stock, coming = share.stock[~(share.stock["last_day"] < 0)], share.coming
    return Lots(
        np.append(stock["row"], coming["row"]).astype(np.int64),
        np.append(stock["quantity"], coming["quantity"]),
        np.append(np.zeros(len(stock)), np.minimum(coming["arrival"], days)).astype(np.int64),
        np.append(np.minimum(numbers(stock, "last_day", -1.0), days), np.full(len(coming), -1)).astype(
            np.int64
        ),
    )


def _uncounted(share: Share, timetable: Timetable) -> Floats | None:
    """Gives, by series and day, the open orders that would come too long after that day's to count."""
    row, days = share.coming["row"].to_numpy(), np.arange(timetable.lead_days.shape[1])
    in_time = days + timetable.lead_days[row] + days_of_grace(share.rows)[row, None]
    is_far = (share.coming["arrival"].to_numpy()[:, None] > in_time) & share.coming[
        "order"
    ].notna().to_numpy()[:, None]
    if not is_far.any():
        return None
    found = np.zeros(timetable.lead_days.shape)
    np.add.at(found, row, is_far * share.coming["quantity"].to_numpy()[:, None])
    return found


@compiled
def _follow(demand: Floats, factors: Floats, is_whole: Flags, seeds: Integers) -> None:
    """Scales drawn demand by each day's factor. Whole units stay whole, and keep their mean."""
    for at in range(len(demand)):
        row = at * len(factors) // len(demand)
        for day in range(demand.shape[1]):
            if factors[row, day] != 1.0:
                scaled = demand[at, day] * factors[row, day]
                demand[at, day] = (
                    np.floor(scaled + uniform(seeds[row] + at % 4096, day)) if is_whole[row] else scaled
                )


class Projected(NamedTuple):
    figures: Floats
    """The WEEK_FIGURES, by series and week."""
    levels: Floats
    """By series and week."""
    service: Floats
    """The units wanted and the units served, by replication and week."""


def play_ahead(share: Share, course: Course) -> Projected:
    """Plays one share from today's stock."""
    rows, count, weeks, today = share.rows, len(share.rows), course.options.weeks, course.today
    day, calendar = np.arange(7 * weeks), supply_calendar(rows, course.options.closed_days)
    daily, timetable = _daily_demand(share, calendar, course), timetable_of(calendar, today, 7 * weeks)
    mean, is_whole = daily.mean(axis=1), rows.sold_whole
    customers = customers_of(
        rows, mean, mean * dispersions(rows), np.where(is_whole, DISCRETE_LAW, GAMMA_LAW)
    )
    customers["pattern"] = np.roll(customers["pattern"], -int(weekdays(np.array(today))), axis=1)
    factors = np.round(ratio(daily, mean[:, None]), 9)
    levels, in_force = (
        levels_ahead(rows, share.rates, calendar, today, weeks),
        (share.rates.age % 7 + day) // 7,
    )
    shelves, lines, lots = (
        _shelves(share, course),
        _lines(rows, levels, course.urgency),
        _starting_lots(share, len(day)),
    )
    uncounted, (lead_time, deviation) = (
        _uncounted(share, timetable),
        np.nan_to_num(lead_times_of(rows, calendar)),
    )
    figures, service = np.zeros((len(WEEK_FIGURES), count, weeks)), np.zeros((2, course.replications, weeks))
    for batch in np.array_split(
        np.arange(course.replications),
        min(-(-count * course.replications // _ROWS_AT_ONCE), course.replications),
    ):
        row, copy = np.repeat(np.arange(count), len(batch)), np.tile(batch, count)
        demand = draw_demand(customers, row, copy, len(day), 1.5, np.zeros((0, 0)))
        _follow(demand, factors, is_whole, customers["seed"] + 4096 * batch[0])
        copies = Lots._make(np.repeat(column, len(batch)) for column in lots)
        tallies = play(
            copies_of(shelves, row, copy),
            with_varying_lead_times(
                timetable.take(row), lead_time[row], deviation[row], customers["seed"][row] // 3 + copy
            ),
            Policies(levels[:, row], in_force, lines[:, row]),
            demand,
            day // 7 * 2 + (day % 7 == 6),  # a week's last day has a tally of its own, for its closing stock
            lots=copies._replace(row=copies.row * len(batch) + np.tile(np.arange(len(batch)), len(lots.row))),
            uncounted=None if uncounted is None else uncounted[row],
        ).reshape(count, len(batch), weeks, 2, TALLY_SIZE)
        service[:, batch] = [tallies[..., column].sum(axis=(0, 3)) for column in (DEMAND, SERVED)]
        summed = tallies.sum(axis=1)
        week, last = summed.sum(axis=2), summed[:, :, 1]
        figures[1:5] += [
            week[..., DEMAND] - week[..., SERVED],
            *(week[..., at] for at in (ORDERED, RECEIVED, THROWN_AWAY)),
        ]
        figures[5] += last[..., CLOSING] - last[..., THROWN_AWAY]
    figures /= course.replications
    figures[0] = (daily * np.tile(customers["pattern"], weeks)).reshape(count, weeks, 7).sum(axis=2)
    figures[1] = np.minimum(figures[1], figures[0])
    expired = share.stock[share.stock["last_day"] < 0]
    figures[4, :, 0] += np.bincount(expired["row"], expired["quantity"], count)
    return Projected(
        np.maximum(figures, 0).astype(np.float32), levels[in_force[::7]].T.astype(np.float32), service
    )


def _lines(rows: Rows, levels: Floats, urgency: float) -> Records:
    """Gives the lines of each set of levels, or one set for all where none moves. Few rows need any."""
    lines = lines_of(rows, urgency)[None]
    if not (has_terms(rows) & (levels != levels[0]).any(axis=0)).any():
        return lines
    growth = ratio(levels, levels[0])
    return np.array(
        [
            lines_of(
                rows.changed(
                    reorder_level=level,
                    demand_mean=scale * rows.demand_mean,
                    demand_sd=scale * rows.demand_sd,
                ),
                urgency,
            )
            for level, scale in zip(levels, growth, strict=True)
        ]
    )
