"""Seasonal indices from the same days of earlier years: of the chain, the group and the series."""

from typing import NamedTuple

import numpy as np

from fillpoint.engine.forecasting.averages import significance
from fillpoint.engine.forecasting.origin import WEEK, YEAR, Origin
from fillpoint.engine.forecasting.statistics import FORECAST, SOLD, VARIANCE, Statistics
from fillpoint.engine.numerics import Flags, Floats, Integers, ratio
from fillpoint.engine.sales import Seasons


class SeriesSeason(NamedTuple):
    rate: Floats
    """What the series' earlier years point to."""
    trust: Floats
    """From 0 to 1: how far that is believed."""
    echo: Floats
    """A slight factor, for a departure a year ago that is too small to be believed."""


def _recurrence(sums: Floats, prior: Floats, rules: Seasons) -> Floats:
    """Tells how likely a spell is to recur: near 0 if only one year clearly had it, as with a lockdown."""
    expected = sums[:, FORECAST] * prior
    departure = np.log(ratio(sums[:, SOLD], expected).clip(0.05, 20))
    lesser, greater = np.sort(np.abs(departure), axis=0)
    agreement = ratio(rules.recurrence * lesser * (departure[0] * departure[1] > 0), greater).clip(0, 1)
    chance = ratio(sums[:, VARIANCE] * prior * np.exp(-departure), expected**2, np.inf)
    noise = (chance + rules.group_swing**2).sum(axis=0)
    is_clear = np.maximum(
        1 - ratio(rules.one_off_deviations**2 * noise, (departure[0] - departure[1]) ** 2) ** 2, 0
    )
    return np.asarray(1 - is_clear * (1 - agreement))


def _shrunk_index(sums: Floats, prior: Floats, rules: Seasons) -> Floats:
    """Gives a seasonal index from past years' sums, drawn toward the prior as far as they are noisy.

    `sums` are by year and kind. Years that disagree count as noise.
    """
    weights = np.array([1.0, rules.older_year])[:, None, None]
    sold = (weights * sums[:, SOLD]).sum(axis=0)
    unseasoned = (weights * sums[:, FORECAST]).sum(axis=0)
    by_year = ratio(sums[:, SOLD], sums[:, FORECAST], np.nan)
    expected = unseasoned * prior
    disagreement = np.nan_to_num(by_year[0] - by_year[1]) * unseasoned / 2
    noise = (weights**2 * sums[:, VARIANCE]).sum(axis=0) * prior + (rules.group_swing * expected) ** 2
    trust = significance(
        sold, expected, noise + 0.5 * disagreement**2 * ratio(expected, sold).clip(0, 1), 1.0
    )
    return np.asarray(
        prior * ratio(sold, expected).clip(0.05, 20) ** (trust * _recurrence(sums, prior, rules))
    )


