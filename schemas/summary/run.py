"""What a stored run adds to its plan, and what a backtest stores."""

import datetime
from typing import Any

from fillpoint.schemas.summary.learning import (
    Choice,
)
from fillpoint.schemas.summary.plan import (
    PlanSummary,
)
from fillpoint.schemas.summary.solve import (
    Outcome,
    Stored,
)
from fillpoint.schemas.version import VERSION

FORMAT_VERSION = 2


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


class Changes(Stored):
    raised: int
    lowered: int
    added: int
    removed: int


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
