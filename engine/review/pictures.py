"""What the picture of a series shows: its sales, its levels, and the stock that they would have held."""

import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fillpoint.engine.allocation import measure_levels
from fillpoint.engine.items import Rows, networks_of
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import Flags, Floats, Integers, Numbers
from fillpoint.engine.partitions import key_hashes
from fillpoint.engine.purchasing import on_fixed_cycles
from fillpoint.engine.replenishment import (
    DAYS,
    DEMAND,
    SERVED,
    lines_of,
    mean_stock,
    replay_levels,
    weekly_slots,
)
from fillpoint.engine.review.recent import unpack_sales
from fillpoint.engine.sales import PROMOTION, date_of, day_of, period_of_day, stockout_chances
from fillpoint.engine.stockouts import unpack_levels
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.summary import Timeline
from fillpoint.schemas.tables import KEYS

_COVERS = {"closure": "Covers a closure", "launch": "Covers its launch", "end": "Covers its last days"}
_RANGE = (0.1, 0.9)
_LEAST_DAYS_AHEAD, _MOST_DAYS_AHEAD = 28, 364


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values]


def _levels_by_day(
    policy: Rows, recent: pd.DataFrame, timeline: Timeline, days: Integers
) -> tuple[Floats, Flags]:
    """Gives each series' level on each day, and the days on which that is known.

    Before its first known level that one stands in, or else today's setting. Also gives the days that are
    known.
    """
    past = unpack_levels(recent, len(timeline.level_dates))
    levels = pd.DataFrame(np.column_stack([policy.current_reorder_level, past, policy.reorder_level]))
    at = np.searchsorted(list(map(day_of, timeline.level_dates)), days, side="right")
    return levels.bfill(axis=1).to_numpy()[:, at], levels.notna().to_numpy()[:, at] & (at > 0)


def _past(
    policy: Rows, recent: pd.DataFrame, timeline: Timeline, options: ModelOptions
) -> tuple[Integers, dict[str, Numbers]]:
    """The edges of the bars, which are weeks unless the periods are longer; and figures by series and bar."""
    edges = np.array(list(map(day_of, timeline.edges)))
    sold, flags = unpack_sales(recent, timeline)
    period, lengths = period_of_day(edges), np.diff(edges)
    bars = edges[::-7][::-1] if lengths.max() == 1 and len(edges) > 14 else edges
    days = np.arange(bars[0], bars[-1])
    period = period[bars[0] - edges[0] :]
    demand = np.ascontiguousarray((np.maximum(sold, 0) / lengths)[:, period])
    level, is_known = _levels_by_day(policy, recent, timeline, days)
    tallies = replay_levels(
        on_fixed_cycles(policy),
        demand,
        level.T,
        policy.case_pack,
        options,
        lines=lines_of(policy)[None],
        first_day=days[0],
        days_per_level=1,
        slot=weekly_slots(len(days), 0),
    )
    week = np.arange(len(days)) // 7
    networks = networks_of(policy)
    np.add.at(demand, networks.depots[networks.depot_of_store], demand[networks.stores])
    totals = {
        "sold": demand,
        "short": ((tallies[..., DEMAND] - tallies[..., SERVED]) / np.maximum(tallies[..., DAYS], 1))[:, week],
        "out": (stockout_chances(flags[:, period]) > 0.5) * 1.0,
        "promo": (flags[:, period] & PROMOTION > 0) * 1.0,
    }
    first = bars[:-1] - bars[0]
    last = bars[1:] - bars[0] - 1
    figures = {name: np.add.reduceat(by_day, first, axis=1) for name, by_day in totals.items()}
    stock = np.add.reduceat(mean_stock(tallies)[:, week], first, axis=1) / np.diff(bars)
    return bars, figures | {"stock": stock, "level": level[:, last], "known": is_known[:, last] * 1.0}


