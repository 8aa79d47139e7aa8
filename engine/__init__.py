"""Reorder levels from frames. On pandas frames it imports neither Prefect nor Dask.

Only the names below are public. The sub-packages are private, and may change in any release.
"""

from fillpoint.engine._items import evaluate, optimize
from fillpoint.engine._orders import orders, project
from fillpoint.engine._results import Plan
from fillpoint.engine._sales import backtest, forecast, plan
from fillpoint.schemas import InputError

__all__ = ["InputError", "Plan", "backtest", "evaluate", "forecast", "optimize", "orders", "plan", "project"]
