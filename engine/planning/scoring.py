"""Promised against delivered: levels replayed against what then sold."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import item_weights
from fillpoint.engine.forecasting import with_lead_times
from fillpoint.engine.items import DAYS_PER_YEAR, SPEEDS, Rows, speed_classes
from fillpoint.engine.numerics import Flags, Floats, Integers, filled
from fillpoint.engine.partitions import InlinePool, Partitions, finish_sums, partial_sums
from fillpoint.engine.planning.causes import cause_sums, lost_by_cause
from fillpoint.engine.planning.confidence import fill_rate_margin
from fillpoint.engine.planning.lost_sales import sold_and_lost
from fillpoint.engine.planning.waste import waste_by_week
from fillpoint.engine.planning.weekly import WeeklyLevels, play_weekly
from fillpoint.engine.purchasing import on_fixed_cycles
from fillpoint.engine.replenishment import (
    DAYS,
    DEMAND,
    SERVED,
    THROWN_AWAY,
    WARM_UP_DAYS,
    lines_of,
    mean_stock,
    replay_levels,
    served_share,
)
from fillpoint.engine.sales import (
    PROMOTION,
    Calendar,
    Chain,
    History,
    Periods,
    daily_sales,
    date_of,
    day_of,
)
from fillpoint.engine.stockouts import REMEMBERED_TERMS
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.options import ModelOptions, PlanOptions
from fillpoint.schemas.summary import PlanSummary, Replayed, Score, promised_fill_rate

_LONGEST_SCORE_DAYS = 91


def replayed_costs(items: Rows, tallies: Floats, options: PlanOptions) -> Floats:
    """Gives the cost of holding, waste and shortage, by series and week."""
    holding = (
        items.holding_costs(options.holding_rate)[:, None]
        / DAYS_PER_YEAR
        * mean_stock(tallies)
        * tallies[..., DAYS]
    )
    return np.asarray(
        holding
        + items.waste_costs[:, None] * tallies[..., THROWN_AWAY]
        + filled(items.shortage_cost, 0.0)[:, None] * (tallies[..., DEMAND] - tallies[..., SERVED])
    )


def _replayed_sums(
    history: History,
    weekly: WeeklyLevels,
    tallies: Floats,
    periods: Periods,
    start: int,
    end: int,
    options: PlanOptions,
    counts: dict[str, int],
) -> tuple[dict[str, Integers], Integers]:
    """Sums by kind of slice and week; and for each refresh the levels that changed, and that could have."""
    series = history.series
    levels = np.concatenate(weekly.levels)
    counted = slice(WARM_UP_DAYS // 7, None)
    demand, flags = daily_sales(history, periods, start, end)
    tallies = tallies[:, counted]
    mean = demand[:, WARM_UP_DAYS:].mean(axis=1)
    unit_cost = series.unit_cost[:, None]
    weight = item_weights(series, mean, demand[:, WARM_UP_DAYS:].var(axis=1), options.weights)
    per_unit = np.divide(weight, mean, np.zeros(len(mean)), where=mean > 0)[:, None]
    stated_waste = waste_by_week(series, np.array(weekly.waste).T, 7, len(weekly.waste))
    by_week = [
        tallies[..., DEMAND],
        per_unit * tallies[..., DEMAND],
        per_unit * tallies[..., SERVED],
        np.array(weekly.weights[counted], np.float64).T,
        np.array(weekly.promised[counted], np.float64).T,
        unit_cost * mean_stock(tallies) * tallies[..., DAYS],
        unit_cost * np.array(weekly.stock[counted], np.float64).T * tallies[..., DAYS],
        replayed_costs(series, tallies, options),
        series.waste_costs[:, None] * tallies[..., THROWN_AWAY],
        series.waste_costs[:, None] * stated_waste[:, counted] * tallies[..., DAYS],
    ]
    codes = {
        "store": series.store_code,
        "group": series.group_code,
        "speed": speed_classes(mean),
    }
    weeks = counts["week"]
    columns = [column.ravel() for column in by_week]
    sums = {
        name: partial_sums((code[:, None] * weeks + np.arange(weeks)).ravel(), counts[name] * weeks, *columns)
        for name, code in codes.items()
    }
    promoted = (demand * (flags & PROMOTION > 0))[:, WARM_UP_DAYS:].sum(axis=1)
    sums["others"] = partial_sums(
        codes["speed"], counts["speed"], promoted, np.full(len(mean), series.has(Rows.shortage_cost))
    )
    has_level = np.array(weekly.weights[1:]) > 0
    is_changed = np.abs(np.diff(levels[:: len(weekly.levels[0])], axis=0)) > 1e-9
    return sums, np.stack([(is_changed & has_level).sum(axis=1), has_level.sum(axis=1)])


class Replay(NamedTuple):
    overall: Replayed
    slices: dict[str, list[Replayed]]
    changed_share: float | None
    hold_cost: float
    promoted_units: float


def _outcome(name: str, by_week: Floats, days: float, is_costed: bool) -> Replayed:
    """Turns one slice's weekly sums into what it was promised and what it got."""
    units, demand, served, weight, promised, stock, promised_stock, cost, waste, promised_waste = by_week.sum(
        axis=1
    )
    return Replayed(
        name=name,
        demand=units,
        promised_fill_rate=float(served_share(promised, weight)),
        delivered_fill_rate=float(served_share(served, demand)),
        stock_value=stock / days,
        promised_stock_value=promised_stock / days,
        margin=float(fill_rate_margin(by_week[1], by_week[2])) if by_week.shape[1] > 1 else None,
        cost=cost if is_costed else None,
        waste_value=DAYS_PER_YEAR * waste / days,
        promised_waste_value=DAYS_PER_YEAR * promised_waste / days,
    )


