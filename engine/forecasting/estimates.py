"""The demand to plan for, as either estimator gives it for one partition."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from fillpoint.engine.forecasting.event_days import Covered
from fillpoint.engine.numerics import Floats, Integers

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
    "launch",
    "not-launched",
    "ended",
)


class Estimate(NamedTuple):
    mean: Floats
    """Demand a day, by series and level: one for the week, or one for each of its days."""
    variance: Floats
    """Of the error over the horizon, a day."""
    status: Integers
    """Positions in STATUSES."""
    columns: Mapping[str, ArrayLike]
    """What else the policy and the worklist show of each series."""
    weekly_factor: Floats | None = None
    """By series and week ahead: its demand against `mean`."""
    stated_uplift: Covered | None = None
    """By series and level: what stated uplifts do to the planner's own mean."""
    weekly_stated_uplift: Covered | None = None
