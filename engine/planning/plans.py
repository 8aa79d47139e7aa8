"""A refresh as it is published: the policy of live and shadow stores, its exceptions and its summary."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Allocation, Assortment, Checked, describe
from fillpoint.engine.items import Rows, count_without_level
from fillpoint.engine.partitions import Partitions, stacked
from fillpoint.engine.planning.demand import Demand
from fillpoint.engine.planning.lead_times import far_lead_times, lead_time_findings
from fillpoint.engine.planning.lost_sales import with_saving
from fillpoint.engine.planning.overrides import released_after_overrides, with_override_costs
from fillpoint.engine.planning.refresh import levels_in, refresh_days, solved_and_played, with_terms_factors
from fillpoint.engine.planning.rollout import keep_current_levels, live_stores, options_for
from fillpoint.engine.planning.settled import with_last_settling
from fillpoint.engine.planning.weekly import dated_levels, levels_by_day
from fillpoint.engine.purchasing import supplier_cycles
from fillpoint.engine.sales import day_of
from fillpoint.schemas.options import RefreshOptions
from fillpoint.schemas.summary import NOT_MET, Outcome, PlanSummary, Rollout, Summary, Terms

_MOST_UNDELIVERED = 0.005
_PROOF_UNDER_TERMS = (
    "Under suppliers' terms the bound is on plans that order on each supplier's fixed cycle. "
    "The timing and the top-ups of orders are tested by simulation, not proved."
)


@dataclass(frozen=True)
class Planned:
    allocation: Allocation
    """Of the live stores, or while there are none of those in shadow."""
    optimised: Partitions[pd.DataFrame]
    """That allocation's rows of the policy."""
    tables: Mapping[str, Partitions[pd.DataFrame]]
    """`policy`, `exceptions`, and where they apply `shadow`, `schedule` and `lead_times`."""
    summary: PlanSummary


def _marked_live(policy: pd.DataFrame) -> pd.DataFrame:
    return policy.assign(live=True)


def _classes(policy: pd.DataFrame) -> set[str]:
    return set(Rows(policy).demand_class.unique())


def _statuses(policy: pd.DataFrame) -> Counter[str]:
    return Counter(policy["status"].value_counts().to_dict())


def _schedule(assortment: Assortment, *days: Any) -> pd.DataFrame:
    """Lists the levels that change during the week.

    `days` are the levels of each day, and then the first day.
    """
    levels = levels_by_day(assortment, days[:-1])
    return dated_levels(
        assortment.items, days[-1] + np.arange(1, len(levels)), levels[1:], levels[1:] != levels[:-1]
    )


def _terms_findings(terms: Terms) -> list[str]:
    """Warns if simulated orders under the suppliers' terms deliver less than the levels promise."""
    promised, delivered = terms.promised_fill_rate, terms.delivered_fill_rate
    if promised is None or delivered is None or 1 - delivered < 1.25 * (1 - promised) + 0.002:
        return []
    return [
        f"Under the suppliers' terms, simulated orders deliver {delivered:.1%} where the levels promise "
        f"{promised:.1%}. Shelves or caps may leave too little room for a minimum order."
    ]


def _depot_findings(promised: float, delivered: float) -> list[str]:
    """Warns if the stores behind depots get less in simulation than their levels promise."""
    return [
        f"The target is not met in simulation: behind the depots, stores get {delivered:.1%} where the "
        "levels "
        f"promise {promised:.1%}, and no correction has mended that. Look for depots' caps, minimums or "
        "lead times "
        "that leave goods too little life."
    ] * (promised - delivered > _MOST_UNDELIVERED)


