"""The items with their demand, for every command that plans."""

import datetime
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter

import pandas as pd

from fillpoint.engine.forecasting import (
    Forecast,
    calendar_of,
    forecast_chain,
    given_demand,
    outlook_table,
    weekly_table,
    weeks_ahead,
    weeks_in_outlook,
)
from fillpoint.engine.items import Rows, first_and_count, list_exceptions, unused_rows
from fillpoint.engine.partitions import Partitions, stacked
from fillpoint.engine.planning.confidence import missed_promises
from fillpoint.engine.planning.feeds import calendar_findings, unfed_stores
from fillpoint.engine.planning.learning import Learnt, learn
from fillpoint.engine.planning.lost_sales import lost_sales_of
from fillpoint.engine.planning.overrides import review_overrides
from fillpoint.engine.planning.past_refreshes import history_needed
from fillpoint.engine.planning.planners import record_findings, sales_after_the_end, without_like
from fillpoint.engine.planning.rollout import live_stores
from fillpoint.engine.purchasing import with_order_cycles
from fillpoint.engine.sales import Calendar, date_of, day_of
from fillpoint.engine.stockouts import PastLevels
from fillpoint.engine.tables import Inputs, Tables, load
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import InputOptions, RefreshOptions
from fillpoint.schemas.summary import Calibration, Choice, ForecastRecord, LostSales, Overrides
from fillpoint.schemas.tables import ITEMS


@dataclass(frozen=True)
class Demand:
    """All that a plan needs of its inputs. It does not keep the sales, so the workers can free them."""

    forecast: Forecast
    exceptions: Partitions[pd.DataFrame]
    as_of: datetime.date
    stores: list[str]
    depots: dict[str, set[str]]
    columns: set[str]
    warnings: list[str]
    calibration: Calibration | None = None
    choices: list[Choice] = field(default_factory=list)
    weeks: int = 0
    lost_sales: LostSales | None = None
    record: ForecastRecord | None = None
    has_firm_orders: bool = False
    overrides: Overrides | None = None
    learnt: Learnt | None = None

    def by_week(self) -> Partitions[pd.DataFrame] | None:
        """The table of forecast.parquet; None without sales."""
        outlooks = self.forecast.outlooks
        if not (outlooks and self.weeks):
            return None
        return self.items.map(weekly_table, day_of(self.as_of), self.weeks, beside=[outlooks])

    def outlook(self) -> Partitions[pd.DataFrame] | None:
        """Gives the table of outlook.parquet, or None where demand is given and has no dates."""
        outlooks = self.forecast.outlooks
        return self.forecast.items.map(outlook_table, beside=[outlooks]) if outlooks else None

    @property
    def items(self) -> Partitions[Rows]:
        return self.forecast.scaled(self.calibration)


def require_goal(tables: Tables, options: InputOptions) -> None:
    """Stops unless the options, or a column of the items, give a goal."""
    is_stated = options.has_limit or options.shortage_cost
    options.check_goal(() if is_stated else tables.survey(ITEMS, []).columns)


def read_inputs(tables: Tables, options: InputOptions, least_partitions: int = 1) -> Inputs:
    return load(tables, options, partial(history_needed, options), least_partitions=least_partitions)


def input_findings(inputs: Inputs, options: InputOptions) -> tuple[Calendar, list[str]]:
    """Gives the calendar of the sales, and all that looks wrong in the inputs."""
    calendar = calendar_of(inputs.chain, inputs.as_of or 0, options)
    if len(calendar.edges) < 2:
        period = inputs.chain.trading.periods.period
        raise InputError(
            f"the sales hold no whole {period} before the as-of date; check --as-of and --period"
        )
    return calendar, [*inputs.warnings, *calendar_findings(inputs, calendar, cleans=options.is_adaptive)]


