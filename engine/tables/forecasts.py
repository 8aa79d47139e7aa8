"""Reads the planner's forecasts and firm orders, and sends them to their SKUs' histories."""

import re
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from fillpoint.engine.items import describe_sources, join_exceptions, labels, sort_out
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Chain, History, Periods, date_of, detect_periods
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import KEYS


def _with_kinds(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(kind=labels(rows, "kind").str.casefold().replace("", "total"))


def _dates(rows: pd.DataFrame) -> Integers:
    return np.unique(rows["start"][rows["fault"].isna() & (rows["kind"] == "total")].to_numpy(np.int64))


def _periods_of(dates: Integers, survey: Survey) -> Periods:
    """What one date stands for, in a table without an end.

    Sparse dates could be days or the starts of anything.
    """
    header = survey.layouts[0].header_of("start") or ""
    stated = next((period for period in ("week", "month") if period in header.casefold()), "auto")
    gaps = np.diff(dates)
    if stated == "auto" and len(dates) == 2:
        stated = "week" if gaps[0] == 7 else "month" if 28 <= gaps[0] <= 31 else stated
    periods = detect_periods(
        dates, np.ones(len(dates)), stated, are_ends=bool(re.search("(?<!cal)end", header, re.IGNORECASE))
    )
    if periods.period == "day" and not (gaps == 1).any():
        raise InputError(
            f"{survey.location}: the column {header!r} does not show how many days each quantity is for; add "
            "a column end, or name it week or month"
        )
    return periods


def _with_spans(rows: pd.DataFrame, periods: Periods | None) -> pd.DataFrame:
    """Gives each row a `start` and a `stop`. One without an end is for its period, or else for its day."""
    start = rows["start"]
    stop = rows["end"].fillna(rows["start"]) + 1
    if periods:
        is_total = rows["kind"] == "total"
        dates = _dates(rows)
        start = start.mask(is_total, start.map({day: periods.start_of(int(day)) for day in dates}))
        stop = stop.mask(is_total, rows["start"].map({day: periods.end_of(int(day)) for day in dates}))
    return rows.assign(start=start, stop=stop)


def _clashes(rows: pd.DataFrame) -> pd.Series:
    """A total that lies within another wins there.

    One that overlaps it in part, or has just its days, clashes.
    """
    totals = rows[~rows["is_firm"]].sort_values(
        [*KEYS, "start", "stop"], ascending=[True, True, True, False], kind="stable"
    )
    series = totals.groupby(KEYS, sort=False).ngroup()
    earlier = totals[["start", "stop"]].groupby(series).shift()
    reach = earlier["stop"].groupby(series).cummax()
    crosses = [(totals["start"] < end) & (totals["stop"] > end) for end in (earlier["stop"], reach)]
    repeats = (totals["start"] == earlier["start"]) & (totals["stop"] == earlier["stop"])
    return (crosses[0] | crosses[1] | repeats).reindex(rows.index, fill_value=False)


def _attach(
    history: History, rows: pd.DataFrame, items: pd.DataFrame, periods: Periods | None, stores: list[str]
) -> tuple[History, pd.DataFrame, bool, bool]:
    """Gives a history its dated forecasts.

    It also gives the bad rows, whether any is a firm order, and whether any lacks a store.
    """
    rows = _with_spans(rows.reset_index(drop=True), periods).assign(is_firm=(rows["kind"] == "extra").array)
    rows = rows[rows["is_firm"] | ~rows.duplicated([*KEYS, "start", "stop", "quantity", "kind", "fault"])]
    place = describe_sources(rows)
    refusals = [
        (rows["fault"].notna(), rows["fault"]),
        (
            ~rows["kind"].isin(["total", "extra"]),
            place + "kind is neither total nor extra; write one of them",
        ),
        (rows["stop"] <= rows["start"], place + "the forecast ends before it starts; swap the dates"),
        (
            ~rows["sku"].isin(items["sku"].unique()),
            place + "the forecast names a SKU that is not in the items; correct it",
        ),
        (
            ~rows["store"].isin(["", *stores]),
            place + "the forecast names a store that has no series; correct it",
        ),
    ]
    rows, listed = sort_out(rows, [(applies, "bad-forecast", detail) for applies, detail in refusals])
    overlap = (
        describe_sources(rows)
        + "the forecast overlaps another of this series, which is used; give each day one total"
    )
    rows, clashing = sort_out(rows, [(_clashes(rows), "bad-forecast", overlap)])
    # A store's own row wins over one for all, and a shorter span over a longer.
    rows = rows.iloc[np.lexsort((rows["start"], rows["start"] - rows["stop"], rows["store"] != ""))]
    kept = rows[[*KEYS, "start", "stop", "quantity", "is_firm"]].astype({"start": np.int64, "stop": np.int64})
    return (
        replace(history, forecasts=kept),
        join_exceptions([listed, clashing]),
        bool(kept["is_firm"].any()),
        bool((kept["store"] == "").any()),
    )


def _last_stop(history: History) -> int:
    assert history.forecasts is not None
    return int(history.forecasts["stop"].to_numpy().max(initial=0))


def with_forecasts(
    chain: Chain,
    rows: Partitions[pd.DataFrame],
    survey: Survey,
    items: Partitions[pd.DataFrame],
    as_of: int | None,
) -> tuple[Chain, Partitions[pd.DataFrame], list[str]]:
    """The chain with its forecasts, the rows that cannot be used as exceptions, and warnings."""
    rows = rows.map(_with_kinds)
    dates = (
        np.unique(np.concatenate(rows.collect(_dates)))
        if "end" not in survey.columns
        else np.zeros(0, np.int64)
    )
    periods = _periods_of(dates, survey) if len(dates) else None
    stores = chain.trading.stores
    attached = chain.histories.map(_attach, periods, stores, beside=[rows, items])
    has_firm, is_general = np.any(attached.collect(itemgetter(2, 3)), axis=0)
    for_each = f"{survey.location}: a row without a store counts in full for each store that has the SKU."
    chain = replace(
        chain, histories=attached.map(itemgetter(0)), is_dated=True, has_firm_orders=bool(has_firm)
    )
    warnings = [for_each] * bool(is_general and len(stores) > 1)
    if as_of and 0 < (stop := max(chain.histories.collect(_last_stop))) <= as_of:
        warnings.append(
            f"{survey.location}: the forecasts end on {date_of(stop - 1)}, so none is used; check their feed."
        )
    return chain, attached.map(itemgetter(1)), warnings
