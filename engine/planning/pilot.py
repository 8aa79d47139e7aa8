"""Judges a pilot: each live store's change against that of the stores in shadow, in the same weeks.

Stores are the unit of evidence, as a store's weeks are too much alike to count singly.
"""

import datetime
import math

import numpy as np
import pandas as pd
from scipy import special

from fillpoint.engine.items import days_of
from fillpoint.engine.sales import date_of, day_of
from fillpoint.schemas.summary import Effect, Pilot, PilotWeek

# The first week of a wave still sells the stock of the old levels.
_SETTLING_DAYS, _FEWEST_WEEKS, _FEWEST_STORES = 7, 3, 3
# A figure is known for a store where it is for this share of its selling series.
_MOST_SERIES = 0.9
FIGURE_NAMES = {
    "fill_rate": "service",
    "lost_value": "lost sales",
    "stock_value": "stock",
    "waste_value": "waste",
    "order_lines": "order lines",
}


def _figures(record: pd.DataFrame) -> dict[str, tuple[pd.Series, bool]]:
    """Gives each figure by store and week, and whether it is modelled. Amounts are scaled to a mean store."""
    size = record.groupby("store")["demand_value"].transform("mean")
    scale = record.groupby("store")["demand_value"].mean().mean() / size
    has_levels, is_counted, is_seen = (
        record[name] >= _MOST_SERIES * record["series"] for name in ("with_level", "counted", "seen")
    )
    has_losses, has_stock = is_seen | has_levels, is_counted if is_counted.mean() > 0.5 else has_levels
    return {
        "fill_rate": ((1 - record["lost"] / record["demand"]).where(has_losses), not is_seen.all()),
        "lost_value": ((scale * record["lost_value"]).where(has_losses), not is_seen.all()),
        "stock_value": ((scale * record["stock_value"]).where(has_stock), not is_counted[has_stock].all()),
        "waste_value": (
            (scale * record["waste_value"]).where(has_levels & record["waste_value"].any()),
            True,
        ),
        "order_lines": (record["order_lines"].where(has_levels), True),
    }


def _changes(values: pd.DataFrame, start: float) -> pd.Series:
    """Gives each store's mean after a wave's start, less its mean before."""
    before, after = (
        values.loc[:, values.columns + 3 < start],
        values.loc[:, values.columns >= start + _SETTLING_DAYS - 3],
    )
    is_known = (before.count(axis=1) >= _FEWEST_WEEKS) & (after.count(axis=1) >= _FEWEST_WEEKS)
    return (after.mean(axis=1) - before.mean(axis=1))[is_known]


def difference_in_differences(
    values: pd.DataFrame, starts: dict[str, int]
) -> tuple[float, float | None] | None:
    """Gives the mean effect on a live store, and half the width of its 95% interval where stores are enough.

    `values` are by store and the first day of the week. The stores without a start are those in shadow.
    """
    effects, controls = [], []
    for start in sorted(set(starts.values())):
        changes = _changes(values, start)
        shadow = changes[~changes.index.isin(list(starts))]
        wave = changes[changes.index.map(starts) == start]
        if len(shadow):
            effects += list(wave - shadow.mean())
            controls += [shadow - shadow.mean()] * len(wave)
    if not effects:
        return None
    ours, theirs = np.array(effects), pd.concat(controls, axis=1).mean(axis=1).to_numpy()
    counts = np.array([len(ours), len(theirs)])
    if counts.sum() < _FEWEST_STORES:
        return float(ours.mean()), None
    squares = counts * np.array([ours.var(), theirs.var()])
    pooled = squares.sum() / (counts.sum() - 2) * (1 / counts).sum()
    variance = max(pooled, (squares / np.maximum(counts - 1, 1) / counts).sum())
    return float(ours.mean()), float(special.stdtrit(counts.sum() - 2, 0.975) * math.sqrt(variance))


def _verdict(effects: list[Effect], has_shadow: bool) -> str:
    """Says in a sentence or two what going live has changed beyond chance."""
    if not has_shadow:
        return "No store was in shadow beside the live ones, so there is nothing to compare with."
    if not effects:
        return (
            f"It is too early to tell. That takes {_FEWEST_WEEKS} weeks before a wave and "
            f"{_FEWEST_WEEKS + 1} after "
            "it, and the stock-outs or the current levels of the stores in shadow."
        )
    if effects[0].low is None:
        return "One store against one cannot tell an effect from chance; add a store to either side."
    clear = [
        f"{'raised' if own.estimate > 0 else 'lowered'} {FIGURE_NAMES[own.name]}"
        for own in effects
        if (own.low or 0) > 0 or (own.high or 0) < 0
    ]
    if not clear:
        return "It is too early to tell: every difference from the stores in shadow could be chance."
    return f"Against the stores in shadow, going live has {' and '.join(clear)}. The rest could be chance."


def judge_pilot(record: pd.DataFrame, live_since: dict[str, datetime.date]) -> Pilot:
    """Compares the stores of `store_weeks`.

    Once all are live, the last wave is the shadow until its start.
    """
    starts = {store: day_of(date) for store, date in live_since.items() if store in set(record["store"])}
    record = record.assign(day=days_of(record["week"].astype("str")))
    if starts and set(starts) == set(record["store"]):
        record = record[record["day"] + 3 < (last := max(starts.values()))]
        starts = {store: start for store, start in starts.items() if start < last}
    effects = []
    for name, (values, is_modelled) in _figures(record).items():
        table = record.assign(value=values).pivot_table(index="store", columns="day", values="value")
        if found := difference_in_differences(table, starts):
            estimate, margin = found
            low, high = (None, None) if margin is None else (estimate - margin, estimate + margin)
            effects.append(Effect(name=name, estimate=estimate, low=low, high=high, is_modelled=is_modelled))
    sums = record.groupby(["day", record["store"].isin(list(starts))])[["lost", "demand"]].sum()
    rates = (1 - sums["lost"] / sums["demand"]).to_dict()
    verdict = _verdict(effects, bool(starts) or not live_since)
    return Pilot(
        verdict=verdict,
        is_too_early=not verdict.startswith("Against"),
        live_since=live_since,
        effects=effects,
        weeks=[
            PilotWeek(week=date_of(int(day)), pilot=rates.get((day, True)), shadow=rates.get((day, False)))
            for day in sorted(set(record["day"]))
        ],
    )
