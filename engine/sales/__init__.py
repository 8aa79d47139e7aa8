"""Compact sales by series and period, the stores' calendar, and the cleaning of one series' history."""

from fillpoint.engine.sales.calendar import Calendar, count_trading
from fillpoint.engine.sales.chain import Chain, Matching, assemble, horizons_of, match_items
from fillpoint.engine.sales.cleaning import (
    cap_freaks,
    leave_out,
    level_campaigns,
    take_back,
    take_back_all,
    uncensor,
)
from fillpoint.engine.sales.events import (
    DISCOUNT_KINDS,
    DISCOUNT_STEP,
    SPAN_COLUMNS,
    Events,
    as_spans,
    holiday_spans,
    kind_names,
)
from fillpoint.engine.sales.history import (
    LAST_DAY,
    NEVER,
    OUT_OF_STOCK,
    PROMOTION,
    Entries,
    History,
    daily_sales,
    expand,
    sales_between,
)
from fillpoint.engine.sales.periods import (
    Periods,
    date_of,
    day_of,
    detect_periods,
    last_full_day,
    looks_unfinished,
    period_of_day,
    weekdays,
)
from fillpoint.engine.sales.receipts import is_forgotten
from fillpoint.engine.sales.samples import Sample, on_samples

__all__ = [
    "DISCOUNT_KINDS",
    "DISCOUNT_STEP",
    "LAST_DAY",
    "NEVER",
    "OUT_OF_STOCK",
    "PROMOTION",
    "SPAN_COLUMNS",
    "Calendar",
    "Chain",
    "Entries",
    "Events",
    "History",
    "Matching",
    "Periods",
    "Sample",
    "as_spans",
    "assemble",
    "cap_freaks",
    "count_trading",
    "daily_sales",
    "date_of",
    "day_of",
    "detect_periods",
    "expand",
    "holiday_spans",
    "horizons_of",
    "is_forgotten",
    "kind_names",
    "last_full_day",
    "leave_out",
    "level_campaigns",
    "looks_unfinished",
    "match_items",
    "on_samples",
    "period_of_day",
    "sales_between",
    "take_back",
    "take_back_all",
    "uncensor",
    "weekdays",
]