def _without_unfed(items: Rows, stores: list[str]) -> tuple[Rows, pd.DataFrame]:
    """Parts from the items, as exceptions, the series of stores that have no sales at all.

    Nothing is known of them, which is not to say that they have no demand.
    """
    is_unknown = (
        items.store.isin(stores)
        & (items.demand_mean == 0)
        & ~items.status.isin(["own-forecast", "not-launched"])
    )
    detail = (
        "its store has no sales, and there is nothing to borrow from; check the feed, or give demand_mean"
    )
    return items[~is_unknown], list_exceptions(items[is_unknown], "no-feed", detail)


def _calibration_findings(calibration: Calibration | None) -> list[str]:
    """Warns of a promise that cannot be trusted, and of promotions that the levels do not cover."""
    if calibration is None:
        return []
    findings = [] if calibration.trusted else [calibration.verdict]
    findings += missed_promises(calibration.scope or "", calibration.scopes)
    on_all, on_base = calibration.all_demand_fill_rate, calibration.delivered_fill_rate
    if on_all is not None and on_base is not None and on_all < on_base - 0.002:
        findings.append(
            f"The levels cover base demand alone. With the days of promotion they deliver {on_all:.1%} of "
            "all demand; give --events to cover those too."
        )
    return findings


def estimate_demand(
    inputs: Inputs,
    options: InputOptions,
    today: datetime.date | None = None,
    earlier: Learnt | None = None,
    past: PastLevels | None = None,
) -> Demand:
    """Forecasts and calibrates the demand, from what the `earlier` refresh learnt and the `past` levels.

    `today` dates a plan without sales. In a rollout, the live stores' history calibrates the forecast.
    """
    chain = inputs.chain
    exceptions = inputs.exceptions
    warnings = list(inputs.warnings)
    stores = chain.trading.stores
    columns = inputs.columns | ({"receipts"} & set(inputs.read))
    as_of = options.as_of or today or datetime.date.today() if inputs.as_of is None else date_of(inputs.as_of)
    chain, blocked = with_order_cycles(chain, day_of(as_of), options)
    columns |= {"order_cycle_days"} if chain.has_terms else set()
    overrides, doubts = review_overrides(chain, day_of(as_of))
    blocked += doubts
    if inputs.as_of is None:
        warnings += blocked
        given = given_demand(chain, day_of(as_of), options)
        return Demand(
            given,
            exceptions,
            as_of,
            stores,
            chain.depots,
            columns,
            warnings,
            has_firm_orders=chain.has_firm_orders,
            overrides=overrides,
        )
    calendar, warnings = input_findings(inputs, options)
    live = live_stores(options, stores, chain.depots, as_of) if isinstance(options, RefreshOptions) else None
    learnt = learn(replace(inputs, chain=chain), options, live, earlier, past)
    weighting, calibration = learnt.weighting, learnt.calibration
    ahead = forecast_chain(chain, inputs.as_of, options, weighting, weeks_in_outlook(chain))
    warnings += blocked + ahead.warnings + _calibration_findings(calibration)
    if unfed := unfed_stores(chain, calendar):
        sorted_out = ahead.items.map(_without_unfed, unfed)
        ahead = replace(ahead, items=sorted_out.map(itemgetter(0)))
        exceptions = stacked(exceptions, sorted_out.map(itemgetter(1)))
    ahead.items.collect(len)  # the stage ends when its work has
    lost = lost_sales_of(ahead.items, had_levels=bool(past)) if options.is_adaptive else None
    if chain.likes is not None:
        unlike = ahead.items.map(without_like)
        exceptions = stacked(exceptions, unlike)
        warnings = warnings + unused_rows(unlike.collect(first_and_count))
    if "end_date" in columns:
        warnings += sales_after_the_end(ahead.items, inputs.as_of)
    return Demand(
        ahead,
        exceptions,
        as_of,
        stores,
        chain.depots,
        columns,
        warnings + record_findings(weighting.record),
        calibration,
        choices=list(weighting.choices),
        weeks=weeks_ahead(chain),
        lost_sales=lost,
        record=weighting.record,
        has_firm_orders=chain.has_firm_orders,
        overrides=overrides,
        learnt=learnt,
    )
