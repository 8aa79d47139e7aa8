"""Weekly refreshes of a sample over the recent past, replayed against its sales."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fillpoint.engine.allocation import as_policy, item_weights, needs_correction
from fillpoint.engine.forecasting import Forecast, Weighting, forecast_chain, lookback, validation_days
from fillpoint.engine.items import Corrections, Feedback, Rows, Scopes, whole_days
from fillpoint.engine.numerics import Floats, Records, ratio
from fillpoint.engine.partitions import side_by_side
from fillpoint.engine.planning.refresh import refresh, refresh_days
from fillpoint.engine.planning.scoring import replayed_costs
from fillpoint.engine.planning.waste import waste_by_week
from fillpoint.engine.replenishment import (
    DAYS,
    DEMAND,
    SERVED,
    THROWN_AWAY,
    WARM_UP_DAYS,
    lines_of,
    mean_stock,
    replay_levels,
    served_share,
    weekly_slots,
)
from fillpoint.engine.sales import Chain, History
from fillpoint.schemas.options import DemandOptions, InputOptions
from fillpoint.schemas.summary import Calibration

# A small chain needs a whole year, for enough sales and for every season. Behind a depot it needs
# two, since a SKU's stores then run short together, and for weeks.
_REFRESHES, _SMALL_CHAIN = 26, 1000
LEAST_HISTORY_DAYS = 14
# For the table of an item that expires. Its chance evens out over the many refreshes.
_SIMULATED_DAYS = 1024
_WASTE_WEEKS = 13
_SETTLED = Feedback, Corrections, Rows.depot_cover_days


def _step(period_days: float, horizon: int) -> int:
    """Days between the replayed refreshes, which must span a few lead times."""
    return 7 * min(max(round(2.5 * horizon / 7 / _REFRESHES), int(period_days // 7), 1), 8)


def history_needed(options: DemandOptions, period_days: float, horizon: int) -> int:
    """The days of sales that a refresh reads, for its calibration, cross-validation and forecasts."""
    if not options.is_adaptive:
        return lookback(options, period_days, horizon) + 31
    replay = max(_step(period_days, horizon) * (_REFRESHES + 1), 14 * _REFRESHES) + WARM_UP_DAYS
    return lookback(options, period_days, horizon) + validation_days(horizon) * 15 // 13 + replay + 100


def replayed_days(chain: Chain, as_of: int, series: int = 0) -> list[int]:
    """The refreshes that a calibration replays. The most, if the number of series is not given."""
    periods = chain.trading.periods
    step = _step(periods.days, chain.horizons.mean)
    end = periods.start_of(as_of) if periods.days > 7 else as_of
    halves = (4 if chain.depots else 2) if series <= _SMALL_CHAIN and step == 7 else 1
    count = _REFRESHES * halves + -(-WARM_UP_DAYS // step)
    last = end - 7 if step == 7 else (end - 1) // step * step
    return [
        day
        for day in range(last - step * (count - 1), last + 1, step)
        if day >= chain.trading.first_day + LEAST_HISTORY_DAYS
    ]


def _as_replayed(items: Rows) -> Rows:
    """Gives the items the lead times that a replay has.

    It rounds a fixed one, which the model for goods that expire would take as one that varies.
    """
    lead_time = items.lead_time_days
    is_rounded = (items.shelf_lives > 0) & (items.lead_time_sd_days == 0)
    return items.changed(
        lead_time_days=np.where(is_rounded, whole_days(lead_time), lead_time), simulated_days=_SIMULATED_DAYS
    )


class _Refreshed(NamedTuple):
    """By level of the week, and series."""

    figures: Floats
    """The level, weight, served weight, stock, waste and lot."""
    lines: Records | None


class Played(NamedTuple):
    """By scope and week. Demand is weighted, and stock is at cost."""

    demand: Floats
    served: Floats
    stock: Floats
    cost: Floats
    model_demand: Floats
    model_served: Floats
    model_stock: Floats
    waste: Floats
    model_waste: Floats

    def fill_rate(self, weeks: slice = slice(None)) -> float:
        return float(served_share(self.served[:, weeks].sum(), self.demand[:, weeks].sum()))

    @property
    def stock_factor(self) -> float:
        return float(ratio(self.stock.sum(), self.model_stock.sum()))

    @property
    def waste_factor(self) -> float:
        """The replay's waste over the model's, in the latest weeks.

        Waste follows the season, and the first refreshes knew little history.
        """
        latest = slice(-min(_WASTE_WEEKS, (self.waste.shape[1] + 1) // 2), None)
        return float(ratio(self.waste[:, latest].sum(), self.model_waste[:, latest].sum()))


@dataclass
class PastRefreshes:
    """Each refresh is solved once for each variance factor, however many dates look back on it."""

    chain: Chain
    history: History
    options: InputOptions
    weightings: dict[int, Weighting]
    loses_sales: bool
    """Whether the replay loses unmet demand, whatever the model does."""
    _settled: Rows | None = None
    _forecasts: dict[int, Forecast] = field(default_factory=dict)
    _levels: dict[tuple[int, str], _Refreshed] = field(default_factory=dict)

    def forecast(self, day: int) -> Forecast:
        if day not in self._forecasts:
            ahead = forecast_chain(self.chain, day, self.options, self.weightings[day])
            self._forecasts[day] = replace(ahead, items=ahead.items.map(_as_replayed))
        return self._forecasts[day]

    def forecasts(self, days: list[int]) -> list[Rows]:
        """Gives the items with their forecast on each of these days."""
        return [ahead.items.fetch()[0] for ahead in side_by_side(self.forecast, days)]

    @property
    def days_apart(self) -> int:
        return _step(self.chain.trading.periods.days, self.chain.horizons.mean)

    def _settle(self, day: int) -> None:
        """Plans the depots once, on this day's forecast. All refreshes keep their corrections and cover."""
        ahead = self.forecast(day)
        if self._settled is None and needs_correction(ahead.items.fetch()[0], self.options):
            found = refresh(ahead, self.options, is_replay=True, is_rough=True)
            placed = found.problem.assortments.fetch()[0].items
            cover = ratio(placed.depot_level, placed.depot_mean, np.nan)
            self._settled = placed.changed(depot_cover_days=cover)

    def _refresh(self, factors: Calibration, options: InputOptions, day: int) -> _Refreshed:
        """Solves one past refresh with these factors, and gives what a replay needs of it."""
        found, lines, ahead = [], [], self.forecast(day)
        if self._settled is not None:
            ahead = replace(ahead, items=ahead.items.map(Rows.with_columns_of, self._settled, *_SETTLED))
        for allocation in refresh_days(ahead, options, factors, is_replay=True, is_rough=True):
            solved = allocation.levels.fetch()[0]
            assortment = allocation.problem.assortments.fetch()[0]
            weight, lot = assortment.weight, assortment.models.lots
            found.append(
                np.column_stack(
                    [
                        solved.level,
                        weight,
                        weight * (1 - solved.shortfall),
                        *assortment.stock_and_waste(solved),
                        lot,
                    ]
                )
            )
            if allocation.is_corrected:
                lines.append(lines_of(as_policy(assortment, solved)))
        return _Refreshed(np.array(found), np.array(lines) if lines else None)

    def play(
        self,
        days: list[int],
        items: Rows,
        demand: Floats,
        warm_up: int,
        scopes: Scopes,
        factors: Calibration,
    ) -> Played:
        """Replays the refreshes of these days, solved with these factors, against the demand.

        `items` are those of the last refresh, and `demand` runs from the first.
        """
        step = self.days_apart
        options = self.options if step == 7 else self.options.changed(level_period="week")
        key = factors.model_dump_json()
        self._settle(days[-1])
        new = [(day, key) for day in days if (day, key) not in self._levels]
        found = side_by_side(partial(self._refresh, factors, options), [day for day, _ in new])
        self._levels.update(zip(new, found, strict=True))
        figures, lines = zip(*(self._levels[day, key] for day in days), strict=True)
        model = np.concatenate(figures)
        days_per_level = step * len(days) // len(model)
        tallies = replay_levels(
            items,
            demand,
            model[..., 0],
            model[-1, :, -1],
            options.changed(shortages="lost") if self.loses_sales else options,
            lines=None if lines[0] is None else np.concatenate(lines),
            first_day=days[0],
            days_per_level=days_per_level,
            slot=weekly_slots(demand.shape[1], warm_up),
            has_delays=True,
        )[:, warm_up // 7 :]
        mean = demand.mean(axis=1)
        unit_cost = items.unit_cost[:, None]
        unit_weight = ratio(item_weights(items, mean, demand.var(axis=1), options.weights), mean, 0.0)[
            :, None
        ]
        in_force = np.minimum((warm_up + 7 * np.arange(tallies.shape[1])) // days_per_level, len(model) - 1)
        _, weight, served, stock, _, _ = model[in_force].T
        weeks, skipped = tallies.shape[1], warm_up // 7
        waste = waste_by_week(items, model[..., -2].T, days_per_level, skipped + weeks)[:, skipped:]
        columns = (
            unit_weight * tallies[..., DEMAND],
            unit_weight * tallies[..., SERVED],
            unit_cost * mean_stock(tallies),
            replayed_costs(items, tallies, options),
            weight,
            served,
            unit_cost * stock,
            items.waste_costs[:, None] * tallies[..., THROWN_AWAY],
            items.waste_costs[:, None] * waste * tallies[..., DAYS],
        )
        cells = (scopes.codes(items)[:, None] * weeks + np.arange(weeks)).ravel()
        return Played._make(
            np.bincount(cells, column.ravel(), len(scopes.names) * weeks).reshape(-1, weeks)
            for column in columns
        )

    def forget_before(self, day: int) -> None:
        self._forecasts = {known: ahead for known, ahead in self._forecasts.items() if known >= day}
        self._levels = {known: levels for known, levels in self._levels.items() if known[0] >= day}
