"""The tables that a planner keeps: overrides, and the stores' dates."""

from dataclasses import replace

from fillpoint.schemas.tables.columns import GROUP, SKU, STORE, Column, Table, headers
from fillpoint.schemas.tables.demand import EVENTS
from fillpoint.schemas.tables.items import ITEMS

OVERRIDDEN_COLUMNS = ["fixed_level", "min_level", "max_level", "min_fill_rate"]
OVERRIDES = Table(
    "overrides",
    (
        replace(SKU, required=False),
        GROUP,
        STORE,
        replace(EVENTS["start"], required=False),
        replace(EVENTS["end"], required=False),
        Column("reason", "text", fallbacks=headers("why comment note remark")),
        Column("author", "text", fallbacks=headers("by planner owner user createdby")),
        *(ITEMS[name] for name in OVERRIDDEN_COLUMNS),
        Column("demand_factor", most=1000, fallbacks=headers("factor multiplier")),
    ),
    narrowing=("store", "sku", "group"),
)

STORES = Table(
    "stores",
    (
        replace(STORE, required=True),
        Column("start_date", "date", synonyms=headers("start opens opened openingdate opendate")),
        Column(
            "end_date", "date", is_last_day=True, synonyms=headers("end closes closed closingdate closedate")
        ),
        Column("like_store", "text", synonyms=headers("like sisterstore referencestore modelstore")),
        Column("like_factor", default=1.0, most=1000, fallbacks=headers("factor")),
    ),
)
