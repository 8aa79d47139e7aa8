"""Value types of the settings. Each also parses the text that a flag or a variable holds."""

import datetime
import json
import re
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from fillpoint.schemas.tables import TABLES

Value = TypeVar("Value")

_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
WEEKDAYS = tuple(name[:3] for name in _DAY_NAMES)


def _read_percent(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return round(float(value.strip()[:-1]) / 100, 12)
    return value


def _check_fill_rate(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(
            f"{value:g} is not a fill rate that stock can reach; give one above 0 and below 1, as 0.98 or 98%"
        )
    return value


def _read_list(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        return json.loads(value)
    return [part.strip() for part in value.split(",") if part.strip()]


def _read_pairs(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("{"):
        return json.loads(value)
    pairs = [part.rpartition("=") for part in _read_list(value)]
    if not all(name for name, _, _ in pairs):
        raise ValueError("write pairs as NAME=VALUE,NAME=VALUE")
    return {name.strip(): text.strip() for name, _, text in pairs}


def read_weekday(text: str) -> str:
    """Any start of an English weekday's name from two letters on."""
    word = text.strip().rstrip(".").lower()
    for name in _DAY_NAMES:
        if len(word) >= 2 and name.lower().startswith(word):
            return name[:3]
    raise ValueError(f"{text!r} is not a weekday; write Mon, Tue, Wed, Thu, Fri, Sat or Sun")


Weekday = Annotated[str, AfterValidator(read_weekday)]
FillRate = Annotated[float, BeforeValidator(_read_percent), AfterValidator(_check_fill_rate)]
Share = Annotated[float, BeforeValidator(_read_percent), Field(ge=0, lt=1)]
Positive = Annotated[float, BeforeValidator(_read_percent), Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, BeforeValidator(_read_percent), Field(ge=0, allow_inf_nan=False)]
Listed = Annotated[list[Value], BeforeValidator(_read_list)]
Named = Annotated[dict[str, Value], BeforeValidator(_read_pairs)]

Day = Annotated[datetime.date, Field(ge=datetime.date(1973, 1, 1), le=datetime.date(2140, 1, 1))]


Words = Annotated[
    list[str], BeforeValidator(lambda value: value.split() if isinstance(value, str) else value)
]


class Condition(NamedTuple):
    header: str
    values: list[str]
    excludes: bool

    @classmethod
    def of(cls, text: str) -> Self:
        header, sign, values = text.partition("=")
        if not sign or not header.rstrip("!").strip():
            raise ValueError(f"write {text!r} as 'HEADER=VALUE', 'HEADER=A|B' or 'HEADER!=VALUE'")
        choices = [value.strip() for value in (values, *values.split("|"))]
        return cls(header.removesuffix("!").strip(), choices, header.endswith("!"))

    @property
    def table(self) -> str:
        """The table that is named in front of the header, or else sales."""
        name, dot, _ = self.header.partition(".")
        return name if dot and any(name == table.name for table in TABLES) else "sales"


def _read_conditions(value: Any) -> Any:
    if isinstance(value, dict):
        return [
            f"{name}={'|'.join(map(str, own)) if isinstance(own, list) else own}"
            for name, own in value.items()
        ]
    if isinstance(value, str):
        return json.loads(value) if value.startswith('["') else re.split(r",(?=[^,]*=)", value)
    return value


def _check_conditions(texts: list[str]) -> list[str]:
    return [text for text in texts if Condition.of(text)]


Conditions = Annotated[list[str], BeforeValidator(_read_conditions), AfterValidator(_check_conditions)]
