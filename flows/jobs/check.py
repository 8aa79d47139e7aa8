"""`fillpoint check`: how each file was read, and what looks wrong. It writes nothing."""

import datetime
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.forecast import lookback
from fillpoint.engine.items import describe_sources, distinct_rows, screen
from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.planning import failing_feeds, feed_finding, history_needed, read_inputs
from fillpoint.engine.sales import NEVER, History, date_of, day_of
from fillpoint.engine.tables import (
    Inputs,
    Layout,
    Reading,
    Survey,
    load_sales,
    needed_item_columns,
    read_frames,
)
from fillpoint.flows.intake import StoredTables
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.settings import CheckSettings
from fillpoint.schemas.tables import ITEMS, KEYS, SALES

_EXAMPLES = 3


def _how_read(layout: Layout) -> str:
    parts = [layout.stored_as()]
    parts += [f"decimal {'comma' if layout.decimal == ',' else 'point'}"] if layout.decimal else []
    parts += [f"dates {layout.date_order}"] if layout.date_order and "date" in layout.match.positions else []
    columns = [
        name
        + (f" from {layout.headers[at]!r}" if layout.headers[at] != name else "")
        + " in weeks" * (name in layout.match.in_weeks)
        for name, at in layout.match.positions.items()
    ]
    unread = [
        header
        for at, header in enumerate(layout.headers)
        if header and at not in layout.match.positions.values()
    ]
    return f"{', '.join(parts)}. Columns: {', '.join(columns)}." + (
        f" Not read: {named(unread)}." if unread else ""
    )


def _described(looked: Survey, reading: Reading) -> dict[str, Any]:
    ways: dict[str, list[str]] = {}
    for layout in looked.layouts:
        ways.setdefault(_how_read(layout), []).append(layout.label)
    return {
        "location": looked.location,
        "rows": reading.rows,
        "read_as": [{"files": files, "how": how} for how, files in ways.items()],
    }


def _reading_findings(reading: Reading) -> list[str]:
    return sorted(reading.notes) + [
        f"{reading.faulty:,} rows cannot be read. The first is {reading.first_fault}"
    ] * bool(reading.faulty)


def _item_findings(items: pd.DataFrame, settings: CheckSettings) -> list[str]:
    findings = []
    if len(repeats := items[items.duplicated(KEYS)]):
        first = f"{describe_sources(repeats).iloc[0]}SKU {repeats['sku'].iloc[0]!r}"
        findings.append(
            f"{len(repeats):,} duplicate item rows; equal ones count once, others get no level. "
            f"The first is {first}"
        )
    if not settings.sales:
        rows = distinct_rows(items)
        findings += _exception_findings([screen(rows[rows["fault"].isna()], settings, awaits_demand=True)[1]])
    return findings


def _exception_findings(frames: list[pd.DataFrame]) -> list[str]:
    return [
        f"{len(rows):,} series would get no level ({reason}), such as "
        f"{', '.join(map(repr, rows['sku'].unique()[:_EXAMPLES]))}: {rows['detail'].iloc[0]}"
        for reason, rows in pd.concat(frames).groupby("reason")
    ]


def _alike(codes: pd.Series) -> pd.Series:
    return codes.str.lower().str.lstrip("0")


def _spelling_findings(kind: str, names: list[str]) -> list[str]:
    distinct = pd.Series(sorted(set(names) - {""}), dtype="str")
    twins = distinct[_alike(distinct).duplicated(keep=False)].tolist()
    return [
        f"{kind} that differ only by leading zeros or letter case are kept apart: {named(twins)}; "
        "spell each one way"
    ] * bool(twins)


def _series_counts(history: History) -> Counter[str]:
    lengths = history.entries.end - history.entries.begin
    quantities = history.compacted().entries.quantity
    return Counter(
        series=len(lengths),
        unsold=int((history.series["first_sale"] == NEVER).sum()),
        returns=int((quantities < 0).sum()),
    )


