"""What the same days did in earlier years: in the chain, in the group, and in the series beyond that."""

import numpy as np

from fillpoint.engine.forecast.memories import (
    AGO_DAYS,
    AGO_GAP,
    AGO_LIVE_DAYS,
    AGO_RATE,
    AGO_SILENCE,
    AGO_SOLD,
    AGO_USUAL,
    AGO_VARIANCE,
)
from fillpoint.engine.forecast.painting import WEEK
from fillpoint.engine.forecast.seam import Question
from fillpoint.engine.forecast.shrinking import ratio, standing_out
from fillpoint.engine.forecast.signals import Own
from fillpoint.engine.numerics import Flags, Floats, Integers

# A group's sales swing by this share for no reason.
_GROUP_SWING = 0.07
# A series' own season must stand so many deviations out: in its only year, or in each of two.
_ALONE, _TWICE = 4.5, 2.0
# Short of that, this share of its departure a year ago comes again, or half of it at so many purchases.
_ITEM_SHARE, _ITEM_PURCHASES = 0.13, 5.0
# A season departs from the year's mean by this factor; a lasting shift does not.
_UNUSUAL = 1.3
_SHORTEST_OFF_SEASON = 60.0
_YEAR_WEIGHTS = np.array([1.0, 0.7])


def _believed(sums: Floats, against: int, prior: Floats) -> Floats:
    """`sums` are by year and field. Years that disagree count as noise."""
    weights = _YEAR_WEIGHTS.reshape(-1, *[1] * (sums.ndim - 2))
    sold, expected = (weights * sums[:, 0]).sum(axis=0), (weights * sums[:, against]).sum(axis=0)
    by_year = ratio(sums[:, 0], sums[:, against], np.nan)
    disagreement = np.nan_to_num(by_year[0] - by_year[1]) * expected / 2
    noise = (weights**2 * sums[:, 3]).sum(axis=0) * prior + (_GROUP_SWING * expected * prior) ** 2
    trust = standing_out(
        sold, expected * prior, noise + 0.5 * disagreement**2 * ratio(expected * prior, sold).clip(0, 1), 1.0
    )
    return np.asarray(prior * ratio(sold, expected * prior).clip(0.05, 20) ** trust)


def group_seasons(
    pooled: Floats, question: Question, group: Integers, horizon: Floats
) -> tuple[Floats, Floats]:
    """By series and day of the week ahead: the factor on its recent rate, and on its mean rate of the
    year.
    """
    periods, end = question.chain.trading.periods, question.calendar.edges[-1]
    if not pooled.any():
        return np.ones((len(group), WEEK)), np.ones((len(group), WEEK))
    cases, case = np.unique(
        group * 366 + np.minimum(np.ceil(horizon), 357).astype(np.int64), return_inverse=True
    )
    days = np.arange(WEEK) + (question.as_of - end) * (periods.period == "week")
    running = np.pad(pooled.cumsum(axis=3), ((0, 0), (0, 0), (0, 0), (1, 0)))
    running = np.concatenate([running, running.sum(axis=0, keepdims=True)])

    def between(rows: Integers) -> Floats:
        """By year, field, case and day. A period's total is spread over its days."""
        ends = np.minimum(
            np.stack([days + 0 * cases[:, None], days + cases[:, None] % 366]) / periods.days,
            pooled.shape[3] - 1e-9,
        )
        whole, part = ends.astype(np.intp), (ends % 1)[..., None, None]
        at = running[rows[:, None], :, :, whole] * (1 - part) + running[rows[:, None], :, :, whole + 1] * part
        return np.asarray(np.maximum(np.moveaxis(at[1] - at[0], (2, 3), (0, 1)), 0))

    of_chain, of_group = between(np.full(len(cases), -1)), between(cases // 366)
    recent, yearly = (
        _believed(of_group, against, _believed(of_chain, against, np.ones(1)))[case] for against in (1, 2)
    )
    return recent, yearly


def own_season(own: Own, rate: Floats, of_group: Floats, is_absent: Flags) -> tuple[Floats, Floats, Floats]:
    """The rate that a series' own earlier years point to, how far that is believed, and else a slight
    factor.
    """
    ago, signals = own.ago.astype(np.float64).T, own.signals
    days, then, usual = ago[AGO_DAYS], ago[AGO_RATE] * of_group, ago[AGO_USUAL] * of_group
    is_known, sold_rate, now = days > 0, ratio(ago[AGO_SOLD], days, 0.0), rate * of_group
    floor = 0.01 * np.maximum(sold_rate, then) + 1e-12
    rises = np.where(sold_rate > then, 1.0, -1.0)

    def departure(of: Floats) -> Floats:
        return np.asarray(rises * np.log((of + floor) / (usual + floor)) / np.log(_UNUSUAL))

    # Either those days stood out from their year, or the weeks before them did, and do again now.
    is_season = np.maximum(departure(sold_rate), -np.maximum(departure(then), departure(now))).clip(0, 1) * (
        then > 0
    )
    variance = ago[AGO_VARIANCE] * of_group**2 * days
    # A peak that has come again swelled that variance, and would hide the fall after it.
    is_after_peak = (rises < 0) & (np.minimum(then, now) > 1.5 * usual)
    variance = np.where(
        is_after_peak, np.minimum(variance, np.minimum(1.5 * signals["size"], 2) * then * days), variance
    )
    alone, twice = (
        standing_out(ago[AGO_SOLD], then * days, variance, least) * is_season for least in (_ALONE, _TWICE)
    )
    # An absence comes again only if it has before.
    alone = alone[0] * (ago[AGO_LIVE_DAYS, 0] > 0.8 * days[0])
    trust = np.where(then[1] > 0, twice.min(axis=0) * (rises[0] == rises[1]), alone) * ~is_absent
    proposed = sold_rate * (now + 0.25 * sold_rate + floor) / (then + 0.25 * sold_rate + floor)

    # A rise that never fell back was a shift, and must not be laid on top of itself.
    kept = ratio(now - 3 * then[0], sold_rate[0] - then[0], 0.0) * (rises[0] > 0)
    trust *= np.clip(2 - 4 * kept, 0, 1)

    # A long silence that began at the same time a year ago is the off-season.
    is_off = is_absent & (ago[AGO_GAP] >= _SHORTEST_OFF_SEASON)
    is_off &= np.abs(ago[AGO_SILENCE] - signals["silence"]) <= 10 + 0.1 * signals["silence"]
    weights = _YEAR_WEIGHTS[:, None] * np.where(is_absent, is_off, is_known & (then > 0))
    target = ratio((weights * np.where(is_absent, sold_rate, proposed)).sum(axis=0), weights.sum(axis=0), 0.0)

    expected = (then[0] + usual[0]) / 2 * ago[AGO_LIVE_DAYS, 0] * (then[0] > 0)
    share = _ITEM_SHARE * ratio(expected, expected + _ITEM_PURCHASES * signals["size"], 0.0)
    return (
        target,
        np.where(is_off[0], 1.0, trust),
        1 + share * (np.minimum(ratio(ago[AGO_SOLD, 0], expected), 3) - 1),
    )