def _ahead(row: dict[str, Any], horizon: float, bar_days: float) -> dict[str, Any]:
    """Gives a picture the forecast of one bar's days with its range, how far it reaches, and the level."""
    mean = row["demand_mean"] * bar_days
    variance = row["demand_sd"] ** 2 * bar_days
    ends = (
        special.gammaincinv(mean**2 / variance, _RANGE) * variance / mean
        if mean and variance
        else [mean, mean]
    )
    days = min(max(horizon, _LEAST_DAYS_AHEAD, 2 * bar_days), _MOST_DAYS_AHEAD)
    return {
        "forecast": _rounded(np.array([mean, *ends])),
        "days_ahead": round(days),
        "reorder_level": row["reorder_level"],
    }


def _events_of(row: dict[str, Any], events: list[dict[str, Any]]) -> list[list[str]]:
    return sorted(
        [event["start"], event["end"], event["event"]]
        for event in events
        if all(event[key] in ("", row.get(key)) for key in (*KEYS, "group"))
    )


def _cover_of(row: dict[str, Any], horizon: float, bars: Integers) -> list[list[str]]:
    """The days that the supply calendar makes the level cover, to be shaded as an event is."""
    if not len(bars) or not horizon or not (row.get("cover_reason") or row.get("firm_quantity")):
        return []
    reason = (
        _COVERS.get(row.get("cover_reason") or "") or f"Covers firm orders of {row['firm_quantity']:,.6g}"
    )
    return [[str(date_of(bars[-1])), str(date_of(bars[-1] + round(horizon) - 1)), reason]]


def chosen_store(stores: list[str], sku: str, asked: str | None, source: str, setting: str) -> str:
    """Gives the store that was asked for, or refuses one that does not have the SKU.

    `stores` are those that have the SKU in `source`. A single one need not be named.
    """
    if not stores:
        raise InputError(f"{source} has no SKU {sku!r}; check its spelling and leading zeros")
    store = stores[0] if asked is None and len(stores) == 1 else asked
    if store not in stores:
        raise InputError(
            f"give {setting} as one of the stores with SKU {sku!r}: {named(list(map(repr, stores)))}"
        )
    return store


def picture_series(
    policy: pd.DataFrame,
    recent: pd.DataFrame,
    events: pd.DataFrame | None,
    wanted: pd.DataFrame,
    timeline: Timeline,
    options: ModelOptions,
) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """The row and the picture of each wanted series that has a level.

    The row gains its protection interval, and what a unit more or less would give.
    """
    if wanted.empty:
        return []
    policy = policy[policy["sku"].isin(wanted["sku"])]
    is_wanted = pd.Series(np.isin(key_hashes(policy), key_hashes(wanted)), policy.index)
    if not is_wanted.any():
        return []
    is_needed = is_wanted | ("supplied_by" in policy)
    policy = policy[is_needed].reset_index(drop=True)
    chosen = np.flatnonzero(is_wanted[is_needed])
    recent = policy[KEYS].merge(recent[recent["sku"].isin(wanted["sku"])], how="left", on=KEYS)
    bars, past = _past(Rows(policy), recent, timeline, options) if timeline.edges else (np.zeros(0, int), {})
    rows = policy.iloc[chosen]
    listed = list(timeline.events)
    if events is not None:
        listed += events[events["sku"].isin(rows["sku"])].to_dict("records")
    typed = Rows(rows)
    models = build_models(typed, options)
    more, less = (
        pd.DataFrame(measure_levels(typed, models, typed.reorder_level + step)).to_dict("records")
        for step in (1, -1)
    )
    found, horizons = [], Rows(policy).protection_days
    for at, row, above, below in zip(
        chosen, json.loads(rows.to_json(orient="records", double_precision=15)), more, less, strict=True
    ):
        picture = {name: _rounded(by_series[at]) for name, by_series in past.items()} | _ahead(
            row, horizons[at], np.diff(bars).mean() if past else 7
        )
        picture |= {
            "edges": [str(date_of(day)) for day in bars],
            "events": _events_of(row, listed) + _cover_of(row, horizons[at], bars),
        }
        row["protection_days"] = float(horizons[at])
        is_depot = row.get("own_demand_mean") is not None
        found.append((row | ({} if is_depot else {"one_more": above, "one_less": below}), picture))
    return found
