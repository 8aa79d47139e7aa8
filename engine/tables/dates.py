"""Dates as people write them. A timestamp counts for the date it shows."""

import datetime
import math
import re
import unicodedata

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats
from fillpoint.engine.sales import date_of, day_of
from fillpoint.engine.tables.numbers import AmbiguousError

TIME_OF_DAY = r"(?i)(T|,? +|_)\d{1,2}:\d\d.*$"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})(?:[-/.月] ?(\d{1,2})日?)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:T?\d{6}Z?|\.0)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_WEEK = r"(?P<week>w|wk|cw|kw|fw|week|woche|s|sem|semaine)\.?[ -]?"
_NUMBERED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<year>(?:19|20)\d\d)(?:[-/._ ]*(?:{_WEEK}|(?P<month>m)|(?P<quarter>q))|[-/._ ]|(?=\d\d))"
        r"(?P<number>\d\d?)(?:\.0|(?(week)-(?P<day>[1-7])|$))?",
        rf"(?:{_WEEK}|(?P<quarter>q))?(?P<number>\d\d?)[-/._, ]+(?P<year>(?:19|20)\d\d|(?(week)\d\d|(?!)))",
    )
]
_CLOCK = re.compile(r"[T _](\d\d?):(\d\d)(?::(\d\d)(?:\.0*)?)? ?(Z|UTC|GMT|\+00(?::?00)?)?$")
_HOUR, DAY_SECONDS = 3600, 86_400
_SERIAL = re.compile(r"([2-7]\d{4})([.,]\d*)?")
_SERIAL_OF_1970 = 25_569
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
# In English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_AND_YEAR = re.compile(r"(0[1-9]|1[0-2])/(\d\d)")
_TIME = r"(?i)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"


def _numbered(text: str) -> dict[str, str] | None:
    return next((parts.groupdict() for form in _NUMBERED if (parts := form.fullmatch(text))), None)


def _in_months(year: int, month: int, is_last_day: bool, months: int = 1) -> datetime.date:
    first = datetime.date(year, month, 1)
    return (
        (first + datetime.timedelta(31 * months)).replace(day=1) - datetime.timedelta(1)
        if is_last_day
        else first
    )


def _in_period(parts: dict[str, str], counts_weeks: bool, is_last_day: bool) -> datetime.date:
    """Gives the first or the last day of a week, a month or a quarter."""
    year = _full_year(parts["year"])
    number = int(parts["number"])
    if parts["quarter"]:
        return _in_months(year, 3 * number - 2, is_last_day, 3)
    if parts.get("month") or not (parts["week"] or counts_weeks):
        return _in_months(year, number, is_last_day)
    if number > 54:
        raise ValueError(number)
    # Weeks 0 and 53, which some systems give to the days around New Year, join the week that they lie in.
    weekday = int(parts.get("day") or (7 if is_last_day else 1))
    return datetime.date.fromisocalendar(year, 1, weekday) + datetime.timedelta(weeks=number - 1)


def clock_of(text: str) -> tuple[int, bool]:
    """The second of the day, and whether it is said to be in UTC. -1 for a time in another zone, or none."""
    if not (parts := _CLOCK.search(text)):
        return -1, False
    return int(parts[1]) * _HOUR + int(parts[2]) * 60 + int(parts[3] or 0), bool(parts[4])


def eastern_midnights(seconds: set[int], is_utc: bool) -> list[int]:
    """Finds those of a column's times of day that are midnight of the next date where the stores are.

    Dates stored as instants all have one time, or two an hour apart where clocks change.
    """
    late = sorted(second or DAY_SECONDS for second in seconds)
    if not late or late[0] < 11 * _HOUR or late[-1] - late[0] > 3 * _HOUR or any(at % 1800 for at in late):
        return []
    changes = len(late) == 2 and late[1] - late[0] == _HOUR
    is_zone = all((at % _HOUR == 0 and at > 12 * _HOUR) or at == 18.5 * _HOUR for at in late)
    return [at for at in late if at < DAY_SECONDS] if changes or (is_utc and is_zone) else []


def order_evidence(texts: list[str]) -> set[str]:
    """The orders of day and month that these texts prove, and whether 2026-05 is a week."""
    numbered = filter(None, map(_numbered, texts))
    proved = {"weeks"} if any(12 < int(parts["number"]) <= 53 for parts in numbered) else set()
    for parts in filter(None, map(_YEAR_LAST.fullmatch, texts)):
        if int(parts[1]) > 12 >= int(parts[3]):
            proved.add("day-first")
        elif int(parts[3]) > 12 >= int(parts[1]):
            proved.add("month-first")
    return proved


