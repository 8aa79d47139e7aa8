"""The forecast origin: the date from which a forecast is made, with all that is known on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fillpoint.engine.forecasting.lead_times import with_lead_times
from fillpoint.engine.items import (
    Rows,
    cover_by_day,
    weekdays,
    with_cover,
    with_weekday_patterns,
)
from fillpoint.engine.numerics import Floats, Integers, filled
from fillpoint.engine.partitions import InlinePool, Partitions
from fillpoint.engine.sales import Calendar, Chain, History
from fillpoint.schemas.options import DemandOptions

WEEK, YEAR = 7, 364


@dataclass(frozen=True)
class Origin:
    """The calendar ends before `as_of`, and no forecast may look beyond it."""

    chain: Chain
    calendar: Calendar
    as_of: int
    options: DemandOptions
    weeks: int = 0
    """For how many weeks ahead each week's demand is wanted as well."""

    @cached_property
    def on_workers(self) -> Partitions["Origin"]:
        """Gives a copy to go beside the partitions.

        It holds every store's calendar, so it is sent only once.
        """
        chain = replace(self.chain, histories=Partitions(InlinePool(), []))
        return self.chain.histories.shared(replace(self, chain=chain))

    @property
    def weekday_weights(self) -> Floats:
        """Each store's weekday index from the as-of date on, or ones where a level serves the whole week."""
        index = np.roll(self.calendar.weekday_index, -int(weekdays(np.array(self.as_of))), axis=1)
        return index if self.options.level_period == "day" else np.ones_like(index)

    def month_factors(self, store: Integers, offsets: Integers, days: Floats) -> Floats:
        """What the days of the month do to each series' `days`, from each of the offsets from the origin."""
        return _mean_over(self.calendar.month_factors(self._days_ahead(offsets, days)), store, offsets, days)

    def weekday_factors(self, store: Integers, offsets: Integers, days: Floats) -> Floats:
        """Gives each series' mean weekday factor, over `days` days from `offsets` on."""
        return _mean_over(
            self.calendar.weekday_index[:, weekdays(self._days_ahead(offsets, days))], store, offsets, days
        )

    def _days_ahead(self, offsets: Integers, days: Floats) -> Integers:
        return self.as_of + np.arange(offsets.max(initial=0) + round(days.max(initial=0)) + 1)


def _mean_over(by_store: Floats, store: Integers, offsets: Integers, days: Floats) -> Floats:
    """Gives each series the mean of its store's daily factors, over `days` days from day `offsets` on.

    `by_store` has a row for each store and a column for each day. A series may ask for several spans.
    """
    lengths = np.rint(days).astype(np.intp)
    running = np.pad((by_store - 1).cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(
        1 + (running[store[:, None], offsets + lengths] - running[store[:, None], offsets]) / lengths
    )


def lookback(options: DemandOptions, period_days: float, horizon: int) -> int:
    """The days of history that a forecast reads: 112 weeks, and more where periods or lead times are long."""
    return max(min(max(784, round(164 * period_days), 20 * horizon), 3653), 7 * options.window_weeks + 62)


def calendar_of(chain: Chain, as_of: int, options: DemandOptions) -> Calendar:
    return chain.trading.calendar(as_of, lookback(options, chain.trading.periods.days, chain.horizons.mean))


def horizon_days(series: Rows) -> Floats:
    """Gives the forecast horizon, which is the protection interval and at least a day."""
    return np.maximum(series.protection_days, 1.0)


def horizons_by_day(series: Rows) -> Floats:
    """A column for each day of the week ahead."""
    return np.maximum(cover_by_day(series)[1], 1.0) * np.ones(WEEK)


def codes_of(series: Rows) -> tuple[Integers, Integers]:
    """Gives each series' store and group, as numbers."""
    return series.store_code, series.group_code


def with_units(history: History, as_of: int) -> History:
    """Marks the series that sell by weight, which they do from their first fractional sale on."""
    seen_whole = history.series.first_fraction >= as_of
    series = history.series.changed(whole_units=filled(history.series.whole_units, seen_whole))
    return replace(history, series=series)


def with_days_ahead(history: History, as_of: int, options: DemandOptions, weekday_index: Floats) -> History:
    """Adds the days to cover, and its store's weekday pattern to each item that has delivery days."""
    series = history.series
    series = with_weekday_patterns(
        series, weekday_index, codes_of(series)[0], getattr(options, "closed_days", [])
    )
    return replace(history, series=with_cover(series, as_of, is_daily=options.level_period == "day"))


def _at_origin(history: History, as_of: int, options: DemandOptions, weekday_index: Floats) -> History:
    return with_days_ahead(with_units(history, as_of), as_of, options, weekday_index)


def origin_at(chain: Chain, as_of: int, options: DemandOptions, weeks: int = 0) -> Origin:
    chain, calendar = with_lead_times(chain, as_of), calendar_of(chain, as_of, options)
    chain = replace(chain, histories=chain.histories.map(_at_origin, as_of, options, calendar.weekday_index))
    return Origin(chain, calendar, as_of, options, weeks)
