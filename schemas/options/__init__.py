"""Options of the engine. Each field is also a keyword, a flag, a variable and a config key."""

from fillpoint.schemas.options.contract import Contract
from fillpoint.schemas.options.demand import DemandOptions
from fillpoint.schemas.options.jobs import BacktestOptions, InputOptions, PartitionOptions, RefreshOptions
from fillpoint.schemas.options.model import COUNT_DISTRIBUTIONS, ModelOptions
from fillpoint.schemas.options.ordering import (
    AheadOptions,
    OrderOptions,
    ProjectOptions,
    ShelfOptions,
    SimulationOptions,
    Strategy,
)
from fillpoint.schemas.options.plan import DEFAULT_MIN_FILL_RATE, METHODS, Method, PlanOptions, TargetMatrix
from fillpoint.schemas.options.reading import ReadingOptions

SHAPING_OPTIONS = {*PlanOptions.model_fields, *DemandOptions.model_fields} - {"hold_tolerance"}
"""Levels that were set under other values of these say nothing of the next ones."""

__all__ = [
    "COUNT_DISTRIBUTIONS",
    "DEFAULT_MIN_FILL_RATE",
    "METHODS",
    "SHAPING_OPTIONS",
    "AheadOptions",
    "BacktestOptions",
    "Contract",
    "DemandOptions",
    "InputOptions",
    "Method",
    "ModelOptions",
    "OrderOptions",
    "PartitionOptions",
    "PlanOptions",
    "ProjectOptions",
    "ReadingOptions",
    "RefreshOptions",
    "ShelfOptions",
    "SimulationOptions",
    "Strategy",
    "TargetMatrix",
]
