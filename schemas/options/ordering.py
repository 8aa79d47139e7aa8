"""The order rule, for real orders and for simulated ones."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fillpoint.schemas.options.contract import Contract
from fillpoint.schemas.options.reading import ReadingOptions
from fillpoint.schemas.values import Day, FillRate, Listed, NonNegative, Positive, Weekday

Strategy = Literal["nq", "fs", "efs", "shelf-only"]


class ShelfOptions(Contract):
    shelf_days: Positive = 72
    """A shelf is filled with at most this many selling days of demand."""
    closed_days: Listed[Weekday] = []
    """Weekdays without sales or orders, as Sun."""

    @model_validator(mode="after")
    def _refuse_a_shut_week(self) -> Self:
        if len(set(self.closed_days)) == 7:
            raise ValueError("closed_days names every day of the week")
        return self


class OrderOptions(ShelfOptions, ReadingOptions):
    strategy: Strategy = "nq"
    """The order rule: plain (R,s,nQ), Full Service, Efficient Full Service, or the shelf alone."""
    on: Day | None = None
    """The day of ordering. Default: today."""


class AheadOptions(Contract):
    weeks: int = Field(13, ge=1, le=104)
    """How many weeks to look ahead."""
    transfer_cost: NonNegative | None = None
    """The cost of moving one unit between stores. Default: no transfers are proposed."""
    transfer_days: int = Field(2, ge=0, le=365)
    """The days that a transfer takes."""


class ProjectOptions(AheadOptions, OrderOptions):
    pass


class SimulationOptions(ShelfOptions):
    """How demand is drawn and for how long."""

    strategy: Strategy = "nq"
    """The order rule: plain (R,s,nQ), Full Service, Efficient Full Service, or the shelf alone."""
    demand: Literal["auto", "gamma", "normal", "discrete", "tweedie", "historical"] = "auto"
    """How daily demand is drawn; auto follows each series' distribution."""
    tweedie_power: float = Field(1.5, gt=1, lt=2)
    """Near 1, many equal purchases; near 2, gamma demand."""
    weekday_pattern: Listed[NonNegative] = []
    """Seven relative sales figures, Monday first. A 0 is a closed day."""
    moving_levels: bool | None = None
    """Let levels follow the forecast until the next delivery. Default: on with --safety-stock."""
    safety_stock: Literal["item", "store"] | None = None
    """Search for the least levels that meet --target for each item, or across each store."""
    weeks: int = Field(200, ge=1, le=20_000)
    """Weeks counted in each replication."""
    warm_up_weeks: int = Field(20, ge=0, le=20_000)
    """Weeks played before counting starts."""
    replications: int = Field(10, ge=2, le=1000)
    """The least number of replications."""
    max_replications: int = Field(200, ge=2, le=1000)
    """The most replications, where the precision is not reached."""
    precision: Positive = 0.005
    """Replicate until each series' fill rate is known to within this."""
    confidence: FillRate = 0.95
    """The confidence of the intervals."""
    seed: int = Field(0, ge=0, lt=2**32)
    """Equal seeds give equal results."""

    @model_validator(mode="after")
    def _refuse_meaningless_simulations(self) -> Self:
        if self.weekday_pattern and (len(self.weekday_pattern) != 7 or not any(self.weekday_pattern)):
            raise ValueError("weekday_pattern takes seven figures, Monday first, not all 0")
        if self.safety_stock and self.strategy == "shelf-only":
            raise ValueError("the shelf-only rule has no safety stock; use --strategy nq, fs or efs")
        return self
