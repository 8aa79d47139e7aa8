"""The default forecast: a few simple estimators, completed by group, other stores, season and events, and
blended.
"""

import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fillpoint.engine.forecast.memories import AGO_VARIANCE, POOLED_SCALE
from fillpoint.engine.forecast.painting import WEEK
from fillpoint.engine.forecast.seam import STATUSES, Moments, Question, codes_of
from fillpoint.engine.forecast.season import group_seasons, own_season
from fillpoint.engine.forecast.shrinking import ratio, standing_out
from fillpoint.engine.forecast.signals import Own, read_signals, weekday_weights
from fillpoint.engine.forecast.smoothing import (
    DRIFT,
    IMPLAUSIBLE,
    MEDIUM_HALF_LIFE,
    SLOW_HALF_LIFE,
    expected_variance,
)
from fillpoint.engine.forecast.uplift import Learnt, learn_uplifts, without_precedent
from fillpoint.engine.items import numbers
from fillpoint.engine.numerics import Flags, Floats, Integers, Records
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.sales import Calendar, History

CANDIDATES = (
    "responsive",
    "seasonal",
    "short-memory",
    "quarter",
    "yearly-season",
    "all-history",
    "damped-trend",
)
CLASSES = ("regular", "intermittent", "rare", "stopped", "shifted", "trending", "own-season")
# The weights without any evidence, a row for each class.
DEFAULT_WEIGHTS = np.array(
    [
        [0.06, 0.76, 0.06, 0.04, 0.04, 0.02, 0.02],
        [0.06, 0.76, 0.02, 0.08, 0.04, 0.02, 0.02],
        [0.10, 0.10, 0.01, 0.30, 0.03, 0.45, 0.01],
        [0.40, 0.55, 0.01, 0.01, 0.01, 0.01, 0.01],
        [0.08, 0.70, 0.15, 0.02, 0.01, 0.01, 0.03],
        [0.05, 0.10, 0.02, 0.01, 0.01, 0.01, 0.80],
        [0.01, 0.98, 0.002, 0.002, 0.002, 0.002, 0.002],
    ]
)
_NEW_DAYS = 56.0
# What a prior is worth: in forecast errors, and in purchases.
_PRIOR_ERRORS, _GROUP_PURCHASES, _SKU_PURCHASES = 25.0, 1.0, 2.0
# The surprise at which a silence is as likely an absence as not, and how gradually that turns.
_EVEN_SURPRISE, _SURPRISE_SCALE = 6.0, 1.5
# An absent item is back within the horizon about half the time at first; that halves in this many days.
_RETURN_CHANCE, _RETURN_DAYS = 0.5, 40.0
# In usual gaps between sales, of at least a fortnight each.
_WIND_DOWN_FROM, _DEAD_AFTER = 2.0, 13.0
# A season is off by this share of what it adds or takes.
_SEASON_ERROR = 0.25
_PEAK, _STEEP_SEASON = 1.25, 3.0
_MOST_COMMON_SHOCK = 0.15


class Pooled(NamedTuple):
    """By group, and the last by store."""

    error_ratio: Floats
    rate: Floats
    earlier_years: Floats
    store_scale: Floats


class Candidates(NamedTuple):
    """Base demand a day, by estimator and series.

    The variance is that of the error over the horizon, a day.
    """

    mean: Floats
    variance: Floats
    kind: Integers
    """Positions in CLASSES."""
    status: Integers
    season: Floats
    """By series and day: the group's season, against that which the seasonal estimators took."""


def _elsewhere(own: Own, name: str) -> Floats:
    """The mean of a signal for the same SKU in the other stores, or NaN."""
    sku, values = pd.factorize(own.series["sku"])[0], own.signals[name]
    trust = np.minimum(own.signals["exposure"] / _NEW_DAYS, 1.0) * (own.signals["surprise"] <= IMPLAUSIBLE)
    weight = np.bincount(sku, trust)[sku] - trust
    return ratio(np.bincount(sku, trust * values)[sku] - trust * values, weight * (weight > 0.1), np.nan)


def _read(history: History, question: Question, learnt: Learnt | None) -> tuple[Own, list[Integers]]:
    own, earlier_years = read_signals(history, question, learnt)
    signals, (store, group), elsewhere = own.signals, codes_of(own.series), _elsewhere(own, "rate")
    settled = np.minimum(signals["exposure"] / _NEW_DAYS, 1.0)
    compared = settled * ((signals["rate"] > 0) & (elsewhere > 0))
    by_group = (signals["errors"], signals["error_count"], signals["rate"] * settled, settled)
    by_store = (signals["rate"] * compared, np.nan_to_num(elsewhere) * compared, compared)
    return own, [
        partial_sums(group, len(question.chain.groups), *by_group),
        partial_sums(store, len(question.calendar.selling), *by_store),
        earlier_years,
    ]


