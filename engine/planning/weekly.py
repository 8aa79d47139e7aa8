"""Week after week of refreshes, each starting from the levels of the one before."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Assortment, Levels, as_policy
from fillpoint.engine.forecasting import Weighting, forecast_chain
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats, Integers, Records
from fillpoint.engine.partitions import Columns, Partitions, by_key, report_progress
from fillpoint.engine.planning.refresh import refresh_days, solved_and_played, with_terms_factors
from fillpoint.engine.planning.track_record import with_track_records
from fillpoint.engine.purchasing import with_order_cycles
from fillpoint.engine.replenishment import coupling_keys, lines_of, replay_levels
from fillpoint.engine.sales import Chain, History, Periods, daily_sales, date_of
from fillpoint.engine.stockouts import PastLevels, SeriesLevels, series_levels
from fillpoint.schemas.options import InputOptions, PlanOptions
from fillpoint.schemas.summary import Calibration, Terms

# A simulation of the purchase orders takes a second or two, and its result moves slowly.
_WEEKS_PER_SIMULATION = 13


class WeeklyLevels(NamedTuple):
    """One partition's refreshes so far, an entry for each."""

    levels: list[Floats]
    """With a row for the week, or for each of its days."""
    weights: list[Floats]
    promised: list[Floats]
    """Weight × fill rate."""
    stock: list[Floats]
    """That which the refresh said would be held."""
    waste: list[Floats]
    """And the units that it said would be thrown away a day."""
    lots: Floats
    hold_costs: list[float]
    lines: list[Records]
    """Where the plan is played: what the rule for orders knows of each series, with rows as the levels
    have."""
    terms: list[Terms]


def no_levels(_: History) -> WeeklyLevels:
    return WeeklyLevels([], [], [], [], [], np.zeros(0), [], [], [])


def levels_by_day(assortment: Assortment, levels: Sequence[Levels]) -> Floats:
    """Gives the levels with the firm orders added: a row for the week, or one for each of its days.

    `assortment` is the first day's.
    """
    return np.asarray(np.array([day.level for day in levels]) + assortment.items.by_day(Rows.firm_quantity).T)


