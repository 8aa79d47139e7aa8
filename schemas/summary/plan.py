"""What a refresh reports about its levels."""

import datetime

from fillpoint.schemas.summary.learning import (
    Calibration,
    Choice,
    ForecastRecord,
    LostSales,
)
from fillpoint.schemas.summary.solve import (
    Outcome,
    Stored,
    Summary,
)


class Rollout(Stored):
    live_stores: list[str]
    shadow_stores: list[str]
    shadow: Outcome | None
    """What the shadow stores would get, from a solve of their own."""


class SupplierCycle(Stored):
    """What one supplier's terms do, over all the places that it supplies."""

    name: str
    series: int
    order_cycle_days: float
    """The mean days between two orders for one place."""
    yearly_cost: float
    """Of holding the stock that the same fill rates would not need without its terms."""


class Terms(Stored):
    """What a simulation of the purchase orders found, for the series under a supplier's terms."""

    urgency: float = 1.0
    """The factor on the price of service with which `orders` delivers what the levels promise."""
    stock_factor: float = 1.0
    """The stock of the whole plan under the rule of `orders`, against the model's."""
    waste_factor: float = 1.0
    """The same for its waste."""
    promised_fill_rate: float | None = None
    delivered_fill_rate: float | None = None
    suppliers: list[SupplierCycle] = []


class FactorTrial(Stored):
    """The demand factors with one reason against the forecast that they replaced, in units."""

    reason: str
    weeks: int = 0
    units: float = 0.0
    replaced_units: float = 0.0
    sold: float = 0.0

    @property
    def was_better(self) -> bool:
        return abs(self.sold - self.units) < abs(self.sold - self.replaced_units)


class Overrides(Stored):
    """How many overrides hold this week, and those that need a look."""

    in_force: int = 0
    ended: list[str] = []
    unmatched: list[str] = []
    conflicts: list[str] = []
    trials: list[FactorTrial] = []


class PlanSummary(Summary):
    """The result of `plan`. Its figures are those of the live stores."""

    as_of: datetime.date
    refresh_days: int = 7
    """The days after which the next plan is due: a week, or a period of the sales where that is longer."""
    promised_fill_rate: float | None = None
    """The fill rate that will really be delivered. The model's may aim beside it, to that end."""
    promised_stock_value: float | None = None
    """The stock that will really be held: the model's, with what falling levels leave over."""
    promised_waste_value: float = 0.0
    """The waste of a year that will really be made: the model's, times what the calibration found."""
    statuses: dict[str, int] = {}
    choices: list[Choice] = []
    calibration: Calibration | None = None
    rollout: Rollout | None = None
    lost_sales: LostSales | None = None
    forecasts: ForecastRecord | None = None
    terms: Terms | None = None
    overrides: Overrides | None = None


def promised_fill_rate(summary: Summary) -> float:
    """Gives the fill rate to expect: the model's, unless a calibration has aimed that beside the target."""
    return (summary.promised_fill_rate if isinstance(summary, PlanSummary) else None) or summary.fill_rate


def age_findings(summary: Summary, on: datetime.date | None = None) -> list[str]:
    """Warns if a plan's successor is over a week overdue on this day, which is today by default."""
    if not isinstance(summary, PlanSummary):
        return []
    days = ((on or datetime.date.today()) - summary.as_of).days
    return [
        f"The levels are as of {summary.as_of}, {days // 7} weeks ago, and know nothing of the demand since. "
        "Refresh them, and check that the schedule still runs."
    ] * (days > summary.refresh_days + 7)
