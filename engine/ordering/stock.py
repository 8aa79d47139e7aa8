"""From a stock table, as ERPs export it, to one inventory position for each series."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import describe_sources, numbers
from fillpoint.engine.partitions import inline
from fillpoint.engine.tables import Known, Reading, Survey, Tables, match_headers, read_keyed
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS, STOCK

_SIGNS = {"on_hand": 1, "on_order": 1, "reserved": -1}


class Stock(NamedTuple):
    series: pd.DataFrame
    """A row for each series, with `inventory_position`, `free_stock` on hand, `fault`, its source and any
    `unit`."""
    lots: pd.DataFrame | None
    """With `on_hand` and `expiry_date`, where the table has such dates."""
    survey: Survey
    reading: Reading


def _positions(rows: pd.DataFrame) -> pd.DataFrame:
    """Works out each row's inventory position, and adds the rows of a series up."""
    if "inventory_position" in rows:
        position = numbers(rows, "inventory_position")
    else:
        position = np.where(rows.filter(list(_SIGNS)).notna().any(axis=1), 0.0, np.nan)
        position += sum(sign * numbers(rows, name, 0.0) for name, sign in _SIGNS.items())
    free = numbers(rows, "on_hand", 0.0 if "on_hand" in rows else np.nan) - numbers(rows, "reserved", 0.0)
    rows = rows.assign(inventory_position=position, free_stock=free)
    if np.isnan(position).any():
        blank = (describe_sources(rows) + "the stock is blank; fill it in").where(np.isnan(position))
        rows = rows.assign(fault=rows["fault"].fillna(blank))
    if not rows.duplicated(KEYS).any():
        return rows
    firsts = dict.fromkeys(rows.filter(["fault", "source_file", "source_row", "unit"]), "first")
    sums = {"inventory_position": "sum", "free_stock": "sum" if "on_hand" in rows else "first"}
    return rows.groupby(KEYS, as_index=False, sort=False).agg(sums | firsts)


def read_stock(tables: Tables, skus: pd.DataFrame, stores: set[str]) -> Stock:
    """Reads the stock, with its codes spelt as in `skus` and `stores`. Without `stores`, any name will do."""
    survey = tables.survey(STOCK)
    layout = survey.layouts[0]
    if not {"inventory_position", "on_hand"} & survey.columns:
        present = ", ".join(repr(header[:40]) for header in layout.headers[:25] if header)
        raise InputError(
            f"{survey.location} has no column inventory_position or on_hand; it has {present}. Add one, or "
            "name yours with --columns on_hand=HEADER"
        )
    frames, reading = read_keyed(survey, Known(inline(skus), {"store": stores}))
    (rows,) = frames.fetch()
    if not reading.stores - {""} and len(stores) == 1:
        rows = rows.assign(store=min(stores))
    elif not reading.stores - {""} and stores and "" not in stores:
        raise InputError(
            f"{survey.location} names no store, but the levels are for several ({named(sorted(stores))}); "
            "add a column store, or name yours with --columns stock.store=HEADER"
        )
    # A column that the user calls the position, and its header stock on hand, does not include the orders.
    header = layout.header_of("inventory_position") or ""
    if "on_hand" in match_headers([header], STOCK, ReadingOptions()).positions:
        rows = rows.drop(columns="on_hand", errors="ignore").rename(columns={"inventory_position": "on_hand"})
    if "on_hand" not in rows and (others := list(rows.filter(list(_SIGNS)))):
        reading.notes.add(
            f"The stock's inventory_position is taken to include its {' and '.join(others)}; if it does "
            "not, call it on_hand."
        )
    units = numbers(rows, "on_hand" if "on_hand" in rows else "inventory_position")
    lots = rows[[*KEYS, "expiry_date"]].assign(on_hand=units) if "expiry_date" in rows else None
    return Stock(_positions(rows), lots, survey, reading)
