"""Simulates each series until its fill rate is known well enough, and searches its level on those draws."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import constants, special

from fillpoint.engine.items import A_MONDAY, SupplyCalendar
from fillpoint.engine.numerics import Floats, Integers, Records, ratio
from fillpoint.engine.replenishment import (
    ASKED,
    CLOSING,
    DAYS,
    DEMAND,
    OPENING,
    ORDER_LINES,
    SERVED,
    SHIPPED_AT_ONCE,
    TALLY_SIZE,
    Lots,
    Policies,
    Timetable,
    copies_of,
    draw_demand,
    fresh_lots,
    play,
    served_share,
    timetable_of,
    trees_of,
    with_varying_lead_times,
)
from fillpoint.schemas.options import SimulationOptions

# A result is a tally over the selling days of all replications, followed by these.
LEVEL, FILL_RATE_ERROR, STOCK_ERROR, REPLICATIONS = range(TALLY_SIZE, TALLY_SIZE + 4)
RESULT_SIZE = TALLY_SIZE + 4
# So many days of all rows are drawn at a time.
_DAYS_AT_ONCE = 2**20


class Search(NamedTuple):
    """By series, the levels to look for."""

    step: Floats
    lowest: Floats
    least_fill_rate: Floats
    most_fill_rate: Floats
    points: int
    """With more than one, levels are tried from the least fill rate up to the most."""


class Trial(NamedTuple):
    """The series of a partition, ready to be simulated. Day 0 is a Monday."""

    shelves: Records
    customers: Records
    calendar: SupplyCalendar
    lead_times: Floats
    """Their mean and deviation, as two rows."""
    level: Floats
    shifts: Floats
    """By weekday and series: how far the level of that day lies above its own."""
    lines: Records
    past: Floats
    slot: Integers
    """For each day: -1 while warming up, then 0 if the stores sell and 1 if they are closed."""
    options: SimulationOptions


class _Draws(NamedTuple):
    """Some replications of some series, a row for each."""

    rows: Integers
    replications: Integers
    timetable: Timetable
    demand: Floats


def _draws(trial: Trial, rows: Integers, first: Integers, end: Integers) -> Iterator[_Draws]:
    """Draws each row's replications from `first` up to `end`."""
    days = len(trial.slot)
    timetable = timetable_of(trial.calendar.take(rows), A_MONDAY, days)
    size = max(_DAYS_AT_ONCE // (days * int(np.count_nonzero(end > first))), 1)
    for start in range(first[end > first].min(), end.max(), size):
        numbered = np.arange(start, start + size)
        at, column = np.nonzero((numbered >= first[:, None]) & (numbered < end[:, None]))
        own, replications = rows[at], numbered[column]
        if len(own):
            seeds = trial.customers["seed"][own] // 3 + replications
            mean, deviation = trial.lead_times[:, own]
            varied = with_varying_lead_times(timetable.take(at), mean, deviation, seeds)
            demand = draw_demand(
                trial.customers, own, replications, days, trial.options.tweedie_power, trial.past
            )
            yield _Draws(own, replications, varied, demand)


def _opening(level: Floats, lot: Floats, replications: Integers) -> Lots:
    """Starts each replication at another point of its lot, as no warm-up mixes a lot that lasts months."""
    position = level + np.floor(lot * ((0.5 + replications * constants.golden) % 1))
    return fresh_lots(np.where(position < 0, position % lot, position))


def _sums(trial: Trial, rows: Integers, draws: _Draws, level: Floats) -> Floats:
    """Plays the rows that have a level. Gives their tallies, and the four products that their errors need."""
    at = np.searchsorted(rows, draws.rows)
    source = np.flatnonzero(~np.isnan(level[at]))
    own, at = draws.rows[source], at[source]
    sums = np.zeros((len(rows), RESULT_SIZE))
    if len(own):
        shelves = copies_of(trial.shelves, own, draws.replications[source])
        policies = Policies(
            level[at] + trial.shifts[:, own],
            np.arange(len(trial.slot)) % len(trial.shifts),
            trial.lines[None, own],
        )
        lots = _opening(policies.levels[0], shelves["lot"], draws.replications[source])
        tallies = play(shelves, draws.timetable, policies, draws.demand, trial.slot, lots=lots, source=source)
        counted = tallies[:, 0].copy()
        counted[:, ORDER_LINES] = tallies[..., ORDER_LINES].sum(axis=1)
        demand, served = (
            counted[:, of_own] + tallies[..., of_stores].sum(axis=1)
            for of_own, of_stores in ((DEMAND, ASKED), (SERVED, SHIPPED_AT_ONCE))
        )
        counted[:, DEMAND], counted[:, SERVED] = demand, served
        products = served**2, served * demand, demand**2, (counted[:, OPENING] + counted[:, CLOSING]) ** 2
        np.add.at(sums, at, np.column_stack([counted, *products]))
    return sums


def _fill_rates(results: Floats) -> Floats:
    return served_share(results[:, SERVED], results[:, DEMAND])


def _results(sums: Floats, level: Floats, count: Integers, confidence: float) -> Floats:
    """Turns `_sums` into results, with Student's intervals."""
    rate, stock = _fill_rates(sums), sums[:, OPENING] + sums[:, CLOSING]
    squares = sums[:, TALLY_SIZE:].T
    scatter = [squares[0] - 2 * rate * squares[1] + rate**2 * squares[2], squares[3] - stock**2 / count]
    width = special.stdtrit(count - 1, (1 + confidence) / 2) * np.sqrt(count / (count - 1))
    errors = ratio(
        width * np.sqrt(np.maximum(scatter, 0)), np.array([sums[:, DEMAND], 2 * sums[:, DAYS]]), 0.0
    )
    return np.column_stack([sums[:, :TALLY_SIZE], level, *errors, count])


def _least_levels(
    sums_at: Callable[[Floats], Floats], level: Floats, target: Floats, step: Floats, lowest: Floats
) -> Floats:
    """Finds the least level that reaches each target: it gallops from `level`, then bisects."""
    failing, passing, stride = lowest - step, np.full(len(step), np.inf), step.copy()
    level = np.maximum(level, lowest)
    while (is_open := (passing - failing > 1.5 * step) & ~np.isnan(level)).any():
        is_met = (_fill_rates(sums_at(np.where(is_open, level, np.nan))) >= target) | (stride > 1e12 * step)
        passing, failing = (
            np.where(is_open & is_met, level, passing),
            np.where(is_open & ~is_met, level, failing),
        )
        steps = (passing - failing) / step / 2
        down = np.maximum(passing - stride, failing + step * np.rint(steps))
        up = failing + np.minimum(stride, step * np.floor(steps + 1e-6))
        level, stride = np.where(is_open, np.where(is_met, down, up), level), 2 * stride
    return passing


def _simulate_trees(trial: Trial, rows: Integers, tree: Integers, search: Search | None) -> Floats:
    """Simulates trees of coupled series, at each of the levels that the search tries.

    A tree is replicated until its least certain store is known well enough. One with a purchase order is dear
    to play, so it gets only the least number of replications.
    """
    options, level = trial.options, trial.level[rows]
    most = np.full(tree.max() + 1, max(options.max_replications, options.replications))
    most[tree[trial.shelves["order"][rows] >= 0]] = options.replications
    drawn, count = np.zeros(len(rows), np.int64), np.full(len(rows), options.replications)
    is_judged, kept, sums = (
        ~np.isin(rows, trial.shelves["depot"][rows]),
        list[_Draws](),
        np.zeros((len(rows), RESULT_SIZE)),
    )

    def sums_at(levels: Floats) -> Floats:
        return np.asarray(sum(_sums(trial, rows, draws, levels) for draws in kept))

    while (is_open := count > drawn).any():
        if search:
            kept += _draws(trial, rows, drawn, count)
            start = np.where(is_open, level, np.nan)
            found = _least_levels(
                sums_at, start, search.least_fill_rate[rows], search.step[rows], search.lowest[rows]
            )
            level = np.where(is_open, found, level)
            sums[is_open] = sums_at(np.where(is_open, level, np.nan))[is_open]
        else:
            sums += sum(_sums(trial, rows, draws, level) for draws in _draws(trial, rows, drawn, count))
        results = _results(sums, level, count, options.confidence)
        excess = np.zeros(len(most))
        np.maximum.at(excess, tree, results[:, FILL_RATE_ERROR] / options.precision * is_judged)
        wanted = np.minimum(count * excess[tree] ** 2 + 2, most[tree]).astype(np.int64)
        drawn, count = count, np.where(excess[tree] > 1, wanted, count)
    if not search or search.points == 1:
        return results[:, None]
    step = search.step[rows]
    top = _least_levels(sums_at, level, search.most_fill_rate[rows], step, search.lowest[rows])
    points = [results]
    for share in np.linspace(0, 1, search.points)[1:]:
        tried = level + step * np.rint(share * np.maximum(np.rint((top - level) / step), 0))
        is_new = tried != points[-1][:, LEVEL]
        found = _results(sums_at(np.where(is_new, tried, np.nan)), tried, count, options.confidence)
        points.append(np.where(is_new[:, None], found, points[-1]))
    return np.stack(points, axis=1)


def simulate_all(trial: Trial, search: Search | None) -> Floats:
    """Gives results by series, level tried and figure. Without a search, only its own level is tried."""
    tree = trees_of(trial.shelves)
    size = max(_DAYS_AT_ONCE // (len(trial.slot) * trial.options.replications), 1)
    share = (np.bincount(tree).cumsum() - 1)[tree] // size
    results = np.zeros((len(tree), search.points if search else 1, RESULT_SIZE))
    for rows in pd.Series(share).groupby(share).indices.values():
        results[rows] = _simulate_trees(trial, rows, pd.factorize(tree[rows])[0], search)
    return results
