"""The pages of a run, a series, a curve and a backtest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.planning import FIGURE_NAMES
from fillpoint.engine.review import Point, curve_chart, plan_chart, series_name
from fillpoint.flows.report.breakdowns import MOST_ROWS, Breakdowns
from fillpoint.flows.report.charts import pilot_chart, spread_chart, weekly_chart
from fillpoint.flows.report.explanation import Explanation, explain_row
from fillpoint.flows.report.highlights import Highlights
from fillpoint.flows.report.rendering import Column, Table, render, table_of
from fillpoint.flows.report.texts import (
    aim_text,
    goal_of,
    is_worth_telling,
    shelf_totals,
)
from fillpoint.schemas.summary import BacktestSummary, Outcome, Pilot, RunSummary


def _slices(sums: pd.DataFrame, title: str, summary: RunSummary) -> Table:
    frame = (
        sums.assign(**{title.lower(): sums.index})
        .rename_axis("name")
        .reset_index()
        .sort_values("stock_value", ascending=False)
    )
    if summary.settings.get("scope") == title.lower():
        frame["target"] = frame["name"].map({scope.name: scope.target for scope in summary.scopes})
        tested = summary.calibration.scopes if summary.calibration else []
        for name in ("delivered_fill_rate", "margin"):
            frame[name] = frame["name"].map({scope.name: getattr(scope, name) for scope in tested})
    return table_of(
        frame.assign(name=frame["name"].replace("", "(none)")),
        Column("name", title),
        Column("target", "Target", "rate"),
        Column("fill_rate", "Fill rate", "rate"),
        Column("delivered_fill_rate", "Replayed", "rate"),
        Column("margin", "Give or take", "rate"),
        Column("stock_value", "Stock value", "money"),
        Column("series", "Series", "count"),
    )


def _shelves(summary: RunSummary) -> Table:
    frame = pd.DataFrame([store.model_dump() for store in summary.shelves]).eval(
        "stock_saved = 1 - efs_stock_value / fs_stock_value\nlines_saved = 1 - efs_order_lines / "
        "fs_order_lines"
    )
    return table_of(
        frame,
        Column("store", "Store"),
        Column("stock_saved", "Stock saved", "share"),
        Column("lines_saved", "Order lines saved", "share"),
        Column("fs_stock_value", "Stock, Full Service", "money"),
        Column("efs_stock_value", "Stock, Efficient", "money"),
        Column("backroom_stock", "Backroom units", "count"),
    )


def _order_cycles(summary: RunSummary) -> Table:
    columns = [
        Column("name", "Supplier"),
        Column("series", "Series", "count"),
        Column("order_cycle_days", "Days between orders", "count"),
        Column("yearly_cost", "Its terms cost a year", "money"),
    ]
    rows = [supplier.model_dump() for supplier in summary.terms.suppliers] if summary.terms else []
    return table_of(pd.DataFrame(rows, columns=[column.field for column in columns]), *columns)


def _accuracy(summary: RunSummary) -> Table:
    rows = [
        (choice.name, choice.trials, ours.bias, naive.bias, ours.error, naive.error)
        for choice in summary.choices
        if (ours := choice.accuracy) and (naive := choice.naive_accuracy)
    ]
    columns = [
        Column("name", "Class"),
        Column("trials", "Forecasts", "count"),
        Column("bias", "Bias", "share"),
        Column("naive_bias", "Naive bias", "share"),
        Column("error", "Error", "share"),
        Column("naive_error", "Naive error", "share"),
    ]
    return table_of(pd.DataFrame(rows, columns=[column.field for column in columns]), *columns)


def _effects(pilot: Pilot) -> Table:
    def shown(name: str, value: float | None) -> str:
        return (
            "" if value is None else f"{100 * value:+.1f} points" if name == "fill_rate" else f"{value:+,.1f}"
        )

    rows = [
        (
            FIGURE_NAMES[own.name].capitalize(),
            *(shown(own.name, value) for value in (own.estimate, own.low, own.high)),
            "modelled" if own.is_modelled else "from your records",
        )
        for own in pilot.effects
    ]
    titles = ["Figure", "Effect", "At least", "At most", "Source"]
    return table_of(pd.DataFrame(rows, columns=titles), *(Column(title, title) for title in titles))


def _worklist(highlights: Highlights) -> Table:
    rows = highlights.shown.assign(
        store=highlights.shown["store"].replace("", None), item=np.arange(len(highlights.shown))
    )
    columns = [
        Column("store", "Store"),
        Column("sku", "SKU", "item"),
        Column("description", "Item"),
        Column("money_at_stake", "At stake", "money"),
        Column("reason", "Reason", "tag"),
        Column("what", "What happened", "prose"),
        Column("action", "What to do", "prose"),
    ]
    shown = [column for column in columns if column.field in rows and rows[column.field].notna().any()]
    return Table(shown, rows.to_dict("records"), len(highlights.worklist) - len(rows))


def _item(row: dict[str, Any], highlights: Highlights, summary: RunSummary) -> dict[str, Any]:
    found = highlights.pictures.get((row["store"], row["sku"]))
    told = explain_row(*found, summary) if found else Explanation({}, series_name(row), {})
    return told.for_page() | {"note": f"{row['what']} {row['action']}"}


def _facets(breakdowns: Breakdowns, highlights: Highlights) -> dict[str, list[str]]:
    """The values by which the page can be filtered: those of the rows that it has."""
    found = {
        name: {*sums["stock_value"].nlargest(MOST_ROWS).index, *highlights.shown[name]} - {""}
        for name, sums in (
            ("store", breakdowns.stores),
            ("group", breakdowns.groups),
            ("supplier", breakdowns.suppliers),
        )
    }
    return {
        name: sorted(values)
        for name, values in (found | {"reason": set(highlights.shown["reason"])}).items()
        if values
    }


def item_page(found: Explanation, summary: RunSummary) -> str:
    return render("item.html", summary=summary, name=found.facts["sku"], items=[found.for_page()])


def run_page(summary: RunSummary, breakdowns: Breakdowns, highlights: Highlights) -> str:
    """Renders the report of a run."""
    keys = (Column("store", "Store"), Column("sku", "SKU"), Column("description", "Item"))
    moves = (Column("previous_level", "Was", "level"), Column("reorder_level", "Now", "level"))
    return render(
        "run.html",
        summary=summary,
        goal=goal_of(summary),
        aim=aim_text(summary),
        curve=plan_chart(summary, summary.curve),
        spread=spread_chart(breakdowns),
        stores=_slices(breakdowns.stores, "Store", summary),
        groups=_slices(breakdowns.groups, "Group", summary),
        suppliers=_slices(breakdowns.suppliers, "Supplier", summary)
        if any(breakdowns.suppliers.index)
        else None,
        choices=list(filter(is_worth_telling, summary.choices)),
        accuracy=_accuracy(summary),
        order_cycles=_order_cycles(summary),
        worklist=_worklist(highlights),
        items=[_item(row, highlights, summary) for row in highlights.shown.to_dict("records")],
        facets=_facets(breakdowns, highlights),
        shelves=_shelves(summary) if summary.shelves else None,
        shelf_totals=shelf_totals(summary.shelves),
        changes=None
        if breakdowns.changes is None
        else table_of(
            breakdowns.changes,
            *keys,
            *moves,
            Column("stock_value_change", "Stock value", "change"),
            Column("cause", "Cause"),
            Column("override_reason", "Override"),
        ),
        exceptions=table_of(
            breakdowns.exceptions, *keys, Column("reason", "Reason"), Column("detail", "What to do")
        ),
        effects=_effects(summary.pilot) if summary.pilot else None,
        pilot_weeks=pilot_chart(summary.pilot) if summary.pilot else None,
        reasons=breakdowns.reasons.to_dict(),
    )


def curve_page(curve: Sequence[Outcome], points: Sequence[Point], subject: str) -> str:
    """Renders the page of the least stock for each fill rate."""
    table = table_of(
        pd.DataFrame([outcome.model_dump() for outcome in curve]),
        Column("fill_rate", "Fill rate", "rate"),
        Column("stock_value", "Stock value", "money"),
        Column("holding_cost", "Holding cost a year", "money"),
        *[Column("waste_value", "Waste a year", "money")] * any(outcome.waste_value for outcome in curve),
        Column("total_cost", "With shortage", "money"),
        Column("fill_rate_turnover", "By turnover", "rate"),
    )
    return render("curve.html", subject=subject, curve=curve_chart(curve, points), points=table)


def backtest_page(summary: BacktestSummary, slices: pd.DataFrame) -> str:
    """Renders the page of a backtest."""
    figures = (
        Column("promised_fill_rate", "Promised", "rate"),
        Column("delivered_fill_rate", "Delivered", "rate"),
        Column("margin", "Give or take", "rate"),
        Column("promised_stock_value", "Stock promised", "money"),
        Column("stock_value", "Stock value", "money"),
        *[
            Column("promised_waste_value", "Waste promised", "money"),
            Column("waste_value", "Waste a year", "money"),
        ]
        * bool(summary.waste_value),
        Column("cost", "Cost", "money"),
        Column("uniform_delivered_fill_rate", "Delivered, one target", "rate"),
        Column("uniform_stock_value", "Stock, one target", "money"),
    )
    titles = {"speed": "Speed of sale", "store": "Store", "group": "Group", "week": "Week"}
    return render(
        "backtest.html",
        summary=summary,
        service=weekly_chart(summary, "delivered_fill_rate"),
        stock=weekly_chart(summary, "stock_value"),
        tables={
            title: table_of(slices[slices["by"] == kind], Column("name", title), *figures)
            for kind, title in titles.items()
        },
    )
