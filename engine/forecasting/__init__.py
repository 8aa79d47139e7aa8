"""From the cleaned history to the mean and error variance of the demand ahead: fit, predict, combine."""

from fillpoint.engine.forecasting.blend import Weighting
from fillpoint.engine.forecasting.cross_validation import cross_validate, renewal_day, validation_days
from fillpoint.engine.forecasting.forecasts import Forecast, forecast_chain, given_demand
from fillpoint.engine.forecasting.lead_times import with_lead_times
from fillpoint.engine.forecasting.origin import calendar_of, lookback, with_units
from fillpoint.engine.forecasting.overrides import in_the_week, override_matches
from fillpoint.engine.forecasting.planned import as_of_today
from fillpoint.engine.forecasting.realised import realised_demand
from fillpoint.engine.forecasting.statistics import LOST_SALES_DAYS
from fillpoint.engine.forecasting.weeks import outlook_table, weekly_table, weeks_ahead, weeks_in_outlook

__all__ = [
    "LOST_SALES_DAYS",
    "Forecast",
    "Weighting",
    "as_of_today",
    "calendar_of",
    "cross_validate",
    "forecast_chain",
    "given_demand",
    "in_the_week",
    "lookback",
    "outlook_table",
    "override_matches",
    "realised_demand",
    "renewal_day",
    "validation_days",
    "weekly_table",
    "weeks_ahead",
    "weeks_in_outlook",
    "with_lead_times",
    "with_units",
]
