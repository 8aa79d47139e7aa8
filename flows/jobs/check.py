"""`fillpoint check`: how each file was read, and what looks wrong. It writes nothing."""

import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items import LEFT_OUT, Rows, distinct_rows, join_exceptions, screen, sort_out
from fillpoint.engine.numerics import Integers, filled
from fillpoint.engine.ordering import coverage_findings, series_in_stock, with_open_orders
from fillpoint.engine.partitions import InlinePool, Pool, inline, join_frames
from fillpoint.engine.planning import (
    failing_feeds,
    feed_finding,
    history_needed,
    input_findings,
    with_known_stockouts,
)
from fillpoint.engine.sales import NEVER, History, Periods, date_of, day_of
from fillpoint.engine.tables import (
    Layout,
    Reading,
    Survey,
    Tables,
    describe_unit,
    exception_findings,
    item_findings,
    load,
    load_sales,
    needed_item_columns,
    read_frames,
)
from fillpoint.flows.intake import StoredTables
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.settings import CheckSettings
from fillpoint.schemas.tables import ITEMS, SALES


def _how_read(layout: Layout) -> str:
    """Says in a sentence how one file is stored, and which of its columns are read."""
    parts = [layout.stored_as()]
    parts += [f"decimal {'comma' if layout.decimal == ',' else 'point'}"] if layout.decimal else []
    parts += [f"dates {layout.date_order}"] if layout.date_order and "date" in layout.match.positions else []
    columns = [
        name + (f" from {layout.headers[at]!r}" if layout.headers[at] != name else "")
        for name, at in layout.match.positions.items()
    ]
    columns += [f"{layout.headers[at]!r} added to {name}" for at, name in layout.match.addends.items()]
    columns += [f"and a quantity for each of {len(layout.match.periods)} periods"] * bool(
        layout.match.periods
    )
    columns += [describe_unit(*converted) for converted in layout.match.time_units.items()]
    unread = [
        header
        for at, header in enumerate(layout.headers)
        if header and at not in layout.match.columns.values()
    ]
    return f"{', '.join(parts)}. Columns: {', '.join(columns)}." + (
        f" Not read: {named(unread)}." if unread else ""
    )


def _described(looked: Survey, reading: Reading) -> dict[str, Any]:
    """Says how a table was read, and what became of its rows."""
    ways: dict[str, list[str]] = {}
    for layout in looked.layouts:
        ways.setdefault(_how_read(layout), []).append(layout.label)
    return {
        "location": looked.location,
        "rows": reading.rows,
        "read_as": [{"files": files, "how": how} for how, files in ways.items()],
        "conversions": sorted(reading.conversions),
        "merges": reading.merges,
        "files": _reconciled(looked, reading),
    }


def _reconciled(looked: Survey, reading: Reading) -> list[dict[str, Any]]:
    """Lists each file's rows and units: those counted, and those left out with the reason."""
    return [
        {
            "file": looked.layouts[number].label,
            "rows": count.rows,
            "units": round(count.units, 6),
            "left_out": [
                {"reason": reason, "rows": rows, "units": round(units, 6)}
                for reason, (rows, units) in count.left_out.items()
            ],
            "counted_rows": count.counted_rows,
            "counted_units": round(count.counted_units, 6),
        }
        for number, count in sorted(reading.files.items())
    ]


def _series_counts(history: History, end: int) -> pd.Series:
    """Counts a partition's series, and its units before and after the as-of date."""
    entries = history.compacted().entries
    is_history = entries.day < end
    counts = {
        "series": len(history.series),
        "unsold": (history.series.first_sale == NEVER).sum(),
        "days_of_net_returns": (entries.quantity < 0).sum(),
    }
    return pd.Series(
        counts
        | {
            "later_units": entries.quantity[~is_history].sum(),
            "planned_units": entries.quantity[is_history].sum(),
        }
    )


def _units_by_store(history: History, end: int) -> pd.Series:
    entries = history.compacted().entries
    stores = history.series.store.repeat(entries.end - entries.begin)
    return pd.Series(entries.quantity * (entries.day < end), dtype=np.float64).groupby(stores).sum()


def _sales_report(
    looked: Survey, reading: Reading, days: Integers, periods: Periods, stores: int
) -> dict[str, Any]:
    """Says how the sales were read, with their dates, period and stores."""
    return _described(looked, reading) | {
        "first_date": str(date_of(days[0])),
        "last_date": str(date_of(days[-1])),
        "period": periods.period,
        "period_days": round(periods.days, 1),
        "stores": stores,
    }


