"""The input tables: each column's name, kind, valid range and usual other names."""

import math
from dataclasses import dataclass, replace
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
    fallbacks: tuple[str, ...] = ()
    """Headers that count only where no other does."""
    may_be_blank: bool = False
    """For a required column."""
    is_aid: bool = False
    """It only helps to read the others, so any header that fits will do."""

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
    fallbacks=_names(
        "internalreference productvariant producttemplate lineitemsku variantsku materialnumber"
    ),
)
_GROUP = Column("group", "text", synonyms=_names("category productgroup itemgroup"))
_SUPPLIER = Column(
    "supplier", "text", is_aid=True, synonyms=_names("vendor vendorno supplierid suppliername")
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
            fallbacks=_names(
                "createdat yearweek weekno weeknumber weeknum isoweek calendarweek fiscalweek kw wk "
                "yearmonth "
                "fiscalmonth fiscalperiod weekcommencing weekstarting weekstartdate periodstart weekending "
                "weekendingdate weekenddate periodend periodending monthend"
            ),
        ),
        _STORE,
        _SKU,
        Column(
            "quantity",
            required=True,
            least=_SIGNED,
            synonyms=_names("qty units unitssold qtysold quantitysold salesqty salesquantity unitsales sold"),
            fallbacks=_names("lineitemquantity qtydelivered quantitydelivered qtyordered quantityordered"),
        ),
        Column("in_stock", "flag", synonyms=_names("available isinstock")),
        Column("promo", "flag", synonyms=_names("promotion onpromotion onpromo ispromo")),
        Column(
            "unit",
            "text",
            is_aid=True,
            synonyms=_names(
                "uom uomcode unitofmeasure unitofmeasurecode unitofmeasurement unitcode salesunit salesuom "
                "sellingunit quantityunit qtyunit baseunit baseunitofmeasure unitofentry productuom measure "
                "bun eun meins einheit mengeneinheit unité unidad"
            ),
        ),
        Column(
            "order",
            "text",
            is_aid=True,
            synonyms=_names(
                "orderid orderno ordernumber orderreference orderref ordername invoice invoiceno invoiceid "
                "invoicenumber documentno receipt receiptno receiptid receiptnumber transactionid"
            ),
        ),
        Column("year", "text", is_aid=True, synonyms=_names("yr isoyear calendaryear fiscalyear jahr")),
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
            fallbacks=_names(
                "leadtimecalculation deliveryleadtime supplierleadtime vendorleadtime planneddeliverytime"
            ),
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
        _GROUP,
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
        Column("weekday_pattern", "text"),
        Column("shortage_cost", synonyms=_names("stockoutcost penaltycost")),
        _SUPPLIER,
        Column(
            "unit", "text", is_aid=True, synonyms=_names("uom uomid unitofmeasure baseunitofmeasure stockuom")
        ),
        Column(
            "price_unit",
            "text",
            is_aid=True,
            synonyms=_names(
                "pricingunit priceper costper costunit priceqty pricequantity pricebasis per peinh "
                "preiseinheit prijseenheid unitédeprix"
            ),
        ),
        Column(
            "currency",
            "text",
            is_aid=True,
            synonyms=_names(
                "currencycode currencyid costcurrency purchasecurrency curr ccy crcy waers währung waehrung "
                "devise moneda moeda valuta waluta"
            ),
        ),
        Column("supplied_by", "text"),
        Column("own_demand_mean"),
        Column("own_demand_sd"),
        Column("replaced_by", "text", synonyms=_names("supersededby successor replacementsku")),
        Column(
            "description",
            "text",
            is_aid=True,
            synonyms=_names("itemdescription productdescription itemname productname"),
            fallbacks=_names("name title"),
        ),
        Column("start_date", "date", synonyms=_names("launchdate introductiondate")),
        Column(
            "end_date", "date", synonyms=_names("endoflife eoldate delistdate phaseoutdate discontinuedate")
        ),
        Column("like_sku", "text", synonyms=_names("likeitem referenceitem referencesku")),
        Column("like_factor", least=1e-6, most=1e6),
        Column("shelf_life_days", most=36500, synonyms=_names("shelflife shelflifeindays")),
        Column("freshest_share", most=1),
        Column("waste_cost"),
        Column("unit_weight", synonyms=_names("netweight grossweight itemweight weightperunit weightkg")),
        Column("max_level", synonyms=_names("maximumlevel")),
        Column(
            "max_cover_days", most=_LONGEST_DAYS, synonyms=_names("maxcover maximumcoverdays maxdaysofsupply")
        ),
    ),
)

STOCK_HISTORY = Table(
    "stock_history",
    (
        replace(
            SALES["date"], synonyms=(*SALES["date"].synonyms, *_names("snapshotdate stockdate asof asofdate"))
        ),
        _STORE,
        _SKU,
        Column(
            "on_hand",
            required=True,
            least=_SIGNED,
            synonyms=_names(
                "stock stockonhand soh onhandqty onhandquantity qtyonhand quantityonhand closingstock "
                "closingqty endinginventory inventory stocklevel stockqty balance balanceqty "
                "qtyaftertransaction bestand"
            ),
            fallbacks=_names("quantity qty units available"),
        ),
    ),
)