def group_indices(seasons: Floats, origin: Origin, group: Integers, days: tuple[Integers, Floats]) -> Floats:
    """The seasonal index of each series' group, shrunk toward the chain's, for several stretches of days.

    It is a factor on the recent rate. `days` are the offsets from the origin at which the stretches start,
    and their length for each series.
    """
    (offsets, lengths), periods = days, origin.chain.trading.periods
    if not seasons.any():
        return np.ones((len(group), len(offsets)))
    cases, case = np.unique(
        group * YEAR + np.minimum(np.ceil(lengths), YEAR - WEEK).astype(np.int64), return_inverse=True
    )
    starts = offsets + (origin.as_of - origin.calendar.edges[-1]) * (periods.period == "week")
    running = np.pad(seasons.cumsum(axis=3), ((0, 0), (0, 0), (0, 0), (1, 0)))
    running = np.concatenate([running, running.sum(axis=0, keepdims=True)])
    ends = np.stack(np.broadcast_arrays(starts, starts + cases[:, None] % YEAR)) / periods.days
    ends = np.minimum(ends, seasons.shape[3] - 1e-9)
    whole = ends.astype(np.intp)
    part = (ends % 1)[..., None, None]
    index = np.ones(1)
    for rows in (np.full((len(cases), 1), -1), cases[:, None] // YEAR):
        # A period's total is spread evenly over its days.
        before = running[rows, :, :, whole] * (1 - part) + running[rows, :, :, whole + 1] * part
        sums = np.maximum(np.moveaxis(before[1] - before[0], (2, 3), (0, 1)), 0)
        index = _shrunk_index(sums, index, origin.chain.tuning.seasons)
    return np.asarray(index[case])


def series_season(
    statistics: Statistics, rate: Floats, index: Floats, is_absent: Flags, is_rare: Flags, rules: Seasons
) -> SeriesSeason:
    """What each series did on the same days of earlier years, beyond its group's seasonal `index`."""
    ago = {
        name: statistics.years_ago[name].T.astype(np.float64)
        for name in statistics.years_ago.dtype.names or ()
    }
    size = statistics.smoothed["size"]
    silence = statistics.facts["silence"]
    days = ago["days"]
    then = ago["forecast"] * index
    usual = ago["yearly_rate"] * index
    now = rate * index
    sold_rate = ratio(ago["sold"], days, 0.0)
    floor = 0.01 * np.maximum(sold_rate, then) + 1e-12
    sign = np.where(sold_rate > then, 1.0, -1.0)

    def departure(of: Floats) -> Floats:
        return np.asarray(sign * np.log((of + floor) / (usual + floor)) / np.log(rules.unusual))

    # Either those days stood out from their year, or the weeks before them did, and do again now.
    is_season = np.maximum(departure(sold_rate), -np.maximum(departure(then), departure(now))).clip(0, 1) * (
        then > 0
    )
    variance = ago["variance"] * index**2 * days
    # A peak that has come again swelled that variance, and would hide the fall after it.
    is_after_peak = (sign < 0) & (np.minimum(then, now) > 1.5 * usual)
    variance = np.where(
        is_after_peak, np.minimum(variance, np.minimum(1.5 * size, 2) * then * days), variance
    )
    once, twice = (
        significance(ago["sold"], then * days, variance, deviations) * is_season
        for deviations in (rules.one_year_deviations, rules.two_year_deviations)
    )
    once = once[0] * (ago["days_on_offer"][0] > 0.8 * days[0])  # an absence comes again only if it has before
    once *= ~is_rare  # one large order a year ago is no season
    trust = np.where(then[1] > 0, twice.min(axis=0) * (sign[0] == sign[1]), once) * ~is_absent
    # A rise that never fell back was a level shift, and must not be laid on top of itself.
    trust *= np.clip(2 - 4 * ratio(now - 3 * then[0], sold_rate[0] - then[0], 0.0) * (sign[0] > 0), 0, 1)
    # The further a season towers over the weeks before it, the less those weeks say of its height.
    damping = 0.25 * sold_rate * np.sqrt(np.maximum(ratio(sold_rate, then), 1)) + floor
    proposed = sold_rate * (now + damping) / (then + damping)

    # A long silence that began at the same time a year ago is the off-season.
    is_off = (
        is_absent
        & (ago["gap"] >= rules.off_season_days)
        & (np.abs(ago["silence"] - silence) <= 10 + 0.1 * silence)
    )
    weights = np.array([[1.0], [rules.older_year]]) * np.where(is_absent, is_off, (days > 0) & (then > 0))
    target = ratio((weights * np.where(is_absent, sold_rate, proposed)).sum(axis=0), weights.sum(axis=0), 0.0)

    expected = (then[0] + usual[0]) / 2 * ago["days_on_offer"][0] * (then[0] > 0)
    share = rules.echo_share * ratio(expected, expected + rules.echo_purchases * size, 0.0)
    echo = 1 + share * (np.minimum(ratio(ago["sold"][0], expected), 3) - 1)
    return SeriesSeason(target, np.where(is_off[0], 1.0, trust), echo)