def _lines_by_day(assortments: Sequence[Assortment], levels: Sequence[Levels], terms: Terms) -> Records:
    """Makes the rule's lines for each level of the week, with that day's firm orders."""
    lines = np.array(
        [lines_of(as_policy(*day), terms.urgency) for day in zip(assortments, levels, strict=True)]
    )
    firm = assortments[0].items.by_day(Rows.firm_quantity).T
    lines = np.repeat(lines, max(len(firm) // len(lines), 1), axis=0)
    lines["firm"] = firm
    return lines


def _extended(weekly: WeeklyLevels, *days: Any) -> WeeklyLevels:
    """Adds one refresh to a partition's weekly levels.

    `days` are each allocation's levels and assortment, and then the hold cost, calibration and terms. Last
    comes by how much the calibration has raised each scope's fill rate on paper.
    """
    levels = days[:-4:2]
    assortments = days[1:-4:2]
    hold_cost, factors, terms, raised_by = days[-4:]
    weights = np.array([assortment.weight for assortment in assortments])
    stock, waste = np.mean(
        [day.stock_and_waste(level) for day, level in zip(assortments, levels, strict=True)], axis=0
    )
    fill_rates = 1 - np.array([level.shortfall for level in levels]) - raised_by[assortments[0].scope]
    stock = factors.stock_factor * stock
    waste = factors.waste_factor * waste
    return WeeklyLevels(
        [*weekly.levels, levels_by_day(assortments[0], levels)],
        [*weekly.weights, weights.mean(axis=0).astype(np.float32)],
        [*weekly.promised, (weights * fill_rates).mean(axis=0).astype(np.float32)],
        [*weekly.stock, stock.astype(np.float32)],
        [*weekly.waste, waste.astype(np.float32)],
        assortments[0].models.lots,
        [*weekly.hold_costs, hold_cost],
        [*weekly.lines, _lines_by_day(assortments, levels, terms)] if terms else [],
        [terms] * bool(terms),
    )


def _repeated(weekly: WeeklyLevels) -> WeeklyLevels:
    return WeeklyLevels._make(
        [*entries, *entries[-1:]] if isinstance(entries, list) else entries for entries in weekly
    )


def _last_levels(weekly: WeeklyLevels) -> Floats:
    return np.asarray(weekly.levels[-1][0])


def _as_past(weekly: WeeklyLevels, history: History) -> SeriesLevels:
    levels = np.array([levels[0] for levels in weekly.levels], np.float32).T
    return series_levels(history.series.changed(case_pack=weekly.lots), levels)


def past_levels(chain: Chain, weekly: Partitions[WeeklyLevels], dates: list[int]) -> PastLevels | None:
    """Gives the refreshes of these dates as a run would remember them."""
    return PastLevels(dates, weekly.map(_as_past, beside=[chain.histories])) if dates else None


def with_refresh(
    weekly: Partitions[WeeklyLevels],
    chain: Chain,
    as_of: int,
    options: InputOptions,
    learnt: tuple[Weighting, Calibration | None],
    *,
    week: int,
) -> Partitions[WeeklyLevels]:
    """Adds the refresh of one date, which starts from the levels of the one before."""
    weighting, calibration = learnt
    previous = weekly.map(_last_levels) if week else None
    ahead = forecast_chain(with_order_cycles(chain, as_of, options)[0], as_of, options, weighting)
    solve = partial(refresh_days, ahead, options, previous=previous, is_replay=True)
    if week % _WEEKS_PER_SIMULATION == 0:
        days, checked = solved_and_played(solve, calibration, has_terms=chain.has_terms)
        terms = checked.terms if checked else None
    else:
        terms = next(iter(weekly.collect(attrgetter("terms"))[0]), None)
        days = solve(with_terms_factors(calibration, terms) if terms else calibration)
    partners: list[Partitions[Any]] = [part for day in days for part in (day.levels, day.problem.assortments)]
    factors = with_terms_factors(calibration, terms or Terms())
    return weekly.map(
        _extended, days[0].solution.hold_cost, factors, terms, days[0].problem.raised_by, beside=partners
    )


def _to_replay(history: History, weekly: WeeklyLevels, periods: Periods, start: int, days: int) -> Columns:
    """Gives each series' key, item, demand, levels, lot and lines."""
    series = history.series
    lines = np.concatenate(weekly.lines).T if weekly.lines else np.zeros((len(series), 0))
    demand = daily_sales(history, periods, start, start + days)[0]
    return coupling_keys(series), series, demand, np.concatenate(weekly.levels).T, weekly.lots, lines


def _replayed(columns: Columns, start: int, slot: Integers, per_week: int, options: PlanOptions) -> Floats:
    """Replays whole trees of coupled series under their weekly levels."""
    _, series, demand, levels, lots, lines = columns
    return replay_levels(
        series,
        demand,
        levels.T,
        lots,
        options,
        lines=lines.T if lines.shape[1] else None,
        first_day=start,
        days_per_level=7 // per_week,
        slot=slot,
        has_delays=True,
    )


def _levels_a_week(weekly: WeeklyLevels) -> int:
    return len(weekly.levels[0])


def play_weekly(
    chain: Chain, weekly: Partitions[WeeklyLevels], start: int, slot: Integers, options: PlanOptions
) -> Partitions[Floats]:
    """Plays the refreshes' levels against the sales from `start` on.

    Gives tallies by series and the days' `slot`.
    """
    chain = with_order_cycles(chain, start, options)[0]
    rows = chain.histories.map(_to_replay, chain.trading.periods, start, len(slot), beside=[weekly])
    arguments = start, slot, weekly.collect(_levels_a_week)[0], options
    return by_key(rows, _replayed, *arguments) if chain.has_terms else rows.map(_replayed, *arguments)


def _refresh_weekly(
    chain: Chain,
    dates: list[int],
    calibrations: list[Calibration | None],
    weightings: list[Weighting],
    options: InputOptions,
) -> Partitions[WeeklyLevels]:
    """Refreshes the levels date after date, steered by what those before have delivered."""
    weekly, known, steered = chain.histories.map(no_levels), None, None
    for week, (as_of, calibration, weighting) in enumerate(zip(dates, calibrations, weightings, strict=True)):
        report_progress(week, len(dates), "weeks")
        past = past_levels(chain, weekly, dates[:week])
        steered = with_track_records(calibration, steered, chain, past, as_of, options)
        learnt = weighting, steered
        # Between two monthly totals a refresh has nothing new to go by.
        if known == (known := (chain.trading.periods.start_of(as_of), learnt)) and not (
            chain.events or chain.suppliers or chain.is_dated
        ):
            weekly = weekly.map(_repeated)
        else:
            weekly = with_refresh(weekly, chain, as_of, options, learnt, week=week)
    return weekly


def _refresh_alone(chain: Chain, *arguments: Any) -> WeeklyLevels:
    return _refresh_weekly(chain, *arguments).fetch()[0]


def refresh_weekly(
    chain: Chain,
    dates: list[int],
    calibrations: list[Calibration | None],
    weightings: list[Weighting],
    options: InputOptions,
) -> Partitions[WeeklyLevels]:
    """Refreshes the levels on each date, each time from those of the date before.

    A single partition is searched where it lies, since its rounds take less time than their messages.
    """
    if len(chain.histories) == 1:
        return chain.in_place(_refresh_alone, dates, calibrations, weightings, options)
    return _refresh_weekly(chain, dates, calibrations, weightings, options)


def dated_levels(keys: Rows, days: Integers, levels: Floats, is_wanted: Flags) -> pd.DataFrame:
    """Lists the wanted levels with their effective dates. `levels` has a row for each of the days."""
    at, row = np.nonzero(is_wanted)
    effective = pd.Series(
        pd.array(list(map(date_of, days)), "date32[pyarrow]").take(at), name="effective_date"
    )
    return pd.concat([effective, keys.frame().take(row).reset_index(drop=True)], axis=1).assign(
        reorder_level=levels[at, row] + 0.0
    )


def level_rows(history: History, weekly: WeeklyLevels, dates: list[int], end: int) -> pd.DataFrame:
    """Lists each refresh's levels, and their changes within its week.

    A series that only its sales reveal has no row before the first of them.
    """
    series = history.series
    levels = np.concatenate(weekly.levels)
    per_week = len(weekly.levels[0])
    refreshed = np.repeat(dates, per_week)
    offset = np.tile(np.arange(per_week), len(dates))
    exists = series.is_listed | (series.first_row < refreshed[:, None])
    is_new = (offset == 0)[:, None] | (levels != np.roll(levels, 1, axis=0))
    return dated_levels(
        series, refreshed + offset, levels, exists & is_new & (refreshed + offset < end)[:, None]
    )
