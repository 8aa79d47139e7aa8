"""From items and a run's policy to the rows that `simulate` can play."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    COVER_COLUMNS,
    DATED_COLUMNS,
    TERM_COLUMNS,
    firm_quantities,
    has_label,
    join_exceptions,
    labels,
    lead_days,
    networks_of,
    numbers,
    review_cycle_days,
    sort_out,
    weekdays,
)
from fillpoint.engine.models import behind_depots
from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import History, Periods, daily_sales
from fillpoint.schemas.options import ModelOptions, SimulationOptions
from fillpoint.schemas.tables import KEYS

_OF_THE_RUN = [*COVER_COLUMNS, *TERM_COLUMNS.values(), "order_cycle_days", "depot_urgency", "bound"]
COLUMNS_OF_THE_RUN = [
    *KEYS,
    "reorder_level",
    "demand_mean",
    "demand_sd",
    "own_demand_mean",
    "own_demand_sd",
    *_OF_THE_RUN,
]
_PAST_DAYS = 364


def with_run(items: pd.DataFrame, policy: pd.DataFrame) -> pd.DataFrame:
    """Gives the items a run's levels, and its demand where they have none of their own."""
    planned = items[KEYS].merge(policy, how="left", on=KEYS)
    has_own = numbers(items, "demand_mean") > 0
    demand = {
        name: np.where(
            has_own, numbers(items, name), numbers(planned, f"own_{name}", numbers(planned, name, 0.0))
        )
        for name in ("demand_mean", "demand_sd")
    }
    covers = {
        name: planned[name].array
        for name in _OF_THE_RUN
        if name in planned and not (name in TERM_COLUMNS.values() and name in items)
    }
    is_depot = ~np.isnan(numbers(planned, "own_demand_mean"))
    demand |= {
        f"depot_{name}": np.where(is_depot, numbers(planned, f"demand_{name}"), np.nan)
        for name in ("mean", "sd")
    }
    return items.assign(**demand, **covers, reorder_level=numbers(planned, "reorder_level"))


def as_a_steady_cycle(items: pd.DataFrame) -> pd.DataFrame:
    """Takes the dates out of the items, so that the cycle of a closure, launch or end repeats."""
    is_special = has_label(items, "cover_reason")
    changed = {
        "lead_time_days": np.where(is_special, lead_days(items), numbers(items, "lead_time_days")),
        "review_days": np.where(is_special, review_cycle_days(items), numbers(items, "review_days")),
        **{name: labels(items, name).mask(is_special, "") for name in ("delivery_days", "order_days")},
        "reorder_level": numbers(items, "reorder_level", numbers(items, "current_reorder_level"))
        - firm_quantities(items),
    }
    return items.drop(columns=[*COVER_COLUMNS, *DATED_COLUMNS], errors="ignore").assign(**changed)


def _with_evaluated_levels(items: pd.DataFrame) -> pd.DataFrame:
    return items.assign(evaluated_level=numbers(items, "reorder_level", 0.0))


def _alone(items: pd.DataFrame, waits: pd.DataFrame) -> pd.DataFrame:
    return items.drop(columns=list(TERM_COLUMNS.values()), errors="ignore").assign(
        is_bought_jointly=False,
        lead_time_days=items["lead_time_days"] + numbers(waits, "expected_wait_days", 0.0),
        lead_time_sd_days=np.hypot(items["lead_time_sd_days"], numbers(waits, "wait_sd_days", 0.0)),
    )


def each_alone(items: Partitions[pd.DataFrame], options: ModelOptions) -> Partitions[pd.DataFrame]:
    """Uncouples the items for a search: terms go, and the waits at a depot become part of the lead time."""
    return items.map(_alone, beside=[behind_depots(items.map(_with_evaluated_levels), options)])


def playable(items: pd.DataFrame, settings: SimulationOptions) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sorts the items into those that can be simulated, and exceptions."""
    level = numbers(items, "reorder_level")
    is_by_shelf = (settings.strategy == "shelf-only") & ~np.isnan(numbers(items, "shelf_capacity"))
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
        ((numbers(items, "demand_mean") == 0) & ~is_depot, "no-demand", "there is nothing to simulate"),
        (
            np.isnan(level) & ~is_by_shelf & (settings.safety_stock is None),
            "no-level",
            "it is in no run and has no current_reorder_level",
        ),
    ]
    if settings.demand == "historical":
        refusals.append(
            (
                (numbers(items, "history_days") < 14) & ~is_depot,
                "no-history",
                "historical demand takes two weeks of sales",
            )
        )
    items, refused = sort_out(items, refusals)
    is_idle = numbers(items, "demand_mean") == 0
    is_idle[networks_of(items).depots] = False
    items, idle = sort_out(items, [(is_idle, "no-demand", "none of its stores can be simulated")])
    return items, join_exceptions([refused, idle])


def past_weeks(history: History, items: pd.DataFrame, periods: Periods, as_of: int) -> Floats:
    """Gives the daily sales of whole weeks from Monday, with NaN before the week of the first sale."""
    rows = items[KEYS].merge(history.series[KEYS].reset_index(), on=KEYS)["index"].to_numpy()
    history = history.subset(rows)
    end = as_of - int(weekdays(np.array(as_of)))
    sales, _ = daily_sales(history, periods, end - _PAST_DAYS, end)
    week_ends = end - _PAST_DAYS + 7 * (np.arange(_PAST_DAYS) // 7 + 1)
    return np.where(week_ends <= history.series["first_sale"].to_numpy()[:, None], np.nan, sales)
