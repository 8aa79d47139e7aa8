"""Fit: what the whole chain has to say about any one series, as a small value that can be stored and sent."""

import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fillpoint.engine.forecasting.origin import WEEK, Origin, codes_of
from fillpoint.engine.forecasting.statistics import SEASON_PARTS, Statistics, summarise
from fillpoint.engine.forecasting.uplift import EventUplifts, Observed, fit_uplifts
from fillpoint.engine.numerics import Floats, Integers, ratio
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.sales import History, Tuning


class Model(NamedTuple):
    uplifts: EventUplifts | None
    error_ratio: Floats
    """By group: the squared errors of past forecasts, over their expected variance."""
    group_rate: Floats
    """By group: the mean demand of a series."""
    seasons: Floats
    """By group, year, kind of sum and period ahead."""
    store_scale: Floats
    """By store: its demand against that of the same SKUs in other stores."""
    common_shock: float
    """The relative variance of the whole chain's demand from one horizon to the next, beyond chance."""
    steadiness: float
    """The log odds that a series of this chain has a constant level, before its own evidence."""


def in_other_stores(statistics: Statistics, name: str, tuning: Tuning) -> Floats:
    """The mean of a smoothed figure over the same SKU's other stores that sell it, or NaN."""
    sku, values = statistics.sku, statistics.smoothed[name]
    trust = np.minimum(statistics.smoothed["exposure"] / tuning.pooling.new_days, 1.0)
    trust *= statistics.facts["surprise"] <= tuning.cleaning.absence_surprise
    weight = np.bincount(sku, trust)[sku] - trust
    return ratio(np.bincount(sku, trust * values)[sku] - trust * values, weight * (weight > 0.1), np.nan)


def _sums(
    history: History, origin: Origin, observed: Observed | None = None, uplifts: EventUplifts | None = None
) -> tuple[Statistics, list[Integers]]:
    """Summarises a partition, and gives its sums by group, by store and for the seasons."""
    statistics, seasons = summarise(history, origin, uplifts, observed)
    tuning = origin.chain.tuning
    smoothed = statistics.smoothed
    store, group = codes_of(history.series)
    rate = smoothed["rate"]
    elsewhere = in_other_stores(statistics, "rate", tuning)
    settled = np.minimum(smoothed["exposure"] / tuning.pooling.new_days, 1.0)
    compared = settled * ((rate > 0) & (elsewhere > 0))
    evidence = statistics.last_stretch["evidence"]
    most = tuning.steadiness.most_evidence
    is_witness = ~np.isnan(evidence) & (rate > 0)
    evidence = np.where(is_witness, evidence.clip(-most, most), 0.0)
    by_group = (
        smoothed["errors"],
        smoothed["error_count"],
        rate * settled,
        settled,
        evidence,
        1.0 * is_witness,
    )
    by_store = (rate * compared, np.nan_to_num(elsewhere) * compared, compared)
    return statistics, [
        partial_sums(group, len(origin.chain.groups), *by_group),
        partial_sums(store, len(origin.calendar.selling), *by_store),
        seasons,
    ]


def _add(shares: list[list[Integers]]) -> list[Integers]:
    return [np.sum(sums, axis=0) for sums in zip(*shares, strict=True)]


def _common_shock(origin: Origin) -> float:
    """Measures how far the whole chain's demand swings from one horizon to the next.

    The errors of a single series hide this, since they come mostly from chance.
    """
    calendar = origin.calendar
    most = origin.chain.tuning.pooling.largest_common_shock**2
    length = max(round(WEEK * math.ceil(origin.chain.horizons.mean / WEEK) / calendar.period_days), 1)
    length = min(length, max(len(calendar.edges) // 3, 1))  # a short history shows what it can
    volume = (calendar.volume / calendar.month_factors(calendar.edges[:-1])).sum(axis=0)
    if volume.any():  # one customer's huge order is no swing of the chain
        usual, busy = np.quantile(volume[volume > 0], [0.5, 0.95], method="lower")
        volume = np.where(volume > origin.chain.tuning.cleaning.outlier_ratio * busy, usual, volume)
    running = np.append(0.0, volume.cumsum())
    totals = running[length:] - running[:-length]
    before, after = totals[:-length], totals[length:]
    if not (is_known := (before > 0) & (after > 0)).any():
        return most
    before, after = before[is_known], after[is_known]
    return float(np.clip(np.mean(np.log(after / before) ** 2 - 2 / before - 2 / after), 0, most))


def _steadiness(evidence: float, series: float, tuning: Tuning) -> float:
    """Gives the log odds that a series of this chain has a constant level.

    A chain whose levels drift may still have steady items, so it counts only so far against one.
    """
    rules = tuning.steadiness
    pooled = evidence * min(rules.chain_series / max(series, 1), 1)
    return float(max(pooled - rules.prior_surprise, -rules.most_evidence))


def fit(origin: Origin) -> tuple[Model, Partitions[Statistics]]:
    """Cleans and summarises each partition, and pools their sums by group and store.

    Parameters
    ----------
    origin : The chain, and the date before which its sales count.

    Returns
    -------
    The model, and the statistics of each partition, which stay on the workers.
    """
    uplifts, histories = None, origin.chain.histories
    if origin.chain.events:
        uplifts, observed = fit_uplifts(origin)
        found = histories.map(_sums, uplifts, beside=[origin.on_workers, observed])
    else:
        found = histories.map(_sums, beside=[origin.on_workers])
    by_group, by_store, seasons = found.map(itemgetter(1)).reduce(_add)
    errors, count, rate, settled, evidence, witnesses = finish_sums([by_group])
    here, elsewhere, compared = finish_sums([by_store])
    prior = origin.chain.tuning.pooling.prior_errors
    chain_ratio = (errors.sum() + prior) / (count.sum() + prior)
    model = Model(
        uplifts,
        error_ratio=(errors + prior * chain_ratio) / (count + prior),
        group_rate=(rate + ratio(rate.sum(), settled.sum(), 0.0)) / (settled + 1),
        seasons=seasons / SEASON_PARTS,
        store_scale=ratio(here, elsewhere) ** (compared / (compared + 3)),
        common_shock=_common_shock(origin),
        steadiness=_steadiness(evidence.sum(), witnesses.sum(), origin.chain.tuning),
    )
    return model, found.map(itemgetter(0))
