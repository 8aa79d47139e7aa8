"""The supply calendar: on which days an item is ordered, and when each order arrives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fillpoint.engine.items.columns import whole_days
from fillpoint.engine.items.deliveries import (
    cycle_weekdays,
    delivery_weekdays,
    open_weekdays,
    order_weekdays,
    ready_day,
    working_days,
)
from fillpoint.engine.items.rows import Rows
from fillpoint.engine.numerics import Integers, compiled, filled

NO_END = 10**6
# Days count from 1970, which began on a Thursday.
A_MONDAY = 4


class SupplyCalendar(NamedTuple):
    """By item. Days count from 1970."""

    lead_time: Integers
    working_days: Integers
    """Where it is not 0, it takes the place of the lead time."""
    review: Integers
    deliveries: Integers
    orders: Integers
    """Weekdays as bits, as are the deliveries; 0 for an item that orders every review period."""
    truck_days: Integers
    """The days on which a delivery can be ordered, also where a longer review period skips some."""
    open_days: Integers
    """The days on which any order can be placed."""
    first_day: Integers
    last_day: Integers
    """Of sale."""
    closures: Integers
    """By item, for orders and then for deliveries: where its spans begin and end."""
    spans: Integers

    def take(self, rows: Integers) -> "SupplyCalendar":
        return SupplyCalendar._make([*(column[rows] for column in self[:-1]), self.spans])


def weekdays(days: Integers) -> Integers:
    """Gives the weekday of each day, with Monday as 0."""
    return (days - A_MONDAY) % 7


def supply_calendar(items: Rows, closed_days: Sequence[str] = ()) -> SupplyCalendar:
    """Reads the calendar from the items' columns. `closed_days` are weekdays on which all stores are shut."""
    closures = np.zeros((len(items), 2, 2), np.int64)
    spans = np.zeros((0, 2), np.int64)
    for side, column in enumerate((Rows.closed_to_orders, Rows.closed_to_deliveries)):
        if items.has(column):
            codes, texts = items.coded(column)
            lists = [np.array(text.split(), np.int64).reshape(-1, 2) for text in texts]
            edges = len(spans) + np.cumsum([0, *map(len, lists)])
            closures[:, side] = np.column_stack([edges[codes], edges[codes + 1]])
            spans = np.concatenate([spans, *lists])
    deliveries, open_days = cycle_weekdays(items), open_weekdays(items, closed_days)
    truck_days = order_weekdays(items, np.maximum(delivery_weekdays(items), 0), open_days)
    return SupplyCalendar(
        whole_days(filled(items.lead_time_days, 0.0)),
        working_days(items),
        whole_days(filled(items.review_days, 1.0), 1),
        deliveries,
        truck_days * (deliveries > 0),
        truck_days,
        open_days,
        whole_days(filled(items.start_date, 0.0)),
        whole_days(filled(items.end_date, NO_END)),
        closures,
        spans,
    )


@compiled
def has_weekday(days_of_week: int, day: int) -> bool:
    return bool(days_of_week >> (day - A_MONDAY) % 7 & 1)


@compiled
def _first_open(calendar: SupplyCalendar, row: int, side: int, day: int, days_of_week: int) -> int:
    """The first day from `day` on that is in no closure, and is one of the weekdays if there are any."""
    before = day - 1
    while day > before:
        before = day
        day += days_of_week != 0 and not has_weekday(days_of_week, day)
        for span in range(calendar.closures[row, side, 0], calendar.closures[row, side, 1]):
            if calendar.spans[span, 0] <= day <= calendar.spans[span, 1]:
                day = calendar.spans[span, 1] + 1
    return day


@compiled
def arrival(calendar: SupplyCalendar, row: int, day: int) -> int:
    """An order that is placed on a closed day is taken on the first open one.

    Earlier orders are not delayed.
    """
    taken = _first_open(calendar, row, 0, day, 0)
    ready = A_MONDAY + ready_day(taken - A_MONDAY, calendar.lead_time[row], calendar.working_days[row])
    return _first_open(calendar, row, 1, ready, calendar.deliveries[row])


@compiled
def arrivals(calendar: SupplyCalendar, day: int) -> Integers:
    """Gives the day on which each item's order of this day arrives."""
    found = np.empty(len(calendar.review), np.int64)
    for row in range(len(found)):
        found[row] = arrival(calendar, row, day)
    return found


@compiled
def is_order_day(calendar: SupplyCalendar, row: int, day: int, first_review: int) -> bool:
    if calendar.orders[row]:
        return has_weekday(calendar.orders[row], day)
    return bool((day - first_review) % calendar.review[row] == 0)


@compiled
def cycle_from(calendar: SupplyCalendar, row: int, day: int) -> tuple[int, int]:
    """The day on which an order of `day` arrives, and the next day on which a later one does."""
    opens = closes = arrival(calendar, row, day)
    later = day
    while closes <= opens:
        later += 1 if calendar.orders[row] else calendar.review[row]
        if is_order_day(calendar, row, later, day):
            closes = arrival(calendar, row, later)
    return opens, closes


def without_closures(calendar: SupplyCalendar) -> SupplyCalendar:
    return calendar._replace(closures=np.zeros_like(calendar.closures))
