"""The settings of each command. A field is a flag, a FILLPOINT_ variable and a key of the config file."""

import codecs
import json
import re
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from fillpoint.schemas.locations import Location, TableLocation, refuse_secrets
from fillpoint.schemas.options import (
    AheadOptions,
    BacktestOptions,
    Contract,
    InputOptions,
    PartitionOptions,
    ReadingOptions,
    RefreshOptions,
    ShelfOptions,
    SimulationOptions,
    Strategy,
)
from fillpoint.schemas.tables import INPUT_TABLES
from fillpoint.schemas.values import Day, FillRate, Named, Positive

ExportFormat = Literal[
    "csv", "xlsx", "parquet", "odoo-17", "odoo-18", "odoo-19", "erpnext", "sap", "business-central", "tryton"
]


def _check_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it as Europe/Amsterdam") from None
    return name


TimeZone = Annotated[str, AfterValidator(_check_time_zone)]

RunId = Annotated[str, Field(pattern=r"^\w[\w.-]*$")]

FILE_KINDS = ("csv", "xlsx", "parquet")


def file_kind(location: str) -> str:
    name = location.rstrip("/").rpartition("/")[2]
    kind = name.rpartition(".")[2].lower() if "." in name else "csv"
    if kind not in FILE_KINDS:
        raise ValueError(f"{name} must end in .csv, .xlsx or .parquet")
    return kind


def export_kind(form: str | None, location: str) -> str:
    """The kind of file that a format makes at a location."""
    if form not in FILE_KINDS:
        return file_kind(location)
    if location.lower().endswith(tuple(f".{kind}" for kind in FILE_KINDS if kind != form)):
        raise ValueError(f"the format {form} does not go into {location}; change one of them")
    return str(form)


def _read_exports(value: Any) -> Any:
    if isinstance(value, str):
        value = json.loads(value) if value.startswith(("[", "{")) else re.split(r",(?=[\w-]+=)", value)
    return [f"{form}={path}" for form, path in value.items()] if isinstance(value, dict) else value


def _check_export(text: str) -> str:
    form, _, path = text.partition("=")
    if text != "none":
        if form not in get_args(ExportFormat) or not path:
            raise ValueError(f"write FORMAT=PATH, with one of {', '.join(get_args(ExportFormat))}")
        export_kind(form, refuse_secrets(path))
    return text


Exports = Annotated[list[Annotated[str, AfterValidator(_check_export)]], BeforeValidator(_read_exports)]


class StorageSettings(Contract):
    s3_endpoint: Location | None = None
    """The address of an S3 store other than Amazon's. Default: AWS_ENDPOINT_URL."""
    credentials_block: str | None = None
    """A Prefect Secret block that holds "key" and "secret". Default: the AWS_ variables."""
    retries: int = Field(7, ge=0, le=12)
    """How often a request to storage is tried again, after about 1, 2, 4, ... and at most 30 seconds."""


class IntakeSettings(StorageSettings, ReadingOptions):
    encoding: str | None = None
    """The encoding of text files without a byte-order mark, as cp1251."""
    delimiter: str | None = None
    """The character between fields, or the word tab."""
    sheet: str | None = None
    """The sheet of a workbook. Default: the one whose headers fit."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; try cp1252, cp1251 or utf-16") from None
        return name and codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, text: str | None) -> str | None:
        text = "\t" if text in ("tab", "\\t") else text
        if text is not None and (len(text) != 1 or not text.isascii() or text in '"\r\n'):
            raise ValueError("give one character, or the word tab")
        return text


class ClusterSettings(PartitionOptions):
    scheduler: Location | None = None
    """A Dask scheduler's address. Default: a local cluster, or threads for a small job."""
    worker_wait: Positive = 120
    """The seconds for which a job waits while its scheduler has no workers."""
    dashboard: bool = False
    """Serve the local cluster's Dask dashboard, on loopback."""

    @model_validator(mode="after")
    def _check_dashboard(self) -> Self:
        if self.dashboard and self.scheduler:
            raise ValueError("--dashboard is for the local cluster; your --scheduler serves its own")
        if self.dashboard and not find_spec("bokeh"):
            raise ValueError(
                "--dashboard needs bokeh; install Fillpoint with its extra: pip install '.[dashboard]'"
            )
        return self


