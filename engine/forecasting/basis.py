"""What a forecaster is given, and what it must answer."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from fillpoint.engine.forecasting.averages import fit_trends, weighted_average
from fillpoint.engine.forecasting.model import Model, in_other_stores
from fillpoint.engine.forecasting.origin import WEEK, YEAR, Origin, codes_of
from fillpoint.engine.forecasting.seasonality import SeriesSeason, group_indices, series_season
from fillpoint.engine.forecasting.smoothing import error_variance
from fillpoint.engine.forecasting.statistics import Statistics
from fillpoint.engine.items import cover_by_day, cycle_weekdays
from fillpoint.engine.numerics import Flags, Floats, Integers, ratio

_LEAST_TREND_DAYS = 168.0


class Prediction(NamedTuple):
    """Each series' demand a day without events, and its error variance over the horizon, a day."""

    mean: Floats
    variance: Floats

    def times(self, factor: Floats) -> "Prediction":
        """Scales the demand by a factor.

        Chance grows with demand and doubt with its square; a variance is some of each.
        """
        return Prediction(self.mean * factor, self.variance * factor**1.5)


class Forecaster(Protocol):
    """A module of the `forecasters` package."""

    @property
    def NAME(self) -> str: ...  # noqa: N802

    @property
    def PRIOR_WEIGHTS(self) -> Mapping[str, float]:  # noqa: N802
        """Its weight in the blend before any evidence: under "any", and under each class that differs."""

    def predict(self, basis: "Basis") -> Prediction: ...