def _mean_hold_cost(weekly: WeeklyLevels) -> float:
    return float(np.mean(weekly.hold_costs[1:]))


def replay_weekly(
    chain: Chain, weekly_levels: Partitions[WeeklyLevels], dates: list[int], end: int, options: PlanOptions
) -> Replay:
    """Replays the weekly levels against the sales, and sets the result beside the promise, slice by slice."""
    starts = dates[WARM_UP_DAYS // 7 :]
    names = {
        "week": [str(date_of(day)) for day in starts],
        "store": chain.trading.stores,
        "group": chain.groups,
        "speed": list(SPEEDS),
    }
    counts = {kind: len(labels) for kind, labels in names.items()}
    chain = with_lead_times(chain, end)
    day = np.arange(end - dates[0])
    tallies = play_weekly(chain, weekly_levels, dates[0], np.where(day < WARM_UP_DAYS, -1, day // 7), options)
    reports = chain.histories.collect(
        _replayed_sums, chain.trading.periods, dates[0], end, options, counts, beside=[weekly_levels, tallies]
    )
    sums = {kind: finish_sums(report[0][kind] for report in reports) for kind in reports[0][0]}
    promoted, costed = sums.pop("others").sum(axis=1)
    sums = {kind: by_slice.reshape(len(by_slice), -1, len(starts)) for kind, by_slice in sums.items()}
    whole = sums["speed"].sum(axis=1)
    outcome = partial(_outcome, is_costed=costed > 0)
    slices = {"week": list(map(outcome, names["week"], whole.T[..., None], np.diff([*starts, end])))} | {
        kind: [outcome(name, by_slice[:, at], end - starts[0]) for at, name in enumerate(names[kind])]
        for kind, by_slice in sums.items()
    }
    changed, compared = np.sum([report[1] for report in reports], axis=0)
    return Replay(
        outcome("all", whole, end - starts[0]),
        slices,
        float(np.median(changed[compared > 0] / compared[compared > 0])) if compared.any() else None,
        weekly_levels.collect(_mean_hold_cost)[0],
        float(promoted),
    )


def _without_large_orders(demand: Floats, periods: Periods) -> Floats:
    """Caps each day at the third best of the last week, or at the lesser of the last two periods."""
    days = round(periods.days)
    latest = np.sort(demand[:, -max(7, 2 * days) :], axis=1)
    return np.asarray(np.minimum(demand, latest[:, [-3 if days == 1 else 0]]))


def _score_sums(
    history: History,
    before: pd.DataFrame,
    stock: pd.DataFrame | None,
    chain: Chain,
    calendar: Calendar,
    span: tuple[int, int],
    options: ModelOptions,
) -> tuple[pd.DataFrame, tuple[Integers, Integers]]:
    """Scores a partition's earlier levels against the sales of the span.

    It gives a table of the series that ran short in the last week, and sums by store and by cause. The table
    has the units `wanted` and `short`, and as `steadily_short` those that no large order explains.
    The same levels play the warm-up too, since the stock that the week began with is not known.
    """
    start, end = span
    old = Rows(before).matching(history.series)
    is_known = old.live & ~np.isnan(old.reorder_level)
    history, old = history.subset(is_known), old[is_known]
    demand, _ = daily_sales(history, chain.trading.periods, start - WARM_UP_DAYS, end)
    levels = np.tile(old.reorder_level, (-(-demand.shape[1] // 7), 1))

    then = Rows.reorder_level, Rows.demand_mean, Rows.demand_sd, Rows.order_cycle_days, *REMEMBERED_TERMS
    items = on_fixed_cycles(history.series.with_columns_of(old, *then)).changed(has_reachable_terms=False)
    lines = lines_of(items)[None] if options.depot_shortages == "cut" else None

    def replayed(rows: Flags, sales: Floats) -> tuple[Floats, Floats]:
        """Gives these rows' tallies of the whole span, and of its last week."""
        first_day, lots = start - WARM_UP_DAYS, old.case_pack[rows]
        weekly = replay_levels(
            items[rows], sales, levels[:, rows], lots, options, lines=lines, first_day=first_day
        )
        return weekly.sum(axis=1), weekly[:, -1 - bool(sales.shape[1] % 7) :].sum(axis=1)

    tallies, last = replayed(np.ones(len(items), bool), demand)
    short = last[:, DEMAND] - last[:, SERVED]
    # Only those that ran short are played again, unless a depot may couple them to others.
    again = (short > 0) | (bool(chain.depots) or lines is not None)
    steady = replayed(again, _without_large_orders(demand[again], chain.trading.periods))[1]
    misses = (
        history.series[again]
        .frame()
        .assign(
            wanted=last[again, DEMAND],
            short=short[again],
            steadily_short=steady[:, DEMAND] - steady[:, SERVED],
        )
    )
    mean = old.customer_mean
    is_seen = history.series.stockout_evidence > 0
    sold, lost = (
        sold_and_lost(history, chain, calendar, start).sum(axis=2)
        if is_seen.any()
        else np.zeros((2, len(old)))
    )
    columns = (
        np.ones(len(old)),
        mean,
        mean * old.fill_rate,
        mean_stock(tallies) * history.series.unit_cost,
        lost,
        tallies[:, DEMAND],
        tallies[:, SERVED],
        np.where(is_seen, sold + lost, tallies[:, DEMAND]),
        np.where(is_seen, sold, tallies[:, SERVED]),
    )
    by_store = partial_sums(history.series.store_code, len(chain.trading.stores), *columns)
    by_cause = cause_sums(history, old, stock, columns[-2], columns[-2] - columns[-1], span)
    return misses[misses["short"] > 0], (by_store, by_cause)


def score_policy(
    inputs: Inputs, policy: Partitions[pd.DataFrame], plan: PlanSummary, options: ModelOptions
) -> tuple[Score, Partitions[pd.DataFrame]] | None:
    """The fill rate by volume that a policy gave over at most 13 weeks, and its misses of last week.

    In a store with known stock-outs it is the sales over the true demand. Elsewhere the levels are replayed.
    """
    if (
        inputs.as_of is None
        or (start := max(day_of(plan.as_of), inputs.as_of - _LONGEST_SCORE_DAYS)) >= inputs.as_of
    ):
        return None
    chain = with_lead_times(inputs.chain, inputs.as_of)
    calendar = chain.trading.calendar(
        inputs.as_of, max(2 * _LONGEST_SCORE_DAYS, round(26 * chain.trading.periods.days))
    )
    shared = replace(chain, histories=Partitions(InlinePool(), []))
    misses, shares = chain.histories.step(
        _score_sums,
        shared,
        calendar,
        (start, inputs.as_of),
        options,
        beside=[policy, inputs.stock_history or policy.shared(None)],
    )
    sums, causes = (finish_sums(side) for side in zip(*shares, strict=True))
    series, expected, promised, value, lost = sums[:5].sum(axis=1)
    demand, served = np.where(sums[4] > 0, sums[7:], sums[5:7]).sum(axis=1)
    if not demand or not expected:
        return None
    return Score(
        days=inputs.as_of - start,
        series=int(series),
        promised_fill_rate=promised / expected + promised_fill_rate(plan) - plan.fill_rate,
        delivered_fill_rate=served / demand,
        stock_value=value,
        lost_units=lost,
        lost_by_cause=lost_by_cause(causes),
    ), misses