def _add(shares: list[list[Integers]]) -> list[Integers]:
    return [np.sum(own, axis=0) for own in zip(*shares, strict=True)]


def read_chain(question: Question) -> tuple[Partitions[Own], Pooled, list[str]]:
    events = question.chain.events
    learnt = learn_uplifts(question) if events else None
    read = question.chain.histories.map(_read, learnt, beside=question.sent)
    by_group, by_store, earlier_years = read.map(itemgetter(1)).reduce(_add)
    (errors, count, rate, settled), (here, elsewhere, compared) = (
        finish_sums([by_group]),
        finish_sums([by_store]),
    )
    chain_ratio = (errors.sum() + _PRIOR_ERRORS) / (count.sum() + _PRIOR_ERRORS)
    chain_rate = rate.sum() / settled.sum() if settled.sum() else 0.0
    pooled = Pooled(
        (errors + _PRIOR_ERRORS * chain_ratio) / (count + _PRIOR_ERRORS),
        (rate + chain_rate) / (settled + 1),
        earlier_years / POOLED_SCALE,
        ratio(here, elsewhere) ** (compared / (compared + 3)),
    )
    return read.map(itemgetter(0)), pooled, without_precedent(events, learnt) if events and learnt else []


def _weekday_spread(calendar: Calendar, store: Integers, horizon: Floats) -> Floats:
    """The variance, over the weekday on which a horizon starts, of the selling days that it holds."""
    running = np.cumsum(np.tile(calendar.weekday_index, 2), axis=1)
    spread = np.stack(
        [(running[:, days : days + 7] - running[:, :7]).var(axis=1) for days in range(7)], axis=1
    )
    return np.asarray(spread[store, np.rint(horizon).astype(np.intp) % 7])


def _common_shock(question: Question) -> float:
    """The relative variance of the whole chain's sales from one horizon to the next, beyond chance.

    A series' own errors hide it, since they come mostly from chance.
    """
    calendar, period_days = question.calendar, question.chain.trading.periods.days
    length = max(round(7 * math.ceil(question.chain.horizons.mean / 7) / period_days), 1)
    running = np.append(0.0, calendar.volume.sum(axis=0).cumsum())
    totals = running[length:] - running[:-length]
    before, after = totals[:-length], totals[length:]
    is_known = (before > 0) & (after > 0)
    if not is_known.any():
        return _MOST_COMMON_SHOCK**2
    before, after = before[is_known], after[is_known]
    beyond_chance = np.mean(np.log(after / before) ** 2 - 2 / before - 2 / after)
    return float(np.clip(beyond_chance, 0, _MOST_COMMON_SHOCK**2))


def _borrowing(own: Own, pooled: Pooled, end: int) -> tuple[Floats, Floats, Floats, Flags]:
    """A gamma prior on the rate, worth a purchase or two: its share, its rate, the purchase size, and who has
    one.
    """
    signals, (store, group), elsewhere = own.signals, codes_of(own.series), _elsewhere(own, "rate")
    has_sold, has_peers = signals["rate"] > 0, elsewhere > 0
    is_opening = own.series["is_listed"].to_numpy(bool) & (own.series["first_row"].to_numpy() >= end)
    is_opening &= numbers(own.series, "is_depot", 0.0) == 0
    is_started = has_sold | (has_peers & is_opening)
    size = (
        signals["size"]
        if has_sold.all()
        else np.where(has_sold, signals["size"], np.nan_to_num(_elsewhere(own, "size")))
    )
    prior = np.where(has_peers, elsewhere, pooled.rate[group]) * pooled.store_scale[store]
    # The group's fades, since it says little of an item.
    shape = np.where(has_peers, _SKU_PURCHASES, _GROUP_PURCHASES * np.exp(-signals["days"] / _NEW_DAYS))
    prior_days = ratio(shape * size, prior, 0.0)
    own_days = np.minimum(
        signals["exposure"], SLOW_HALF_LIFE * np.maximum(signals["gap"] / MEDIUM_HALF_LIFE, 1)
    )
    return ratio(prior_days, prior_days + own_days, 0.0) * is_started, prior, size, is_started


def _presence(signals: Records) -> tuple[Floats, Floats]:
    """The chance that a silent series sells at all, and what is left of it as it winds down."""
    gap = np.maximum(signals["gap"], MEDIUM_HALF_LIFE)
    absent = special.expit((signals["surprise"] - _EVEN_SURPRISE) / _SURPRISE_SCALE) - special.expit(
        -_EVEN_SURPRISE / _SURPRISE_SCALE
    )
    present = 1 - absent * (
        1 - _RETURN_CHANCE / (1 + signals["silence"] / (_RETURN_DAYS * gap / MEDIUM_HALF_LIFE))
    )
    left = np.clip((_DEAD_AFTER - signals["silence"] / gap) / (_DEAD_AFTER - _WIND_DOWN_FROM), 0, 1)
    # What sold for a few days only is not waited for as long as what sold for years.
    left *= np.minimum(ratio(_WIND_DOWN_FROM * signals["exposure"], signals["silence"]), 1)
    return present, np.where(signals["surprise"] > IMPLAUSIBLE, left, 1.0)


