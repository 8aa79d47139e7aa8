"""Joins each series' stock, its row of the items and its row of the policy."""

import shlex

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Cover,
    Receipts,
    Rows,
    SupplierTerms,
    describe_sources,
    item_rows,
    labels,
    numbers,
    with_columns,
    with_defaults,
)
from fillpoint.engine.models import lot_sizes
from fillpoint.engine.numerics import filled
from fillpoint.engine.ordering.stock import Stock, read_stock
from fillpoint.engine.partitions import key_hashes, names_of, rows_of_keys
from fillpoint.engine.tables import SINGLE, Tables
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.tables import ITEMS, KEYS

# The policy's figures win over the items' here. Elsewhere they only fill blank cells.
_PLANNED = [
    "reorder_level",
    "case_pack",
    "demand_mean",
    "demand_sd",
    "holding_cost",
    "whole_units",
    "lead_time_sd_days",
    "weight",
]
_OF_THE_PLAN_ALONE = [
    *names_of(Cover, SupplierTerms),
    "order_cycle_days",
    "depot_urgency",
    "bound",
    "own_demand_mean",
    "own_demand_sd",
    "stated_lead_time_days",
    "receipts",
    "fill_rate",
    "on_hand",
    "expected_wait_days",
]
_SHARED = [name for name in ITEMS.names if name not in (*KEYS, *_PLANNED, "end_date")]
POLICY_COLUMNS = [*KEYS, *_PLANNED, *_OF_THE_PLAN_ALONE, *_SHARED, "end_date"]


def _aligned(frame: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """The frame's row for each of the keys, which is blank where it has none."""
    return frame.reset_index(drop=True).reindex(rows_of_keys(frame, keys)).reset_index(drop=True)


def _from_items(
    keys: pd.DataFrame, items: pd.DataFrame, planned: pd.DataFrame, options: ModelOptions
) -> pd.DataFrame:
    """Gives each key its item's row, with the plan's values where those win.

    `planned` has the policy's row for each key, or no columns.
    """
    rows = item_rows(keys, items[items["store"] != ""], items[items["store"] == ""])
    shared = [name for name in planned.filter(_SHARED) if name not in options.item_defaults]
    rows = with_columns(
        rows, {name: rows[name].fillna(planned[name]) if name in rows else planned[name] for name in shared}
    )
    rows = with_defaults(rows, options)
    own, plan = Rows(rows), Rows(planned)
    holding = own.holding_costs(options.holding_rate)
    unplanned = {
        "supplier_pack": own.case_pack,
        "holding_cost": holding,
        "reorder_level": own.current_reorder_level,
        "case_pack": lot_sizes(own, filled(own.demand_mean, 0), holding),
        "is_item": rows["source_row"].notna(),
    }
    rows = with_columns(rows, unplanned)
    if planned.columns.empty:
        return rows
    columns = {name: numbers(planned, name, numbers(rows, name)) for name in _PLANNED}
    columns |= {name: planned[name].array for name in planned.filter(_OF_THE_PLAN_ALONE)}
    columns["cover_lead_days"] = plan.lead_days
    if plan.has(Receipts):  # the plan's lead times are measured ones
        columns["lead_time_days"] = filled(plan.lead_time_days, own.lead_time_days)
    return with_columns(rows, columns)


def _refuse_other_units(stock: Stock, counted: pd.Series, planned: pd.Series) -> None:
    """Stops if the stock counts in another unit than the items do, unless --units converts it."""
    given = {name.casefold() for name in stock.survey.options.units}
    for unit, own in (
        pd.DataFrame({"stock": counted, "items": planned}).drop_duplicates().itertuples(index=False)
    ):
        is_same = unit.casefold() in (own.casefold(), *given) or (
            SINGLE.fullmatch(unit) and SINGLE.fullmatch(own)
        )
        if unit and own and not is_same:
            raise InputError(
                f"{stock.survey.location} counts in {unit!r} what the items have in {own!r}. Say how many of "
                f"those each stands for: --units {shlex.quote(f'{unit}=N')}"
            )


def series_in_stock(
    tables: Tables, items: pd.DataFrame | None, policy: pd.DataFrame | None, options: ModelOptions
) -> tuple[pd.DataFrame, Stock]:
    """A row for each series that the stock, the items or the policy has; and the stock as it was read.

    A row has `is_item`, `is_planned`, `is_counted`, `inventory_position`, `stock_fault` and `stock_row`. One
    of `items` and `policy` may be None.
    """
    listed = [policy[KEYS]] if policy is not None else []
    listed += [items.loc[items["store"] != "", KEYS]] if items is not None else []
    expected = pd.concat(listed, ignore_index=True)
    skus = expected if items is None else pd.concat([expected[["sku"]], items[["sku"]]])
    stock = read_stock(tables, skus, set(expected["store"].unique()))
    if items is not None and policy is None:
        expected = pd.concat([expected, items.loc[~items["sku"].isin(stock.series["sku"].unique()), KEYS]])
    keys = pd.concat([expected, stock.series[KEYS]], ignore_index=True)
    keys = keys[~pd.Index(key_hashes(keys)).duplicated()].reset_index(drop=True)
    planned = keys[[]] if policy is None else _aligned(policy, keys)
    is_planned = planned["sku"].notna().to_numpy() if "sku" in planned else np.zeros(len(keys), bool)
    if items is None:
        rows = planned.assign(store=keys["store"], sku=keys["sku"], is_item=is_planned)
    else:
        rows = _from_items(keys, items, planned, options)
    counted = _aligned(stock.series, keys)
    if "unit" in counted:
        _refuse_other_units(stock, labels(counted, "unit"), labels(rows, "unit"))
    columns = {
        "is_planned": is_planned,
        "is_counted": counted["sku"].notna(),
        "inventory_position": counted["inventory_position"],
        "free_stock": counted["free_stock"],
        "on_order": counted["inventory_position"] - counted["free_stock"],
        "stock_fault": counted["fault"],
        "stock_row": describe_sources(counted),
    }
    return with_columns(rows, columns), stock
