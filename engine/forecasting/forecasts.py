"""A chain's items with their demand as of a date, for runs, backtests and calibration alike."""

from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.forecasting.blend import Weighting, blend, with_factors
from fillpoint.engine.forecasting.depots import looking_further, with_draws
from fillpoint.engine.forecasting.estimates import STATUSES, Estimate
from fillpoint.engine.forecasting.event_days import Covered
from fillpoint.engine.forecasting.launches import with_launches, with_like_stores
from fillpoint.engine.forecasting.lead_times import with_lead_times
from fillpoint.engine.forecasting.model import fit
from fillpoint.engine.forecasting.origin import WEEK, Origin, horizon_days, origin_at, with_days_ahead
from fillpoint.engine.forecasting.outlook import Outlook
from fillpoint.engine.forecasting.overrides import with_overrides_in_force
from fillpoint.engine.forecasting.planned import with_firm_orders, with_forecasts, with_selling_days
from fillpoint.engine.forecasting.uplift import precedent_findings
from fillpoint.engine.forecasting.weeks import weeks_in_outlook
from fillpoint.engine.forecasting.window import window_estimate
from fillpoint.engine.items import Rows, Scopes
from fillpoint.engine.numerics import Floats, Integers, ratio
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Calendar, Chain, History, Planning, without_firm_orders
from fillpoint.schemas.options import DemandOptions
from fillpoint.schemas.summary import Calibration


def _statuses(series: Rows, estimate: Estimate, mean: Floats, origin: Origin) -> Integers:
    """Gives each series its status, where the items or a new store overrule that of the estimate."""
    calendar = origin.calendar
    settled_by = origin.as_of - origin.chain.tuning.pooling.new_days
    is_settled = (calendar.selling[:, calendar.edges[1:] <= settled_by] > 0).any(axis=1)
    is_new_store = np.asarray(~is_settled & is_settled.any())[series.store_code]
    overrides = {
        "replaced": series.replaced_by != "",
        "own-forecast": ~np.isnan(series.demand_mean),
        "new-store": is_new_store & (estimate.status == STATUSES.index("new")),
        "no-history": (series.first_row >= origin.as_of) & (mean == 0),
        "dead": (series.first_sale < calendar.edges[0]) & (mean == 0),
    }
    return np.select(list(overrides.values()), [STATUSES.index(name) for name in overrides], estimate.status)


def _outlook(history: History, estimate: Estimate, origin: Origin) -> Outlook:
    """Joins our forecast with what the planner has stated of each series' demand.

    The planner's mean and deviation win. A stated mean alone takes our ratio of variance to mean.
    """
    series = history.series
    exists = series.is_listed | (series.first_row < origin.as_of)
    stated_mean = series.demand_mean * exists
    stated_sd = series.stated_deviation
    is_stated = ~np.isnan(stated_mean)[:, None]
    has_sd = ~np.isnan(stated_sd)[:, None]
    variance = np.where(
        has_sd[:, 0], stated_sd**2, stated_mean * ratio(estimate.variance[:, 0], estimate.mean[:, 0])
    )
    uplift = estimate.stated_uplift or Covered(np.ones((1, 1)), np.zeros((1, 1)))
    stated = with_factors(Prediction(stated_mean, variance), uplift, horizon_days(series))
    mean = np.where(is_stated, stated.mean, estimate.mean)
    variance = np.where(
        is_stated,
        stated.variance,
        np.where(has_sd, variance[:, None], estimate.variance * (estimate.mean > 0)),
    )
    by_week = np.ones(origin.weeks) if estimate.weekly_factor is None else estimate.weekly_factor
    stated_by_week = estimate.weekly_stated_uplift.factor if estimate.weekly_stated_uplift else 1.0
    weekly = np.where(is_stated, stated_mean[:, None] * stated_by_week, mean[:, :1] * by_week)
    status = pd.array(STATUSES, "str").take(_statuses(series, estimate, mean[:, 0], origin))
    return Outlook(series, weekly).with_demand(
        Prediction(mean, variance), **estimate.columns, status=status, is_ours=~has_sd[:, 0]
    )


def _calibrated(items: Rows, calibration: Calibration | None) -> Rows:
    """Scales our variances. Whole units are never taken as steadier than Poisson demand."""
    factor: float | Floats = calibration.variance_factor if calibration else 1.0
    if calibration and calibration.scopes:
        codes = Scopes(calibration.scope, [scope.name for scope in calibration.scopes]).codes(items)
        factor = np.array([*(scope.variance_factor for scope in calibration.scopes), factor])[codes]

    def scaled(mean: Floats, deviation: Floats) -> Floats:
        least = np.sqrt(mean) * items.sold_whole
        return np.where(items.is_ours, np.maximum(deviation * np.sqrt(factor), least), deviation)

    if items.has(Rows.drawn_sd):
        items = items.changed(drawn_sd=scaled(items.drawn_mean, items.drawn_sd))
    return items.changed(demand_sd=scaled(items.demand_mean, items.demand_sd))


