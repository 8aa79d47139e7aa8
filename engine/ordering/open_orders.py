"""What is on its way: when each open line is expected, and what it does to the position."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fillpoint.engine.items import (
    UNREADABLE,
    Rows,
    arrivals,
    delivery_weekdays,
    describe_sources,
    has_label,
    join_exceptions,
    labels,
    list_exceptions,
    numbers,
    order_keys,
    series_names,
    sources_of,
    supply_calendar,
)
from fillpoint.engine.numerics import Flags, Floats, filled
from fillpoint.engine.partitions import Columnar, Texts, inline, rows_of_keys
from fillpoint.engine.sales import date_of
from fillpoint.engine.tables import ENDED_STATUS, OPEN_STATUS, Known, Survey, Tables, read_whole, where_flag
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.tables import KEYS, OPEN_ORDERS

# Without a record, a late order is late by about this share of its lead time. So much later than today's, an
# order still counts as cover.
_USUAL_SPREAD = 0.25
_BEYOND_THE_RECORD = 4.0
OPEN_COLUMNS = ["store", "sku", "order", "quantity", "due_date", "expected"]


def _check_statuses(lines: pd.DataFrame, survey: Survey) -> None:
    """Stops at a status of an open order that says neither open nor closed."""
    layout, values = survey.layouts[0], sorted(set(labels(lines, "status")) - {""})
    unknown = [
        value for value in values if not (OPEN_STATUS.fullmatch(value) or ENDED_STATUS.fullmatch(value))
    ]
    if unknown and len(values) > 1 and layout.match.positions["status"] not in layout.match.tested:
        header = layout.header_of("status") or "status"
        raise InputError(
            f"{survey.location}: the column {header!r} holds {named(list(map(repr, unknown)))}, which may "
            "or may not "
            "be on its way.\nTo leave such rows out, add: "
            f"{where_flag('open_orders', header, unknown, excludes=True)}"
            f"\nIf they are open, add: {where_flag('open_orders', header, ['*'])}"
        )


def _read(tables: Tables, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Reads the lines, each with the `quantity` that is still to come."""
    stores = set(rows["store"].unique())
    lines, survey, reading = read_whole(tables, OPEN_ORDERS, Known(inline(rows), {"store": stores}))
    if (lines["store"] == "").all():
        lines = lines.assign(
            store=lines["sku"].map(_only_buyers(rows, lines, survey)).fillna("").astype("str")
        )
    _check_statuses(lines, survey)
    warnings = sorted(reading.notes)
    has_ended = labels(lines, "status").str.fullmatch(ENDED_STATUS.pattern, case=False).to_numpy(bool)
    header = (survey.layouts[0].header_of("quantity") or "").casefold()
    is_net = any(word in header for word in ("open", "outstanding", "remaining"))
    left = numbers(lines, "quantity") - numbers(lines, "received", 0.0) * (not is_net)
    if count := int((has_ended & (left > 0)).sum()):
        warnings.append(
            f"{survey.location}: {count:,} lines are cancelled, closed or not placed, and do not count."
        )
    is_copy = (
        has_label(lines, "order") & lines.duplicated([*KEYS, "order", "due_date", "quantity"]).to_numpy()
    )
    if is_copy.any():
        warnings.append(
            f"{survey.location}: {is_copy.sum():,} lines repeat an earlier one of the same order. All "
            "count; if they "
            "are copies, remove them. The first is "
            f"{describe_sources(lines[is_copy]).iloc[0].removesuffix(': ')}."
        )
    lines = lines.assign(quantity=left, order=labels(lines, "order"))
    return lines[~has_ended & ((left > 0) | lines["fault"].notna())], warnings


def _only_buyers(rows: pd.DataFrame, lines: pd.DataFrame, survey: Survey) -> pd.Series:
    """Gives the one place that buys each SKU, for a table that names none."""
    buyers = rows[(Rows(rows).supplied_by == "") & rows["sku"].isin(lines["sku"].unique())]
    if (is_shared := buyers["sku"].duplicated()).any():
        raise InputError(
            f"{survey.location} names no store, but several buy {buyers['sku'][is_shared].iloc[0]}; add a "
            "column "
            "store, or name yours with --columns open_orders.store=HEADER"
        )
    return buyers.set_index("sku")["store"]


