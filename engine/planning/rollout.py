"""Live and shadow stores. Each set has a solve of its own, so the target holds over the live ones."""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Assortment, measure_levels, with_depot_figures
from fillpoint.engine.items import Scopes, check_names, list_exceptions
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import filled
from fillpoint.schemas.options import ModelOptions, RefreshOptions


def live_stores(
    options: RefreshOptions, stores: list[str], depots: Mapping[str, set[str]], as_of: datetime.date
) -> list[str] | None:
    """Lists the stores that are live on a date, or gives None where all are.

    Stores of later waves need not exist yet. A depot goes live with its first store.
    """
    if not options.live_stores and not options.waves:
        return None
    started = [wave for start, wave in options.waves.items() if datetime.date.fromisoformat(start) <= as_of]
    live = sorted(
        {*options.live_stores, *(store for wave in started for store in wave)} - set(options.skip_stores)
    )
    check_names(Scopes("store", stores), live, "the rollout")
    return sorted({*live, *(depot for depot, supplied in depots.items() if supplied.intersection(live))})


def options_for(options: RefreshOptions, absent: list[str]) -> RefreshOptions:
    """Targets and minimums of stores that are in the other solve are not unknown names."""
    changes = {}
    if options.scope == "store":
        changes["scope_targets"] = {
            name: rate for name, rate in options.scope_targets.items() if name not in absent
        }
    if options.minimum_per == "store":
        changes["minimums"] = {name: rate for name, rate in options.minimums.items() if name not in absent}
    return options.changed(**changes)


def keep_current_levels(
    planned: pd.DataFrame, assortment: Assortment, options: ModelOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Gives the policy of shadow series at the levels they have now, and lists those without one."""
    items = assortment.items
    level = filled(items.current_reorder_level, items.previous_level)
    has_level = ~np.isnan(level)
    kept = items[has_level]
    columns = measure_levels(kept, build_models(kept, options), level[has_level])
    detail = (
        "its store is in shadow and it has no current_reorder_level to keep; its plan is in shadow.parquet"
    )
    return (
        with_depot_figures(planned[has_level].assign(**columns), kept).assign(
            status="shadow", bound="", live=False
        ),
        list_exceptions(items[~has_level], "shadow", detail),
    )