def _matching_findings(inputs: Inputs, items: pd.DataFrame) -> tuple[int, list[str]]:
    exceptions = pd.concat(inputs.exceptions.fetch())
    findings = _exception_findings([exceptions])
    unmatched = exceptions["sku"][exceptions["reason"] == "no-item"]
    if len(near := unmatched[_alike(unmatched).isin(_alike(items["sku"])) & ~unmatched.isin(items["sku"])]):
        findings.append(
            f"{near.nunique():,} unmatched SKUs differ from one in items only by leading zeros or letter "
            "case, such as "
            f"{near.iloc[0]!r}; export both as text"
        )
    findings += _spelling_findings("stores", [*inputs.chain.trading.stores, *exceptions["store"].unique()])
    findings += _spelling_findings("groups", inputs.chain.groups)
    counts = sum(inputs.chain.histories.collect(_series_counts), Counter())
    findings += [f"{counts['unsold']:,} series of the items have no sale"] * bool(counts["unsold"])
    findings += [
        f"on {counts['returns']:,} days a series' returns exceed its sales; those count as no sale"
    ] * bool(counts["returns"])
    return counts["series"], findings


def _calendar_findings(inputs: Inputs, as_of: int, settings: CheckSettings) -> list[str]:
    trading = inputs.chain.trading
    calendar, period = trading.calendar(as_of, lookback(settings)), trading.periods.period
    if len(calendar.edges) < 2:
        return [f"there is no whole {period} of sales before {date_of(as_of)}"]
    gaps = []
    for store, is_shut in zip(trading.stores, calendar.is_shut, strict=True):
        starts, ends = (np.flatnonzero(np.diff(np.pad(is_shut, 1).astype(int)) == turn) for turn in (1, -1))
        for start, end in zip(calendar.edges[starts], calendar.edges[ends] - 1, strict=True):
            gaps.append(
                (end - start, f"{store} {date_of(start)}{f' to {date_of(end)}' * bool(end > start)}".strip())
            )
    longest = [text for _, text in sorted(gaps, reverse=True)]
    findings = [
        f"{len(gaps):,} gaps with few or no sales are taken as shut or unfed: {named(longest)}"
    ] * bool(gaps)
    findings += feed_finding(list(failing_feeds(trading.stores, calendar, set()).values()))
    last, volume = calendar.edges[-2], calendar.volume.sum(axis=0)
    usual = volume[-1 - 8 * (7 if period == "day" else 1) : -1][::-1][
        6 * (period == "day") :: 7 if period == "day" else 1
    ]
    if calendar.edges[-1] > day_of(datetime.date.today()) or (
        len(usual) and volume[-1] < 0.6 * np.median(usual)
    ):
        findings.append(
            f"the last {period}, {date_of(last)}, looks unfinished; "
            f"to leave it out, give --as-of {date_of(last)}"
        )
    elif inputs.sales_days[inputs.sales_days < as_of][-1] >= calendar.edges[-1]:
        findings.append(
            f"the {period} from {date_of(calendar.edges[-1])} is unfinished on the as-of date, and is "
            "left out"
        )
    return findings


def check_inputs(pool: Pool, settings: CheckSettings) -> dict[str, Any]:
    if not (settings.sales or settings.items):
        raise InputError("there is nothing to check; give --sales, --items or both")
    tables, report, findings = StoredTables(pool, settings), dict[str, Any](), []
    if settings.items:
        looked = tables.survey(ITEMS, needed_item_columns(settings))
        frames: Partitions[pd.DataFrame]
        frames, reading = read_frames(pool, looked, 1)
        items = frames.fetch()[0]
        report["items"] = _described(looked, reading)
        findings += _reading_findings(reading) + _item_findings(items, settings)
    if settings.sales:
        as_of = day_of(settings.as_of) if settings.as_of else None
        sales = load_sales(pool, tables.survey(SALES), settings, history_needed(settings), 1, (0, as_of))
        dates = {"first_date": str(date_of(sales.days[0])), "last_date": str(date_of(sales.days[-1]))}
        report["sales"] = (
            _described(sales.survey, sales.reading)
            | dates
            | {"period": sales.periods.period, "stores": len(sales.stores)}
        )
        findings += _reading_findings(sales.reading)
        del sales
    if settings.sales and settings.items:
        inputs = read_inputs(tables, settings)
        report["series"], matching = _matching_findings(inputs, items)
        findings += matching + _calendar_findings(inputs, inputs.as_of or 0, settings)
    return report | {"findings": findings}
