"""The table of items, and those of the levels and rules that an ERP has for them."""

import math

from fillpoint.schemas.tables.columns import GROUP, KEYS, SIGNED, SKU, STORE, SUPPLIER, Column, Table, headers

_LONGEST_DAYS = 3650.0

ITEMS = Table(
    "items",
    (
        STORE,
        SKU,
        Column("unit_cost", required=True, synonyms=headers("cost costprice purchaseprice standardcost")),
        Column(
            "lead_time_days",
            required=True,
            most=_LONGEST_DAYS,
            synonyms=headers("leadtime leaddays leadtimeindays"),
            fallbacks=headers(
                "leadtimecalculation deliveryleadtime supplierleadtime vendorleadtime planneddeliverytime"
            ),
        ),
        Column(
            "review_days", default=7, most=_LONGEST_DAYS, synonyms=headers("reviewperiod reviewperioddays")
        ),
        Column(
            "case_pack",
            default=1,
            least=1e-6,
            synonyms=headers("casepacksize casesize packsize lotsize ordermultiple unitspercase"),
        ),
        Column("demand_mean", synonyms=headers("dailydemand meandemand")),
        Column("demand_sd", synonyms=headers("demandstd demandstdev")),
        Column("demand_mad"),
        Column("holding_cost"),
        Column("price", synonyms=headers("sellingprice salesprice retailprice unitprice")),
        Column("weight"),
        Column("criticality", default=1, least=1e-6),
        Column("order_lines_per_day"),
        GROUP,
        Column("distribution", "text"),
        Column("whole_units", "flag"),
        Column("min_fill_rate", most=0.999999, synonyms=headers("minimumfillrate")),
        Column("max_fill_rate", most=1, synonyms=headers("maximumfillrate")),
        Column("min_level", least=SIGNED, synonyms=headers("minimumlevel")),
        Column("fixed_level", least=SIGNED),
        Column("lead_time_sd_days", default=0, most=_LONGEST_DAYS, synonyms=headers("leadtimesd")),
        Column("min_order_quantity", synonyms=headers("moq minorderqty minimumorderquantity")),
        Column("order_cost", synonyms=headers("orderingcost")),
        Column(
            "current_reorder_level",
            least=SIGNED,
            synonyms=headers("reorderlevel reorderpoint currentreorderpoint rop"),
        ),
        Column("shelf_capacity", synonyms=headers("shelfspace")),
        Column("delivery_days", "text"),
        Column("order_days", "text"),
        Column("counts_working_days", "flag"),
        Column("weekday_pattern", "text"),
        Column("shortage_cost", synonyms=headers("stockoutcost penaltycost")),
        SUPPLIER,
        Column(
            "unit",
            "text",
            is_aid=True,
            synonyms=headers("uom uomid unitofmeasure baseunitofmeasure stockuom"),
        ),
        Column(
            "price_unit",
            "text",
            is_aid=True,
            synonyms=headers(
                "pricingunit priceper costper costunit priceqty pricequantity pricebasis per peinh "
                "preiseinheit prijseenheid unitédeprix"
            ),
        ),
        Column(
            "currency",
            "text",
            is_aid=True,
            synonyms=headers(
                "currencycode currencyid costcurrency purchasecurrency curr ccy crcy waers währung waehrung "
                "devise moneda moeda valuta waluta"
            ),
        ),
        Column("supplied_by", "text"),
        Column("own_demand_mean"),
        Column("own_demand_sd"),
        Column("replaced_by", "text", synonyms=headers("supersededby successor replacementsku")),
        Column(
            "description",
            "text",
            is_aid=True,
            synonyms=headers("itemdescription productdescription itemname productname"),
            fallbacks=headers("name title"),
        ),
        Column("start_date", "date", synonyms=headers("launchdate introductiondate")),
        Column(
            "end_date",
            "date",
            is_last_day=True,
            synonyms=headers("endoflife eoldate delistdate phaseoutdate discontinuedate"),
        ),
        Column("like_sku", "text", synonyms=headers("likeitem referenceitem referencesku")),
        Column("like_factor", least=1e-6, most=1e6),
        Column("shelf_life_days", most=36500, synonyms=headers("shelflife shelflifeindays")),
        Column("freshest_share", most=1),
        Column("waste_cost"),
        Column("unit_weight", synonyms=headers("netweight grossweight itemweight weightperunit weightkg")),
        Column("max_level", synonyms=headers("maximumlevel")),
        Column(
            "max_cover_days",
            most=_LONGEST_DAYS,
            synonyms=headers("maxcover maximumcoverdays maxdaysofsupply"),
        ),
    ),
    key=("store", "sku"),
)

LEVELS = Table(
    "levels",
    (
        STORE,
        SKU,
        Column("delivery_day", "text"),
        Column("reorder_level", required=True, least=SIGNED),
        Column("override_reason", "text", is_aid=True),
    ),
)

RULES = Table(
    "rules",
    (
        Column("id", "text", required=True, synonyms=headers("externalid")),
        Column(
            "store",
            "text",
            required=True,
            synonyms=headers("location locationid"),
            fallbacks=headers("locationcode locationfulllocationname"),
        ),
        Column(
            "sku",
            "text",
            required=True,
            synonyms=headers("product productid"),
            fallbacks=headers("productcode productinternalreference productiddefaultcode internalreference"),
        ),
    ),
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
