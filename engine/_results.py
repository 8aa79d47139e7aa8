"""What the public functions return, and how it prints in a terminal and in a notebook."""

import html
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from fillpoint.engine.allocation import Allocation, efficient_curve, pose
from fillpoint.engine.items import Rows
from fillpoint.engine.partitions import InlinePool, Partitions
from fillpoint.engine.planning import Learnt
from fillpoint.engine.review import (
    Figure,
    chosen_store,
    item_charts,
    picture_series,
    plan_chart,
    series_name,
    stacked_charts,
)
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.projection import ProjectionSummary
from fillpoint.schemas.summary import BacktestSummary, Outcome, Summary, Timeline, promised_fill_rate
from fillpoint.schemas.tables import KEYS

_CURVE_POINTS = 25
_SHOWN_COLUMNS = [
    *KEYS,
    "description",
    "reorder_level",
    "case_pack",
    "demand_mean",
    "fill_rate",
    "stock_value",
    "status",
]


class _Printed(ABC):
    @abstractmethod
    def _shown(self) -> tuple[str, list[str], pd.DataFrame]:
        """A headline, warnings and a table."""

    def __repr__(self) -> str:
        headline, warnings, table = self._shown()
        rows = table.to_string(index=False, max_rows=10, float_format="{:,.3f}".format)
        return "\n".join([headline, *(f"Warning: {warning}" for warning in warnings), rows])

    def _repr_html_(self) -> str:
        headline, warnings, table = self._shown()
        listed = "".join(f"<li>{html.escape(warning)}</li>" for warning in warnings)
        rows = table.to_html(index=False, max_rows=10, float_format="{:,.3f}".format)
        return f"<p><b>{html.escape(headline)}</b></p><ul>{listed}</ul>{rows}"


class Posed(NamedTuple):
    """The problem that a plan solved, as plain values that can be pickled."""

    items: list[Rows]
    options: PlanOptions

    @staticmethod
    def of(allocation: Allocation) -> "Posed":
        problem = allocation.problem
        return Posed(problem.assortments.collect(attrgetter("items")), problem.options)


class Past(NamedTuple):
    """What a stored run keeps for its pictures and for the next run."""

    timeline: Timeline
    recent: pd.DataFrame
    events: pd.DataFrame | None
    memory: tuple[list[int], pd.DataFrame] | None = None
    """The dates and rows of a Memory."""


class _SummaryField:
    """A plan's summary. Given as a function, it is computed when it is first read."""

    _lock = threading.Lock()

    def __get__(self, plan: "Plan | None", owner: type | None = None) -> Summary:
        if plan is None:
            raise AttributeError("the summary has no default")
        with self._lock:
            if callable(given := vars(plan)["summary"]):
                vars(plan)["summary"] = given()
        summary: Summary = vars(plan)["summary"]
        return summary

    def __set__(self, plan: "Plan", summary: Summary | Callable[[], Summary]) -> None:
        vars(plan)["summary"] = summary


def _drawn(figure: Figure) -> Any:
    paper = {"template": "none", "paper_bgcolor": "white"}
    return import_module("plotly.graph_objects").Figure(figure["data"], figure["layout"] | paper)


