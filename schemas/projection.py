"""What a projection reports about itself."""

import datetime

from fillpoint.schemas.summary import Stored


class WeekAhead(Stored):
    """One week, over all series. Values are at cost."""

    week: datetime.date
    """Its first day."""
    fill_rate: float
    low: float
    high: float
    """Eight in ten plays have a fill rate between these."""
    lost: float
    """In units."""
    purchases: float
    waste_value: float
    stock_value: float
    """At its close."""


class ProjectionSummary(Stored):
    """The result of `project`."""

    on: datetime.date
    series: int
    replications: int
    """How often the weeks were played."""
    fill_rate: float
    stock_value: float
    """Today's."""
    planned_stock_value: float | None
    """What the plan holds of these series on average."""
    reaches_plan: datetime.date | None
    """The end of the first week in which the stock has come within 5% of that, or passed it."""
    weeks: list[WeekAhead]
    purchases: dict[str, list[float]]
    """By supplier and week."""
    actions: dict[str, int] = {}
    """Their number by kind."""
    warnings: list[str] = []