STOCK = Table(
    "stock",
    (
        _STORE,
        _SKU,
        Column("inventory_position", least=_SIGNED, synonyms=_names("position stockposition")),
        replace(STOCK_HISTORY["on_hand"], required=False, fallbacks=_names("quantity qty units")),
        Column(
            "on_order",
            least=_SIGNED,
            synonyms=_names(
                "onorderqty qtyonorder quantityonorder ordered orderedqty incoming incomingqty "
                "onpurchaseorder qtyonpurchorder openorders"
            ),
        ),
        Column(
            "expiry_date",
            "date",
            synonyms=_names(
                "expiry expirationdate expiration bestbefore bestbeforedate useby usebydate sellby bbd mhd"
            ),
        ),
        Column(
            "reserved",
            least=_SIGNED,
            synonyms=_names(
                "reservedqty reservedquantity qtyreserved allocated allocatedqty committed outgoing "
                "outgoingqty qtyonsalesorder"
            ),
        ),
    ),
)

SUPPLIERS = Table(
    "suppliers",
    (
        replace(_SUPPLIER, required=True, is_aid=False, fallbacks=("name",)),
        _STORE,
        Column("min_order_value", synonyms=_names("minimumordervalue minorderamount minimumorderamount mov")),
        Column("min_order_weight", synonyms=_names("minimumorderweight minweight")),
        Column("max_order_weight", synonyms=_names("maximumorderweight maxweight truckcapacity")),
        ITEMS["order_cost"],
    ),
)

LEVELS = Table(
    "levels",
    (_STORE, _SKU, Column("delivery_day", "text"), Column("reorder_level", required=True, least=_SIGNED)),
)

LINKS = Table(
    "links",
    (_SKU, Column("counts_as", "text", required=True), Column("factor", default=1, least=1e-6)),
)

EVENTS = Table(
    "events",
    (
        Column("event", "text", required=True, fallbacks=_names("name eventname campaign promotion holiday")),
        Column("start", "date", required=True, synonyms=_names("startdate from fromdate validfrom datefrom")),
        Column("end", "date", required=True, synonyms=_names("enddate to todate validto dateto until")),
        _STORE,
        replace(_SKU, required=False),
        _GROUP,
        Column("discount", most=1),
        Column("uplift", most=1000),
    ),
)

FORECASTS = Table(
    "forecasts",
    (
        _STORE,
        replace(_SKU, fallbacks=(*_SKU.fallbacks, "uniqueid")),
        replace(
            EVENTS["start"],
            fallbacks=(
                "date",
                "ds",
                "forecastdate",
                "duedate",
                *SALES["date"].synonyms,
                *SALES["date"].fallbacks,
            ),
        ),
        replace(EVENTS["end"], required=False),
        Column(
            "quantity",
            required=True,
            synonyms=_names("qty units forecast forecastqty forecastquantity fcst yhat"),
            fallbacks=_names("demand prediction mean value"),
        ),
        Column("kind", "text"),
    ),
)

CLOSURES = Table("closures", (EVENTS["start"], EVENTS["end"], replace(_SUPPLIER, is_aid=False), _STORE))

RECEIPTS = Table(
    "receipts",
    (
        _STORE,
        _SKU,
        Column(
            "order_date",
            "date",
            required=True,
            synonyms=_names("ordered orderedon orderedat podate purchasedate"),
            fallbacks=_names("confirmationdate documentdate"),
        ),
        Column(
            "receipt_date",
            "date",
            required=True,
            may_be_blank=True,
            synonyms=_names("received receivedon receivedat receiveddate deliverydate arrivaldate grdate"),
            fallbacks=_names("effectivedate dateoftransfer datedone postingdate"),
        ),
        _SUPPLIER,
    ),
)

RULES = Table(
    "rules",
    (
        Column("id", "text", required=True, synonyms=_names("externalid")),
        Column(
            "store",
            "text",
            required=True,
            synonyms=_names("location locationid"),
            fallbacks=_names("locationcode locationfulllocationname"),
        ),
        Column(
            "sku",
            "text",
            required=True,
            synonyms=_names("product productid"),
            fallbacks=_names("productcode productinternalreference productiddefaultcode internalreference"),
        ),
    ),
)

TABLES = (
    SALES,
    ITEMS,
    STOCK,
    STOCK_HISTORY,
    LEVELS,
    LINKS,
    EVENTS,
    FORECASTS,
    CLOSURES,
    SUPPLIERS,
    RECEIPTS,
    RULES,
)
# Those that a plan reads, each at the setting of its name.
INPUT_TABLES = (SALES, ITEMS, LINKS, EVENTS, FORECASTS, CLOSURES, SUPPLIERS, RECEIPTS, STOCK_HISTORY)

KEYS = ["store", "sku"]
EXCEPTION_COLUMNS = [*KEYS, "reason", "detail"]
# The reasons of exceptions that are about one row, and leave its series with a level.
ROW_REASONS = (
    "bad-row",
    "bad-event",
    "bad-receipt",
    "bad-stock",
    "bad-forecast",
    "bad-closure",
    "bad-like",
    "bad-supplier",
)


def check_item_default(name: str, value: float | str) -> None:
    """Raise ValueError unless `value` could stand in every row of the item column `name`."""
    choices = [
        known
        for known in ITEMS.names
        if known not in (*KEYS, "price_unit", "currency") and ITEMS[known].kind != "date"
    ]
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
