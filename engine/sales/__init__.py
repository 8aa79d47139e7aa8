"""Compact sales by series and period, the stores' calendar, and the cleaning of one series' history."""

from fillpoint.engine.sales.calendar import Calendar, count_trading
from fillpoint.engine.sales.chain import Chain, Matching, assemble, match_items
from fillpoint.engine.sales.cleaning import cap_freaks, leave_out, take_back, take_back_all, uncensor
from fillpoint.engine.sales.history import (
    LAST_DAY,
    NEVER,
    OUT_OF_STOCK,
    PROMOTION,
    Entries,
    History,
    daily_sales,
    expand,
    join_histories,
)
from fillpoint.engine.sales.periods import (
    Periods,
    date_of,
    day_of,
    detect_periods,
    looks_unfinished,
    period_of_day,
    weekdays,
)

__all__ = [
    "LAST_DAY",
    "NEVER",
    "OUT_OF_STOCK",
    "PROMOTION",
    "Calendar",
    "Chain",
    "Entries",
    "History",
    "Matching",
    "Periods",
    "assemble",
    "cap_freaks",
    "count_trading",
    "daily_sales",
    "date_of",
    "day_of",
    "detect_periods",
    "expand",
    "join_histories",
    "leave_out",
    "looks_unfinished",
    "match_items",
    "period_of_day",
    "take_back",
    "take_back_all",
    "uncensor",
    "weekdays",
]
