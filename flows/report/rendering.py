"""Self-contained pages. The template escapes every value, and the page's policy forbids any request."""

import base64
import gzip
import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from fillpoint.flows.report.breakdowns import MOST_ROWS
from fillpoint.flows.report.texts import (
    causes_text,
    choice_text,
    money,
    more_or_less,
    record_text,
    trial_text,
)
from fillpoint.schemas.errors import named

_FORMATS = {
    "count": "{:,.0f}",
    "rate": "{:.2%}",
    "share": "{:.1%}",
    "level": "{:,.6g}",
    "amount": "{:,.1f}",
    "change": "{:+,.0f}",
}


class Column(NamedTuple):
    field: str
    title: str
    kind: str = "text"


class Table(NamedTuple):
    columns: list[Column]
    rows: list[dict[str, Any]]
    left_out: int


def table_of(frame: pd.DataFrame, *columns: Column) -> Table:
    """Takes the first rows of a frame for a page, and the columns that have any value."""
    rows = frame.head(MOST_ROWS).to_dict("records")
    return Table(
        [
            column
            for column in columns
            if column.field in frame and (frame.empty or frame[column.field].notna().any())
        ],
        rows,
        len(frame) - len(rows),
    )


def _cell(value: Any, kind: str) -> str:
    if pd.isna(value):
        return ""
    return money(value) if kind == "money" else _FORMATS.get(kind, "{}").format(value)


def _packed(content: bytes) -> str:
    """Compresses content to a third of its size, as text that the page unpacks."""
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode()


@cache
def _plotly() -> str:
    return _packed((resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes())


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "money": money,
        "cell": _cell,
        "named": named,
        "choice": choice_text,
        "record": record_text,
        "causes": causes_text,
        "trial": trial_text,
    }
    return environment


def render(template: str, **values: Any) -> str:
    """Fills a template. `items` are the pictures that its rows open."""
    items = _packed(json.dumps(values.pop("items", [])).encode())
    return (
        _templates()
        .get_template(template)
        .render(plotly=_plotly(), items=items, more_or_less=more_or_less, **values)
    )
