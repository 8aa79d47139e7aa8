"""From a series' history and calendar to the mean and error variance of its demand ahead."""

from fillpoint.engine.forecast.estimators import ESTIMATORS, Forecast, forecast
from fillpoint.engine.forecast.lead_times import with_lead_times
from fillpoint.engine.forecast.seam import calendar_of, lookback
from fillpoint.engine.forecast.shrinking import ratio
from fillpoint.engine.forecast.trials import choose, trial_span

__all__ = [
    "ESTIMATORS",
    "Forecast",
    "calendar_of",
    "choose",
    "forecast",
    "lookback",
    "ratio",
    "trial_span",
    "with_lead_times",
]
