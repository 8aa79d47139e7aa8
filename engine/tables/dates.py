"""Dates as people write them. A timestamp counts for the date it shows."""

import datetime
import math
import re

from fillpoint.engine.sales import day_of
from fillpoint.engine.tables.numbers import AmbiguousError

TIME_OF_DAY = r"(?i)(T|,? +|_)\d{1,2}:\d\d.*$"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})(?:[-/.月] ?(\d{1,2})日?)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:T?\d{6}Z?|\.0)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d)")
_SERIAL = re.compile(r"([2-7]\d{4})([.,]\d*)?")
_SERIAL_OF_1970 = 25_569
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]


def order_evidence(texts: list[str]) -> set[str]:
    """The orders of day and month that these texts prove."""
    proved = set()
    for parts in filter(None, map(_YEAR_LAST.fullmatch, texts)):
        if int(parts[1]) > 12 >= int(parts[3]):
            proved.add("day-first")
        elif int(parts[3]) > 12 >= int(parts[1]):
            proved.add("month-first")
    return proved


def _full_year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 70 else 1900)


def _with_month_name(text: str) -> datetime.date:
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    (name,), numbers = [word for word in words if word.isalpha()], [word for word in words if word.isdigit()]
    (month,) = [
        number for number, month in enumerate(_MONTHS, 1) if len(name) >= 3 and month.startswith(name)
    ]
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers.insert(0, "1")
    day, year = reversed(numbers) if numbers and len(numbers[0]) == 4 else numbers
    return datetime.date(_full_year(year), month, int(day))


def _read(text: str, order: str | None) -> datetime.date:
    if order and "%" in order:
        try:
            return datetime.datetime.strptime(text, re.sub(r"[T ]*%[HI].*", "", order)).date()
        except ValueError:
            if not _YEAR_FIRST.fullmatch(text):
                return datetime.datetime.strptime(text, order).date()
    text = _WEEKDAY.sub("", text)
    if parts := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return datetime.date(int(parts[1]), int(parts[2]), int(parts[3] or 1))
    if parts := _YEAR_LAST.fullmatch(text):
        first, second = int(parts[1]), int(parts[3])
        # No country writes the month first with dots.
        if (
            order is None
            and parts[2] != "."
            and first != second
            and 1 <= min(first, second) <= max(first, second) <= 12
        ):
            raise AmbiguousError(
                f"{text!r} could have the day or the month first; "
                "say which with --date-format day-first or --date-format month-first"
            )
        is_month_first = order == "month-first" or (order is None and second > 12)
        return datetime.date(_full_year(parts[4]), *((first, second) if is_month_first else (second, first)))
    if parts := _ISO_WEEK.fullmatch(text):
        return datetime.date.fromisocalendar(int(parts[1]), int(parts[2]), 1)
    return _with_month_name(text)


def read_date(text: str, order: str | None) -> float:
    """Days since 1970, or NaN. `text` has lost its time of day."""
    if (serial := _SERIAL.fullmatch(text)) and "%" not in (order or ""):
        return int(serial[1]) - _SERIAL_OF_1970
    try:
        return day_of(_read(text, order))
    except AmbiguousError:
        raise
    except (ValueError, OverflowError, re.error):
        return math.nan
