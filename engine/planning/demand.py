"""The items with their demand, for every command that plans."""

import datetime
from dataclasses import dataclass, replace
from operator import itemgetter

import pandas as pd

from fillpoint.engine.forecast import Forecast, forecast
from fillpoint.engine.items import list_exceptions
from fillpoint.engine.partitions import Partitions, stacked
from fillpoint.engine.planning.calibration import calibrate, history_needed, target_to_calibrate
from fillpoint.engine.planning.rollout import live_stores
from fillpoint.engine.sales import History, date_of
from fillpoint.engine.tables import Inputs, Tables, load
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.options import InputOptions, RefreshOptions
from fillpoint.schemas.summary import Calibration


@dataclass(frozen=True)
class Demand:
    """All that a plan needs of its inputs. It does not keep the sales, so the workers can free them."""

    forecast: Forecast
    exceptions: Partitions[pd.DataFrame]
    as_of: datetime.date
    stores: list[str]
    columns: set[str]
    warnings: list[str]
    calibration: Calibration | None = None

    @property
    def variance_factor(self) -> float:
        return self.calibration.variance_factor if self.calibration else 1.0

    @property
    def items(self) -> Partitions[pd.DataFrame]:
        return self.forecast.scaled(self.variance_factor)


def read_inputs(tables: Tables, options: InputOptions, least_partitions: int = 1) -> Inputs:
    return load(tables, options, history_needed(options), least_partitions=least_partitions)


def _as_given(history: History) -> pd.DataFrame:
    return history.series


def _without_unfed(items: pd.DataFrame, stores: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Nothing is known of them, which is not to say that they have no demand."""
    is_unknown = (
        items["store"].isin(stores) & (items["demand_mean"] == 0) & (items["status"] != "own-forecast")
    )
    detail = (
        "its store has no sales, and there is nothing to borrow from; check the feed, or give demand_mean"
    )
    return items[~is_unknown], list_exceptions(items[is_unknown], "no-feed", detail)


def estimate_demand(inputs: Inputs, options: InputOptions, today: datetime.date | None = None) -> Demand:
    """`today` dates a plan without sales. In a rollout, the live stores' history calibrates the forecast."""
    chain, exceptions, warnings = inputs.chain, inputs.exceptions, list(inputs.warnings)
    stores, period = chain.trading.stores, chain.trading.periods.period
    if inputs.as_of is None:
        as_of = options.as_of or today or datetime.date.today()
        return Demand(
            Forecast(chain.histories.map(_as_given)), exceptions, as_of, stores, inputs.columns, warnings
        )
    ahead, calibration, as_of = forecast(chain, inputs.as_of, options), None, date_of(inputs.as_of)
    calendar = ahead.calendar
    if calendar is None or len(calendar.edges) < 2:
        raise InputError(
            f"the sales hold no whole {period} before the as-of date; check --as-of and --period"
        )
    if target := target_to_calibrate(chain, inputs.as_of, options):
        live = live_stores(options, stores, as_of) if isinstance(options, RefreshOptions) else None
        (calibration,) = calibrate(chain, [inputs.as_of], options, target, live or None)
        warnings += [] if calibration.trusted else [calibration.verdict]
    if calendar.ends_unfinished:
        last = date_of(calendar.edges[-2])
        fate = "it is left out" if ahead.is_calibrated else f"to leave it out, give --as-of {last}"
        warnings.append(f"The last {period} of the sales, {last}, looks unfinished; {fate}.")
    unfed = [store for store, selling in zip(stores, calendar.selling, strict=True) if not selling.any()]
    if unfed and len(unfed) < len(stores):
        warnings.append(f"There are no sales of {named(unfed)}. If a store is not new, its feed is missing.")
        sorted_out = ahead.items.map(_without_unfed, unfed)
        ahead = replace(ahead, items=sorted_out.map(itemgetter(0)))
        exceptions = stacked(exceptions, sorted_out.map(itemgetter(1)))
    ahead.items.collect(len)  # the stage ends when its work has
    return Demand(ahead, exceptions, as_of, stores, inputs.columns, warnings, calibration)
