"""The input tables: each column's name, kind, valid range and usual other names."""

import math
from dataclasses import dataclass
from typing import Literal

LARGEST_NUMBER = 1e9


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "date", "flag"] = "number"
    required: bool = False
    default: float | None = None
    least: float = 0.0
    most: float = LARGEST_NUMBER
    synonyms: tuple[str, ...] = ()
    """Other headers, in lower case without spaces or punctuation."""

    @property
    def valid_range(self) -> str:
        return f"from {self.least:,.10g} to {self.most:,.10g}"


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_STORE = Column(
    "store",
    "text",
    synonyms=_names(
        "storeid storecode storeno storenumber storenbr shop shopid branch site outlet location locationid "
        "locationcode plant warehouse"
    ),
)
_SKU = Column(
    "sku",
    "text",
    required=True,
    synonyms=_names(
        "skuid skucode item itemid itemno itemnumber itemcode itemnbr product productid productcode article "
        "articleno articlenumber stockcode material partnumber partno"
    ),
)
_SIGNED = -LARGEST_NUMBER
_LONGEST_DAYS = 3650.0

SALES = Table(
    "sales",
    (
        Column(
            "date",
            "date",
            required=True,
            synonyms=_names(
                "day salesdate saledate invoicedate transactiondate orderdate postingdate businessdate "
                "timestamp datetime weekstart week month period"
            ),
        ),
        _STORE,
        _SKU,
        Column(
            "quantity",
            required=True,
            least=_SIGNED,
            synonyms=_names("qty units unitssold qtysold quantitysold salesqty salesquantity unitsales sold"),
        ),
        Column("in_stock", "flag", synonyms=_names("available isinstock")),
        Column("promo", "flag", synonyms=_names("promotion onpromotion onpromo ispromo")),
    ),
)

ITEMS = Table(
    "items",
    (
        _STORE,
        _SKU,
        Column("unit_cost", required=True, synonyms=_names("cost costprice purchaseprice standardcost")),
        Column(
            "lead_time_days",
            required=True,
            most=_LONGEST_DAYS,
            synonyms=_names("leadtime leaddays leadtimeindays"),
        ),
        Column(
            "review_days", default=7, most=_LONGEST_DAYS, synonyms=_names("reviewperiod reviewperioddays")
        ),
        Column(
            "case_pack",
            default=1,
            least=1e-6,
            synonyms=_names("casepacksize casesize packsize lotsize ordermultiple unitspercase"),
        ),
        Column("demand_mean", synonyms=_names("dailydemand meandemand")),
        Column("demand_sd", synonyms=_names("demandstd demandstdev")),
        Column("demand_mad"),
        Column("holding_cost"),
        Column("price", synonyms=_names("sellingprice salesprice retailprice unitprice")),
        Column("weight"),
        Column("criticality", default=1, least=1e-6),
        Column("order_lines_per_day"),
        Column("group", "text", synonyms=_names("category productgroup itemgroup")),
        Column("distribution", "text"),
        Column("whole_units", "flag"),
        Column("min_fill_rate", most=0.999999, synonyms=_names("minimumfillrate")),
        Column("max_fill_rate", most=1, synonyms=_names("maximumfillrate")),
        Column("min_level", least=_SIGNED, synonyms=_names("minimumlevel")),
        Column("fixed_level", least=_SIGNED),
        Column("lead_time_sd_days", default=0, most=_LONGEST_DAYS, synonyms=_names("leadtimesd")),
        Column("min_order_quantity", synonyms=_names("moq minorderqty minimumorderquantity")),
        Column("order_cost", synonyms=_names("orderingcost")),
        Column(
            "current_reorder_level",
            least=_SIGNED,
            synonyms=_names("reorderlevel reorderpoint currentreorderpoint rop"),
        ),
        Column("shelf_capacity", synonyms=_names("shelfspace")),
        Column("delivery_days", "text"),
    ),
)

STOCK = Table(
    "stock",
    (
        _STORE,
        _SKU,
        Column("inventory_position", required=True, least=_SIGNED, synonyms=_names("position stockposition")),
    ),
)

LEVELS = Table(
    "levels",
    (_STORE, _SKU, Column("delivery_day", "text"), Column("reorder_level", required=True, least=_SIGNED)),
)

KEYS = ["store", "sku"]
EXCEPTION_COLUMNS = [*KEYS, "reason", "detail"]


def check_item_default(name: str, value: float | str) -> None:
    """Raise ValueError unless `value` could stand in every row of the item column `name`."""
    choices = [known for known in ITEMS.names if known not in KEYS]
    if name not in choices:
        raise ValueError(f"item_defaults: {name} is not an item column; choose from {', '.join(choices)}")
    column = ITEMS[name]
    if column.kind == "text":
        return
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not column.least <= number <= column.most:
        raise ValueError(f"item_defaults: {name} must be a number {column.valid_range}, not {value!r}")
