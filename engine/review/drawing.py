"""Draws the picture of one series: its sales with the forecast, and its levels with the stock."""

import html
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats
from fillpoint.engine.review.charts import PLAN, TODAY, Figure, chart, titled

Picture = dict[str, Any]
"""As `picture_series` gives it."""
Trace = dict[str, Any]

_SOFT, _BAR, _EVENT = "#566170", "#a9b4c2", "#d9a520"
_DAY = 86_400_000
_MOST_EVENTS_NAMED = 6


def _instants(dates: list[str]) -> Floats:
    """Turns dates into milliseconds, which a date axis takes as they are."""
    return np.array(dates, "M8[ms]").astype(np.float64)


def _line(name: str, x: Any, y: Any, **style: Any) -> Trace:
    return {"name": name, "x": list(x), "y": list(y), "mode": "lines", "line": {"width": 2, **style}}


def _bars(name: str, x: list[float], y: Any, width: float, colour: str) -> Trace:
    return {"name": name, "type": "bar", "x": x, "y": y, "width": width, "marker": {"color": colour}}


def _marks(name: str, x: Any, y: Any, symbol: str, colour: str) -> Trace:
    marker = {"size": 9, "symbol": symbol, "color": colour}
    return {
        "name": name,
        "x": list(x),
        "y": list(y),
        "mode": "markers",
        "marker": marker,
        "cliponaxis": False,
    }


class _Timeline:
    """The time axis that both charts share."""

    def __init__(self, picture: Picture) -> None:
        edges = _instants(picture["edges"])
        self.edges: list[float] = edges.tolist()
        self.middles: list[float] = ((edges[1:] + edges[:-1]) / 2).tolist()
        self.now = self.edges[-1]
        self.end = self.now + _DAY * picture["days_ahead"]
        self.bar_width = 0.8 * (self.edges[1] - self.edges[0])
        spans = [(*_instants([first, last]).tolist(), name) for first, last, name in picture["events"]]
        self.events = [(first, last + _DAY, name) for first, last, name in spans if first < self.end]

    def chart_of(self, traces: list[Trace], title: str) -> Figure:
        """Draws some traces over this timeline, with its events shaded."""
        dates = {"type": "date", "range": [self.edges[0], self.end], "showgrid": False}
        figure = chart(
            traces,
            dates | {"hoverformat": "%e %b %Y"},
            titled(title) | {"rangemode": "tozero", "automargin": False},
        )
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
        shade |= {"fillcolor": _EVENT, "opacity": 0.16}
        figure["layout"]["shapes"] = [shade | {"x0": first, "x1": last} for first, last, _ in self.events]
        figure["layout"]["margin"]["l"] = 60  # the same for both, so that their dates line up
        figure["layout"]["legend"]["traceorder"] = "normal"
        return figure


def _sales_chart(picture: Picture, time: _Timeline) -> Figure:
    sold, (mean, low, high) = picture["sold"], picture["forecast"]
    likely = _line("8 in 10 fall here", [time.now, time.end, time.end, time.now], [low, low, high, high])
    likely |= {"fill": "toself", "fillcolor": "rgba(11,110,110,0.16)", "mode": "none", "hoverinfo": "skip"}
    traces = [
        _bars("Sold", time.middles, sold, time.bar_width, _BAR),
        likely,
        _line("Forecast", [time.now, time.end], [mean, mean], color=PLAN),
    ]
    if any(is_out := picture["out"]):
        traces.append(
            _marks("Out of stock", compress(time.middles, is_out), compress(sold, is_out), "x", TODAY)
        )
    if time.events:
        middles = [(first + last) / 2 for first, last, _ in time.events]
        top = 1.12 * max(high, *sold) or 1
        # Plotly reads tags in its labels, and a user's name must stay text.
        names = [html.escape(name, quote=False) for _, _, name in time.events]
        marks = _marks("Event", middles, [top] * len(middles), "triangle-down", _EVENT)
        traces.append(marks | {"text": names, "hoverinfo": "text"})
    elif any(is_promoted := picture["promo"]):
        x = compress(time.middles, is_promoted)
        y = compress(sold, is_promoted)
        traces.append(_marks("Promotion", x, y, "diamond", _EVENT))
    days = round((time.now - time.edges[0]) / len(sold) / _DAY)
    return time.chart_of(traces, f"Units a { {1: 'day', 7: 'week'}.get(days, 'period') }")


