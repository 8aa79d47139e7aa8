"""What stores will draw from their depots: their sales further ahead, with their common swings."""

import math
from dataclasses import replace

import numpy as np

from fillpoint.engine.forecasting.origin import Origin, horizon_days
from fillpoint.engine.items import Networks, Rows, delivery_weekdays, networks_of
from fillpoint.engine.numerics import Floats, ratio
from fillpoint.engine.partitions import rows_of_keys
from fillpoint.engine.sales import Calendar, History, sales_between

_BLOCKS, _PRIOR_BLOCKS = 52, 4.0
# Of a depot's stores, about this many are forecast further, and stand in for the others.
_MOST_STORES = 40


def _days_drawn(series: Rows, networks: Networks) -> Floats:
    """Gives, for each store behind a depot, the days of its orders that the depot's level must cover.

    A store that orders in step with its depot has just ordered, so only its later orders count.
    """
    depot, cycle = networks.depots[networks.depot_of_store], series.cycle_days
    horizon, own = horizon_days(series)[depot], np.maximum(cycle[networks.stores], 1)
    has_days = delivery_weekdays(series) > 0
    is_in_step = (own > 1) & (cycle[depot] % own == 0) & ~has_days[networks.stores] & ~has_days[depot]
    return np.where(is_in_step, np.maximum((horizon - 1) // own, 1) * own, horizon)


def looking_further(history: History, is_sampled: bool) -> History:
    """Lengthens each store's horizon by its depot's."""
    series = history.series
    networks = networks_of(history.series)
    is_kept = np.full(len(series), True)
    further = np.zeros(len(series))
    further[networks.stores] = _days_drawn(series, networks)
    if is_sampled:
        rank = np.arange(len(networks.stores)) - networks.starts[networks.depot_of_store]
        is_kept[networks.stores] = (
            rank % -(-np.diff(networks.starts) // _MOST_STORES)[networks.depot_of_store] == 0
        )
    longer = series.for_the_week().changed(lead_time_days=series.lead_time_days + further)
    if series.has(Rows.cover_lead_days):
        longer = longer.changed(cover_lead_days=series.cover_lead_days + further)
    return replace(history, series=longer).subset(is_kept)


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


def with_draws(items: Rows, further: Rows, history: History, origin: Origin) -> Rows:
    """Adds to the items what each store will draw from its depot.

    A store's level looks ahead, so its orders follow the sales, and the error, beyond its own horizon.
    """
    networks = networks_of(items)
    together = np.ones(len(items))
    rows = rows_of_keys(items, further)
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
    return items.changed(
        drawn_mean=drawn(items.demand_mean, further.demand_mean, 0.7),
        drawn_sd=np.sqrt(drawn(items.demand_sd**2, further.demand_sd**2, 1.0)),
        togetherness=together,
    )
