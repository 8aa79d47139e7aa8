"""The checks that hold a run back from publication. Each finding is a sentence."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, numbers
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.sales import Calendar, date_of
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.settings import RunSettings
from fillpoint.schemas.summary import RunSummary
from fillpoint.schemas.tables import KEYS

# A forecast rests on at least about this many days, so a move within so many of their deviations is chance.
_DAYS_OF_EVIDENCE, _DEVIATIONS = 28, 4
_LEAST_SHARE_COMPARED = 0.5


def stale_sales(
    inputs: Inputs, calendar: Calendar, settings: RunSettings, live: RunSummary | None, now: datetime.datetime
) -> list[str]:
    """Gives a reason to hold the run if the sales end too long ago, or where the live run's did."""
    assert inputs.as_of is not None
    periods = inputs.chain.trading.periods
    last = int(inputs.sales_days[inputs.sales_days < inputs.as_of][-1])
    silent = calendar.edges[:-1] > last
    # A few slow series can go without a sale for weeks; that is no sign of a broken feed.
    is_unlikely = (
        calendar.is_shut[:, silent].any()
        or calendar.usual[:, silent].sum() > 16
        or not calendar.selling.any()
    )
    if calendar.edges[-1] - periods.end_of(last) > settings.max_stale_days and is_unlikely:
        return [
            f"Sales are stale: the last is of {date_of(last)}, and this run is as of {date_of(inputs.as_of)}."
        ]
    is_undated = not (settings.as_of or settings.time_zone)
    time_limit = datetime.timedelta(periods.days + settings.max_stale_days)
    if is_undated and live and live.as_of == date_of(inputs.as_of) and now - live.started_at > time_limit:
        return [
            "Sales are stale: "
            f"they still end on {date_of(last)}, as in the run of {live.started_at:%Y-%m-%d}."
        ]
    return []


class _Sums(NamedTuple):
    """Over the series of the live run. Demand is a day's, without events."""

    stock_before: float
    stock_now: float
    demand_before: float
    """At the live run's costs, as are the next two."""
    demand_now: float
    demand_variance: float
    demand_at_new_costs: float
    """The live run's."""
    compared_stock: float
    """This run's, of the series that could be compared."""
    whole_stock: float


def _usual_stock(rows: Rows) -> Floats:
    """Estimates the value that each series would hold in an ordinary week, by a rule of thumb."""
    review = rows.review_days
    safety = 2 * rows.demand_sd * np.sqrt(rows.lead_time_days + review)
    mean = rows.demand_mean
    return np.asarray(rows.unit_cost * (safety + (mean * review + rows.case_pack) / 2) * (mean > 0))


def _figures(rows: Rows) -> pd.DataFrame:
    """Gives the figures of each series by which two runs are compared."""
    return rows.frame().assign(
        stock=rows.stock_value,
        usual=_usual_stock(rows),
        demand=rows.customer_mean / np.maximum(rows.event_factor, 0.01),
        deviation=rows.demand_sd,
        cost=rows.unit_cost,
        is_special=1.0 * ((rows.cover_reason != "") | (rows.bound == "last-buy") | ~rows.live),
    )


def _like_with_like(policy: pd.DataFrame, before: pd.DataFrame, skipped: list[str]) -> Integers:
    """Adds up one partition's share of _Sums.

    Where a closure, a launch, an end or a rollout sets a level, the series' usual stock is compared instead.
    """
    both = _figures(Rows(before[~before["store"].isin(skipped)])).merge(
        _figures(Rows(policy)), how="left", on=KEYS, suffixes=("_then", "")
    )
    then, now = (
        {
            name: numbers(both, name + suffix, 0.0)
            for name in ("stock", "usual", "demand", "deviation", "cost", "is_special")
        }
        for suffix in ("_then", "")
    )
    is_special = then["is_special"] + now["is_special"] > 0
    is_comparable = ~is_special | (then["usual"] * now["usual"] > 0)
    is_in_both = is_comparable & both["stock"].notna().to_numpy()
    columns = [
        *(np.where(is_special, side["usual"], side["stock"]) * is_comparable for side in (then, now)),
        *(then["cost"] * side["demand"] * is_in_both for side in (then, now)),
        (then["cost"] * then["deviation"]) ** 2 * is_in_both,
        now["cost"] * then["demand"] * is_in_both,
        now["stock"] * is_comparable,
    ]
    whole = partial_sums(np.zeros(len(policy), np.intp), 1, Rows(policy).stock_value)
    return np.concatenate([partial_sums(np.zeros(len(both), np.intp), 1, *columns), whole])


def jumps(
    policy: Partitions[pd.DataFrame], before: Partitions[pd.DataFrame], settings: RunSettings
) -> tuple[list[str], list[str]]:
    """Compares stock, demand and costs with the live run's.

    Returns the jumps, which hold a run; and a warning if too little could be compared.
    """
    sums = _Sums(*finish_sums(policy.collect(_like_with_like, settings.skip_stores, beside=[before]))[:, 0])
    chance = _DEVIATIONS * np.sqrt(sums.demand_variance / _DAYS_OF_EVIDENCE)
    moves = {
        "Stock jumps": (sums.stock_before, sums.stock_now, 0.0),
        "A day's demand, at cost, jumps": (sums.demand_before, sums.demand_now, chance),
        "The cost of the same day's demand jumps": (sums.demand_before, sums.demand_at_new_costs, 0.0),
    }
    findings = [
        f"{what} from {then:,.0f} to {now:,.0f} ({now / then - 1:+.0%}) for the series of the live run."
        for what, (then, now, least) in moves.items()
        if then > 0
        and max(then, now) > (1 + settings.max_stock_change) * min(then, now)
        and abs(now - then) > least
    ]
    if findings or sums.compared_stock >= _LEAST_SHARE_COMPARED * sums.whole_stock:
        return findings, []
    return [], [
        f"The guard on stock could judge only {sums.compared_stock / sums.whole_stock:.0%} of it, since the "
        "live run has nothing to compare the rest with. Look at the new series before you load their levels."
    ]
