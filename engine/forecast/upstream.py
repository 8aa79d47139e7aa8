"""What stores will draw from their depots: their sales further ahead, with their common swings."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from fillpoint.engine.forecast.seam import Question, horizons
from fillpoint.engine.forecast.shrinking import ratio
from fillpoint.engine.items import Networks, networks_of, numbers
from fillpoint.engine.numerics import Floats
from fillpoint.engine.sales import Calendar, History, sales_between

_BLOCKS, _PRIOR_BLOCKS = 52, 4.0


def looking_further(history: History) -> History:
    """Each store's horizon runs on through its depot's."""
    series, networks = history.series, networks_of(history.series)
    lead_time = numbers(series, "lead_time_days")
    lead_time[networks.stores] += horizons(series)[networks.depots][networks.depot_of_store]
    return replace(history, series=series.assign(lead_time_days=lead_time))


def _togetherness(history: History, networks: Networks, calendar: Calendar, horizon: int) -> Floats:
    """The squared change of each depot's summed sales from one stretch to the next, over the sum of its
    stores' squared changes. It is 1 for independent stores.
    """
    period_days = (calendar.edges[-1] - calendar.edges[0]) / max(len(calendar.edges) - 1, 1)
    stride = max(round(7 * math.ceil(horizon / 7) / max(period_days, 1)), 1)
    edges = calendar.edges[::-stride][: _BLOCKS + 1][::-1].copy()
    if len(edges) < 3:
        return np.ones(len(networks.depots))
    change = np.diff(sales_between(history.subset(networks.stores), edges)[0])
    summed, apart = (np.add.reduceat(own, networks.starts[:-1]) for own in (change, change**2))
    seen = ratio(summed**2, apart, 0.0).sum(axis=1)
    return np.asarray(np.maximum((seen + _PRIOR_BLOCKS) / ((apart > 0).sum(axis=1) + _PRIOR_BLOCKS), 1))


def with_draws(
    items: pd.DataFrame, further: pd.DataFrame, history: History, question: Question
) -> pd.DataFrame:
    """A store's level looks ahead, so its orders follow the sales, and the error, beyond its own horizon."""
    networks, together = networks_of(items), np.ones(len(items))
    near, far = horizons(items), horizons(further)

    def beyond(own: Floats, whole: Floats) -> Floats:
        return ratio(whole * far - own * near, far - near, whole)

    mean, variance = numbers(further, "demand_mean"), numbers(further, "demand_sd") ** 2
    if len(networks.depots):
        together[networks.depots] = _togetherness(
            history, networks, question.calendar, question.chain.horizons.mean
        )
    return items.assign(
        drawn_mean=np.maximum(beyond(numbers(items, "demand_mean"), mean), 0.7 * mean),
        drawn_sd=np.sqrt(np.maximum(beyond(numbers(items, "demand_sd") ** 2, variance), variance)),
        togetherness=together,
    )
