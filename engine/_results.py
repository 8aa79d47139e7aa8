"""What the public functions return, and how it prints in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from fillpoint.schemas.summary import BacktestSummary, Summary
from fillpoint.schemas.tables import KEYS

_SHOWN_COLUMNS = [*KEYS, "reorder_level", "case_pack", "demand_mean", "fill_rate", "stock_value", "status"]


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


@dataclass(frozen=True, repr=False)
class Plan(_Printed):
    """What `plan` and `optimize` return."""

    policy: pd.DataFrame
    """A row for each series: from `plan` by store and SKU, from `optimize` as the items are indexed."""
    summary: Summary
    exceptions: pd.DataFrame
    """The series that could not be planned, each with its reason."""
    schedule: pd.DataFrame | None = None
    """With a level a day: a row wherever one changes after the first day."""
    lead_times: pd.DataFrame | None = None
    """With receipts: the series whose stated lead time is far off."""
    _past_levels: tuple[list[int], pd.DataFrame] | None = None
    """For the next `plan`: the dates of the levels before these, and each series' packed `past_levels`."""

    def _shown(self) -> tuple[str, list[str], pd.DataFrame]:
        summary = self.summary
        headline = (
            f"Levels for {summary.series:,} series fill {summary.fill_rate:.2%} of demand with stock of "
            f"{summary.stock_value:,.0f}, {summary.saving:.1%} less than with one target for all."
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
