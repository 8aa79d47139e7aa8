"""Numbers as people write them."""

import math
import re
import unicodedata

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_BY_MARK = {
    ".": re.compile(
        r"(\d+|[1-9]\d{0,2}([, '’]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})?(\.\d*)?([eE][+-]?\d+)?", re.ASCII
    ),
    ",": re.compile(r"(\d+|[1-9]\d{0,2}([. '’]\d{3})+)?(,\d*)?([eE][+-]?\d+)?", re.ASCII),
}
_CURRENCY_CODES = (
    "EUR|USD|GBP|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|TRY|RUB|UAH|JPY|CNY|RMB|HKD|TWD|KRW|INR|IDR|THB|VND|MYR|SGD|"
    "PHP|PKR|BDT|AED|SAR|ILS|EGP|NGN|KES|ZAR|CAD|MXN|BRL|ARS|CLP|COP|AUD|NZD"
)
CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪฿]|kr\.?|zł|Kč|" + _CURRENCY_CODES + ")"
_DECORATED = re.compile(
    rf"(?P<open>\()?\s*(?P<before>[+-])?\s*(?:{CURRENCY})?\s*(?P<after>[+-])?\s*"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?[.,]?(?:[eE][+-]?\d+)?)"
    rf"\s*(?:{CURRENCY})?\s*(?P<unit>%|pcs?|pieces?|units?|ea)?(?P<last>-)?\s*(?(open)\))",
    re.IGNORECASE,
)
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x", "ja", "wahr", "oui", "vrai"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "nein", "falsch", "non", "faux"), 0.0),
}
BLANKS = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "\\n"})


class AmbiguousError(ValueError):
    """The text has two readings. The message gives both and names the setting."""


def _taken_apart(text: str) -> re.Match[str] | None:
    return _DECORATED.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-"))


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _BY_MARK.items() if pattern.fullmatch(digits)]


def decimal_evidence(texts: list[str]) -> set[str]:
    """The decimal marks that these texts prove."""
    parts = (_taken_apart(text) for text in texts if "." in text or "," in text)
    marks = (_possible_marks(part["digits"]) for part in parts if part)
    return {possible[0] for possible in marks if len(possible) == 1}


def read_number(text: str, decimal: str | None, *, is_stated: bool) -> float:
    """Reads a number as people write it, or gives NaN."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    if not (parts := _taken_apart(text)):
        return math.nan
    digits = parts["digits"]
    unit = (parts["unit"] or "").lower()
    marks = _possible_marks(digits)
    if is_stated or len(marks) == 2:
        if decimal is None and _EITHER.fullmatch(digits):
            raise AmbiguousError(
                f"{text!r} could be {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
        marks = [mark for mark in marks if mark == (decimal or ".")]
    signs = [parts[name] for name in ("open", "before", "after", "last") if parts[name]]
    if not marks or len(signs) > 1:
        return math.nan
    value = float(re.sub(rf"[^\deE+\-{marks[0]}]", "", digits).replace(",", "."))
    if unit == "%":
        value = round(value / 100, 14)
    return value * (-1 if signs and signs[0] != "+" else 1)


def read_flag(text: str) -> float:
    """Reads a yes or no as 1 or 0. A count, such as the stock on hand, is true above 0."""
    if parts := _taken_apart(text):
        is_negative = parts["open"] or "-" in (parts["before"], parts["after"], parts["last"])
        return float(not is_negative and bool(re.search("[1-9]", parts["digits"])))
    return _FLAGS.get(text.lower(), math.nan)


def numbers_in(texts: pd.Series, decimal: str | None) -> Floats | None:
    """The numbers of a column that is not ours, with 0 for a blank; None if it holds anything else."""
    codes, distinct = pd.factorize(texts)
    values = []
    for text in distinct:
        values.append(0.0 if text.lower() in BLANKS else read_number(text, decimal or ".", is_stated=False))
        if math.isnan(values[-1]):
            return None
    return np.asarray(np.take(values, codes))
