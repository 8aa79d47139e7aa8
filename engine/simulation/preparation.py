"""From items and a run's policy to the rows that `simulate` can play."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Cover,
    Dates,
    Rows,
    SupplierTerms,
    join_exceptions,
    networks_of,
    sort_out,
    weekdays,
)
from fillpoint.engine.models import behind_depots
from fillpoint.engine.numerics import Floats, filled
from fillpoint.engine.partitions import Columnar, Partitions, names_of, rows_of_keys
from fillpoint.engine.sales import History, Periods, daily_sales
from fillpoint.schemas.options import ModelOptions, SimulationOptions

_OF_THE_RUN = Cover, SupplierTerms, Rows.order_cycle_days, Rows.depot_urgency, Rows.bound
COLUMNS_OF_THE_RUN = names_of(
    Columnar,
    Rows.reorder_level,
    Rows.demand_mean,
    Rows.demand_sd,
    Rows.own_demand_mean,
    Rows.own_demand_sd,
    *_OF_THE_RUN,
)
_PAST_DAYS = 364


def with_run(items: Rows, policy: pd.DataFrame) -> Rows:
    """Gives the items a run's levels, and its demand where they have none of their own."""
    planned = Rows(policy).matching(items)
    has_own, is_depot = items.demand_mean > 0, ~np.isnan(planned.own_demand_mean)
    deviation = filled(planned.own_demand_sd, planned.demand_sd)
    return items.changed(
        demand_mean=np.where(has_own, items.demand_mean, filled(planned.customer_mean, 0)),
        demand_sd=np.where(has_own, items.demand_sd, filled(deviation, 0)),
        depot_mean=np.where(is_depot, planned.demand_mean, np.nan),
        depot_sd=np.where(is_depot, planned.demand_sd, np.nan),
        reorder_level=planned.reorder_level,
        **planned.arrays(*_OF_THE_RUN) | items.arrays(SupplierTerms),
    )


def as_a_steady_cycle(items: Rows) -> Rows:
    """Takes the dates out of the items, so that the cycle of a closure, launch or end repeats."""
    is_special = items.cover_reason != ""
    steady = items.without(Cover, Dates).blanked(is_special, Rows.delivery_days, Rows.order_days)
    return steady.changed(
        lead_time_days=np.where(is_special, items.lead_days, items.lead_time_days),
        review_days=np.where(is_special, items.review_cycle_days, items.review_days),
        reorder_level=filled(items.reorder_level, items.current_reorder_level) - items.firm_quantity,
    )


def _with_evaluated_levels(items: Rows) -> Rows:
    return items.changed(evaluated_level=filled(items.reorder_level, 0.0))


def _alone(items: Rows, waits: Rows) -> Rows:
    return items.without(SupplierTerms).changed(
        has_reachable_terms=False,
        lead_time_days=items.lead_time_days + waits.expected_wait_days,
        lead_time_sd_days=np.hypot(items.lead_time_sd_days, waits.wait_sd_days),
    )


def each_alone(items: Partitions[Rows], options: ModelOptions) -> Partitions[Rows]:
    """Uncouples the items for a search: terms go, and the waits at a depot become part of the lead time."""
    return items.map(_alone, beside=[behind_depots(items.map(_with_evaluated_levels), options)])


def playable(items: Rows, settings: SimulationOptions) -> tuple[Rows, pd.DataFrame]:
    """Sorts the items into those that can be simulated, and exceptions."""
    level = items.reorder_level
    is_by_shelf = (settings.strategy == "shelf-only") & ~np.isnan(items.shelf_capacity)
    networks = networks_of(items)
    is_depot = np.zeros(len(items), bool)
    is_stranded = np.zeros(len(items), bool)
    is_depot[networks.depots] = True
    is_stranded[networks.stores] = np.isnan(level[networks.depots])[networks.depot_of_store]
    refusals = [
        (is_stranded, "no-level", "its depot is in no run and has no current_reorder_level"),
        (
            is_depot & bool(settings.safety_stock),
            "depot",
            "a depot keeps its level; only its stores' are searched",
        ),
        ((items.demand_mean == 0) & ~is_depot, "no-demand", "there is nothing to simulate"),
        (
            np.isnan(level) & ~is_by_shelf & (settings.safety_stock is None),
            "no-level",
            "it is in no run and has no current_reorder_level",
        ),
    ]
    if settings.demand == "historical":
        refusals.append(
            (
                (items.history_days < 14) & ~is_depot,
                "no-history",
                "historical demand takes two weeks of sales",
            )
        )
    items, refused = sort_out(items, refusals)
    is_idle = items.demand_mean == 0
    is_idle[networks_of(items).depots] = False
    items, idle = sort_out(items, [(is_idle, "no-demand", "none of its stores can be simulated")])
    return items, join_exceptions([refused, idle])


def past_weeks(history: History, items: Rows, periods: Periods, as_of: int) -> Floats:
    """Gives the daily sales of whole weeks from Monday, with NaN before the week of the first sale."""
    history = history.subset(rows_of_keys(history.series, items))
    end = as_of - int(weekdays(np.array(as_of)))
    sales, _ = daily_sales(history, periods, end - _PAST_DAYS, end)
    week_ends = end - _PAST_DAYS + 7 * (np.arange(_PAST_DAYS) // 7 + 1)
    return np.where(week_ends <= history.series.first_sale[:, None], np.nan, sales)
