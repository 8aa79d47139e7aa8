"""The forecast origin: the date from which a forecast is made, with all that is known on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.lead_times import with_lead_times
from fillpoint.engine.items import numbers, protection_days
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import InlinePool, Partitions
from fillpoint.engine.sales import Calendar, Chain, History, weekdays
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
        """A copy to go beside the partitions. It holds every store's calendar, so it is sent only once."""
        chain = replace(self.chain, histories=Partitions(InlinePool(), []))
        return self.chain.histories.shared(replace(self, chain=chain))

    @property
    def weekday_weights(self) -> Floats:
        """By store, from the as-of date on. A level for the whole week does not follow them."""
        index = np.roll(self.calendar.weekday_index, -int(weekdays(np.array(self.as_of))), axis=1)
        return index if self.options.level_period == "day" else np.ones_like(index)

    def month_factors(self, store: Integers, offsets: Integers, days: Floats) -> Floats:
        """By series and offset from the origin: what the days of the month do to its `days` from there."""
        first, lengths = offsets[None, :], np.rint(days).astype(np.intp)[:, None]
        ahead = self.calendar.month_factors(self.as_of + np.arange(offsets.max() + lengths.max(initial=0)))
        running = np.pad((ahead - 1).cumsum(axis=1), ((0, 0), (1, 0)))
        return np.asarray(
            1 + (running[store[:, None], first + lengths] - running[store[:, None], first]) / lengths
        )


def lookback(options: DemandOptions, period_days: float, horizon: int) -> int:
    """The days of history that a forecast reads: 112 weeks, and more where periods or lead times are long."""
    return max(min(max(784, round(164 * period_days), 20 * horizon), 3653), 7 * options.window_weeks + 62)


def calendar_of(chain: Chain, as_of: int, options: DemandOptions) -> Calendar:
    return chain.trading.calendar(as_of, lookback(options, chain.trading.periods.days, chain.horizons.mean))


def horizon_days(series: pd.DataFrame) -> Floats:
    """The forecast horizon is the protection interval, and at least a day."""
    return np.maximum(protection_days(series), 1.0)


def codes_of(series: pd.DataFrame) -> tuple[Integers, Integers]:
    """Each series' store and group, as numbers."""
    store, group = (series[name].to_numpy(np.int64, copy=True) for name in ("store_code", "group_code"))
    return store, group


def with_units(history: History, as_of: int) -> History:
    """Goods count as sold by weight from their first fractional sale on."""
    seen_whole = (history.series["first_fraction"] >= as_of).to_numpy(np.float64)
    series = history.series.assign(whole_units=numbers(history.series, "whole_units", seen_whole))
    return replace(history, series=series)


def origin_at(chain: Chain, as_of: int, options: DemandOptions, weeks: int = 0) -> Origin:
    chain = with_lead_times(chain, as_of)
    chain = replace(chain, histories=chain.histories.map(with_units, as_of))
    return Origin(chain, calendar_of(chain, as_of, options), as_of, options, weeks)
