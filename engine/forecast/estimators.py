"""A chain's items with their demand as of a date, for runs, backtests and calibration alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fillpoint.engine.forecast.adaptive import estimate_adaptively
from fillpoint.engine.forecast.seam import STATUSES, Estimator, Moments, Question, question_for
from fillpoint.engine.forecast.upstream import looking_further, with_draws
from fillpoint.engine.forecast.window import estimate_by_window
from fillpoint.engine.items import Scopes, labels, numbers, own_deviation, sold_whole
from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Calendar, Chain, History
from fillpoint.schemas.options import DemandOptions
from fillpoint.schemas.summary import Calibration, Choice

ESTIMATORS = {
    "adaptive": Estimator(estimate_adaptively, True),
    "window": Estimator(estimate_by_window, False),
}
_NEW_STORE_DAYS = 56


def _completed(history: History, moments: Moments, question: Question) -> pd.DataFrame:
    """The user's own mean and deviation win; an own mean alone takes our ratio of variance to mean."""
    series, calendar, as_of = history.series, question.calendar, question.as_of
    exists = series["is_listed"].to_numpy(bool) | (series["first_row"].to_numpy() < as_of)
    own_mean, own_sd = numbers(series, "demand_mean"), own_deviation(series)
    mean = np.where(np.isnan(own_mean), moments["demand_mean"], own_mean * exists)
    is_estimated = moments["demand_mean"] > 0
    scale = np.divide(mean, moments["demand_mean"], np.zeros(len(mean)), where=is_estimated)
    sd = np.where(is_estimated, moments["demand_sd"] * np.sqrt(scale), np.sqrt(mean))

    status = moments.get("status", np.where(mean > 0, STATUSES.index("ok"), STATUSES.index("no-demand")))
    has_sold_before = (calendar.selling[:, calendar.edges[1:] <= as_of - _NEW_STORE_DAYS] > 0).any(axis=1)
    is_new_store = np.asarray(~has_sold_before & has_sold_before.any())[series["store_code"].to_numpy()]
    overrides = {
        "replaced": (labels(series, "replaced_by") != "").to_numpy(),
        "own-forecast": ~np.isnan(own_mean),
        "new-store": is_new_store & (status == STATUSES.index("new")),
        "no-history": (series["first_row"].to_numpy() >= as_of) & (mean == 0),
        "dead": (series["first_sale"].to_numpy() < calendar.edges[0]) & (mean == 0),
    }
    status = np.select(list(overrides.values()), [STATUSES.index(name) for name in overrides], status)
    later_means, later_sds = (
        moments.get(name, np.zeros((len(mean), 0))).T for name in ("later_mean", "later_sd")
    )
    sd = np.where(np.isnan(own_sd), sd, own_sd)
    later = {}
    for days, (later_mean, later_sd) in enumerate(zip(later_means, later_sds, strict=True), 1):
        later[f"demand_mean_{days}"] = np.where(np.isnan(own_mean), later_mean, mean)
        later[f"demand_sd_{days}"] = np.where(np.isnan(own_mean) & np.isnan(own_sd), later_sd, sd)
    return series.assign(
        **{name: own for name, own in moments.items() if not name.startswith("later_")}
        | later
        | {"demand_mean": mean, "demand_sd": sd}
        | {"status": pd.array(STATUSES, "str").take(status)},
        is_ours=np.isnan(own_sd),
    )


def _calibrated(items: pd.DataFrame, calibration: Calibration | None) -> pd.DataFrame:
    """Whole units are never taken as steadier than Poisson demand."""
    factor: float | Floats = calibration.variance_factor if calibration else 1.0
    if calibration and calibration.scopes:
        codes = Scopes(calibration.scope, [own.name for own in calibration.scopes]).codes(items)
        factor = np.array([*(own.variance_factor for own in calibration.scopes), factor])[codes]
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
    own = {
        name: items[f"{name}_{days}"] for name in ("demand_mean", "demand_sd") if f"{name}_{days}" in items
    }
    return items.assign(**own)


@dataclass(frozen=True)
class Forecast:
    items: Partitions[pd.DataFrame]
    calendar: Calendar | None = None
    """None where the items carry their own demand."""
    is_calibrated: bool = False
    warnings: list[str] = field(default_factory=list)

    def later(self, days: int) -> "Forecast":
        """For the level of a later day of the week."""
        return replace(self, items=self.items.map(_later, days))

    def scaled(self, calibration: Calibration | None) -> Partitions[pd.DataFrame]:
        return self.items.map(_calibrated, calibration) if self.is_calibrated else self.items


def forecast(chain: Chain, as_of: int, options: DemandOptions, choices: Sequence[Choice] = ()) -> Forecast:
    """Uses no sale of `as_of` or later. The rows are those of the chain's series, in their order."""
    question, estimator = question_for(chain, as_of, options, choices), ESTIMATORS[options.estimator]

    def answered(asked: Question) -> tuple[Partitions[pd.DataFrame], list[str]]:
        moments, warnings = estimator.estimate(asked)
        return asked.chain.histories.map(_completed, beside=[moments, *asked.sent]), warnings

    items, warnings = answered(question)
    if chain.depots:
        is_sampled = not (chain.events and chain.events.is_planned)  # an event may be one store's alone
        upstream = replace(
            question.chain, histories=question.chain.histories.map(looking_further, is_sampled)
        )
        further, warnings = answered(
            replace(question, chain=upstream, options=options.changed(level_period="week"))
        )
        items = items.map(with_draws, beside=[further, chain.histories, *question.sent])
    return Forecast(items, question.calendar, estimator.is_calibrated, warnings)