@dataclass(frozen=True)
class Forecast:
    items: Partitions[Rows]
    calendar: Calendar | None = None
    """None where the items carry their demand."""
    is_calibrated: bool = False
    warnings: list[str] = field(default_factory=list)
    outlooks: Partitions[Outlook] | None = None
    """With the demand of each week ahead, where that was asked for."""

    def later(self, days: int) -> "Forecast":
        """The forecast for the level of a later day of the week."""
        return replace(self, items=self.items.map(Rows.on_day, days))

    def scaled(self, calibration: Calibration | None) -> Partitions[Rows]:
        """The items, with the calibration's factor on their variances."""
        return self.items.map(_calibrated, calibration) if self.is_calibrated else self.items


def _as_planned(
    outlooks: Partitions[Outlook], chain: Chain, as_of: int, options: DemandOptions, weighting: Weighting
) -> Partitions[Outlook]:
    """Adds the launches, the dated forecasts, and the first and last days of sale to the outlooks."""
    levels = _level_count(options)
    rules = chain.tuning.planning
    if chain.likes is not None:
        outlooks = with_launches(outlooks, chain.likes, rules, levels)
    if not chain.is_dated:
        return outlooks
    factor = weighting.record.variance_factor if weighting.record else 1.0
    return outlooks.map(_with_dates, as_of, levels, rules, factor, chain.overrides, beside=[chain.histories])


def _level_count(options: DemandOptions) -> int:
    return WEEK if options.level_period == "day" else 1


def _with_dates(
    outlook: Outlook,
    history: History,
    as_of: int,
    levels: int,
    rules: Planning,
    factor: float,
    overrides: pd.DataFrame | None,
) -> Outlook:
    """Applies like stores, dated forecasts, overrides, and the first and last days of sale to an outlook."""
    if outlook.items.has(Rows.status):  # a demand that is given has been scaled already
        outlook = with_like_stores(outlook, rules, levels)
    if history.forecasts is not None:
        outlook = with_forecasts(outlook, history, as_of, levels, rules, factor)
    if overrides is not None:
        outlook = with_overrides_in_force(outlook, overrides, as_of, levels)
    return with_selling_days(outlook, as_of, levels)


def _outlooks_at(origin: Origin, weighting: Weighting) -> tuple[Partitions[Outlook], list[str]]:
    """Forecasts every partition from an origin, and gives any warnings."""
    histories = origin.chain.histories
    events = origin.chain.events
    warnings = []
    if origin.options.is_adaptive:
        model, statistics = fit(origin)
        estimates = statistics.map(blend, model, weighting, beside=[origin.on_workers])
        warnings = precedent_findings(events, model.uplifts) if events and model.uplifts else []
    else:
        estimates = histories.map(window_estimate, beside=[origin.on_workers])
    outlooks = histories.map(_outlook, beside=[estimates, origin.on_workers])
    return _as_planned(outlooks, origin.chain, origin.as_of, origin.options, weighting), warnings


def _as_given(history: History, weeks: int) -> Outlook:
    return Outlook(history.series, np.tile(history.series.demand_mean[:, None], weeks))


def given_demand(chain: Chain, as_of: int, options: DemandOptions) -> Forecast:
    """Makes the forecast of items that carry their own demand, with the dates and firm orders applied."""
    chain, weekdays = with_lead_times(chain, as_of), np.ones((len(chain.trading.stores), WEEK))
    chain = replace(chain, histories=chain.histories.map(with_days_ahead, as_of, options, weekdays))
    weeks = weeks_in_outlook(chain) * (chain.is_dated or chain.likes is not None)
    outlooks = _as_planned(chain.histories.map(_as_given, weeks), chain, as_of, options, Weighting())
    if chain.has_firm_orders:
        outlooks = outlooks.map(with_firm_orders, as_of, _level_count(options), beside=[chain.histories])
    return Forecast(outlooks.map(attrgetter("items")), outlooks=outlooks if weeks else None)


def forecast_chain(
    chain: Chain, as_of: int, options: DemandOptions, weighting: Weighting, weeks: int = 0
) -> Forecast:
    """Forecasts every series over its protection interval.

    Parameters
    ----------
    chain : The series, with their sales and items.
    as_of : The forecast origin, in days since 1970. No sale of that day or later is used.
    options : The estimator, and whether levels are weekly or daily.
    weighting : The forecasters' weights and the learner, from `cross_validate`.
    weeks : For how many weeks ahead `weekly_table` will be asked.

    Returns
    -------
    The chain's series in their order, with `demand_mean`, `demand_sd` and `status`.
    """
    origin = origin_at(without_firm_orders(chain), as_of, options, weeks)
    outlooks, warnings = _outlooks_at(origin, weighting)
    if chain.has_firm_orders:
        outlooks = outlooks.map(with_firm_orders, as_of, _level_count(options), beside=[chain.histories])
    items = outlooks.map(attrgetter("items"))
    if chain.depots:
        # An event, a launch or a forecast may be one store's alone.
        is_sampled = (
            not (chain.events and chain.events.is_planned) and not chain.is_dated and chain.likes is None
        )
        upstream = replace(origin.chain, histories=origin.chain.histories.map(looking_further, is_sampled))
        further, warnings = _outlooks_at(
            replace(origin, chain=upstream, options=options.changed(level_period="week"), weeks=0), weighting
        )
        items = items.map(
            with_draws, beside=[further.map(attrgetter("items")), origin.chain.histories, origin.on_workers]
        )
    return Forecast(items, origin.calendar, options.is_adaptive, warnings, outlooks if weeks else None)
