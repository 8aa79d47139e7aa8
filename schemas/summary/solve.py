"""What a solve reports about itself."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from fillpoint.schemas.version import VERSION

NOT_MET = "The target is not met"
"""Every warning of a shortfall starts with this."""


class Stored(BaseModel):
    """Keeps fields that it does not know, so a stored run opens whole in any release."""

    model_config = ConfigDict(extra="allow", populate_by_name=True, serialize_by_alias=True)


class Outcome(Stored):
    """Service and stock of a set of levels. Fill rates are in the chosen measure."""

    series: int
    fill_rate: float
    fill_rate_volume: float
    fill_rate_turnover: float
    stock_value: float
    holding_cost: float
    total_cost: float | None = None
    """Of holding, waste and shortage in a year, where the items have a shortage cost."""
    waste_value: float = 0.0
    """The cost of what is thrown away in a year."""
    waste_rate: float = 0.0
    """The units thrown away, as a share of demand."""


class ScopeOutcome(Outcome):
    name: str
    target: float | None


class MethodOutcome(Outcome):
    method: str
    saving: float
    share_at_minimum: float
    seconds: float


class Today(Outcome):
    """The series that have a current_reorder_level, at that level."""

    planned_stock_value: float
    """The same series under the plan."""


class Stability(Stored):
    compared: int
    """Series that had a level in the previous run."""
    changed_share: float
    hold_cost: float
    """Yearly holding cost above that of changing every level."""


class Depots(Stored):
    """The depots' share of a plan."""

    series: int
    stock_value: float
    fill_rate: float
    """The share of what is asked of them that leaves on the day."""
    mean_wait_days: float
    promised_fill_rate: float | None = None
    delivered_fill_rate: float | None = None
    """Where the plan was corrected by simulation: what a sample of the stores is promised, and what it
    got."""
    stock_value_at: dict[str, float] = {}
    """Of depots and stores together, for the same service with every depot held at this fill rate."""


class Summary(Outcome):
    """The result of `optimize`. `lambda` is also available as `lambda_`."""

    version: str = VERSION
    """Of the Fillpoint that made it."""
    method: str
    target: float | None
    budget: float | None
    lower_bound: float
    gap: float
    proof: str = ""
    """What the lower bound leaves unproved, if anything."""
    implied_shortage_cost: float | None = None
    """The mean cost of a unit short at which these levels would be the cheapest."""
    lambda_: float = Field(alias="lambda")
    weight: float
    """The sum of the series' weights."""
    rounds: int
    share_at_minimum: float
    backorders: float
    order_lines: float
    uniform_stock_value: float
    uniform_waste_value: float = 0.0
    saving: float
    exceptions: int = 0
    distributions: dict[str, int] = {}
    scopes: list[ScopeOutcome] = []
    depots: Depots | None = None
    today: Today | None = None
    stability: Stability | None = None
    method_details: dict[str, Any] = {}
    warnings: list[str] = []


# `lambda` is a keyword, so it cannot be declared above; getattr(summary, "lambda") still works.
setattr(Summary, "lambda", property(lambda summary: summary.lambda_))