def _over_the_week(by_day: Floats, age: Floats) -> tuple[Floats, Floats]:
    """The mean and the largest, over the days on which a weekly level may be used."""
    is_used = np.arange(WEEK) <= 2 * age[:, None]
    return (by_day * is_used).sum(axis=1) / is_used.sum(axis=1), (by_day * is_used).max(axis=1)


def estimate_candidates(own: Own, pooled: Pooled, question: Question) -> Candidates:
    signals, horizon, (store, group) = own.signals, own.horizon, codes_of(own.series)
    borrowed, prior, size, is_started = _borrowing(own, pooled, question.calendar.edges[-1])
    rate, slow, short, quarter, yearly, whole = (
        signals[name] + borrowed * (prior - signals[name])
        for name in ("rate", "slow_rate", "short_rate", "quarter_rate", "year_rate", "all_rate")
    )
    is_absent, (present, left) = signals["surprise"] > IMPLAUSIBLE, _presence(signals)
    by_day, yearly_by_day = group_seasons(pooled.earlier_years, question, group, horizon)
    by_day = np.where(is_absent[:, None], np.minimum(by_day, 1), by_day)
    season = _over_the_week(by_day, own.age)[0]
    own_rate, own_trust, slight = own_season(own, rate, season, is_absent)
    # Where the group's season is steep, a series that has had it itself is the better witness.
    alone_rate, alone_trust, _ = own_season(own, rate, np.ones(len(rate)), is_absent)
    is_witness = (season > _STEEP_SEASON) & (alone_trust > own_trust)
    own_rate, own_trust = np.where(
        is_witness, (alone_rate, np.minimum(2 * alone_trust, 1)), (own_rate, own_trust)
    )
    # The responsive rate lags a trend by about its medium memory; half of the trend is gone in a year.
    ahead = signals["slope"] * (horizon / 2 + own.age) / (1 + horizon / 730)
    on_trend = np.maximum(
        (signals["trend_rate"] + rate + 1.5 * MEDIUM_HALF_LIFE * signals["slope"]) / 2 + ahead, rate / 2
    )

    error_ratio = (signals["errors"] + _PRIOR_ERRORS * pooled.error_ratio[group]) / (
        signals["error_count"] + _PRIOR_ERRORS
    )
    doubt = (borrowed * horizon) ** 2 / _SKU_PURCHASES + _common_shock(question) * horizon**2
    if question.options.level_period == "week":
        doubt += _weekday_spread(question.calendar, store, horizon)

    def measured(base: Floats, factor: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """With the variance that the responsive forecast's own errors suggest."""
        mean = base * factor
        variance = error_ratio * expected_variance(
            mean, slow * factor, size, signals["exposure"], horizon, own.age
        )
        return mean, variance + (_SEASON_ERROR * (mean - base) * horizon) ** 2

    def completed(mean: Floats, variance: Floats, chance: Floats | float = present) -> tuple[Floats, Floats]:
        variance = chance * (variance + doubt * mean**2) + chance * (1 - chance) * (mean * horizon) ** 2
        return mean * chance * left, variance / horizon * left**2

    def plain(name: str, mean: Floats) -> Floats:
        return np.asarray(np.maximum(signals[name], borrowed * mean * size) * horizon)

    seasonal = completed(*measured(rate, season * slight))
    own_size = np.minimum(
        size, np.maximum(ratio(own.ago[:, 0, AGO_VARIANCE], own_rate), np.minimum(size, 1.0))
    )
    own_variance = (
        own_rate * own_size
        + ((DRIFT * own_rate) ** 2 + (0.3 * _SEASON_ERROR * (own_rate - rate)) ** 2) * horizon
    )
    estimates = (
        completed(*measured(rate)),
        [
            common + own_trust * (its - common)
            for common, its in zip(seasonal, (own_rate, own_variance), strict=True)
        ],
        completed(*measured(np.maximum(short, rate / 2), season)),
        completed(quarter, plain("quarter_variance", quarter)),
        completed(*measured(yearly, _over_the_week(yearly_by_day, own.age)[0] * slight)),
        completed(whole, plain("all_variance", whole), 1.0),
        completed(*measured(rate, 1 + signals["trend_trust"] * (ratio(on_trend, rate) - 1))),
    )
    period_days = question.chain.trading.periods.days
    classes = {
        "own-season": own_trust > 0.5,
        "stopped": is_absent,
        "trending": signals["trend_trust"] > 0.5,
        "rare": signals["gap"] > max(28, 3 * period_days),
        "shifted": standing_out(28 * rate, 28 * quarter, 28 * quarter * size, 2.0) > 0,
        "intermittent": signals["gap"] > 1.5 * period_days,
    }
    is_off = is_absent & (own_trust > 0)
    statuses = {
        "ok": is_off & (own_rate > 0),
        "off-season": is_off,
        "dead": is_started & (left == 0),
        "winding-down": left < 1,
        "not-selling": is_absent,
        "new": is_started & (signals["days"] < _NEW_DAYS),
        "no-demand": ~is_started,
    }
    mean, variance = (np.stack(side) for side in zip(*estimates, strict=True))
    is_alone = is_off | (own_trust > 0.5)
    return Candidates(
        mean,
        variance,
        np.select(list(classes.values()), [CLASSES.index(name) for name in classes], 0),
        np.select(list(statuses.values()), [STATUSES.index(name) for name in statuses], 0),
        np.where(is_alone[:, None], 1.0, by_day / season[:, None]),
    )


def days_ahead(own: Own, found: Candidates, question: Question) -> tuple[Floats, Floats]:
    """By series and level: the factor on base demand over the days that the level covers, and its
    deviation.
    """
    lift, deviation = (
        (np.ones((len(own.age), WEEK)), np.zeros((len(own.age), WEEK)))
        if own.lift is None
        else own.lift[..., :WEEK]
    )
    if question.options.level_period == "day":
        running = np.pad(np.tile(weekday_weights(question), 2).cumsum(axis=1), ((0, 0), (1, 0)))
        store, (weeks, rest) = (
            codes_of(own.series)[0][:, None],
            np.divmod(np.rint(own.horizon).astype(np.intp)[:, None], WEEK),
        )
        days = np.arange(WEEK)
        worth = (WEEK * weeks + running[store, days + rest] - running[store, days]) / (WEEK * weeks + rest)
        return lift * found.season * worth, deviation * worth
    # A weekly level covers the week's busiest stretch, where that stands out.
    usual, peak = _over_the_week(lift * found.season, own.age)
    factor = usual + (peak - usual) * ((ratio(peak, usual) - 1) / (_PEAK - 1)).clip(0, 1) ** 2
    return factor[:, None], _over_the_week(deviation, own.age)[1][:, None]


def with_days_ahead(
    mean: Floats, variance: Floats, factor: Floats, deviation: Floats, horizon: Floats
) -> tuple[Floats, Floats]:
    """Chance grows with demand, and doubt about the level with its square; a variance is some of each."""
    return mean * factor, variance * factor**1.5 + (mean * deviation) ** 2 * horizon


def _moments(own: Own, question: Question, pooled: Pooled) -> Moments:
    found, signals = estimate_candidates(own, pooled, question), own.signals
    weights = (DEFAULT_WEIGHTS if question.weights is None else question.weights)[found.kind].T
    base, variance = ((weights * side).sum(axis=0) for side in found[:2])
    base, variance = (side * (found.status != STATUSES.index("off-season")) for side in (base, variance))
    factor, deviation = days_ahead(own, found, question)
    mean, variance = with_days_ahead(
        base[:, None], variance[:, None], factor, deviation, own.horizon[:, None]
    )
    against_usual = ratio(mean[:, 0], found.mean[0])
    last_week = 1.0 if own.lift is None else own.lift[0, :, WEEK]
    return {
        "demand_mean": mean[:, 0],
        "demand_sd": np.sqrt(variance[:, 0]),
        "later_mean": mean[:, 1:],
        "later_sd": np.sqrt(variance[:, 1:]),
        "history_days": signals["days"],
        "days_left_out": signals["days_left_out"],
        "days_capped": signals["days_capped"],
        "usual_rate": signals["rate"],
        "silent_days": signals["silence"],
        "sold_out_days": signals["sold_out_days"],
        "status": found.status,
        "demand_class": pd.array(CLASSES, "str").take(found.kind),
        "event_factor": np.ones(len(base))
        if own.lift is None
        else _over_the_week(own.lift[0, :, :WEEK], own.age * (factor.shape[1] == 1))[1],
        "has_peak": (np.maximum(factor[:, 0], last_week) > _PEAK)
        | (found.kind == CLASSES.index("own-season"))
        | (against_usual > _PEAK**2),
    }


def estimate_adaptively(question: Question) -> tuple[Partitions[Moments], list[str]]:
    owns, pooled, warnings = read_chain(question)
    return owns.map(_moments, pooled, beside=question.sent), warnings
