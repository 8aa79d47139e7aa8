"""The look of all charts, and the curve of stock against service. A chart is Plotly's figure as data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fillpoint.schemas.summary import Outcome, Summary

Figure = dict[str, Any]

INK = "#1d2733"
PLAN = "#0b6e6e"
TODAY = "#b4531a"
UNIFORM = "#6b7686"
GRID = "#e6e9ee"


class Point(NamedTuple):
    name: str
    fill_rate: float
    stock_value: float
    colour: str


def chart(traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any]) -> Figure:
    """Makes a Plotly figure of some traces and two axes, in the report's style."""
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


def titled(text: str) -> dict[str, Any]:
    return {"title": {"text": text, "standoff": 12}}


def curve_chart(curve: Sequence[Outcome], points: Sequence[Point]) -> Figure:
    """Draws the least stock for each fill rate, with some plans marked."""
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
    return chart(
        [line, *marks],
        titled("Fill rate") | {"tickformat": ".1~%"},
        titled("Stock value") | {"rangemode": "tozero"},
    )


def plan_chart(summary: Summary, curve: Sequence[Outcome]) -> Figure:
    """The curve, with the plan and its alternatives."""
    points = [
        Point("This plan", summary.fill_rate, summary.stock_value, PLAN),
        Point("One target for all", summary.fill_rate, summary.uniform_stock_value, UNIFORM),
    ]
    if summary.today and summary.today.series == summary.series:
        points.append(Point("Today", summary.today.fill_rate, summary.today.stock_value, TODAY))
    # An optimal plan is itself a point of the curve, and the one where the line must not cut a corner.
    if summary.gap < 1e-3 and not summary.scopes:
        curve = [*curve, summary]
    return curve_chart(sorted(curve, key=lambda point: point.fill_rate), points)
