"""What the learner knows of a series. Trees go by order alone, so no feature depends on its unit."""

import numpy as np

from fillpoint.engine.forecasting.basis import Basis, Prediction
from fillpoint.engine.numerics import Floats, Numbers, ratio

_RECENT_BLOCKS = (1, 2, 4, 13, 26)
_LONGER_BLOCKS = (13, 52)


def _history(basis: Basis) -> list[Floats]:
    """Gives the features of recent sales: means at several memories, frequency, peaks and silences."""
    (demand, exposure, listed), rate = basis.totals, basis.rate
    columns = [
        ratio(demand[:, -count:].sum(axis=1), listed[:, -count:].sum(axis=1) * rate)
        for count in _RECENT_BLOCKS
    ]
    for count in _LONGER_BLOCKS:
        selling, on_offer = (np.count_nonzero(totals[:, -count:], axis=1) for totals in (demand, listed))
        columns += [selling / np.maximum(on_offer, 1), ratio(demand[:, -count:].max(axis=1, initial=0), rate)]
    year = slice(-_LONGER_BLOCKS[-1], None)
    columns.append(ratio(exposure[:, year].sum(axis=1), listed[:, year].sum(axis=1)))
    return [*columns, basis.facts["silence"], basis.facts["surprise"], basis.facts["gap"]]


def _patterns(basis: Basis) -> list[Floats]:
    """Gives the features of last year, the group's season, level shifts and past errors."""
    smoothed = basis.statistics.smoothed
    stretch = basis.statistics.last_stretch
    last_year = basis.statistics.years_ago[:, 0]
    return [
        ratio(last_year["sold"], last_year["days"] * basis.rate, np.nan),
        basis.season,
        ratio(basis.slow_rate, basis.rate),
        stretch["days"],
        stretch["evidence"].clip(-20, 20),
        (smoothed["errors"] + 1) / (smoothed["error_count"] + 1),
    ]


def _item(basis: Basis) -> list[Floats]:
    """Gives the features of the item: its horizon, rate, cost and pack.

    Cheap and dear goods are bought differently, and so are those that come in large packs.
    """
    cost, pack = basis.statistics.series.unit_cost, basis.statistics.series.case_pack
    purchases = ratio(basis.rate, basis.size)
    return [
        basis.horizon,
        basis.rate,
        basis.size,
        purchases,
        cost,
        cost * basis.rate,
        ratio(pack, basis.size),
    ]


def features_of(basis: Basis, predictions: Prediction) -> Numbers:
    """A row for each series. `predictions` has a row for each forecaster, and their disagreement counts."""
    mean, variance = (side.mean(axis=0) for side in predictions)
    columns = [
        *_history(basis),
        *_patterns(basis),
        *_item(basis),
        *ratio(predictions.mean, mean),
        ratio(predictions.variance.min(axis=0), variance),
        ratio(predictions.variance.max(axis=0), variance),
        ratio(variance, mean**2),
        ratio(variance, mean * basis.size),
    ]
    return np.ascontiguousarray(np.array(columns, np.float32).T)
