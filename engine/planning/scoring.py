"""Promised against delivered: levels replayed against what then sold."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import item_weights
from fillpoint.engine.items import SPEEDS, numbers, speed_classes
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.planning.course import Course
from fillpoint.engine.sales import PROMOTION, Chain, History, Periods, daily_sales, date_of
from fillpoint.engine.simulation import (
    CLOSING,
    DEMAND,
    OPENING,
    SERVED,
    WARM_UP_DAYS,
    mean_stock,
    replay_levels,
    served_share,
)
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.summary import Replayed, Score
from fillpoint.schemas.tables import KEYS

_LONGEST_SCORE_DAYS = 91


def _replayed_sums(
    history: History,
    course: Course,
    periods: Periods,
    start: int,
    end: int,
    options: PlanOptions,
    counts: dict[str, int],
) -> tuple[dict[str, Integers], Integers]:
    series, levels, counted = history.series, np.concatenate(course.levels), slice(WARM_UP_DAYS // 7, None)
    demand, flags = daily_sales(history, periods, start, end)
    tallies = replay_levels(
        history,
        demand,
        levels,
        course.lots,
        loses_sales=options.shortages == "lost",
        days_per_level=7 // len(course.levels[0]),
    )[:, counted]
    mean = demand[:, WARM_UP_DAYS:].mean(axis=1)
    weight = item_weights(series, mean, demand[:, WARM_UP_DAYS:].var(axis=1), options.weights)
    per_unit = np.divide(weight, mean, np.zeros(len(mean)), where=mean > 0)[:, None]
    by_week = [
        tallies[..., DEMAND],
        per_unit * tallies[..., DEMAND],
        per_unit * tallies[..., SERVED],
        np.array(course.weights[counted], np.float64).T,
        np.array(course.promised[counted], np.float64).T,
        numbers(series, "unit_cost")[:, None] * (tallies[..., OPENING] + tallies[..., CLOSING]) / 2,
    ]
    weeks = np.broadcast_to(np.arange(tallies.shape[1]), tallies.shape[:2]).ravel()
    sums = {"week": partial_sums(weeks, counts["week"], *(column.ravel() for column in by_week))}
    codes = {
        "store": series["store_code"].to_numpy(),
        "group": series["group_code"].to_numpy(),
        "speed": speed_classes(mean),
    }
    totals = [column.sum(axis=1) for column in by_week]
    sums |= {name: partial_sums(code, counts[name], *totals) for name, code in codes.items()}
    promoted = (demand * (flags & PROMOTION > 0))[:, WARM_UP_DAYS:].sum(axis=1)
    sums["promoted"] = partial_sums(codes["speed"], counts["speed"], promoted)
    has_level = np.array(course.weights[1:]) > 0
    return sums, np.stack(
        [
            ((np.abs(np.diff(levels[:: len(course.levels[0])], axis=0)) > 1e-9) & has_level).sum(axis=1),
            has_level.sum(axis=1),
        ]
    )


class Replay(NamedTuple):
    overall: Replayed
    slices: dict[str, list[Replayed]]
    changed_share: float | None
    hold_cost: float
    promoted_units: float


def _outcome(name: str, sums: Floats, days: float) -> Replayed:
    units, demand, served, weight, promised, stock = sums
    return Replayed(
        name=name,
        demand=units,
        promised_fill_rate=float(served_share(promised, weight)),
        delivered_fill_rate=float(served_share(served, demand)),
        stock_value=stock / days,
    )


def _mean_hold_cost(course: Course) -> float:
    return float(np.mean(course.hold_costs[1:]))


def replay_courses(
    chain: Chain, courses: Partitions[Course], dates: list[int], end: int, options: PlanOptions
) -> Replay:
    starts = dates[WARM_UP_DAYS // 7 :]
    names = {
        "week": [str(date_of(day)) for day in starts],
        "store": chain.trading.stores,
        "group": chain.groups,
        "speed": list(SPEEDS),
    }
    counts = {kind: len(labels) for kind, labels in names.items()}
    reports = chain.histories.collect(
        _replayed_sums, chain.trading.periods, dates[0], end, options, counts, beside=[courses]
    )
    sums = {kind: finish_sums(report[0][kind] for report in reports).T for kind in names}
    days = {
        kind: np.diff([*starts, end]) if kind == "week" else np.full(counts[kind], end - starts[0])
        for kind in names
    }
    slices = {kind: list(map(_outcome, names[kind], sums[kind], days[kind])) for kind in names}
    changed, compared = np.sum([report[1] for report in reports], axis=0)
    return Replay(
        _outcome("all", sums["speed"].sum(axis=0), end - starts[0]),
        slices,
        float(np.median(changed[compared > 0] / compared[compared > 0])) if compared.any() else None,
        courses.collect(_mean_hold_cost)[0],
        float(finish_sums(report[0]["promoted"] for report in reports).sum()),
    )


def _score_sums(history: History, before: pd.DataFrame, periods: Periods, start: int, end: int) -> Integers:
    """The same levels play the warm-up too, since the stock that the week began with is not known."""
    old = history.series[KEYS].merge(before[before["live"]], how="left", on=KEYS)
    is_known = old["reorder_level"].notna().to_numpy()
    history, old = history.subset(is_known), old[is_known]
    demand, _ = daily_sales(history, periods, start - WARM_UP_DAYS, end)
    levels = np.tile(numbers(old, "reorder_level"), (-(-demand.shape[1] // 7), 1))
    tallies = replay_levels(history, demand, levels, numbers(old, "case_pack"), loses_sales=False).sum(axis=1)
    mean, value = numbers(old, "demand_mean"), mean_stock(tallies) * numbers(history.series, "unit_cost")
    columns = (
        np.ones(len(old)),
        mean,
        mean * numbers(old, "fill_rate"),
        tallies[:, DEMAND],
        tallies[:, SERVED],
        value,
    )
    return partial_sums(np.zeros(len(old), np.intp), 1, *columns)


def score_policy(inputs: Inputs, policy: Partitions[pd.DataFrame], since: int) -> Score | None:
    """By volume, over at most the last 13 weeks."""
    if inputs.as_of is None or (start := max(since, inputs.as_of - _LONGEST_SCORE_DAYS)) >= inputs.as_of:
        return None
    shares = inputs.chain.histories.collect(
        _score_sums, inputs.chain.trading.periods, start, inputs.as_of, beside=[policy]
    )
    series, expected, promised, demand, served, value = finish_sums(shares)[:, 0]
    if not demand or not expected:
        return None
    return Score(
        days=inputs.as_of - start,
        series=int(series),
        promised_fill_rate=promised / expected,
        delivered_fill_rate=served / demand,
        stock_value=value,
    )