def _selling(history: History, days: int) -> pd.DataFrame:
    """The series as a policy would have them, with their mean sales for a demand."""
    series, entries = history.series, history.compacted().entries
    sold = np.diff(
        np.append(0, np.cumsum(entries.quantity, dtype=np.float64))[[entries.begin, entries.end]], axis=0
    )[0]
    return series.frame(Rows.unit_cost, Rows.unit).assign(demand_mean=filled(series.demand_mean, sold / days))


def _with_stock(
    report: dict[str, Any], settings: CheckSettings, items: pd.DataFrame | None, series: pd.DataFrame | None
) -> dict[str, Any]:
    """Adds how the stock was read, and how it meets the series of the sales or else the items."""
    tables = StoredTables(InlinePool(), settings)
    rows, stock = series_in_stock(tables, items, series, settings)
    findings = [*sorted(stock.reading.notes), *coverage_findings(rows, stock, rows["is_item"].to_numpy())]
    if settings.open_orders:
        findings += with_open_orders(tables, rows, day_of(settings.as_of or datetime.date.today())).warnings
    return report | {
        "stock": _described(stock.survey, stock.reading),
        "findings": report["findings"] + findings,
    }


def _check_items(tables: Tables, settings: CheckSettings) -> dict[str, Any]:
    """Reports on the items by themselves, where no sales are given."""
    looked = tables.survey(ITEMS, needed_item_columns(settings))
    frames, reading = read_frames(tables.pool, looked, 1)
    items = distinct_rows(frames.fetch()[0], day_of(settings.as_of or datetime.date.today()))
    rows = items[items["fault"] != LEFT_OUT]
    rows, unreadable = sort_out(rows, [(rows["fault"].notna(), "bad-item", rows["fault"])])
    exceptions = join_exceptions([unreadable, screen(rows, settings, awaits_demand=True)[1]])
    findings = [*sorted(reading.notes), *item_findings(frames), *exception_findings(inline(exceptions))]
    report = {"items": _described(looked, reading), "findings": findings}
    return _with_stock(report, settings, items, None) if settings.stock else report


def _check_sales(tables: Tables, settings: CheckSettings, as_of: int | None) -> dict[str, Any]:
    """Reports on the sales by themselves, where no items are given."""
    sales = load_sales(tables.pool, tables.survey(SALES), settings, 0, 1, (0, as_of))
    reading = sales.reading
    unreadable = [f"{reading.faulty:,} rows cannot be read. The first is {reading.first_fault}"] * bool(
        reading.faulty
    )
    report = _sales_report(sales.survey, reading, sales.days, sales.periods, len(sales.stores))
    return {"sales": report, "findings": sorted(reading.notes) + unreadable}


def check_inputs(pool: Pool, settings: CheckSettings) -> dict[str, Any]:
    """Reads the whole history, so that its totals are those of the files."""
    if settings.stock and not settings.items:
        raise InputError("the stock is checked against the items; give --items too")
    if settings.open_orders and not settings.stock:
        raise InputError("the open orders are checked against the stock; give --stock too")
    if not (settings.sales or settings.items):
        raise InputError("there is nothing to check; give --sales, --items or both")
    tables = StoredTables(pool, settings)
    as_of = day_of(settings.as_of) if settings.as_of else None
    if not settings.sales:
        return _check_items(tables, settings)
    if not settings.items:
        return _check_sales(tables, settings, as_of)
    inputs = load(tables, settings, partial(history_needed, settings), (0, as_of))
    has_evidence = inputs.stock_history or inputs.has_stock_flags
    calendar, findings = input_findings(
        with_known_stockouts(inputs, settings) if has_evidence else inputs, settings
    )
    trading, histories = inputs.chain.trading, inputs.chain.histories
    counts = pd.concat(histories.collect(_series_counts, calendar.edges[-1]), axis=1).sum(axis=1)
    by_store = pd.concat(histories.collect(_units_by_store, calendar.edges[-1])).groupby(level=0).sum()
    report = {
        **{name: _described(*read) for name, read in inputs.read.items()},
        "sales": _sales_report(
            *inputs.read["sales"], inputs.sales_days, trading.periods, len(trading.stores)
        ),
        **{name: round(value, 6) if name.endswith("units") else int(value) for name, value in counts.items()},
        "units_by_store": by_store.round(6).to_dict(),
        "findings": findings + feed_finding(list(failing_feeds(inputs, calendar, set()).values())),
    }
    if not settings.stock:
        return report
    series = join_frames(histories.collect(_selling, calendar.edges[-1] - calendar.edges[0]))
    return _with_stock(report, settings, None, series)
