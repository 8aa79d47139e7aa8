"""The options of whole jobs: a refresh and a backtest."""

import datetime
from typing import Self

from pydantic import Field, field_validator, model_validator

from fillpoint.schemas.options.contract import Contract
from fillpoint.schemas.options.demand import DemandOptions
from fillpoint.schemas.options.plan import PlanOptions
from fillpoint.schemas.options.reading import ReadingOptions
from fillpoint.schemas.values import Day, Listed, Named, Positive, Words


class PartitionOptions(Contract):
    workers: int | None = Field(None, ge=1, le=512)
    """Worker processes of the local cluster.

    Default: by cores and memory, at most 8; none for a small job.
    """
    partitions: int | None = Field(None, ge=1, le=20_000)
    """The shares of the work. Default: one for about 7 million rows of sales or 45,000 rows of items."""


class InputOptions(PartitionOptions, ReadingOptions, DemandOptions, PlanOptions):
    """All that it takes to plan from tables."""

    as_of: Day | None = None
    """The first day that is not history. Default: the day after the last sale's period."""
    skip_stores: Listed[str] = []
    """Stores that have closed. Their series are listed as exceptions."""


class RefreshOptions(InputOptions):
    live_stores: Listed[str] = []
    """The stores that go live; the others are computed in shadow. Default: all."""
    waves: Named[Words] = {}
    """Stores that go live from a date on, as '2027-01-04=A B,2027-02-01=C'."""
    max_change: Positive | None = None
    """The most that a level may move in one run, as a share of itself; one unit is always allowed."""

    @field_validator("waves")
    @classmethod
    def _check_waves(cls, waves: dict[str, list[str]]) -> dict[str, list[str]]:
        for start, stores in waves.items():
            try:
                datetime.date.fromisoformat(start)
            except ValueError:
                raise ValueError(f"{start!r} is not a date; write a wave as '2027-01-04=A B'") from None
            if not stores:
                raise ValueError(f"the wave of {start} names no store; write it as '{start}=A B'")
        return waves


class BacktestOptions(InputOptions):
    from_date: Day | None = None
    """The first refresh. Default: 26 weeks before the end, or a quarter into a shorter history."""
    to_date: Day | None = None
    """The last day replayed. Default: the last day of sales."""

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.as_of:
            raise ValueError("a backtest sets its own dates; give --from and --to instead of --as-of")
        if self.from_date and self.to_date and self.from_date > self.to_date:
            raise ValueError(f"--from {self.from_date} is after --to {self.to_date}; swap them")
        return self