def unswapped(texts: list[str], days: Floats) -> Floats | None:
    """The true days, if a spreadsheet of another country has opened the file; else None.

    It turns each date whose day could be a month into a date cell, with the two swapped, and leaves the
    others as text. Date cells reach us year first, or as serial numbers.
    """
    cells = {
        at: date_of(days[at])
        for at, text in enumerate(texts)
        if (_YEAR_FIRST.fullmatch(text) or _SERIAL.fullmatch(text)) and not np.isnan(days[at])
    }
    left = [parts for text in texts if (parts := _YEAR_LAST.fullmatch(text))]
    if not left or not all(max(int(parts[1]), int(parts[3])) > 12 for parts in left):
        return None
    if not cells or not all(cell.day <= 12 for cell in cells.values()):
        return None
    mended = days.copy()
    for at, cell in cells.items():
        mended[at] = day_of(cell.replace(month=cell.day, day=cell.month))
    if np.array_equal(mended, days, equal_nan=True) or np.isnan(mended).all():
        return None
    is_no_wider = np.nanmax(mended) - np.nanmin(mended) <= np.nanmax(days) - np.nanmin(days)
    return mended if is_no_wider else None


def _full_year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 70 else 1900)


def _with_month_name(text: str, is_last_day: bool) -> datetime.date:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| de ", " ", plain))
    (name,) = [word for word in words if word.isalpha()]
    numbers = [word for word in words if word.isdigit()]
    (month,) = [
        number for number, names in enumerate(_MONTHS, 1) if len(name) >= 3 and f" {name}" in f" {names}"
    ]
    is_year = rf"[a-z]+\.?[-'{' /' * is_last_day}]\d\d"
    if len(numbers) == 1 and (len(numbers[0]) == 4 or re.fullmatch(is_year, plain)):
        return _in_months(_full_year(numbers[0]), month, is_last_day)
    day, year = reversed(numbers) if numbers and len(numbers[0]) == 4 else numbers
    return datetime.date(_full_year(year), month, int(day))


def _read(text: str, order: str | None, counts_weeks: bool, is_last_day: bool) -> datetime.date:
    if order and "%" in order:
        try:
            return datetime.datetime.strptime(text, re.sub(r"[T ]*%[HI].*", "", order)).date()
        except ValueError:
            if not _YEAR_FIRST.fullmatch(text):
                return datetime.datetime.strptime(text, order).date()
    text = _WEEKDAY.sub("", text)
    if numbered := _numbered(text):
        return _in_period(numbered, counts_weeks, is_last_day)
    if is_last_day and (parts := _MONTH_AND_YEAR.fullmatch(text)):
        return _in_months(_full_year(parts[2]), int(parts[1]), is_last_day)
    if parts := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month = int(parts[1]), int(parts[2])
        return datetime.date(year, month, int(parts[3])) if parts[3] else _in_months(year, month, is_last_day)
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
    return _with_month_name(text, is_last_day)


def read_date(text: str, order: str | None, counts_weeks: bool = False, is_last_day: bool = False) -> float:
    """Days since 1970, or NaN.

    `text` has lost its time of day. A month or week gives its first or last day.
    """
    if (serial := _SERIAL.fullmatch(text)) and "%" not in (order or ""):
        return int(serial[1]) - _SERIAL_OF_1970
    try:
        return day_of(_read(text, order, counts_weeks, is_last_day))
    except AmbiguousError:
        raise
    except (ValueError, OverflowError, re.error):
        return math.nan


def names_a_period(header: str) -> bool:
    text = re.sub(TIME_OF_DAY, "", header)
    return not _SERIAL.fullmatch(text) and any(
        read_date(text, order, counts_weeks=True) >= 0 for order in ("day-first", "month-first")
    )


def times_of_day(texts: pd.Series) -> Floats:
    """The share of its day that each text's time has reached, or 0 where it has none."""
    parts = texts.str.extract(_TIME)
    hour, minute, second = (parts[at].astype(float).fillna(0) for at in range(3))
    hour = hour.mask(parts[3].notna(), hour % 12 + 12 * (parts[3].str.lower() == "pm"))
    of_serial = texts.str.replace(",", ".").str.extract(r"^[0-9]{5}(\.[0-9]+)$")[0].astype(float)
    return np.asarray(of_serial.fillna((hour * _HOUR + minute * 60 + second) / DAY_SECONDS))


def days_in(texts: pd.Series, order: str | None) -> Floats:
    """The date in each text of a column that is not ours, or NaN.

    Raises AmbiguousError as `read_date` does.
    """
    codes, distinct = pd.factorize(texts.str.replace(TIME_OF_DAY, "", regex=True))
    proved = order_evidence(list(distinct))
    order = min(proved - {"weeks"}, default=order) if "%" not in (order or "") else order
    days = [read_date(text, order, "weeks" in proved) for text in distinct]
    return np.asarray(np.take(days, codes), np.float64)


def holds_dates(texts: pd.Series) -> bool:
    """Whether nearly all filled cells are dates. Numbers such as 46000 count only in a date's own years."""
    distinct = pd.Series(texts[texts != ""].unique()[:50], dtype="str")
    days = days_in(distinct, "day-first")
    is_likely = ~distinct.str.fullmatch(r"[\d.,]{1,7}") | (abs(days - day_of(datetime.date.today())) < 1100)
    return len(distinct) > 0 and bool((~np.isnan(days) & is_likely).mean() >= 0.9)