def _stock_chart(picture: Picture, time: _Timeline) -> Figure:
    levels, bars = picture["level"], len(time.middles)
    assumed = [*picture["known"], 1].index(1)
    stock = _line("Replayed stock", time.middles, picture["stock"], color=_SOFT, width=1.5)
    known = [*levels[assumed:], picture["reorder_level"], picture["reorder_level"]]
    traces = [
        stock | {"fill": "tozeroy", "fillcolor": "rgba(169,180,194,0.25)"},
        _line("Reorder level", [*time.edges[assumed:], time.end], known, color=PLAN, shape="hv"),
    ]
    if assumed:
        before = [*levels[:assumed], levels[assumed - 1]]
        traces.append(
            _line("Level assumed", time.edges[: assumed + 1], before, color=PLAN, dash="dot", shape="hv")
        )
    # What a level that was only assumed would have missed is no news, once real ones are known.
    short = [units * (at >= assumed or assumed == bars) for at, units in enumerate(picture["short"])]
    if any(short):
        traces.append(_bars("Units short", time.middles, short, time.bar_width / 2, TODAY))
    return time.chart_of(traces, "Units")


def _has_sales(picture: Picture) -> bool:
    return len(picture["edges"]) > 1


def item_charts(picture: Picture) -> list[Figure]:
    """Draws an item's sales and its stock as two charts, or none where it has no sales."""
    if not _has_sales(picture):
        return []
    time = _Timeline(picture)
    return [_sales_chart(picture, time), _stock_chart(picture, time)]


def charts_ahead(picture: Picture | None, weeks: pd.DataFrame) -> list[Figure]:
    """Draws a series' projected `weeks`, after its past where there is a picture of that."""
    starts = _instants(list(map(str, weeks["week"])))
    middles, ends = (starts + 3.5 * _DAY).tolist(), (starts + 7 * _DAY).tolist()
    blank = [
        chart([], {"type": "date"}, titled(title) | {"rangemode": "tozero"})
        for title in ("Units a week", "Units")
    ]
    sales, stock = (item_charts(picture) if picture else []) or blank
    sales["data"] = [
        trace for trace in sales["data"] if trace["name"] not in ("Forecast", "8 in 10 fall here")
    ]
    sales["data"].append(_line("Demand ahead", middles, weeks["demand"], color=PLAN))
    stock["data"] += [
        _line("Stock ahead", ends, weeks["on_hand"], color=_SOFT, dash="dot"),
        _line("Level ahead", starts.tolist(), weeks["reorder_level"], color=PLAN, dash="dot", shape="hv"),
        _bars("Short ahead", middles, weeks["lost"].tolist(), 3 * _DAY, TODAY),
    ]
    for figure in (sales, stock):
        figure["layout"]["xaxis"]["range"] = [
            figure["layout"]["xaxis"].get("range", starts.tolist())[0],
            ends[-1],
        ]
    return [sales, stock]


def item_caption(picture: Picture) -> str:
    if not _has_sales(picture):
        return "This run keeps no sales to draw."
    events = ", ".join(f"{name} ({start})" for start, _, name in picture["events"][-_MOST_EVENTS_NAMED:])
    caption = "The stock is a replay of these sales under these levels, not a count."
    return f"{caption} Events: {events}." if events else caption


def stacked_charts(upper: Figure, lower: Figure, title: str) -> Figure:
    """Joins two charts of one timeline into one figure."""
    layout = upper["layout"] | {
        "title": {"text": html.escape(title, quote=False), "x": 0.02, "y": 0.97},
        "height": 520,
        "margin": upper["layout"]["margin"] | {"t": 100},
        "xaxis": upper["layout"]["xaxis"] | {"anchor": "y2"},
        "yaxis": upper["layout"]["yaxis"] | {"domain": [0.53, 1]},
        "yaxis2": lower["layout"]["yaxis"] | {"domain": [0, 0.47], "anchor": "x"},
    }
    return {"data": [*upper["data"], *(trace | {"yaxis": "y2"} for trace in lower["data"])], "layout": layout}