class Basis:
    """One partition's statistics, completed by the fitted model. Every array has an entry for each series."""

    def __init__(self, statistics: Statistics, model: Model, origin: Origin) -> None:
        self.statistics = statistics
        self.model = model
        self.origin = origin
        self.tuning = origin.chain.tuning
        self.totals = statistics.totals
        self.horizon = statistics.horizon
        self.facts = statistics.facts
        self.store, self.group = codes_of(statistics.series)
        period_days, smoothed = origin.calendar.period_days, statistics.smoothed
        self.block_days = origin.calendar.block_days
        self.history_days = (len(origin.calendar.edges) - 1 - self.facts["start"]) * period_days
        self.stretch = np.maximum(self.facts["gap"] / self.tuning.smoothing.medium_half_life, 1)
        self.is_absent = self.facts["surprise"] > self.tuning.cleaning.absence_surprise
        self.is_rare = self.facts["gap"] > max(self.tuning.blending.rare_gap_days, 3 * period_days)
        self._set_prior()
        self.rate, self.slow_rate = self.shrunk(smoothed["rate"]), self.shrunk(smoothed["slow_rate"])

    def _set_prior(self) -> None:
        """Sets a gamma prior on the rate, from the SKU's other stores or else from the group."""
        series = self.statistics.series
        smoothed = self.statistics.smoothed
        rules = self.tuning.pooling
        elsewhere = in_other_stores(self.statistics, "rate", self.tuning)
        has_sold = smoothed["rate"] > 0
        has_peers = elsewhere > 0
        is_opening = series.is_listed & ~series.is_depot
        is_opening &= series.first_row >= self.origin.calendar.edges[-1]
        self.is_started = has_sold | (has_peers & is_opening)
        self.size = smoothed["size"]
        if not has_sold.all():
            peers_size = np.nan_to_num(in_other_stores(self.statistics, "size", self.tuning))
            self.size = np.where(has_sold, self.size, peers_size)
        self._prior = np.where(has_peers, elsewhere, self.model.group_rate[self.group])
        self._prior *= self.model.store_scale[self.store]
        fading = rules.group_purchases * np.exp(-self.history_days / rules.new_days)
        prior_days = ratio(np.where(has_peers, rules.sku_purchases, fading) * self.size, self._prior, 0.0)
        seen_days = np.minimum(smoothed["exposure"], self.tuning.smoothing.slow_half_life * self.stretch)
        self._prior_weight = ratio(prior_days, prior_days + seen_days, 0.0) * self.is_started

    def shrunk(self, rate: Floats) -> Floats:
        """A rate from the series' history, drawn toward the prior as far as that history is thin."""
        return np.asarray(rate + self._prior_weight * (self._prior - rate))

    def average(self, half_life_days: float, *, with_absences: bool = False) -> Prediction:
        """The exponentially weighted mean of the totals, shrunk, with the variance of their scatter."""
        exposure = self.totals.listed if with_absences else self.totals.exposure
        half_life = half_life_days * self.stretch / self.block_days
        return self.with_scatter(*weighted_average(self.totals.demand, exposure, half_life))

    def with_scatter(self, rate: Floats, variance: Floats, days: Floats) -> Prediction:
        """A mean over so many days, shrunk, whose own error adds to the variance of demand."""
        rate = self.shrunk(rate)
        return Prediction(
            rate, np.maximum(variance * (1 + self.horizon / days), self._prior_weight * rate * self.size)
        )

    @cached_property
    def trend(self) -> Floats:
        """The line through the last year, as three rows: its rate today, its daily slope, and the trust."""
        days = np.minimum(self.history_days, YEAR)
        blocks = np.ceil(days / self.block_days - 0.1) * (days >= _LEAST_TREND_DAYS)
        found = fit_trends(self.totals, blocks, self.tuning.blending.trend_deviations)
        return np.asarray(found / np.array([[1], [self.block_days], [1]]))

    @cached_property
    def is_steady(self) -> Flags:
        """Whether a constant level is more likely than a drifting one, by the series and its chain."""
        return np.asarray(self.statistics.last_stretch["evidence"] + self.model.steadiness > 0)

    @cached_property
    def first_days(self) -> Integers:
        """By series and level, the day of the week ahead on which its cover starts."""
        return np.minimum(cover_by_day(self.statistics.series)[0], WEEK - 1)

    @cached_property
    def has_cycles(self) -> Flags:
        """Whether the item model applies the weekday pattern, so that the forecast leaves it out."""
        return cycle_weekdays(self.statistics.series) > 0

    def over_the_week(self, by_day: Floats) -> tuple[Floats, Floats]:
        """The mean and the largest, over the days of the week on which a weekly level may be used."""
        since = np.arange(WEEK) - self.first_days[:, :1]
        is_used = (since >= 0) & (since <= 2 * self.statistics.age[:, None])
        return (by_day * is_used).sum(axis=1) / is_used.sum(axis=1), (by_day * is_used).max(axis=1)

    @cached_property
    def season_by_day(self) -> Floats:
        """The group's seasonal index over the horizon from each weekday; at most 1 for an absent item."""
        by_day = group_indices(self.model.seasons, self.origin, self.group, (np.arange(WEEK), self.horizon))
        return np.where(self.is_absent[:, None], np.minimum(by_day, 1), by_day)

    @cached_property
    def season(self) -> Floats:
        return self.over_the_week(self.season_by_day)[0]

    @cached_property
    def series_season(self) -> SeriesSeason:
        """Each series' own season, with the trust in it.

        Where the group's season is steep, a series that has had it is the better witness.
        """
        rules = self.tuning.seasons
        found = series_season(self.statistics, self.rate, self.season, self.is_absent, self.is_rare, rules)
        if not (is_steep := self.season > rules.steep).any():
            return found
        alone = series_season(
            self.statistics, self.rate, np.ones(len(self.rate)), self.is_absent, self.is_rare, rules
        )
        is_witness = is_steep & (alone.trust > found.trust)
        rate, trust = np.where(is_witness, (alone.rate, np.minimum(2 * alone.trust, 1)), found[:2])
        return SeriesSeason(rate, trust, found.echo)

    @cached_property
    def _presence(self) -> Floats:
        """The chance that a series which has fallen silent sells within the horizon."""
        rules, silence = self.tuning.silence, self.facts["silence"]
        gone = special.expit((self.facts["surprise"] - rules.even_surprise) / rules.surprise_scale)
        gone -= special.expit(-rules.even_surprise / rules.surprise_scale)
        return np.asarray(
            1 - gone * (1 - rules.return_chance / (1 + silence / (rules.return_days * self.stretch)))
        )

    @cached_property
    def remaining(self) -> Floats:
        """The share of an absent series' demand that is left, as it winds down from 1 to 0."""
        rules, silence = self.tuning.silence, self.facts["silence"]
        gaps = silence / (self.stretch * self.tuning.smoothing.medium_half_life)
        left = np.clip(1 - (gaps - rules.wind_down_gaps) / (rules.dead_gaps - rules.wind_down_gaps), 0, 1)
        # What sold for a few days only is not waited for as long as what sold for years.
        left *= np.minimum(ratio(rules.wind_down_gaps * self.statistics.smoothed["exposure"], silence), 1)
        return np.where(self.is_absent, left, 1.0)

    @cached_property
    def _shared_doubt(self) -> Floats:
        """The variance of the selling days in a horizon that a series' past errors do not show."""
        rules = self.tuning.pooling
        doubt = (self._prior_weight**2 / 2 + self.model.common_shock) * self.horizon**2
        if self.origin.options.level_period == "day":
            return np.asarray(doubt)
        running = np.cumsum(np.tile(self.origin.calendar.weekday_index, 2), axis=1)
        by_length = np.stack(
            [(running[:, days : days + WEEK] - running[:, :WEEK]).var(axis=1) for days in range(WEEK)]
        )
        by_weekday = by_length[np.rint(self.horizon).astype(np.intp) % WEEK, self.store]
        return np.asarray(doubt + rules.weekday_variance * by_weekday * ~self.has_cycles)

    def with_past_errors(self, rate: Floats, index: Floats | float = 1.0) -> Prediction:
        """A rate times a seasonal index, with the variance that past errors of smoothing suggest."""
        smoothed = self.statistics.smoothed
        prior = self.tuning.pooling.prior_errors
        mean = rate * index
        error_ratio = (smoothed["errors"] + prior * self.model.error_ratio[self.group]) / (
            smoothed["error_count"] + prior
        )
        slow_rate = self.slow_rate * index
        rules = self.tuning.smoothing
        variance = error_variance(
            mean, slow_rate, self.size, smoothed["exposure"], self.horizon, self.statistics.age, rules
        )
        seasonal = (self.tuning.seasons.error * (mean - rate)) ** 2 * self.horizon
        return Prediction(mean, error_ratio * variance / self.horizon + seasonal)

    def completed(self, prediction: Prediction, *, may_be_gone: bool = True) -> Prediction:
        """Adds the doubt that all forecasters share, and allows for a series that has fallen silent."""
        mean, variance = prediction
        chance = self._presence if may_be_gone else 1.0
        variance = (
            variance + self._shared_doubt / self.horizon * mean**2 + (1 - chance) * mean**2 * self.horizon
        )
        return Prediction(mean * chance * self.remaining, chance * variance * self.remaining**2)