def make_plan(
    demand: Demand, options: RefreshOptions, previous: Partitions[pd.DataFrame] | None = None
) -> Planned:
    """Finds the levels of the live stores and of those in shadow, with their tables and summary.

    `previous` is the policy whose levels are held and capped against.
    """
    levels = demand.forecast.items.map(levels_in, beside=[previous]) if previous else None
    forecast = demand.forecast
    if previous:
        forecast = replace(forecast, items=forecast.items.map(released_after_overrides, beside=[previous]))
    live = live_stores(options, demand.stores, demand.depots, demand.as_of)
    is_taken_over = demand.learnt and demand.learnt.as_of < day_of(demand.as_of)
    if previous and demand.depots and is_taken_over and live is None:
        forecast = replace(forecast, items=with_last_settling(forecast.items, previous))
    shadow = [] if live is None else sorted(set(demand.stores) - set(live))

    def solve(
        stores: list[str] | None, side_options: RefreshOptions
    ) -> tuple[Allocation, Partitions[pd.DataFrame], Summary]:
        """Solves and checks one side of the rollout, and gives its allocation, policy and summary."""
        days_of = partial(refresh_days, forecast, side_options, previous=levels, stores=stores)
        (allocation, *later), checked = solved_and_played(days_of, demand.calibration, has_terms=has_terms)
        played.append(checked or Checked(Terms(), None))
        if (later or demand.has_firm_orders) and stores is live:
            days = [day.levels for day in (allocation, *later)]
            tables["schedule"] = allocation.problem.assortments.map(
                _schedule, day_of(demand.as_of), beside=days
            )
        return allocation, *describe(allocation, demand.columns)

    tables = {"exceptions": demand.exceptions}
    outcome = None
    played, has_terms = list[Checked](), "order_cycle_days" in demand.columns
    if live != []:
        allocation, optimised, summary = solve(live, options_for(options, shadow))
        tables["policy"] = optimised.map(_marked_live)
    if shadow:
        side_options = options_for(options, live or [])
        if live and options.budget:
            # A budget is for the live stores; the others are shown at the service that it buys.
            side_options = side_options.changed(budget=None, target=min(summary.fill_rate, 1 - 1e-6))
        waiting, tables["shadow"], would_be = solve(shadow, side_options)
        kept = tables["shadow"].map(keep_current_levels, options, beside=[waiting.problem.assortments])
        policy = kept.map(itemgetter(0))
        if not live:
            allocation, optimised, summary = waiting, tables["shadow"], would_be
        tables["policy"] = stacked(tables["policy"], policy) if live else policy
        tables["exceptions"] = stacked(demand.exceptions, kept.map(itemgetter(1)))
        outcome = Outcome(**would_be.model_dump(include=set(Outcome.model_fields)))
    if demand.overrides:
        tables["policy"] = tables["policy"].map(
            with_override_costs, options, summary.implied_shortage_cost or 0.0
        )
    warnings = [*demand.warnings, *summary.warnings]
    if (
        options.level_period == "week"
        and "schedule" in tables
        and (falls := sum(tables["schedule"].collect(len)))
    ):
        warnings.append(
            f"Levels fall {falls:,} times during the week, as firm orders go out. The schedule has the days; "
            "orders follows it, and export --on gives the levels of a day."
        )
    if "receipts" in demand.columns:
        tables["lead_times"] = tables["policy"].map(far_lead_times)
        warnings += lead_time_findings(tables["lead_times"])
    (terms, behind_depots), calibration = played[0], demand.calibration
    if has_terms:
        terms.suppliers = supplier_cycles(allocation)
        summary.proof = f"{summary.proof} {_PROOF_UNDER_TERMS}".strip()
        warnings += _terms_findings(terms)
    if summary.depots and behind_depots:
        summary.depots.promised_fill_rate, summary.depots.delivered_fill_rate = behind_depots
        warnings += _depot_findings(*behind_depots)
        if calibration and (doubts := [warning for warning in warnings if warning.startswith(NOT_MET)]):
            calibration = calibration.model_copy(
                update={"trusted": False, "verdict": f"{calibration.verdict} {doubts[0]}"}
            )
    classes = set().union(*optimised.collect(_classes))
    factors = with_terms_factors(demand.calibration, terms)
    whole = PlanSummary(
        **summary.model_dump(exclude={"warnings", "exceptions"}),
        as_of=demand.as_of,
        refresh_days=math.ceil(calendar.block_days) if (calendar := demand.forecast.calendar) else 7,
        promised_fill_rate=summary.fill_rate - allocation.raised_by,
        promised_stock_value=summary.stock_value * factors.stock_factor,
        promised_waste_value=summary.waste_value * factors.waste_factor,
        terms=terms if has_terms else None,
        exceptions=sum(tables["exceptions"].collect(count_without_level)),
        statuses=dict(sum(tables["policy"].collect(_statuses), Counter()).most_common()),
        choices=[choice for choice in demand.choices if choice.name in classes],
        calibration=calibration,
        lost_sales=demand.lost_sales and with_saving(demand.lost_sales, demand.items, options, calibration),
        forecasts=demand.record,
        overrides=demand.overrides,
        rollout=None if live is None else Rollout(live_stores=live, shadow_stores=shadow, shadow=outcome),
        warnings=warnings,
    )
    return Planned(allocation, optimised, tables, whole)
