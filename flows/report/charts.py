"""The charts that only the pages have."""

import math
from itertools import pairwise

import numpy as np

from fillpoint.engine.items import SPEEDS
from fillpoint.engine.review import PLAN, TODAY, UNIFORM, Figure, chart, titled
from fillpoint.flows.report.breakdowns import Breakdowns
from fillpoint.schemas.summary import BacktestSummary, Pilot


def spread_chart(breakdowns: Breakdowns) -> Figure:
    """Draws the fill rate by unit cost and speed of sale, as a heat map."""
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
    return chart([heatmap], titled("Units sold a day") | plain, titled("Unit cost") | plain)


def weekly_chart(summary: BacktestSummary, name: str) -> Figure:
    """Draws a backtest's delivered_fill_rate or stock_value by week, as `name` says."""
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
        titled("Delivered") | {"tickformat": ".1~%"}
        if is_rate
        else titled("Stock value") | {"rangemode": "tozero"}
    )
    return chart(traces, {"type": "date"}, axis)


def pilot_chart(pilot: Pilot) -> Figure:
    """Draws the fill rate of the pilot and of the stores in shadow, with a line at each wave."""
    traces = [
        {
            "name": label,
            "x": [str(week.week) for week in pilot.weeks],
            "y": [getattr(week, side) for week in pilot.weeks],
            "mode": "lines",
            "line": {"color": colour, "width": 2},
        }
        for label, side, colour in (
            ("Stores that went live", "pilot", PLAN),
            ("In shadow", "shadow", UNIFORM),
        )
    ]
    figure = chart(traces, {"type": "date"}, titled("Fill rate") | {"tickformat": ".1~%"})
    mark = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": TODAY, "dash": "dot"}}
    figure["layout"]["shapes"] = [
        mark | {"x0": str(day), "x1": str(day), "label": {"text": f"Wave {number}", "textposition": "end"}}
        for number, day in enumerate(sorted(set(pilot.live_since.values())), 1)
    ]
    return figure
