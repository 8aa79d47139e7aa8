"""What a solve reports about itself."""

import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from fillpoint.schemas.version import VERSION

FORMAT_VERSION = 2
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


class Score(Stored):
    """The service that the previous run's levels have given since."""

    days: int
    series: int
    promised_fill_rate: float
    delivered_fill_rate: float
    """Of true demand, for series whose stock-outs are known; for the others, of their sales in a replay."""
    stock_value: float
    lost_units: float = 0.0
    lost_by_cause: dict[str, float] = {}
    """The sales that were lost, at the selling price or else at cost, most first."""


class LostSales(Stored):
    """The demand that recent sales are thought to have missed."""

    evidence: dict[str, int]
    """Counts of series by what shows their stock-outs. Under `sales`, nothing does."""
    days: int
    units: float
    value: float
    """At the selling price, or else at cost."""
    verdict: str


class Changes(Stored):
    raised: int
    lowered: int
    added: int
    removed: int


class Rollout(Stored):
    live_stores: list[str]
    shadow_stores: list[str]
    shadow: Outcome | None
    """What the shadow stores would get, from a solve of their own."""


class ShelfSaving(Stored):
    """Full Service against Efficient Full Service in one store. Order lines are per day."""

    store: str
    series: int
    fs_stock_value: float
    efs_stock_value: float
    fs_order_lines: float
    efs_order_lines: float
    backroom_stock: float


class Source(Stored):
    location: str
    files: int
    rows: int
    fingerprint: str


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


class Effect(Stored):
    """What going live did to one figure: a difference in differences, with its 95% interval."""

    name: str
    estimate: float
    low: float | None = None
    high: float | None = None
    is_modelled: bool


class PilotWeek(Stored):
    """The fill rate of the stores that have gone live, and of those that they are compared with."""

    week: datetime.date
    pilot: float | None
    shadow: float | None


class Pilot(Stored):
    """The live stores against those in shadow, before and after."""

    verdict: str
    is_too_early: bool
    live_since: dict[str, datetime.date]
    effects: list[Effect] = []
    weeks: list[PilotWeek] = []


class AgainstLive(Stored):
    """The live run's figures, and what a run would change. Values are at cost."""

    fill_rate: float
    stock_value: float
    extra_orders_value: float
    """The first orders rise by this, to reach the higher levels."""
    spared_orders_value: float
    """And they fall by this, until the stock has sold down to the lower ones."""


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


class RunSummary(PlanSummary):
    """summary.json"""

    format_version: int = FORMAT_VERSION
    run_id: str
    started_at: datetime.datetime
    previous_run_id: str | None = None
    basis_run_id: str | None = None
    """The run whose levels were held and capped against. All runs of a week have that of the first."""
    week_start: datetime.date | None = None
    """The as-of date of the first run of this run's week."""
    held_by: list[str] = []
    is_draft: bool = False
    """Whether it was stored for approval. It stays so once it is live."""
    against_live: AgainstLive | None = None
    pilot: Pilot | None = None
    score: Score | None = None
    changes: Changes | None = None
    shelves: list[ShelfSaving] = []
    curve: list[Outcome] = []
    worklist: dict[str, int] = {}
    """Its rows by reason."""
    settings: dict[str, Any]
    inputs: dict[str, Source]
    seconds: dict[str, float] = {}


class Timeline(Stored):
    """timeline.json: the dates that all rows of recent.parquet share."""

    edges: list[datetime.date] = []
    """Period i of the sales runs from edge i up to the next."""
    level_dates: list[datetime.date] = []
    """From when each past level was in force."""
    events: list[dict[str, Any]] = []
    """Those of no single SKU, as the rows of events.parquet."""


class Replayed(Stored):
    """Promised against delivered, for the whole or for one slice of a backtest."""

    name: str = "all"
    demand: float
    promised_fill_rate: float
    delivered_fill_rate: float
    stock_value: float
    promised_stock_value: float | None = None
    margin: float | None = None
    """Half the width of the 95% confidence interval of the delivered fill rate."""
    cost: float | None = None
    """Of holding, waste and shortage over the days counted, where the items have a shortage cost."""
    waste_value: float = 0.0
    promised_waste_value: float = 0.0
    """Both are the cost of what is thrown away, a year."""


class BacktestSummary(Replayed):
    format_version: int = FORMAT_VERSION
    version: str = VERSION
    series: int
    exceptions: int
    target: float | None
    from_date: datetime.date
    to_date: datetime.date
    refreshes: int
    uniform: Replayed
    changed_share: float | None
    """The median share of levels that a refresh changed."""
    hold_cost: float
    """The mean yearly holding cost of keeping levels steady."""
    slices: dict[str, list[Replayed]]
    uniform_slices: dict[str, list[Replayed]]
    variance_factors: list[float]
    choices: list[Choice] = []
    """At the last refresh."""
    warnings: list[str]
    settings: dict[str, Any]
    inputs: dict[str, Source]
    seconds: dict[str, float] = {}
