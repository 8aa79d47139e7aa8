"""Learns from rebuilt shelves how each store orders, and whether it lives by the levels and loses sales."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import special

from fillpoint.engine.items import (
    Closures,
    Rows,
    cycle_weekdays,
    depot_rows,
    supply_calendar,
    whole_days,
)
from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.sales import Calendar, Chain, History, period_of_day, series_count
from fillpoint.engine.stockouts.depots import mark_short_depots
from fillpoint.engine.stockouts.likelihood import Observed
from fillpoint.engine.stockouts.memory import PastLevels, SeriesLevels
from fillpoint.engine.stockouts.rebuilding import HABITS, MOST_PHASES, PastSupply, rebuild_all, try_phases

# Habits are learnt from about this many series of a store, or of the chain, over this many recent days.
_SERIES_PER_STORE, _SERIES_PER_CHAIN, _RECENT_DAYS = 80, 3000, 273
# A store may have taken up the levels late, so each quarter must bear them out.
_BLOCK_DAYS = 91
# The log odds for or against, before a store's sales have had their say.
_PRIOR_ODDS = 3.0


class Evidence(NamedTuple):
    """What one source of evidence says of one partition, by series and period."""

    steps: Integers
    """The chance of a stock-out, in CHANCE_STEPS."""
    is_decided: Flags
    """Where the source knows enough that no weaker one need be asked."""
    late_share: Floats | float = 0.0
    """By series alone: the share of its deliveries that are taken to come late."""


class _Window(NamedTuple):
    edges: Integers
    exposure: Floats
    period_days: float
    in_force: Integers

    def last(self, days: int) -> "_Window":
        first = max(len(self.in_force) - round(days / self.period_days), 0)
        return _Window(
            self.edges[first:], self.exposure[:, first:].copy(), self.period_days, self.in_force[first:]
        )

    @property
    def blocks(self) -> Integers:
        return np.asarray((self.edges[-1] - self.edges[1:]) // _BLOCK_DAYS)


def periods_of(series: Rows, edges: Integers, exposure: Floats, period_days: float) -> Observed:
    store = series.store_code
    is_whole = series.sold_whole
    is_whole &= series.first_fraction >= edges[-1]
    return Observed(
        int(edges[0]), period_of_day(edges), period_days, exposure, store, is_whole.astype(np.float64)
    )


def _reviews(terms: Rows, period_days: float) -> Integers:
    """Gives the review periods, in periods.

    Where trucks fix the days of a daily timetable, there is one phase.
    """
    has_trucks = (cycle_weekdays(terms) > 0) & (period_days == 1)
    return np.where(has_trucks, 1, whole_days(terms.review_days / period_days, 1))


def _review_kinds(past: SeriesLevels, period_days: float) -> set[int]:
    return set(np.unique(_reviews(past.terms, period_days)).tolist())


def _inputs(history: History, past: SeriesLevels, window: _Window) -> tuple[Observed, PastSupply]:
    """Gathers a partition's sales and its past levels and terms, for the rebuilding."""
    series, days, terms = history.series, window.period_days, past.terms
    levels = np.require(past.levels, np.float32, ["C", "W"])
    if series.has(Rows.is_depot):  # its stock goes to its stores, which its sales do not show
        levels = np.where(series.is_depot[:, None], np.float32("nan"), levels)
    rows = terms.row
    starts, reviews = np.searchsorted(rows, np.arange(len(series) + 1)), _reviews(terms, days)
    if days == 1:
        dated = terms.with_columns_of(series[rows], Closures, Rows.weekday_pattern)
        calendar = supply_calendar(dated)._replace(review=np.ones(len(terms), np.int64))
    else:
        calendar = supply_calendar(Rows({"lead_time_days": terms.lead_time_days / days}))
    supply = PastSupply(
        levels,
        window.in_force,
        round(window.edges[0] / days - 0.25 * (days > 1)),
        reviews[starts[1:] - 1],
        starts,
        np.searchsorted(window.edges[:-1], terms.since),
        calendar,
        reviews,
        terms.case_pack,
        np.ceil(terms.shelf_lives / days).astype(np.int64),
        terms.freshest_share,
    )
    return periods_of(series, window.edges, window.exposure, days), supply


def _phase_sums(
    history: History, past: SeriesLevels, window: _Window, reviews: list[int], share: float
) -> Integers:
    """Adds up a sample's log likelihood ratio by habit and phase, and by store and review period.

    One more phase stands for series that are each reviewed on a day of their own.
    """
    rows = np.flatnonzero(history.series.key_fraction < share)
    sample = history.subset(rows).compacted()
    periods, supply = _inputs(sample, past.subset(rows), window)
    ratios = try_phases(sample.for_kernels(), periods, supply)
    mixed = _over_phases(ratios, supply.review[:, None, None])
    columns = np.concatenate([ratios, mixed[..., None]], axis=2).reshape(
        len(rows), len(HABITS) * (MOST_PHASES + 1)
    )
    bins = periods.store * len(reviews) + np.searchsorted(reviews, supply.review)
    return partial_sums(bins, len(window.exposure) * len(reviews), *columns.T)


def _phase_shares(reviews: Integers) -> Floats:
    """Gives equal shares, along the last axis, to the phases that exist."""
    return np.asarray((np.arange(MOST_PHASES) < reviews) / np.minimum(reviews, MOST_PHASES))


