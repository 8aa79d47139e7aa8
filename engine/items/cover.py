"""The days to cover: one value for each level, from the supply calendar and the first and last days of sale.

The forecast, the item model and the policy all read the columns that `with_cover` writes. They are blank
where the lead time and the review period say it all.
"""

import numpy as np
import pandas as pd

from fillpoint.engine.items.deliveries import cycle_weekdays
from fillpoint.engine.items.networks import networks_of
from fillpoint.engine.items.rows import Dates, Rows
from fillpoint.engine.items.supply import (
    NO_END,
    SupplyCalendar,
    cycle_from,
    is_order_day,
    supply_calendar,
    weekdays,
    without_closures,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, Record, Records, compiled

COVER_REASONS = ("", "closure", "launch", "end")
_CLOSURE, _LAUNCH, _END = 1, 2, 3
# For so long after a closure, a launch or a firm order, a level is free to move back.
SETTLING_DAYS = 28

_COVER = np.dtype(
    [
        ("is_order_day", "?"),
        ("reason", "i1"),
        ("ordered", "i8"),  # days from the refresh to the order
        ("first", "i8"),  # and to the first selling day that it covers
        ("lead", "i8"),
        ("cycle", "i8"),
        ("left", "i8"),  # selling days from the order to the end date
    ],
    align=True,
)


@compiled
def _note_cover(calendar: SupplyCalendar, usual: SupplyCalendar, row: int, as_of: int, cover: Record) -> None:
    """Writes the selling days that one order must cover, and why they differ from the usual ones."""
    day = as_of + cover["ordered"]
    opens, closes = cycle_from(calendar, row, day)
    first = max(day, calendar.first_day[row])
    end = calendar.last_day[row] + 1
    cover["first"] = first - as_of
    cover["left"] = max(end - first, 0)
    cover["lead"] = max(min(opens, end) - first, 0)
    cover["cycle"] = max(min(closes, end) - max(opens, first), 0)
    if end < closes:
        cover["reason"] = _END
    elif first > day:
        cover["reason"] = _LAUNCH
    elif (opens, closes) != cycle_from(usual, row, day):
        cover["reason"] = _CLOSURE


@compiled
def _note_covers(
    calendar: SupplyCalendar, usual: SupplyCalendar, as_of: int, is_daily: bool, covers: Records
) -> None:
    """Writes the days that an order covers, by item and day of the week ahead.

    A day without an order gets the cover of the order before it.
    """
    for row in range(len(covers)):
        # A review of a week or longer is taken to fall on the day of the refresh.
        # A shorter one may fall on any day.
        is_any_day = not calendar.orders[row] and (is_daily or calendar.review[row] < 7)
        for offset in range(7):
            ordered = offset
            while not (is_any_day or is_order_day(calendar, row, as_of + ordered, as_of)):
                ordered = (ordered - 1) % 7
            cover = covers[row, offset]
            cover["is_order_day"] = ordered == offset
            cover["ordered"] = ordered
            _note_cover(calendar, usual, row, as_of, cover)


def _for_the_week(covers: Records) -> Records:
    """A weekly level covers the longest of its orders.

    What is left counts from the last that can still arrive.
    """
    is_useful = covers["is_order_day"] & (covers["cycle"] > 0)
    rows = np.arange(len(covers))
    days = (covers["lead"] + covers["cycle"]) * is_useful
    chosen = covers[rows, (2 * days + covers["is_order_day"]).argmax(axis=1)]
    chosen["reason"] = covers["reason"].max(axis=1)
    chosen["left"] = np.where(is_useful, covers["left"], chosen["left"][:, None]).min(axis=1)
    return np.asarray(chosen[:, None])


def _with_open_depots(calendar: SupplyCalendar, items: Rows) -> SupplyCalendar:
    """Clears the depots' first days, as a depot buys before its stores open."""
    first_day = calendar.first_day.copy()
    first_day[networks_of(items).depots] = 0
    return calendar._replace(first_day=first_day)


def _is_settling(calendar: SupplyCalendar, as_of: int) -> Flags:
    """Whether a closure or a launch may have set one of the last few levels."""
    is_near = (calendar.spans[:, 1] >= as_of - SETTLING_DAYS) & (
        calendar.spans[:, 0] <= as_of + calendar.lead_time.max(initial=0) + 7
    )
    near_before = np.append(0, is_near.cumsum())
    has_closure = (near_before[calendar.closures[..., 1]] > near_before[calendar.closures[..., 0]]).any(
        axis=1
    )
    return np.asarray(has_closure | (calendar.first_day >= as_of - SETTLING_DAYS))


def has_supply_calendar(items: Rows) -> bool:
    return items.has(Dates) or bool(cycle_weekdays(items).any())


def with_cover(items: Rows, as_of: int, *, is_daily: bool = False) -> Rows:
    """Adds the days that each level must cover from `as_of` on. Daily levels get them for each day."""
    if not has_supply_calendar(items):
        return items
    calendar = _with_open_depots(supply_calendar(items), items)
    covers = np.zeros((len(items), 7), _COVER)
    _note_covers(calendar, without_closures(calendar), as_of, is_daily, covers)
    covers = covers if is_daily else _for_the_week(covers)
    is_special = covers["reason"] > 0
    has_cycle = calendar.orders[:, None] > 0
    is_one_order = has_cycle & (is_daily | (np.bitwise_count(calendar.orders[:, None]) == 1))
    has_own_days = is_special | is_one_order
    return items.changed(
        cover_from=covers["first"] * (has_own_days | is_daily),
        cover_lead_days=np.where(has_own_days, covers["lead"] * (covers["cycle"] > 0), np.nan),
        cover_cycle_days=np.where(has_own_days, covers["cycle"], np.nan),
        cover_weekday=np.where(has_cycle & has_own_days, weekdays(as_of + covers["first"]), np.nan),
        days_left=np.where(calendar.last_day[:, None] < NO_END, covers["left"], np.nan),
        cover_reason=[pd.array(COVER_REASONS, "str").take(codes) for codes in covers["reason"].T],
        is_released=is_special.any(axis=1) | _is_settling(calendar, as_of),
    )


def cover_by_day(items: Rows) -> tuple[Integers, Floats]:
    """Gives the days from the refresh to the first day to cover, and the days to cover, by item and level."""
    lead = items.by_day(Rows.cover_lead_days, items.lead_time_days)
    cycle = items.by_day(Rows.cover_cycle_days, items.review_days)
    longer = (items.cycle_days * (items.cycle_days > items.review_cycle_days))[:, None] * (cycle > 0)
    return items.by_day(Rows.cover_from).astype(np.intp), lead + np.maximum(cycle, longer)


def days_to_cover(calendar: SupplyCalendar, as_of: int) -> tuple[Integers, Integers]:
    """Gives the days from this date to the first that a weekly level covers, and how many it covers."""
    covers = np.zeros((len(calendar.review), 7), _COVER)
    _note_covers(calendar, without_closures(calendar), as_of, False, covers)
    cover = _for_the_week(covers)[:, 0]
    return cover["first"], (cover["lead"] + cover["cycle"]) * (cover["cycle"] > 0)
