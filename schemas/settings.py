"""The settings of each command. A field is a flag, a FILLPOINT_ variable and a key of the config file."""

import codecs
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, field_validator

from fillpoint.schemas.locations import Location, TableLocation
from fillpoint.schemas.options import (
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
from fillpoint.schemas.values import Day, FillRate, Named, Positive

ExportFormat = Literal["csv", "xlsx", "odoo-17", "odoo-18", "odoo-19", "erpnext", "sap", "business-central"]


def _check_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it as Europe/Amsterdam") from None
    return name


TimeZone = Annotated[str, AfterValidator(_check_time_zone)]


class StorageSettings(Contract):
    s3_endpoint: Location | None = None
    """The address of an S3 store other than Amazon's. Default: AWS_ENDPOINT_URL."""
    credentials_block: str | None = None
    """A Prefect Secret block that holds "key" and "secret". Default: the AWS_ variables."""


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
    """A Dask scheduler's address. Default: a local cluster."""


class InputSettings(ClusterSettings, IntakeSettings, InputOptions):
    sales: TableLocation | None = None
    """A file, folder or glob of sales. Optional where items carry their demand."""
    items: TableLocation
    """A file, folder or glob of items."""
    links: TableLocation | None = None
    """Kits, multipacks and old codes: which SKU a sale counts as."""
    events: TableLocation | None = None
    """Promotions and special days, past and planned."""
    receipts: TableLocation | None = None
    """Past deliveries and open orders, from which lead times are measured."""


class FlowSettings(InputSettings):
    retries: int = Field(4, ge=0, le=12)
    """How often a stage is tried again when storage fails, after 1, 2, 4, ... seconds."""


class RunSettings(ShelfOptions, FlowSettings, RefreshOptions):
    out: Location
    """The folder that holds the runs."""
    time_zone: TimeZone | None = None
    """Where --as-of is not given, take today's date in this zone. Scheduled runs do."""
    guards: bool = True
    """Hold publication when sales are stale, a feed is missing or stock jumps."""
    max_stale_days: int = Field(3, ge=0)
    """The most days between the last sale and --as-of."""
    max_stock_change: Positive = 0.5
    """The most that total stock may be above the live run's, or that above it, as a share."""


class ServeSettings(RunSettings):
    cron: str = "0 3 * * 1"
    """When to refresh. The default is Monday at 03:00."""
    time_zone: TimeZone | None = "UTC"
    """The zone of the schedule, and of the date that each refresh takes as --as-of."""
    name: str = Field("weekly", pattern=r"^[^/%&><]+$")
    """The deployment's name."""


class CheckSettings(InputSettings):
    items: TableLocation | None = None  # type: ignore[assignment]
    """A file, folder or glob of items."""


class CompareSettings(InputSettings):
    out: Location | None = None
    """A folder for the table."""


class CurveSettings(InputSettings):
    out: Location = "."
    """The folder for the table and the chart."""
    group: str | None = None
    """Only the items of this group."""
    points: int = Field(25, ge=2, le=500)
    """How many points to compute."""


class BacktestSettings(FlowSettings, BacktestOptions):
    sales: TableLocation
    """A file, folder or glob of sales."""
    out: Location
    """The folder for the levels, tables and chart."""


class SimulateSettings(SimulationOptions, InputSettings):
    items: TableLocation | None = None  # type: ignore[assignment]
    """A file, folder or glob of items. Default: those of the latest run."""
    out: Location | None = None
    """Levels and demand come from the latest run here, if any, and results go to its folder simulation."""


class OrdersSettings(ShelfOptions, IntakeSettings):
    items: TableLocation
    """A file, folder or glob of items."""
    stock: TableLocation
    """The inventory positions."""
    to: Location
    """The file to write: .csv, .xlsx or .parquet."""
    out: Location | None = None
    """Take the levels of the latest run here. Default: current_reorder_level."""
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


class StoredSettings(StorageSettings):
    out: Location
    """The folder that holds the runs."""


class ChosenRunSettings(StoredSettings):
    run: str | None = Field(None, pattern=r"^\w[\w.-]*$")
    """A run id. Default: the latest run; for rollback the one before, for approve the last held."""


class ExplainSettings(ChosenRunSettings):
    store: str | None = None
    """Needed where several stores have the SKU."""
    sku: str
    """The SKU."""


class ExportSettings(ChosenRunSettings):
    format: ExportFormat | None = None
    """What to write. Default: the policy, as the name of the file says."""
    to: Location
    """The file to write. An ERP format goes to .csv or .xlsx."""
    on: Day | None = None
    """The levels in force on this day, for a run with a level a day. Default: its first day."""
    locations: Named[str] = {}
    """The ERP's name for each store, as A=WH/Stock. Default: the store's own."""
    pack_unit: str = "Pack of {}"
    """For odoo-19: the name of the unit that holds a case pack; {} stands for its size."""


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
