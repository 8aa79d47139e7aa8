"""A chain's items with their demand as of a date, for runs, backtests and calibration alike."""

from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.blend import Weighting, blend
from fillpoint.engine.forecasting.depots import looking_further, with_draws
from fillpoint.engine.forecasting.estimates import STATUSES, Estimate
from fillpoint.engine.forecasting.model import fit
from fillpoint.engine.forecasting.origin import Origin, origin_at
from fillpoint.engine.forecasting.uplift import precedent_findings
from fillpoint.engine.forecasting.window import window_estimate
from fillpoint.engine.items import Scopes, labels, numbers, sold_whole, stated_deviation
from fillpoint.engine.numerics import Floats, Integers, ratio
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Calendar, Chain, History
from fillpoint.schemas.options import DemandOptions
from fillpoint.schemas.summary import Calibration


def _statuses(series: pd.DataFrame, estimate: Estimate, mean: Floats, origin: Origin) -> Integers:
    calendar, settled_by = origin.calendar, origin.as_of - origin.chain.tuning.pooling.new_days
    is_settled = (calendar.selling[:, calendar.edges[1:] <= settled_by] > 0).any(axis=1)
    is_new_store = np.asarray(~is_settled & is_settled.any())[series["store_code"].to_numpy()]
    overrides = {
        "replaced": (labels(series, "replaced_by") != "").to_numpy(),
        "own-forecast": ~np.isnan(numbers(series, "demand_mean")),
        "new-store": is_new_store & (estimate.status == STATUSES.index("new")),
        "no-history": (series["first_row"].to_numpy() >= origin.as_of) & (mean == 0),
        "dead": (series["first_sale"].to_numpy() < calendar.edges[0]) & (mean == 0),
    }
    return np.select(list(overrides.values()), [STATUSES.index(name) for name in overrides], estimate.status)


def _with_demand(history: History, estimate: Estimate, origin: Origin) -> pd.DataFrame:
    """The planner's mean and deviation win. A stated mean alone takes our ratio of variance to mean."""
    series = history.series
    exists = series["is_listed"].to_numpy(bool) | (series["first_row"].to_numpy() < origin.as_of)
    stated_mean, stated_sd = numbers(series, "demand_mean") * exists, stated_deviation(series)
    is_stated, dispersion = ~np.isnan(stated_mean), ratio(estimate.variance[:, 0], estimate.mean[:, 0])
    columns = dict(estimate.columns)
    for day, (mean, variance) in enumerate(zip(estimate.mean.T, estimate.variance.T, strict=True)):
        variance = np.where(is_stated, stated_mean * dispersion, variance * (mean > 0))
        suffix = f"_{day}" if day else ""
        columns[f"demand_mean{suffix}"] = np.where(is_stated, stated_mean, mean)
        columns[f"demand_sd{suffix}"] = np.where(np.isnan(stated_sd), np.sqrt(variance), stated_sd)
    status = _statuses(series, estimate, np.asarray(columns["demand_mean"]), origin)
    return series.assign(
        **columns, status=pd.array(STATUSES, "str").take(status), is_ours=np.isnan(stated_sd)
    )


def _calibrated(items: pd.DataFrame, calibration: Calibration | None) -> pd.DataFrame:
    """Scales our variances. Whole units are never taken as steadier than Poisson demand."""
    factor: float | Floats = calibration.variance_factor if calibration else 1.0
    if calibration and calibration.scopes:
        codes = Scopes(calibration.scope, [scope.name for scope in calibration.scopes]).codes(items)
        factor = np.array([*(scope.variance_factor for scope in calibration.scopes), factor])[codes]
    scaled = {}
    for kind in ("demand", "drawn"):
        if f"{kind}_sd" in items:
            sd, least = (
                numbers(items, f"{kind}_sd"),
                np.sqrt(numbers(items, f"{kind}_mean")) * sold_whole(items),
            )
            scaled[f"{kind}_sd"] = np.where(items["is_ours"], np.maximum(sd * np.sqrt(factor), least), sd)
    return items.assign(**scaled)


def _later(items: pd.DataFrame, days: int) -> pd.DataFrame:
    names = [name for name in ("demand_mean", "demand_sd") if f"{name}_{days}" in items]
    return items.assign(**{name: items[f"{name}_{days}"] for name in names})


@dataclass(frozen=True)
class Forecast:
    items: Partitions[pd.DataFrame]
    calendar: Calendar | None = None
    """None where the items carry their demand."""
    is_calibrated: bool = False
    warnings: list[str] = field(default_factory=list)
    weekly_factors: Partitions[Floats | None] | None = None
    """By series and week ahead: its demand against `demand_mean`."""

    def later(self, days: int) -> "Forecast":
        """The forecast for the level of a later day of the week."""
        return replace(self, items=self.items.map(_later, days))

    def scaled(self, calibration: Calibration | None) -> Partitions[pd.DataFrame]:
        """The items, with the calibration's factor on their variances."""
        return self.items.map(_calibrated, calibration) if self.is_calibrated else self.items


def _forecast_at(origin: Origin, weighting: Weighting) -> Forecast:
    histories, events, warnings = origin.chain.histories, origin.chain.events, []
    if origin.options.is_adaptive:
        model, statistics = fit(origin)
        estimates = statistics.map(blend, model, weighting, beside=[origin.on_workers])
        warnings = precedent_findings(events, model.uplifts) if events and model.uplifts else []
    else:
        estimates = histories.map(window_estimate, beside=[origin.on_workers])
    items = histories.map(_with_demand, beside=[estimates, origin.on_workers])
    factors = estimates.map(attrgetter("weekly_factor")) if origin.weeks else None
    return Forecast(items, origin.calendar, origin.options.is_adaptive, warnings, factors)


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
    origin = origin_at(chain, as_of, options, weeks)
    ahead = _forecast_at(origin, weighting)
    if not chain.depots:
        return ahead
    is_sampled = not (chain.events and chain.events.is_planned)  # an event may be one store's alone
    upstream = replace(origin.chain, histories=origin.chain.histories.map(looking_further, is_sampled))
    further = _forecast_at(
        replace(origin, chain=upstream, options=options.changed(level_period="week"), weeks=0), weighting
    )
    items = ahead.items.map(with_draws, beside=[further.items, chain.histories, origin.on_workers])
    return replace(ahead, items=items, warnings=further.warnings)
