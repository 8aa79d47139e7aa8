"""What the published levels have delivered, and how far that moves the aim of the next ones.

The calibration is fitted to the weeks that it replays. This record is of weeks that came after their levels.
"""

import math
from dataclasses import replace

import numpy as np

from fillpoint.engine.allocation import item_weights
from fillpoint.engine.forecasting import with_lead_times
from fillpoint.engine.items import CHAIN, Scopes
from fillpoint.engine.models import lot_sizes
from fillpoint.engine.numerics import Integers, ratio
from fillpoint.engine.partitions import InlinePool, Partitions, finish_sums, partial_sums
from fillpoint.engine.planning.lost_sales import sold_and_lost
from fillpoint.engine.replenishment import DEMAND, SERVED, WARM_UP_DAYS, replay_levels
from fillpoint.engine.sales import PROMOTION, Chain, History, daily_sales, date_of, day_of, series_count
from fillpoint.engine.stockouts import SOURCES, PastLevels, SeriesLevels
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Calibration, TrackRecord

_MOST_SERIES, _SERIES_PER_SCOPE = 20_000, 200
_REPLAYED_DAYS, _LONGEST_ENTRY_DAYS = 182, 91
# A shortfall is made up over this many weeks and two protection intervals, and fades by this much a week.
_WEEKS_TO_MAKE_UP, _FADING = 8, 0.99
_LEAST_WEEKS = 4
# In standard errors. Most weeks beat the target and a few miss it by far, so a surplus is doubted more.
_LUCK, _BAD_LUCK = 1.0, 0.5
_LEAST_FACTOR, _MOST_FACTOR = 0.6, 1.6
# One entry counts for at most this many times the miss that the target allows.
_WORST_ENTRY = 4.0
# Rebuilt shelves may lose this many times what a replay does. More is put down to the supply.
_MOST_TIMES_REPLAYED = 1.5


def _can_be_replayed(chain: Chain, options: InputOptions) -> bool:
    """Tells whether a target is at stake, and one level a week is all that decided the orders."""
    has_target = options.has_limit and options.budget is None and options.measure == "fill-rate"
    is_plain = options.level_period == "week" and not (
        chain.depots or chain.has_terms or chain.has_firm_orders
    )
    return has_target and is_plain and options.tune


def _sums(
    history: History,
    past: SeriesLevels,
    chain: Chain,
    dates: list[int],
    span: tuple[int, int],
    sample: tuple[float, list[str]],
    scopes: Scopes,
    options: InputOptions,
) -> Integers:
    """Adds up by scope, weighted: the demand in the span, what was missed, and what a replay misses."""
    (start, end), (share, stores) = span, sample
    is_counted = (history.series.key_fraction < share) & history.series.store.isin(stores)
    rows = np.flatnonzero(is_counted)
    history, series = history.subset(rows), history.series[rows]
    first = min(date for date in [start, *dates] if date >= start - _REPLAYED_DAYS - 2 * chain.horizons.mean)
    demand, flags = daily_sales(history, chain.trading.periods, first, end)
    if not (chain.events and chain.events.is_planned):  # the levels then cover base demand alone
        demand *= flags & PROMOTION == 0
    evidence = series.stockout_evidence
    has_evidence = evidence > 0
    lost = np.zeros(len(rows))
    if has_evidence.any():
        calendar = chain.trading.calendar(end, max(_REPLAYED_DAYS, round(26 * chain.trading.periods.days)))
        lost = sold_and_lost(history, chain, calendar, start)[1].sum(axis=1) * has_evidence
        demand[:, start - first :] += lost[:, None] / (end - start)
    days, mean = np.arange(first, end), demand.mean(axis=1)
    levels = past.levels[rows][:, np.searchsorted(dates, days, side="right") - 1].T.astype(np.float64)
    tallies = replay_levels(
        series,
        demand,
        levels,
        lot_sizes(series, mean, series.holding_costs(options.holding_rate)),
        options,
        first_day=first,
        days_per_level=1,
        slot=np.where(days < start, -1, 0),
        has_delays=True,
    )[:, 0]
    weight = ratio(item_weights(series, mean, demand.var(axis=1), options.weights), mean, 0.0)
    replayed = tallies[:, DEMAND] - tallies[:, SERVED]
    # Flags and stock records can miss a stock-out, or show a supplier's failure. They only mend the demand.
    is_rebuilt = evidence == SOURCES.index("levels")
    columns = (tallies[:, DEMAND], np.where(is_rebuilt, lost, replayed), replayed)
    return partial_sums(scopes.codes(series), len(scopes.names), *(weight * column for column in columns))


