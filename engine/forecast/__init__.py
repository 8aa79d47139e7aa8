"""From a series' history and calendar to the mean and error variance of its demand ahead."""

from fillpoint.engine.forecast.estimators import ESTIMATORS, Forecast, forecast, lookback

__all__ = ["ESTIMATORS", "Forecast", "forecast", "lookback"]
