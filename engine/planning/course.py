"""Week after week of refreshes, each starting from the levels of the one before."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Assortment, Levels
from fillpoint.engine.forecast import forecast
from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.planning.refresh import refresh
from fillpoint.engine.sales import Chain, History, date_of
from fillpoint.schemas.options import InputOptions


class Course(NamedTuple):
    """One partition's refreshes so far, an entry for each."""

    levels: list[Floats]
    weights: list[Floats]
    promised: list[Floats]
    """Weight × fill rate."""
    lots: Floats
    hold_costs: list[float]


def _no_course(_: History) -> Course:
    return Course([], [], [], np.zeros(0), [])


def _extended(course: Course, levels: Levels, assortment: Assortment, hold_cost: float) -> Course:
    weight = assortment.weight
    return Course(
        [*course.levels, levels.level],
        [*course.weights, weight.astype(np.float32)],
        [*course.promised, (weight * (1 - levels.shortfall)).astype(np.float32)],
        assortment.records["lot"].copy(),
        [*course.hold_costs, hold_cost],
    )


def _last_levels(course: Course) -> Floats:
    return course.levels[-1]


def _refresh_weekly(
    chain: Chain, dates: list[int], factors: list[float], options: InputOptions
) -> Partitions[Course]:
    courses, previous = chain.histories.map(_no_course), None
    for as_of, factor in zip(dates, factors, strict=True):
        allocation = refresh(forecast(chain, as_of, options), options, factor, previous, is_replay=True)
        partners: list[Partitions[Any]] = [allocation.levels, allocation.problem.assortments]
        courses = courses.map(_extended, allocation.solution.hold_cost, beside=partners)
        previous = courses.map(_last_levels)
    return courses


def _refresh_alone(chain: Chain, *arguments: Any) -> Course:
    return _refresh_weekly(chain, *arguments).fetch()[0]


def refresh_weekly(
    chain: Chain, dates: list[int], factors: list[float], options: InputOptions
) -> Partitions[Course]:
    """A single partition is searched where it lies, since its rounds take less time than their messages."""
    if len(chain.histories) == 1:
        return chain.in_place(_refresh_alone, dates, factors, options)
    return _refresh_weekly(chain, dates, factors, options)


def level_rows(history: History, course: Course, dates: list[int]) -> pd.DataFrame:
    """A series that only its sales reveal has no row before the first of them."""
    series = history.series
    week, row = np.nonzero(
        series["is_listed"].to_numpy(bool) | (series["first_row"].to_numpy() < np.array(dates)[:, None])
    )
    effective = pd.array(list(map(date_of, dates)), "date32[pyarrow]").take(week)
    keys = series[["store", "sku"]].take(row).reset_index(drop=True)
    return pd.concat([pd.Series(effective, name="effective_date"), keys], axis=1).assign(
        reorder_level=np.array(course.levels)[week, row] + 0.0
    )