@dataclass(frozen=True, repr=False)
class Plan(_Printed):
    """What `plan` and `optimize` return. It shows itself as a table, in a terminal and in a notebook."""

    policy: pd.DataFrame
    """A row for each series: from `plan` by store and SKU, from `optimize` as the items are indexed."""
    summary: _SummaryField = _SummaryField()
    """The figures of the whole plan, with the fields of summary.json."""
    exceptions: pd.DataFrame  # type: ignore[misc]  # mypy takes the field above for a default
    """The series that could not be planned, each with its reason."""
    schedule: pd.DataFrame | None = None
    """With a level a day: a row wherever one changes after the first day."""
    lead_times: pd.DataFrame | None = None
    """With receipts: the series whose stated lead time is far off."""
    _posed: Posed | None = None
    _past: Past | None = None
    _outlook: pd.DataFrame | None = None
    _learnt: Learnt | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"summary": self.summary}

    def curve(self) -> pd.DataFrame:
        """Gives the least stock for each fill rate, from the minimum fill rates up to about 99.8%.

        Returns
        -------
        DataFrame
            A row for each point, with its `fill_rate`, `stock_value` and `holding_cost`.

        Examples
        --------
        >>> from fillpoint.engine import optimize
        >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2, "demand_mean": 3})
        >>> optimize(items.assign(demand_sd=2), target=0.98).curve()["stock_value"].is_monotonic_increasing
        True
        """
        return pd.DataFrame(point.model_dump() for point in self._curve())

    def plot_curve(self) -> Any:
        """Draws the curve, with this plan and the plan of one fill rate for all.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it. Elsewhere, call its `show` or `write_html`.
        """
        return _drawn(plan_chart(self.summary, self._curve()))

    def plot_item(self, sku: str, store: str | None = None) -> Any:
        """Draws one series: its sales and forecast, and its level with the stock that it would have held.

        Parameters
        ----------
        sku : str
            The SKU.
        store : str
            Needed where several stores have the SKU.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it. Elsewhere, call its `show` or `write_html`.

        Raises
        ------
        InputError
            For a series that the plan lacks, and for a plan that was made without sales.
        """
        if not self._posed or not self._past or not self._past.timeline.edges:
            raise InputError("this plan has no sales to draw; make it with plan(sales, items)")
        rows = self.policy[self.policy["sku"] == str(sku)]
        store = chosen_store(rows["store"].tolist(), str(sku), store, "the plan", "store")
        timeline, recent, events, _ = self._past
        wanted = rows[rows["store"] == store]
        row, picture = picture_series(rows, recent, events, wanted, timeline, self._posed.options)[0]
        upper, lower = item_charts(picture)
        return _drawn(stacked_charts(upper, lower, series_name(row)))

    def _curve(self) -> list[Outcome]:
        if not self._posed:
            raise InputError("this plan does not carry its items; make it again with plan or optimize")
        items, options = self._posed
        whole_chain = options.changed(scope="chain", scope_targets={}, minimum_per=None)
        return efficient_curve(pose(Partitions(InlinePool(), items), whole_chain), _CURVE_POINTS)

    def _shown(self) -> tuple[str, list[str], pd.DataFrame]:
        summary = self.summary
        side = "less" if summary.saving >= 0 else "more"
        headline = (
            f"Levels for {summary.series:,} series fill {promised_fill_rate(summary):.2%} of demand with "
            f"stock of {summary.stock_value:,.0f}, {abs(summary.saving):.1%} {side} than with "
            "one target for all."
        )
        if summary.waste_value:
            headline += (
                f" They waste {summary.waste_value:,.0f} a year, against {summary.uniform_waste_value:,.0f}."
            )
        return headline, summary.warnings, self.policy.filter(_SHOWN_COLUMNS)


@dataclass(frozen=True, repr=False)
class Backtest(_Printed):
    """What `backtest` returns."""

    levels: pd.DataFrame
    """`effective_date`, `store`, `sku` and `reorder_level`."""
    summary: BacktestSummary
    exceptions: pd.DataFrame

    def _shown(self) -> tuple[str, list[str], pd.DataFrame]:
        summary = self.summary
        headline = (
            f"{summary.refreshes} weekly refreshes from {summary.from_date} to {summary.to_date} promised "
            f"{summary.promised_fill_rate:.2%} and delivered {summary.delivered_fill_rate:.2%}, "
            f"with stock of {summary.stock_value:,.0f}."
        )
        return headline, summary.warnings, pd.DataFrame(week.model_dump() for week in summary.slices["week"])


@dataclass(frozen=True, repr=False)
class Projection(_Printed):
    """What `project` returns."""

    weeks: pd.DataFrame
    """By series and week: the expected demand, lost sales, orders, receipts, waste and closing stock."""
    actions: pd.DataFrame
    """What to do today, most money first."""
    summary: ProjectionSummary

    def _shown(self) -> tuple[str, list[str], pd.DataFrame]:
        summary = self.summary
        headline = (
            f"In {len(summary.weeks)} weeks from {summary.on}, {summary.fill_rate:.1%} of demand is "
            "served, and stock "
            f"goes from {summary.stock_value:,.0f} to {summary.weeks[-1].stock_value:,.0f}."
        )
        return headline, summary.warnings, self.actions.drop(columns="what")