def _over_phases(log_ratios: Floats, reviews: Integers) -> Floats:
    """The log of the mean likelihood ratio over the phases that exist."""
    return np.asarray(special.logsumexp(log_ratios, axis=-1, b=_phase_shares(reviews)))


class _Habits(NamedTuple):
    """By store."""

    log_ratio: Floats
    habit: Integers
    phases: Floats
    """By store, review period and phase: its chance."""


def _learn_habits(sums: Floats, reviews: list[int]) -> _Habits:
    """Chooses for each store the habit of ordering and the review days that best explain its sales."""
    sums = np.moveaxis(sums.reshape(len(HABITS), MOST_PHASES + 1, -1, len(reviews)), 1, -1)
    lengths = np.array(reviews)[:, None]
    together = _over_phases(sums[..., :-1], lengths)
    apart = sums[..., -1]
    by_habit = (np.logaddexp(together, apart) - np.log(2)).sum(axis=2)
    shares = _phase_shares(lengths)
    common = shares * np.exp(np.where(shares > 0, sums[..., :-1] - together[..., None], 0))
    is_common = special.expit(together - apart)[..., None]
    best = by_habit.argmax(axis=0)
    store = np.arange(by_habit.shape[1])
    phases = (is_common * common + (1 - is_common) * shares)[best, store]
    # Sales show only the slips that emptied a shelf for days, so a store with any is taken as untidy.
    return _Habits(by_habit[best, store], np.where(best > 0, len(HABITS) - 1, 0), phases)


def _rebuilt(
    history: History, past: SeriesLevels, habits: _Habits, window: _Window, reviews: list[int]
) -> tuple[Evidence, Integers]:
    """Rebuilds a partition's shelves under their stores' habits, and adds up how well the sales fit."""
    periods, supply = _inputs(history, past, window)
    habit = habits.habit[periods.store]
    priors = habits.phases[periods.store, np.searchsorted(reviews, supply.review)]
    steps, ratios = rebuild_all(history.for_kernels(), periods, supply, (habit, priors), window.blocks)
    if ((depot := depot_rows(history.series)) >= 0).any():
        levels = np.require(past.levels, np.float32, ["C", "W"])
        mark_short_depots(history.for_kernels(), periods, supply, (depot.astype(np.int64), levels), steps)
    has_levels = np.asarray(~np.isnan(supply.levels).all(axis=1) & priors.any(axis=1))
    shelves = Evidence(steps, has_levels[:, None] & (window.in_force >= 0), HABITS[habit, 2] * (habit > 0))
    return shelves, partial_sums(periods.store, len(window.exposure), *ratios.T)


def _borne_out(history: History, shelves: Evidence, holds: Flags, margins: tuple[int, int]) -> Evidence:
    """Keeps the rebuilt stock-outs of the stores and periods whose sales bear them out.

    `holds` is by store and period. `margins` are the calendar's periods before and after those.
    """
    is_decided = shelves.is_decided & holds[history.series.store_code]
    padding = (0, 0), margins
    return Evidence(
        np.pad(shelves.steps * is_decided, padding), np.pad(is_decided, padding), shelves.late_share
    )


def rebuild_shelves(
    chain: Chain, calendar: Calendar, past: PastLevels, end: int, *, expects_losses: bool
) -> Partitions[Evidence] | None:
    """Gives each period's chance of a stock-out, from the levels that were in force before `end`.

    Returns None if no store's sales agree with those levels.
    """
    edges = calendar.edges[calendar.edges <= end]
    in_force = np.searchsorted(past.dates, edges[:-1], side="right") - 1
    if not (days := int(np.diff(edges)[in_force >= 0].sum())):
        return None
    whole = _Window(edges, calendar.exposure[:, : len(in_force)], calendar.period_days, in_force)
    # The quarter before the first level shows what the series usually sells.
    window = whole.last(days + _BLOCK_DAYS)
    recent = whole.last(min(days + _BLOCK_DAYS, _RECENT_DAYS))
    histories = chain.histories
    reviews = sorted(set().union(*past.rows.collect(_review_kinds, calendar.period_days)))
    share = max(_SERIES_PER_STORE * len(chain.trading.stores), _SERIES_PER_CHAIN) / max(
        series_count(chain), 1
    )
    sums = histories.map(_phase_sums, recent, reviews, share, beside=[past.rows]).reduce(_added)
    habits = _learn_habits(finish_sums([sums]), reviews)
    is_expected = expects_losses or habits.log_ratio.sum() > _PRIOR_ODDS
    is_followed = habits.log_ratio > (-_PRIOR_ODDS if is_expected else _PRIOR_ODDS)
    if not is_followed.any():
        return None
    habits = habits._replace(phases=habits.phases * is_followed[:, None, None])
    found = histories.map(_rebuilt, window, reviews, beside=[past.rows, histories.shared(habits)])
    holds = finish_sums(found.collect(itemgetter(1)))[window.blocks].T > -_PRIOR_ODDS
    margins = len(in_force) - len(window.in_force), len(calendar.edges) - len(edges)
    return histories.map(_borne_out, holds, margins, beside=[found.map(itemgetter(0))])


def _added(shares: list[Integers]) -> Integers:
    return np.asarray(np.sum(shares, axis=0))
