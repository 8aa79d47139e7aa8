"""Week after week of refreshes, each starting from the levels of the one before."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Assortment, Levels
from fillpoint.engine.forecasting import Weighting, forecast_chain
from fillpoint.engine.items import by_day
from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.partitions import Partitions, report_progress
from fillpoint.engine.planning.refresh import refresh_days
from fillpoint.engine.sales import Chain, History, date_of
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Calibration
from fillpoint.schemas.tables import KEYS


class WeeklyLevels(NamedTuple):
    """One partition's refreshes so far, an entry for each."""

    levels: list[Floats]
    """With a row for the week, or for each of its days."""
    weights: list[Floats]
    promised: list[Floats]
    """Weight × fill rate."""
    stock: list[Floats]
    """That which the refresh said would be held."""
    lots: Floats
    hold_costs: list[float]


def no_levels(_: History) -> WeeklyLevels:
    return WeeklyLevels([], [], [], [], np.zeros(0), [])


def levels_by_day(assortment: Assortment, levels: Sequence[Levels]) -> Floats:
    """With the firm orders: a row for the week, or one for each of its days.

    `assortment` is the first day's.
    """
    return np.asarray(
        np.array([day.level for day in levels]) + by_day(assortment.items, "firm_quantity", 0.0).T
    )


def _extended(weekly: WeeklyLevels, *days: Any) -> WeeklyLevels:
    """`days` are the levels and the assortment of each allocation, the hold cost and the stock factor."""
    levels, assortments, (hold_cost, stock_factor) = days[:-2:2], days[1:-2:2], days[-2:]
    weights = np.array([assortment.weight for assortment in assortments])
    return WeeklyLevels(
        [*weekly.levels, levels_by_day(assortments[0], levels)],
        [*weekly.weights, weights.mean(axis=0).astype(np.float32)],
        [
            *weekly.promised,
            (weights * (1 - np.array([level.shortfall for level in levels]))).mean(axis=0).astype(np.float32),
        ],
        [
            *weekly.stock,
            (stock_factor * np.mean([level.stock for level in levels], axis=0)).astype(np.float32),
        ],
        assortments[0].records["lot"].copy(),
        [*weekly.hold_costs, hold_cost],
    )


def _repeated(weekly: WeeklyLevels) -> WeeklyLevels:
    return WeeklyLevels._make(
        [*entries, entries[-1]] if isinstance(entries, list) else entries for entries in weekly
    )


def _last_levels(weekly: WeeklyLevels) -> Floats:
    return np.asarray(weekly.levels[-1][0])


def with_refresh(
    weekly: Partitions[WeeklyLevels],
    chain: Chain,
    as_of: int,
    options: InputOptions,
    learnt: tuple[Weighting, Calibration | None],
    *,
    is_first: bool,
) -> Partitions[WeeklyLevels]:
    """Adds the refresh of one date, which starts from the levels of the one before."""
    (weighting, calibration), previous = learnt, None if is_first else weekly.map(_last_levels)
    days = refresh_days(
        forecast_chain(chain, as_of, options, weighting), options, calibration, previous, is_replay=True
    )
    partners: list[Partitions[Any]] = [part for day in days for part in (day.levels, day.problem.assortments)]
    return weekly.map(_extended, days[0].solution.hold_cost, days[0].problem.stock_factor, beside=partners)


def _refresh_weekly(
    chain: Chain,
    dates: list[int],
    calibrations: list[Calibration | None],
    weightings: list[Weighting],
    options: InputOptions,
) -> Partitions[WeeklyLevels]:
    weekly, known = chain.histories.map(no_levels), None
    for week, (as_of, learnt) in enumerate(
        zip(dates, zip(weightings, calibrations, strict=True), strict=True)
    ):
        report_progress(week, len(dates), "weeks")
        # Between two monthly totals a refresh has nothing new to go by.
        if known == (known := (chain.trading.periods.start_of(as_of), learnt)) and not (
            chain.events or chain.suppliers or chain.is_dated
        ):
            weekly = weekly.map(_repeated)
        else:
            weekly = with_refresh(weekly, chain, as_of, options, learnt, is_first=not week)
    return weekly


def _refresh_alone(chain: Chain, *arguments: Any) -> WeeklyLevels:
    return _refresh_weekly(chain, *arguments).fetch()[0]


def refresh_weekly(
    chain: Chain,
    dates: list[int],
    calibrations: list[Calibration | None],
    weightings: list[Weighting],
    options: InputOptions,
) -> Partitions[WeeklyLevels]:
    """A single partition is searched where it lies, since its rounds take less time than their messages."""
    if len(chain.histories) == 1:
        return chain.in_place(_refresh_alone, dates, calibrations, weightings, options)
    return _refresh_weekly(chain, dates, calibrations, weightings, options)


def dated_levels(keys: pd.DataFrame, days: Integers, levels: Floats, is_wanted: Flags) -> pd.DataFrame:
    """`levels` has a row for each of the days."""
    at, row = np.nonzero(is_wanted)
    effective = pd.Series(
        pd.array(list(map(date_of, days)), "date32[pyarrow]").take(at), name="effective_date"
    )
    return pd.concat([effective, keys[KEYS].take(row).reset_index(drop=True)], axis=1).assign(
        reorder_level=levels[at, row] + 0.0
    )


def level_rows(history: History, weekly: WeeklyLevels, dates: list[int], end: int) -> pd.DataFrame:
    """Each refresh's levels, and their changes within its week.

    A series that only its sales reveal has no row before the first of them.
    """
    series, levels, per_week = history.series, np.concatenate(weekly.levels), len(weekly.levels[0])
    refreshed, offset = np.repeat(dates, per_week), np.tile(np.arange(per_week), len(dates))
    exists = series["is_listed"].to_numpy(bool) | (series["first_row"].to_numpy() < refreshed[:, None])
    is_new = (offset == 0)[:, None] | (levels != np.roll(levels, 1, axis=0))
    return dated_levels(
        series, refreshed + offset, levels, exists & is_new & (refreshed + offset < end)[:, None]
    )
