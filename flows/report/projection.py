"""The page and the text of a projection."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.review import PLAN, TODAY, Figure, Picture, chart, charts_ahead, series_name, titled
from fillpoint.flows.report.rendering import Column, Table, render, table_of
from fillpoint.flows.report.texts import labelled, money, with_warnings
from fillpoint.schemas.projection import ProjectionSummary
from fillpoint.schemas.summary import RunSummary

_SOFT = "rgba(11,110,110,0.16)"


def _line(name: str, x: list[str], y: list[Any], colour: str, dash: str = "solid") -> dict[str, Any]:
    return {
        "name": name,
        "x": x,
        "y": y,
        "mode": "lines",
        "line": {"color": colour, "width": 2, "dash": dash},
    }


def _charts(summary: ProjectionSummary) -> dict[str, Figure]:
    weeks = pd.DataFrame(week.model_dump() for week in summary.weeks)
    starts = [str(week.week) for week in summary.weeks]
    ends = [str(summary.on), *(str(week.week + datetime.timedelta(6)) for week in summary.weeks)]
    stock = [_line("At the week's close", ends, [summary.stock_value, *weeks["stock_value"]], PLAN)]
    if summary.planned_stock_value:
        stock.append(_line("The plan's mean", ends, [summary.planned_stock_value] * len(ends), TODAY, "dash"))
    band = _line("8 in 10 fall here", starts + starts[::-1], [*weeks["low"], *weeks["high"][::-1]], PLAN)
    band |= {"fill": "toself", "fillcolor": _SOFT, "mode": "none", "hoverinfo": "skip"}
    service = [band, _line("Expected", starts, list(weeks["fill_rate"]), PLAN)]
    return {
        "stock": chart(stock, {"type": "date"}, titled("Stock value") | {"rangemode": "tozero"}),
        "service": chart(service, {"type": "date"}, titled("Fill rate") | {"tickformat": ".1~%"}),
    }


def _purchases(summary: ProjectionSummary) -> Table:
    weeks = [f"{week.week.day} {week.week:%b}" for week in summary.weeks]
    frame = pd.DataFrame(list(summary.purchases.values()), columns=list(map(str, range(len(weeks)))))
    frame = frame.assign(total=frame.sum(axis=1), supplier=[name or "(none)" for name in summary.purchases])
    columns = (Column(str(at), title, "count") for at, title in enumerate(weeks))
    return table_of(
        frame.sort_values("total", ascending=False),
        Column("supplier", "Supplier"),
        Column("total", "In all", "count"),
        *columns,
    )


def _item(action: dict[Any, Any], weeks: pd.DataFrame, picture: Picture | None) -> dict[str, Any]:
    own = weeks[(weeks["store"] == action["store"]) & (weeks["sku"] == action["sku"])]
    return {
        "headline": series_name(action),
        "note": action["what"],
        "paragraphs": [],
        "caption": "The weeks ahead are expected figures. The stock before them is a replay, not a count.",
        "figures": charts_ahead(picture, own),
    }


def projection_page(
    summary: ProjectionSummary,
    run: RunSummary,
    actions: pd.DataFrame,
    shown: pd.DataFrame,
    weeks: pd.DataFrame,
    pictures: dict[tuple[str, str], tuple[dict[str, Any], Picture]],
) -> str:
    """Makes the page. `shown` are the first of the `actions`, and `weeks` has those of their series."""
    rows = shown.assign(store=shown["store"].replace("", None), item=np.arange(len(shown)))
    listed = table_of(
        rows,
        Column("store", "Store"),
        Column("sku", "SKU", "item"),
        Column("description", "Item"),
        Column("money_at_stake", "At stake", "money"),
        Column("action", "Action", "tag"),
        Column("what", "What to do", "prose"),
    )
    return render(
        "projection.html",
        summary=summary,
        run=run,
        charts=_charts(summary),
        purchases=_purchases(summary),
        actions=listed._replace(left_out=len(actions) - len(shown)),
        facets={name: values for name in ("store", "action") if (values := sorted(set(shown[name]) - {""}))},
        items=[
            _item(row, weeks, pictures.get((row["store"], row["sku"]), (None, None))[1])
            for row in shown.to_dict("records")
        ],
    )


def projection_text(done: dict[str, Any]) -> str:
    """Tells what `run_projection` found."""
    summary = ProjectionSummary(**done)
    last = summary.weeks[-1]
    stock = f"{money(summary.stock_value)} today, and {money(last.stock_value)} as the last week closes"
    if summary.planned_stock_value:
        stock += f"; the plan's mean of {money(summary.planned_stock_value)} is "
        stock += f"reached by {summary.reaches_plan}" if summary.reaches_plan else "not reached by then"
    worst = min(summary.weeks, key=lambda week: week.fill_rate)
    lines = {
        "Service": f"{summary.fill_rate:.1%} of demand; the worst week is that of {worst.week}, with "
        f"{worst.fill_rate:.1%}",
        "Purchases": money(sum(week.purchases for week in summary.weeks)),
        "Stock": stock,
        "Actions": ", ".join(f"{count:,} {action}" for action, count in summary.actions.items()) or "none",
        "Page": done["files"]["page"],
    }
    headline = f"Projected {summary.series:,} series for {len(summary.weeks)} weeks from {summary.on}."
    return with_warnings([headline, *labelled(lines)], summary.warnings)
