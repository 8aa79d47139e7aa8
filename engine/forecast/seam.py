"""What an estimator is given, and what it must answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Calendar, Chain
from fillpoint.schemas.options import DemandOptions

LOOKBACK_DAYS = 728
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
)

Moments = dict[str, Floats]
"""Columns for a partition's series: `demand_mean` and `demand_sd` a day, and `history_days`.

`status`, as a position in STATUSES, is optional.
"""


@dataclass(frozen=True)
class Question:
    """The calendar ends before `as_of`, and no estimator may look beyond it."""

    chain: Chain
    calendar: Calendar
    as_of: int
    options: DemandOptions


class Estimator(NamedTuple):
    estimate: Callable[[Question], Partitions[Moments]]
    is_calibrated: bool
    """Whether its variance is an error's, which calibration may scale; it then also cleans the sales."""
