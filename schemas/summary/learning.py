"""What the past sales have shown of the forecasts and of the promise."""

import datetime

from fillpoint.schemas.summary.solve import (
    Stored,
)


class ScopeCalibration(Stored):
    """One store or group with a target of its own."""

    name: str
    variance_factor: float
    promised_fill_rate: float
    delivered_fill_rate: float | None = None
    margin: float | None = None


class TrackRecord(Stored):
    """What the published levels have delivered in the chain, or in a store or group with its own target.

    Its sums are of weighted demand, and old weeks fade from them.
    """

    name: str
    until: datetime.date
    weeks: float = 0.0
    allowed: float = 0.0
    """The demand that the target allowed to be missed."""
    shortfall: float = 0.0
    """What was missed beyond that. It is negative where more was delivered than asked."""
    miss_factor: float = 1.0
    """The levels aim to miss this many times as much, to make up for what chance does not explain."""


class Calibration(Stored):
    """What weekly refreshes over the recent past would have delivered."""

    as_of: datetime.date | None = None
    """The date of the refresh that made it. Later ones take it over for up to four weeks."""
    variance_factor: float = 1.0
    miss_factor: float = 1.0
    """On paper, the levels miss this many times the demand that the target allows."""
    loses_sales: bool = False
    """Whether unmet demand was lost in the replay, as it is where the shop's own sales show that."""
    records: list[TrackRecord] = []
    weeks: int = 0
    series: int = 0
    promised_fill_rate: float | None = None
    delivered_fill_rate: float | None = None
    """With the variance factor, which was chosen on these same weeks."""
    uncalibrated_fill_rate: float | None = None
    holdout_fill_rate: float | None = None
    """In the later half of the weeks, with a factor chosen on the earlier half alone."""
    all_demand_fill_rate: float | None = None
    """With the days of promotion too, where the levels cover base demand alone."""
    margin: float | None = None
    """Half the width of the 95% confidence interval of the delivered fill rate."""
    stock_factor: float = 1.0
    """The stock that the replay held, over the model's."""
    waste_factor: float = 1.0
    """The waste of the replay, against the model's."""
    cost_factor: float = 1.0
    """Under a shortage cost: the factor on it with which the replay cost least."""
    scope: str | None = None
    scopes: list[ScopeCalibration] = []
    trusted: bool = False
    verdict: str

    def miss_factors(self, scopes: list[str]) -> list[float]:
        """Gives each scope the replay's factor on missed demand, times that of its track record."""
        steered = {record.name: record.miss_factor for record in self.records}
        return [self.miss_factor * steered.get(name, 1.0) for name in scopes]


class Accuracy(Stored):
    """Of forecasts over the protection interval, as shares of the demand that came."""

    bias: float
    """The sum of the errors. It is positive where forecasts were too high."""
    error: float
    """The sum of the absolute errors."""


class Choice(Stored):
    """How cross-validation weighed the forecasters, for one class of series."""

    name: str
    trials: int
    """Past forecasts that could be judged."""
    weights: dict[str, float]
    chosen: str
    """The forecaster with the most weight."""
    runner_up: str
    runner_up_cost: float | None
    """Its cost of stock and shortage in cross-validation, above that of the chosen one, as a share."""
    accuracy: Accuracy | None = None
    """Of the blend with these weights, on the forecasts that they were chosen on."""
    naive_accuracy: Accuracy | None = None
    """Of a forecast that repeats the demand of the days just before."""
    learner_weight: float = 0.0
    """From 0 to 1: how far the trees that were trained across the series correct this blend."""


class ForecastRecord(Stored):
    """The past rows of the planner's forecasts against ours, on the same series and days."""

    trials: int
    accuracy: Accuracy
    our_accuracy: Accuracy
    variance_factor: float
    """On our error variance, where the planner's forecast is used."""
    is_hindsight: bool = False
    """The past rows are so near the sales that they cannot have been forecasts, so they are not used."""


class LostSales(Stored):
    """The demand that recent sales are thought to have missed."""

    evidence: dict[str, int]
    """Counts of series by what shows their stock-outs. Under `sales`, nothing does."""
    days: int
    units: float
    value: float
    """At the selling price, or else at cost."""
    verdict: str
