"""Delivery days: the orders of a week cover uneven gaps, and each is an item of the plain model.

Service over the week is the mean of the cycles' by their demand, and stock the mean by their days.
"""

import math

import numpy as np

from fillpoint.engine.items import (
    A_MONDAY,
    Rows,
    SupplyCalendar,
    cycle_from,
    cycle_weekdays,
    is_order_day,
    supply_calendar,
    weekday_patterns,
    without_closures,
)
from fillpoint.engine.models.backorders import PERIODIC
from fillpoint.engine.numerics import Floats, Record, Records, compiled

OF_DEMAND, OF_TIME, SPARED = range(3)
_LONGEST_UNEVEN = 14


@compiled
def _note_cycles(items: Records, calendar: SupplyCalendar) -> None:
    """Writes the lead time and the cycle of an order on each weekday, for items with delivery days."""
    for row in range(len(items)):
        for weekday in range(7 * items[row]["has_cycles"]):
            day = A_MONDAY + weekday
            if is_order_day(calendar, row, day, day):
                opens, closes = cycle_from(calendar, row, day)
                items[row]["order_lead_days"][weekday] = opens - day
                items[row]["order_gap_days"][weekday] = closes - opens


def set_cycles(records: Records, items: Rows) -> None:
    """Writes each item's order cycles by weekday into its record, where it has delivery days.

    A level with a `cover_weekday` is for one order alone, whose cover starts on that day.
    """
    if not (has_cycles := cycle_weekdays(items) > 0).any():
        return
    patterns = weekday_patterns(items)
    records["has_cycles"] = (
        has_cycles & (records["review"] == PERIODIC) & (items.cycle_days == items.review_cycle_days)
    )
    records["weekday_worth"] = np.maximum(np.rint(255 * patterns / patterns.max(axis=1, keepdims=True)), 1)
    records["lead_days"] = items.lead_days
    records["cycle_days"] = items.cycle_days
    _note_cycles(records, without_closures(supply_calendar(items)))
    weekday = items.cover_weekday
    for name, by_weekday in (("lead_days", "order_lead_days"), ("cycle_days", "order_gap_days")):
        alone = (np.arange(7) == weekday[:, None]) * records[name][:, None]
        records[by_weekday] = np.where(np.isnan(weekday)[:, None], records[by_weekday], alone)


@compiled
def _selling_days(item: Record, first: int, days: int) -> float:
    """What so many days from this weekday on are worth, in average days."""
    worth, week, rest = item["weekday_worth"], 0.0, 0.0
    for offset in range(7):
        week += worth[offset]
        rest += worth[(first + offset) % 7] * (offset < days % 7)
    return 7.0 * (days // 7 + rest / week)


@compiled
def _earliness(item: Record, first: int, days: int) -> float:
    """The mean share of a cycle's demand that has come, less the half that even demand gives."""
    sold = summed = 0.0
    for offset in range(days if days <= _LONGEST_UNEVEN else 0):
        worth = float(item["weekday_worth"][(first + offset) % 7])
        summed = summed + sold + 0.5 * worth
        sold += worth
    return summed / (days * sold) - 0.5 if sold else 0.0


@compiled
def cycles_of(item: Record) -> tuple[Records, Floats]:
    """The cycles in their order, and their shares in three rows.

    Those are of the demand and of the time; and the stock that is spared where sales come early in a cycle.
    """
    cycles = np.full(7, item)
    shares = np.zeros((3, 7))
    count = 0
    rate = item["cycle_mean"] / item["cycle_days"]
    variance = item["cycle_variance"] / item["cycle_days"]
    demand = time = 0.0
    for weekday in range(7):
        lead = int(item["order_lead_days"][weekday])
        days = int(item["order_gap_days"][weekday])
        if days:
            cycle = cycles[count]
            more = _selling_days(item, weekday, lead) - item["lead_days"]
            worth = _selling_days(item, weekday + lead, days)
            cycle["open_mean"] = (item["open_mean"] + rate * more) * (lead > 0)
            cycle["open_variance"] = (item["open_variance"] + variance * more) * (lead > 0)
            cycle["cycle_mean"] = rate * worth
            cycle["cycle_variance"] = variance * worth
            cycle["has_cycles"], cycle["lead_days"], cycle["cycle_days"] = False, lead, days
            shares[OF_DEMAND, count], shares[OF_TIME, count] = worth, days
            shares[SPARED, count] = days * rate * worth * _earliness(item, weekday + lead, days)
            demand += worth
            time += days
            count += 1
    for at in range(count):
        shares[OF_DEMAND, at] /= demand
        shares[OF_TIME, at] /= time
        shares[SPARED, at] /= time
    return cycles[:count], shares


@compiled
def relief(cycles: Records, unfilled: Floats, at: int) -> float:
    """The sales lost during an order's lead time, against those if all cycles were like its own. At most 1.

    They take nothing from its stock. A long cycle after short ones gets little of that relief.
    """
    lost, days, earlier = 0.0, 0.0, at
    while days < cycles[at]["lead_days"]:
        earlier = (earlier - 1) % len(cycles)
        lost += unfilled[earlier] * cycles[earlier]["cycle_mean"]
        days += cycles[earlier]["cycle_days"]
    like_its_own = (
        math.ceil(cycles[at]["lead_days"] / cycles[at]["cycle_days"])
        * unfilled[at]
        * cycles[at]["cycle_mean"]
    )
    return float(min(lost / like_its_own, 1.0)) if like_its_own > 1e-12 else 1.0
