"""Plotly figures, as the JSON that the page draws."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fillpoint.engine.items import SPEEDS
from fillpoint.flows.report.breakdowns import Breakdowns
from fillpoint.schemas.summary import BacktestSummary, Outcome

Figure = dict[str, Any]

INK, PLAN, TODAY, UNIFORM, GRID = "#1d2733", "#0b6e6e", "#b4531a", "#6b7686", "#e6e9ee"


class Point(NamedTuple):
    name: str
    fill_rate: float
    stock_value: float
    colour: str


def _figure(traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any]) -> Figure:
    axis = {
        "gridcolor": GRID,
        "zeroline": False,
        "automargin": True,
        "fixedrange": True,
        "ticklabelstandoff": 5,
    }
    layout = {
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0},
        "xaxis": axis | x,
        "yaxis": axis | y,
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
    }
    return {"data": traces, "layout": layout}


def _titled(text: str) -> dict[str, Any]:
    return {"title": {"text": text, "standoff": 12}}


def curve_chart(curve: Sequence[Outcome], points: Sequence[Point]) -> Figure:
    hover = "%{x:.2%} for %{y:,.0f}<extra>%{fullData.name}</extra>"
    line = {
        "name": "Least stock",
        "x": [outcome.fill_rate for outcome in curve],
        "y": [outcome.stock_value for outcome in curve],
        "mode": "lines",
        "line": {"color": PLAN, "width": 2},
        "hovertemplate": hover,
    }
    symbols = {PLAN: "circle", TODAY: "diamond", UNIFORM: "square"}
    marks = [
        {
            "name": point.name,
            "x": [point.fill_rate],
            "y": [point.stock_value],
            "mode": "markers",
            "marker": {
                "color": point.colour,
                "size": 13,
                "symbol": symbols[point.colour],
                "line": {"color": "white", "width": 1.5},
            },
            "hovertemplate": hover,
        }
        for point in points
    ]
    return _figure(
        [line, *marks],
        _titled("Fill rate") | {"tickformat": ".1~%"},
        _titled("Stock value") | {"rangemode": "tozero"},
    )


def spread_chart(breakdowns: Breakdowns) -> Figure:
    breaks = [f"{value:,g}" for value in breakdowns.price_breaks]
    bands = (
        [f"under {breaks[0]}", *map("–".join, pairwise(breaks)), f"{breaks[-1]} and up"]
        if breaks
        else ["any"]
    )
    cells = breakdowns.price_and_speed.reindex(
        [(band, speed) for band in range(len(bands)) for speed in range(len(SPEEDS))]
    )

    def grid(name: str) -> list[list[float | None]]:
        values = np.reshape(cells[name].to_numpy(np.float64), (len(bands), -1))
        return [[None if math.isnan(value) else value for value in row] for row in values.tolist()]

    heatmap = {
        "type": "heatmap",
        "x": [speed.removesuffix(" a day") for speed in SPEEDS],
        "y": bands,
        "z": grid("fill_rate"),
        "customdata": grid("series"),
        "texttemplate": "%{z:.1%}",
        "hovertemplate": "%{z:.2%} over %{customdata:,} series<extra></extra>",
        "hoverongaps": False,
        "colorscale": [[0, "#f3f8f7"], [0.7, "#8cc3bf"], [1, PLAN]],
        "showscale": False,
        "xgap": 3,
        "ygap": 3,
    }
    plain = {"type": "category", "showgrid": False, "ticks": ""}
    return _figure([heatmap], _titled("Units sold a day") | plain, _titled("Unit cost") | plain)


def weekly_chart(summary: BacktestSummary, name: str) -> Figure:
    """`name` is delivered_fill_rate or stock_value."""
    ours, uniform = summary.slices["week"], summary.uniform_slices["week"]
    lines = [
        ("This method", ours, name, PLAN, "solid"),
        ("One target for all", uniform, name, UNIFORM, "solid"),
    ]
    is_rate = name == "delivered_fill_rate"
    if is_rate:
        lines.append(("Promised", ours, "promised_fill_rate", TODAY, "dash"))
    traces = [
        {
            "name": label,
            "x": [week.name for week in weeks],
            "y": [getattr(week, field) for week in weeks],
            "mode": "lines" if len(weeks) > 1 else "markers",
            "line": {"color": colour, "dash": dash, "width": 2},
        }
        for label, weeks, field, colour, dash in lines
    ]
    axis = (
        _titled("Delivered") | {"tickformat": ".1~%"}
        if is_rate
        else _titled("Stock value") | {"rangemode": "tozero"}
    )
    return _figure(traces, {"type": "date"}, axis)
