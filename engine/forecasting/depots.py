"""What stores will draw from their depots: their sales further ahead, with their common swings."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.origin import Origin, horizon_days
from fillpoint.engine.items import Networks, cycle_days, delivery_weekdays, networks_of, numbers
from fillpoint.engine.numerics import Floats, ratio
from fillpoint.engine.sales import Calendar, History, sales_between

_BLOCKS, _PRIOR_BLOCKS = 52, 4.0
# Of a depot's stores, about this many are forecast further, and stand in for the others.
_MOST_STORES = 40


def _days_drawn(series: pd.DataFrame, networks: Networks) -> Floats:
    """Gives, for each store behind a depot, the days of its orders that the depot's level must cover.

    A store that orders in step with its depot has just ordered, so only its later orders count.
    """
    depot, cycle = networks.depots[networks.depot_of_store], cycle_days(series)
    horizon, own = horizon_days(series)[depot], np.maximum(cycle[networks.stores], 1)
    has_days = delivery_weekdays(series) > 0
    is_in_step = (own > 1) & (cycle[depot] % own == 0) & ~has_days[networks.stores] & ~has_days[depot]
    return np.where(is_in_step, np.maximum((horizon - 1) // own, 1) * own, horizon)


def looking_further(history: History, is_sampled: bool) -> History:
    """Lengthens each store's horizon by its depot's. The column `row` says where a series came from."""
    series = history.series
    networks = networks_of(history.series)
    is_kept = np.full(len(series), True)
    further = np.zeros(len(series))
    further[networks.stores] = _days_drawn(series, networks)
    longer = {
        name: numbers(series, name) + further
        for name in series
        if re.fullmatch("lead_time_days|cover_lead_days", name)
    }
    if is_sampled:
        rank = np.arange(len(networks.stores)) - networks.starts[networks.depot_of_store]
        is_kept[networks.stores] = (
            rank % -(-np.diff(networks.starts) // _MOST_STORES)[networks.depot_of_store] == 0
        )
    return replace(
        history,
        series=series.drop(columns=series.filter(regex=r"^cover_.*_\d$")).assign(
            **longer, row=np.arange(len(series))
        ),
    ).subset(is_kept)


def _togetherness(history: History, networks: Networks, calendar: Calendar, horizon: int) -> Floats:
    """How far each depot's stores rise and fall together; 1 where they are independent.

    It is the squared change of their summed sales from one stretch to the next, over the sum of their own
    squared changes.
    """
    stride = max(round(7 * math.ceil(horizon / 7) / calendar.period_days), 1)
    edges = calendar.edges[::-stride][: _BLOCKS + 1][::-1].copy()
    if len(edges) < 3:
        return np.ones(len(networks.depots))
    change = np.diff(sales_between(history.subset(networks.stores), edges)[0])
    summed, apart = (np.add.reduceat(side, networks.starts[:-1]) for side in (change, change**2))
    seen = ratio(summed**2, apart, 0.0).sum(axis=1)
    return np.asarray(np.maximum((seen + _PRIOR_BLOCKS) / ((apart > 0).sum(axis=1) + _PRIOR_BLOCKS), 1))


def with_draws(items: pd.DataFrame, further: pd.DataFrame, history: History, origin: Origin) -> pd.DataFrame:
    """Adds to the items what each store will draw from its depot.

    A store's level looks ahead, so its orders follow the sales, and the error, beyond its own horizon.
    """
    networks = networks_of(items)
    together = np.ones(len(items))
    rows = further["row"].to_numpy()
    home = np.zeros(len(items), np.intp)
    near = horizon_days(items)[rows]
    far = horizon_days(further)
    home[networks.stores] = 1 + networks.depot_of_store

    def drawn(in_store: Floats, whole: Floats, least: float) -> Floats:
        """Gives a figure's daily mean beyond the store's own horizon, and at least a share of the whole."""
        beyond = np.maximum(ratio(whole * far - in_store[rows] * near, far - near, whole), least * whole)
        # In whole numbers, so that the order of the stores cannot matter.
        sums = np.array(
            [
                np.bincount(home[rows], np.rint(1e6 * side), 1 + len(networks.depots))
                for side in (beyond, in_store[rows])
            ]
        )
        found = in_store * ratio(sums[0], sums[1])[home]
        found[rows] = beyond
        return np.asarray(found)

    if len(networks.depots):
        together[networks.depots] = _togetherness(
            history, networks, origin.calendar, origin.chain.horizons.mean
        )
    return items.assign(
        drawn_mean=drawn(numbers(items, "demand_mean"), numbers(further, "demand_mean"), 0.7),
        drawn_sd=np.sqrt(drawn(numbers(items, "demand_sd") ** 2, numbers(further, "demand_sd") ** 2, 1.0)),
        togetherness=together,
    )
