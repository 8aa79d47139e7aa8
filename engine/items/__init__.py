"""The item table: its columns as arrays, its scopes, and the rows that cannot be planned."""

from fillpoint.engine.items.columns import (
    DISTRIBUTIONS,
    SPEEDS,
    holding_costs,
    labels,
    numbers,
    protection_days,
    sold_whole,
    speed_classes,
    stated_deviation,
    whole_days,
)
from fillpoint.engine.items.deliveries import UNREADABLE, delivery_weekdays
from fillpoint.engine.items.exceptions import (
    SOURCE_COLUMNS,
    count_without_level,
    describe_sources,
    join_exceptions,
    list_exceptions,
    sort_out,
)
from fillpoint.engine.items.matching import LEFT_OUT, distinct_rows, item_rows, without_overruled
from fillpoint.engine.items.networks import Networks, depot_names, networks_of
from fillpoint.engine.items.scales import on_one_scale, price_units, require_rates
from fillpoint.engine.items.scopes import CHAIN, Scopes, check_names, find_scopes
from fillpoint.engine.items.screening import require_columns, screen, with_defaults

__all__ = [
    "CHAIN",
    "DISTRIBUTIONS",
    "LEFT_OUT",
    "SOURCE_COLUMNS",
    "SPEEDS",
    "UNREADABLE",
    "Networks",
    "Scopes",
    "check_names",
    "count_without_level",
    "delivery_weekdays",
    "depot_names",
    "describe_sources",
    "distinct_rows",
    "find_scopes",
    "holding_costs",
    "item_rows",
    "join_exceptions",
    "labels",
    "list_exceptions",
    "networks_of",
    "numbers",
    "on_one_scale",
    "price_units",
    "protection_days",
    "require_columns",
    "require_rates",
    "screen",
    "sold_whole",
    "sort_out",
    "speed_classes",
    "stated_deviation",
    "whole_days",
    "with_defaults",
    "without_overruled",
]