def _with_entry(record: TrackRecord, weeks: float, allowed: float, missed: float) -> TrackRecord:
    """Adds some weeks, in which the target `allowed` this much demand to be missed."""
    kept = _FADING**weeks
    return record.model_copy(
        update={
            "weeks": kept * record.weeks + weeks,
            "allowed": kept * record.allowed + allowed,
            "shortfall": kept * record.shortfall + min(missed, _WORST_ENTRY * allowed) - allowed,
        }
    )


def _steered(record: TrackRecord, scatter: float, horizon: int) -> TrackRecord:
    """Sets the factor that makes up for the part of the shortfall that chance does not explain.

    `scatter` is the standard deviation of a week's miss, over what the target allows.
    """
    if record.weeks < _LEAST_WEEKS:
        return record
    a_week = record.allowed / record.weeks
    chance = scatter * a_week * math.sqrt(record.weeks)
    unexplained = record.shortfall - min(max(record.shortfall, -_LUCK * chance), _BAD_LUCK * chance)
    allowed_ahead = a_week * (_WEEKS_TO_MAKE_UP + 2 * horizon / 7)
    factor = min(max(1 - unexplained / allowed_ahead, _LEAST_FACTOR), _MOST_FACTOR)
    # What the bounds keep from being made up is forgiven, so that it cannot pile up.
    forgiven = unexplained - (1 - factor) * allowed_ahead
    return record.model_copy(
        update={"miss_factor": round(float(factor), 3), "shortfall": record.shortfall - forgiven}
    )


def with_track_records(
    calibration: Calibration | None,
    earlier_calibration: Calibration | None,
    chain: Chain,
    past: PastLevels | None,
    as_of: int,
    options: InputOptions,
    stores: list[str] | None = None,
) -> Calibration | None:
    """Gives a calibration the earlier one's record of each scope, with the days since added.

    `stores` are those in which the `past` levels were live; by default all.
    """
    if not (calibration and calibration.margin and past and _can_be_replayed(chain, options)):
        return calibration
    earlier = earlier_calibration.records if earlier_calibration else []
    periods, horizon = chain.trading.periods, chain.horizons.mean
    end = periods.start_of(as_of)
    settled = past.dates[0] + max(WARM_UP_DAYS, horizon)
    start = max(settled, end - _LONGEST_ENTRY_DAYS, *(day_of(record.until) for record in earlier))
    if (edges := periods.edges(start, end)).size < 2:
        return calibration.model_copy(update={"records": earlier})
    start = int(edges[0])
    names = {"chain": CHAIN.names, "store": chain.trading.stores, "group": chain.groups}[options.scope]
    scopes = Scopes(None if options.scope == "chain" else options.scope, names)
    share = max(_MOST_SERIES, _SERIES_PER_SCOPE * len(names)) / series_count(chain)
    chain = with_lead_times(chain, as_of)
    shares = chain.histories.collect(
        _sums,
        replace(chain, histories=Partitions(InlinePool(), [])),
        past.dates,
        (start, end),
        (share, chain.trading.stores if stores is None else stores),
        scopes,
        options,
        beside=[past.rows],
    )
    known, records = {record.name: record for record in earlier}, []
    margins = {scope.name: scope.margin or 0.0 for scope in calibration.scopes}
    for name, (demand, missed, replayed) in zip(names, finish_sums(shares).T, strict=True):
        record = known.get(name, TrackRecord(name=name, until=date_of(end)))
        share_allowed = 1 - options.scope_targets.get(name, options.target or 1.0)
        if allowed := demand * share_allowed:
            missed = min(missed, max(_MOST_TIMES_REPLAYED * replayed, allowed))
            scatter = margins.get(name, calibration.margin) / 2 * math.sqrt(calibration.weeks) / share_allowed
            record = _steered(_with_entry(record, (end - start) / 7, allowed, missed), scatter, horizon)
        records.append(record.model_copy(update={"until": date_of(end)}))
    return calibration.model_copy(update={"records": records})