class InputSettings(ClusterSettings, IntakeSettings, InputOptions):
    sales: TableLocation | None = None
    """A file, folder or glob of sales. Optional where items carry their demand."""
    items: TableLocation
    """A file, folder or glob of items."""
    links: TableLocation | None = None
    """Kits, multipacks and old codes: which SKU a sale counts as."""
    events: TableLocation | None = None
    """Promotions and special days, past and planned."""
    forecasts: TableLocation | None = None
    """The planner's own demand for given days, and firm orders."""
    closures: TableLocation | None = None
    """Days on which a supplier takes no orders, or a store no deliveries."""
    suppliers: TableLocation | None = None
    """Each supplier's minimum order, truck and cost of ordering."""
    receipts: TableLocation | None = None
    """Past deliveries and open orders, from which lead times are measured."""
    stock_history: TableLocation | None = None
    """Closing stock by date, from which the days without stock are known."""
    overrides: TableLocation | None = None
    """A planner's levels, bounds and factors on demand, each with its dates and reason."""
    stores: TableLocation | None = None
    """Each store's first and last day of sale, and the store that a new one will resemble."""


class ErpSettings(Contract):
    """How a policy is put into an ERP's terms."""

    locations: Named[str] = {}
    """The ERP's name for each store, as A=WH/Stock. Default: the store's own."""
    rules: Location | None = None
    """The ERP's own export of its existing rules, whose ids are reused."""
    trigger: Literal["auto", "manual"] | None = None
    """For Odoo: whether its scheduler orders every day, or a planner at each review.

    Default: left as it is.
    """
    pack_unit: str = "Pack of {}"
    """For odoo-19: the name of the unit that holds a case pack; {} stands for its size."""


class PublishSettings(ErpSettings):
    export: Exports = []
    """Files that follow the live run from now on, as odoo-18=PATH.

    They replace those given before; none ends it.
    """


class RunSettings(PublishSettings, ShelfOptions, InputSettings, RefreshOptions):
    out: Location
    """The folder that holds the runs."""
    time_zone: TimeZone | None = None
    """Where --as-of is not given, take today's date in this zone. Scheduled runs do."""
    draft: bool = False
    """Store the run whole, and leave the live one as it is. approve publishes it."""
    guards: bool = True
    """Hold publication when sales are stale, a feed is missing, or stock, demand or costs jump."""
    max_stale_days: int = Field(3, ge=0)
    """The most days between the last sale and --as-of."""
    max_stock_change: Positive = 0.5
    """The most that stock, demand or costs may be above the live run's, or those above them, as a share."""
    keep_runs: int | None = Field(None, ge=1)
    """After a publication, remove all but this many of the runs that have been live. Default: keep all."""

    @model_validator(mode="after")
    def _refuse_exports_over_inputs(self) -> Self:
        for text in self.export:
            if text.partition("=")[2] in (self.rules, *(getattr(self, table.name) for table in INPUT_TABLES)):
                raise ValueError(f"--export {text} would replace an input; give another path")
        return self


class ServeSettings(RunSettings):
    cron: str = "0 3 * * 1"
    """When to refresh. Default: Monday at 03:00."""
    time_zone: TimeZone | None = "UTC"
    """The zone of the schedule, and of the date that each refresh takes as --as-of."""
    name: str = Field("weekly", pattern=r"^[^/%&><]+$")
    """The deployment's name."""
    orders_cron: str | None = None
    """When to make the orders too, as '0 6 * * *'.

    Their settings come from --config and FILLPOINT_ variables.
    """


class CheckSettings(InputSettings):
    items: TableLocation | None = None  # type: ignore[assignment]
    """A file, folder or glob of items."""
    stock: TableLocation | None = None
    """The inventory positions, as orders takes them."""
    open_orders: TableLocation | None = None
    """What is on its way, as orders takes it."""


class CompareSettings(InputSettings):
    out: Location | None = None
    """A folder for the table."""


class CurveSettings(InputSettings):
    out: Location = "."
    """The folder for the table and the chart. Default: the current one."""
    group: str | None = None
    """Only the items of this group."""
    points: int = Field(25, ge=2, le=500)
    """How many points to compute."""


class BacktestSettings(InputSettings, BacktestOptions):
    sales: TableLocation
    """A file, folder or glob of sales."""
    out: Location
    """The folder for the levels, tables and chart."""


class SimulateSettings(SimulationOptions, InputSettings):
    items: TableLocation | None = None  # type: ignore[assignment]
    """A file, folder or glob of items. Default: those of the live run."""
    out: Location | None = None
    """Levels and demand come from the live run here, if any, and results go to its folder simulation."""
    shortages: Literal["backorder", "lost"] = "backorder"
    """Whether unmet demand waits or is lost. Default: as in the live run, or else backorder."""

    @model_validator(mode="after")
    def _check_needs(self) -> Self:
        if self.safety_stock and not self.target:
            raise ValueError("--safety-stock searches for a fill rate; give --target")
        if self.demand == "historical" and not self.sales:
            raise ValueError("--demand historical draws from real weeks; give --sales")
        return self


