"""What an estimator is given, and what it must answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecast.lead_times import with_lead_times
from fillpoint.engine.items import numbers
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import InlinePool, Partitions
from fillpoint.engine.sales import Calendar, Chain, History
from fillpoint.schemas.options import DemandOptions
from fillpoint.schemas.summary import Choice

STATUSES = (
    "ok",
    "new",
    "new-store",
    "not-selling",
    "winding-down",
    "dead",
    "no-history",
    "no-demand",
    "own-forecast",
    "replaced",
    "off-season",
)

Moments = dict[str, Any]
"""Columns for a partition's series: `demand_mean` and `demand_sd` a day, and `history_days`.

Optional are `status`, as a position in STATUSES, and `later_mean` and `later_sd` with a column for each
further day of the week.
"""


@dataclass(frozen=True)
class Question:
    """The calendar ends before `as_of`, and no estimator may look beyond it."""

    chain: Chain
    calendar: Calendar
    as_of: int
    options: DemandOptions
    weights: Floats | None = None
    """What the trials chose, by class and estimator."""

    @cached_property
    def sent(self) -> list[Partitions["Question"]]:
        """Itself, to go beside the partitions. It holds the calendar of every store."""
        chain = replace(self.chain, histories=Partitions(InlinePool(), []))
        return [self.chain.histories.shared(replace(self, chain=chain))]


class Estimator(NamedTuple):
    estimate: Callable[[Question], tuple[Partitions[Moments], list[str]]]
    """Also gives warnings."""
    is_calibrated: bool
    """Whether its variance is an error's, which calibration may scale; it then also cleans the sales."""


def lookback(options: DemandOptions, period_days: float, horizon: int) -> int:
    """Two years and the weeks that led up to them; more where periods or lead times are long."""
    return max(min(max(784, round(164 * period_days), 20 * horizon), 3653), 7 * options.window_weeks + 62)


def calendar_of(chain: Chain, as_of: int, options: DemandOptions) -> Calendar:
    return chain.trading.calendar(as_of, lookback(options, chain.trading.periods.days, chain.horizons.mean))


def horizons(series: pd.DataFrame) -> Floats:
    return np.maximum(numbers(series, "lead_time_days") + numbers(series, "review_days"), 1.0)


def codes_of(series: pd.DataFrame) -> tuple[Integers, Integers]:
    return series["store_code"].to_numpy(np.int64, copy=True), series["group_code"].to_numpy(
        np.int64, copy=True
    )


def _with_units(history: History, as_of: int) -> History:
    """Goods count as sold by weight from their first fractional sale on."""
    seen_whole = (history.series["first_fraction"] >= as_of).to_numpy(np.float64)
    return replace(
        history, series=history.series.assign(whole_units=numbers(history.series, "whole_units", seen_whole))
    )


def question_for(
    chain: Chain, as_of: int, options: DemandOptions, choices: Sequence[Choice] = ()
) -> Question:
    weights = np.array([list(choice.weights.values()) for choice in choices]) if choices else None
    chain = with_lead_times(chain, as_of)
    chain = replace(chain, histories=chain.histories.map(_with_units, as_of))
    return Question(chain, calendar_of(chain, as_of, options), as_of, options, weights)
