"""The adaptive estimator: a series' own signals, completed by its group, other stores and the season."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fillpoint.engine.forecast.seam import STATUSES, Moments, Question
from fillpoint.engine.forecast.smoothing import (
    IMPLAUSIBLE,
    SIGNALS,
    SLOW_HALF_LIFE,
    expected_variance,
    smooth_all,
)
from fillpoint.engine.items import numbers, sold_whole
from fillpoint.engine.numerics import Flags, Floats, Integers, Records
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.sales import Calendar, History, Periods, period_of_day

_NEW_DAYS = 56.0
# What a prior is worth: in forecast errors, and in purchases.
_PRIOR_ERRORS, _GROUP_PURCHASES, _SKU_PURCHASES = 25.0, 1.0, 2.0
# A group's sales swing by this share for no reason; an item's season must stand this many deviations out.
_GROUP_SWING, _ITEM_SEASON_DEVIATIONS = 0.07, 4.5
# Short of that, this share of an item's departure a year ago comes again, or half of it at so many purchases.
_ITEM_SEASON_SHARE, _SEASON_PURCHASES = 0.13, 5.0
# A rate this far above the slow rate is a peak.
_PEAK = 1.5
# The surprise at which a silence is as likely an absence as not, and how gradually that turns.
_EVEN_SURPRISE, _SURPRISE_SCALE = 6.0, 1.5
# An absent item is back within the horizon about half the time at first; that halves in this many days.
_RETURN_CHANCE, _RETURN_DAYS = 0.5, 40.0
_WIND_DOWN_FROM, _DEAD_AFTER = 28.0, 182.0


@dataclass(frozen=True)
class Own:
    """What one partition knows by itself."""

    series: pd.DataFrame
    signals: Records
    horizon: Floats
    age: Floats
    """The mean days since the weekly refresh, at a review."""
    elsewhere: Floats
    """The mean rate of the same SKU in the other stores, or NaN."""
    size_elsewhere: Floats


class Pooled(NamedTuple):
    """By group, and the last by store."""

    error_ratio: Floats
    rate: Floats
    season: Floats
    store_scale: Floats


def _ratio(top: Floats, bottom: Floats, otherwise: float | Floats = 1.0) -> Floats:
    return np.asarray(np.divide(top, bottom, np.full(len(top), otherwise, np.float64), where=bottom > 0))


def read_signals(history: History, calendar: Calendar, periods: Periods, is_whole: Flags) -> Own:
    series, signals = history.series, np.zeros(len(history.series), SIGNALS)
    horizon = np.maximum(numbers(series, "lead_time_days") + numbers(series, "review_days"), 1.0)
    store, lookup = series["store_code"].to_numpy(np.int64, copy=True), period_of_day(calendar.edges)
    age, unit = np.maximum(7 - numbers(series, "review_days"), 0.0) / 2, is_whole.astype(np.float64)
    smooth_all(
        history.for_kernels(),
        calendar.edges[0],
        lookup,
        calendar.exposure,
        store,
        periods.days,
        horizon,
        age,
        unit,
        signals,
    )
    sku = pd.factorize(series["sku"])[0]
    trust = np.minimum(signals["exposure"] / _NEW_DAYS, 1.0) * (signals["surprise"] <= IMPLAUSIBLE)

    def among_others(values: Floats) -> Floats:
        weight = np.bincount(sku, trust)[sku] - trust
        return _ratio(np.bincount(sku, trust * values)[sku] - trust * values, weight * (weight > 0.1), np.nan)

    return Own(series, signals, horizon, age, among_others(signals["rate"]), among_others(signals["size"]))


def shares_to_pool(own: Own, groups: int, stores: int) -> tuple[Integers, Integers]:
    signals, is_selling = own.signals, own.signals["rate"] > 0
    names = ("errors", "error_count", "year_ago_sold", "year_ago_forecast", "year_ago_variance")
    settled = np.minimum(signals["exposure"] / _NEW_DAYS, 1.0)
    by_group = partial_sums(
        own.series["group_code"].to_numpy(),
        groups,
        *(signals[name] for name in names),
        signals["rate"] * settled,
        settled,
    )
    compared = settled * (is_selling & (own.elsewhere > 0))
    by_store = partial_sums(
        own.series["store_code"].to_numpy(),
        stores,
        signals["rate"] * compared,
        np.nan_to_num(own.elsewhere) * compared,
        compared,
    )
    return by_group, by_store


def _shrunk_ratio(sold: Floats, expected: Floats, variance: Floats, deviations: float) -> Floats:
    """Sold over expected, as far as it stands out from chance."""
    distance = np.sqrt(sold) - np.sqrt(expected)
    trust = np.maximum(1 - _ratio(deviations**2 * _ratio(variance, 4 * expected), distance**2) ** 2, 0)
    return np.asarray(np.clip(_ratio(sold, expected), 0.1, 10) ** (trust * (expected > 0)))


def pool(shares: list[tuple[Integers, Integers]]) -> Pooled:
    errors, count, sold, forecast, variance, rate, settled = finish_sums(share[0] for share in shares)
    here, elsewhere, compared = finish_sums(share[1] for share in shares)
    chain_ratio = (errors.sum() + _PRIOR_ERRORS) / (count.sum() + _PRIOR_ERRORS)
    chain_rate = rate.sum() / settled.sum() if settled.sum() else 0.0
    return Pooled(
        (errors + _PRIOR_ERRORS * chain_ratio) / (count + _PRIOR_ERRORS),
        (rate + chain_rate) / (settled + 1),
        _shrunk_ratio(sold, forecast, variance + (_GROUP_SWING * forecast) ** 2, 1.0),
        _ratio(here, elsewhere) ** (compared / (compared + 3)),
    )


def _season(signals: Records, of_group: Floats) -> Floats:
    """How sales differed from this same forecast a year ago: in the group, and in the item beyond that."""
    sold, variance = signals["year_ago_sold"], signals["year_ago_variance"] * of_group**2
    forecast, usual = signals["year_ago_forecast"] * of_group, signals["year_ago_usual"] * of_group
    # A lasting shift also surprises the forecast, but only a season stands out from the year that follows.
    surprising, unusual = (
        _shrunk_ratio(sold, expected, variance, _ITEM_SEASON_DEVIATIONS) for expected in (forecast, usual)
    )
    clear = np.clip(surprising, np.minimum(unusual, 1), np.maximum(unusual, 1))
    # After a peak that has come again, less proof will do for a return to the slow rate.
    to_slow_rate = _ratio(signals["slow_rate"], signals["rate"] * of_group)
    after_peak = np.maximum(_shrunk_ratio(sold, forecast, variance, 2.0), to_slow_rate)
    clear = np.where((to_slow_rate < 1 / _PEAK) & (after_peak < 1), np.minimum(clear, after_peak), clear)
    expected = clear * (forecast + usual) / 2
    trust = _ITEM_SEASON_SHARE * _ratio(expected, expected + _SEASON_PURCHASES * signals["size"], 0.0)
    return np.asarray(of_group * clear * (1 + trust * (np.minimum(_ratio(sold, expected), 3) - 1)))


def _weekday_spread(calendar: Calendar, store: Integers, horizon: Floats) -> Floats:
    """The variance, over the weekday on which a horizon starts, of the selling days that it holds."""
    running = np.cumsum(np.tile(calendar.weekday_index, 2), axis=1)
    spread = np.stack(
        [(running[:, days : days + 7] - running[:, :7]).var(axis=1) for days in range(7)], axis=1
    )
    return np.asarray(spread[store, np.rint(horizon).astype(np.intp) % 7])


def adaptive_moments(own: Own, pooled: Pooled, calendar: Calendar) -> dict[str, Floats]:
    """Per day. The variance is that of the error over the horizon, divided by its days."""
    signals, horizon = own.signals, own.horizon
    group, store = own.series["group_code"].to_numpy(), own.series["store_code"].to_numpy()
    has_sold, has_peers = signals["rate"] > 0, own.elsewhere > 0
    is_started = has_sold | (
        has_peers
        & own.series["is_listed"].to_numpy(bool)
        & (own.series["first_row"].to_numpy() >= calendar.edges[-1])
    )
    size = np.where(has_sold, signals["size"], np.nan_to_num(own.size_elsewhere))

    # A gamma prior on the rate, worth a purchase or two. The group's fades, since it says little of an item.
    prior = np.where(has_peers, own.elsewhere, pooled.rate[group]) * pooled.store_scale[store]
    shape = np.where(has_peers, _SKU_PURCHASES, _GROUP_PURCHASES * np.exp(-signals["days"] / _NEW_DAYS))
    prior_days = _ratio(shape * size, prior, 0.0)
    own_days = np.minimum(signals["exposure"], SLOW_HALF_LIFE)
    borrowed = _ratio(prior_days, prior_days + own_days, 0.0) * is_started
    rate, slow_rate = (signals[name] + borrowed * (prior - signals[name]) for name in ("rate", "slow_rate"))

    season = _season(signals, pooled.season[group])
    rate, slow_rate = rate * season, slow_rate * season
    error_ratio = (signals["errors"] + _PRIOR_ERRORS * pooled.error_ratio[group]) / (
        signals["error_count"] + _PRIOR_ERRORS
    )
    variance = error_ratio * expected_variance(rate, slow_rate, size, signals["exposure"], horizon, own.age)
    variance += rate**2 * (
        _weekday_spread(calendar, store, horizon) + (borrowed * horizon) ** 2 / _SKU_PURCHASES
    )

    # The longer and the less likely a silence, the less likely that the item sells at all.
    absent = special.expit((signals["surprise"] - _EVEN_SURPRISE) / _SURPRISE_SCALE) - special.expit(
        -_EVEN_SURPRISE / _SURPRISE_SCALE
    )
    present = 1 - absent * (1 - _RETURN_CHANCE / (1 + signals["silence"] / _RETURN_DAYS))
    variance = present * variance + present * (1 - present) * (rate * horizon) ** 2
    is_absent = signals["surprise"] > IMPLAUSIBLE
    left = np.where(
        is_absent, np.clip((_DEAD_AFTER - signals["silence"]) / (_DEAD_AFTER - _WIND_DOWN_FROM), 0, 1), 1.0
    )
    status = np.select(
        [
            is_started & (left == 0),
            left < 1,
            is_absent,
            is_started & (signals["days"] < _NEW_DAYS),
            is_started,
        ],
        [STATUSES.index(name) for name in ("dead", "winding-down", "not-selling", "new", "ok")],
        STATUSES.index("no-demand"),
    )
    return {
        "demand_mean": rate * present * left,
        "demand_sd": np.sqrt(variance / horizon) * left,
        "history_days": signals["days"],
        "days_left_out": signals["days_left_out"],
        "days_capped": signals["days_capped"],
        "status": status,
    }


def _own_signals(
    history: History, calendar: Calendar, periods: Periods, groups: int
) -> tuple[Own, tuple[Integers, Integers]]:
    own = read_signals(history, calendar, periods, sold_whole(history.series))
    return own, shares_to_pool(own, groups, len(calendar.selling))


def estimate_adaptively(question: Question) -> Partitions[Moments]:
    chain, calendar = question.chain, question.calendar
    owns, shares = chain.histories.step(_own_signals, calendar, chain.trading.periods, len(chain.groups))
    return owns.map(adaptive_moments, pool(shares), calendar)