def _days_to_come(series: Rows, days_late: Floats) -> Floats:
    """Gives the days until each line arrives, from how late its supplier's orders were that took so long."""
    lead = filled(series.lead_time_days, 0)
    usual = np.maximum(lead - filled(series.stated_lead_time_days, lead), 0)
    spread = np.maximum(series.lead_time_sd_days, 1e-6)
    is_unrecorded = (days_late > 0) & (series.receipts == 0)
    spread = np.where(is_unrecorded, np.maximum(spread, np.maximum(_USUAL_SPREAD * lead, 1)), spread)
    late = (days_late - usual) / spread
    hazard = math.sqrt(2 / math.pi) / special.erfcx(np.maximum(late, -8) / math.sqrt(2))
    # What is later than any order on record is as far off again.
    days = usual - days_late + spread * (hazard + np.maximum(late - _BEYOND_THE_RECORD, 0))
    return np.asarray(np.maximum(np.rint(days), days_late > 0))


def days_of_grace(rows: Rows) -> Floats:
    """Gives the days by which an open order may arrive after today's, and still cover today's need."""
    return np.fmax(np.nan_to_num(rows.review_cycle_days), _USUAL_SPREAD * np.nan_to_num(rows.lead_days))


def _findings(lines: pd.DataFrame, kinds: dict[str, tuple[Flags, str]]) -> tuple[pd.DataFrame, list[str]]:
    """Lists each odd line under its kind, with a warning for each kind."""
    notes, warnings = [], []
    for reason, (applies, what) in kinds.items():
        if len(odd := lines[applies]):
            expected = (
                pd.to_datetime(odd["expected"], unit="D").dt.strftime("; expected on %Y-%m-%d").fillna("")
            )
            units = odd["quantity"].map("{:,.10g} units ".format)
            notes.append(list_exceptions(odd, reason, describe_sources(odd) + units + what + expected))
            warnings.append(
                f"{len(odd):,} open order lines {what}: {named(series_names(odd.sort_values(KEYS)))}."
            )
    return join_exceptions(notes), warnings


class Opened(NamedTuple):
    rows: pd.DataFrame
    lines: pd.DataFrame
    """With the OPEN_COLUMNS."""
    notes: pd.DataFrame
    warnings: list[str]


def with_open_orders(tables: Tables, rows: pd.DataFrame, today: int) -> Opened:
    """Puts the open orders that come in time into each `inventory_position`, in place of the stock's own.

    A series with a line that cannot be read gets a `stock_fault`, as an order for it could be a double one.
    """
    lines, warnings = _read(tables, rows)
    row = rows_of_keys(rows, lines)
    known = Rows(rows)
    series, is_known, due = known[row], row >= 0, numbers(lines, "due_date")
    # A series whose weekdays cannot be read is listed later.
    readable = series.blanked(delivery_weekdays(series) == UNREADABLE, Rows.delivery_days, Rows.order_days)
    arrival = arrivals(supply_calendar(readable), today)
    expected = np.where(np.isnan(due), arrival, today + _days_to_come(series, today - np.nan_to_num(due)))
    is_good = is_known & lines["fault"].isna().to_numpy()
    is_far = expected > arrival + days_of_grace(series)
    lines = lines.assign(expected=np.where(is_good, expected, np.nan))
    notes, odd = _findings(
        lines,
        {
            "overdue": (is_good & (due < today), "are overdue"),
            "undated": (
                is_good & np.isnan(due),
                "have no due date, and are taken to come with today's order",
            ),
            "due-later": (is_good & is_far, "come too late to cover today's need"),
            "unknown-order": (
                ~is_known & lines["fault"].isna().to_numpy(),
                "are for no series that is known",
            ),
        },
    )
    coming, in_time = (
        np.bincount(row[counts], numbers(lines, "quantity")[counts], len(rows))
        for counts in (is_good, is_good & ~is_far)
    )
    position, free = known.inventory_position, known.free_stock
    stated = known.on_order
    if (differs := np.abs(stated - coming) > 1e-6).any() and (stated > 0).any():
        odd.append(
            f"For {differs.sum():,} series the stock has {stated[differs].sum():,.10g} units on order, "
            "and the open "
            f"orders have {coming[differs].sum():,.10g}, which count: {named(series_names(rows[differs]))}."
        )
    free = np.where(np.isnan(free), position - coming, free)
    faults = lines["fault"].groupby(row).first().reindex(range(len(rows))).set_axis(rows.index)
    rows = rows.assign(
        free_stock=free, inventory_position=free + in_time, stock_fault=rows["stock_fault"].fillna(faults)
    )
    strays = [f"Not used: {fault}." for fault in lines["fault"][~is_known].dropna()[:1]]
    return Opened(rows, lines.loc[is_good, OPEN_COLUMNS], notes, warnings + odd + strays)


def order_references(rows: Rows, today: int) -> Texts:
    """Names each row's order of this day, by the day, the place and whom it orders from."""
    codes, keys = pd.factorize(order_keys(Rows(rows.arrays(Columnar)).changed(supplier=sources_of(rows))))
    return pd.array([f"FP-{date_of(today):%y%m%d}-{key % 16**10:010X}" for key in keys], "str").take(codes)