class PositionSettings(ShelfOptions, IntakeSettings):
    """What `orders` and `project` read."""

    items: TableLocation
    """A file, folder or glob of items."""
    stock: TableLocation
    """The inventory positions."""
    open_orders: TableLocation | None = None
    """What is on its way, and when it is due. It takes the place of the stock's on_order."""
    closures: TableLocation | None = None
    """Days on which a supplier takes no orders, or a store no deliveries."""
    suppliers: TableLocation | None = None
    """Each supplier's minimum order, truck and cost of ordering."""
    out: Location | None = None
    """Take the levels of the live run here. Default: current_reorder_level."""
    levels_file: Location | None = None
    """Take the levels per delivery day that simulate wrote."""
    strategy: Strategy = "nq"
    """The order rule: plain (R,s,nQ), Full Service, Efficient Full Service, or the shelf alone."""
    date: Day | None = None
    """The day of ordering. Default: today."""
    on: Day | None = None
    """The day of ordering, as --date, with an error if the run has no levels for it yet."""
    item_defaults: Named[float | str] = {}
    """Values for item columns that are absent or blank, as case_pack=6."""
    time_zone: TimeZone | None = None
    """Where no day is given, take today's date in this zone."""


class ProjectSettings(AheadOptions, ClusterSettings, PositionSettings):
    out: Location
    """The folder that holds the runs."""
    to: Location | None = None
    """A folder for the tables and the page, or a file for the weeks with the others beside it.

    Default: the folder projection under --out.
    """


class OrdersSettings(PositionSettings):
    to: Location
    """The file to write: .csv, .xlsx or .parquet."""
    format: Literal["odoo-17", "odoo-18", "odoo-19", "tryton"] | None = None
    """Write purchase orders for this system's import. Default: the order lines."""
    locations: Named[str] = {}
    """The ERP's name for each store, as A=WH/Stock. Default: the store's own."""
    currency: str | None = Field(None, pattern="^[A-Z]{3}$")
    """For --format: the currency that you plan in, as EUR. Default: that of the items, if they name one."""

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        file_kind(self.to)
        return self


class StoredSettings(StorageSettings):
    out: Location
    """The folder that holds the runs."""


class ChosenRunSettings(StoredSettings):
    run: RunId | None = None
    """A run id. Default: the live run; for rollback the one before, for approve the last held or drafted."""


class ApproveSettings(PublishSettings, ChosenRunSettings):
    pass


class RollbackSettings(ApproveSettings):
    pass


class ExplainSettings(ChosenRunSettings):
    store: str | None = None
    """Needed where several stores have the SKU."""
    sku: str
    """The SKU."""
    to: Location | None = None
    """An .html file for a page with its picture."""

    @field_validator("to")
    @classmethod
    def _check_page(cls, location: str | None) -> str | None:
        if location and not location.lower().endswith((".html", ".htm")):
            raise ValueError("the picture is a web page; give a name that ends in .html")
        return location


class ExportSettings(ErpSettings, ChosenRunSettings):
    format: ExportFormat | None = None
    """What to write. Default: the policy, as the name of the file says."""
    to: Location
    """The file to write. An ERP format goes to .csv or .xlsx."""
    on: Day | None = None
    """The levels in force on this day, for a run with a level a day. Default: its first day."""
    changed_since: RunId | None = None
    """Only the rows that differ from those of this run; previous is the run that was live before."""

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        export_kind(self.format, self.to)
        return self


class AdviseSettings(Contract):
    demand_mean: Positive
    """Mean demand a day."""
    demand_sd: Positive | None = None
    """Its standard deviation. Default: that of Poisson demand."""
    lead_time_days: int = Field(ge=0, le=3650)
    """The lead time."""
    review_days: int = Field(7, ge=1, le=3650)
    """The review period."""
    target: FillRate
    """The per-cycle fill rate to reach."""


class DemoSettings(ClusterSettings):
    out: Location = "fillpoint-demo"
    """The folder for the synthetic chain and its run."""


class StackSettings(Contract):
    folder: str = "fillpoint-stack"
    """Where the stack keeps its data, logs and stack.env."""
    port: int = Field(4200, ge=0, le=65_535)
    """The Prefect server's port; 0 takes a free one, as the other services do."""
