"""The simulate command, with its search for safety stocks, and the formulas of the shelf strategies."""

from fillpoint.engine.simulation.chain import outcome_of, playable_series, simulate_series
from fillpoint.engine.simulation.preparation import COLUMNS_OF_THE_RUN, with_run
from fillpoint.engine.simulation.savings import savings_by_store, shelf_table
from fillpoint.engine.simulation.shelf import shelf_of
from fillpoint.engine.simulation.simulator import levels_by_delivery

__all__ = [
    "COLUMNS_OF_THE_RUN",
    "levels_by_delivery",
    "outcome_of",
    "playable_series",
    "savings_by_store",
    "shelf_of",
    "shelf_table",
    "simulate_series",
    "with_run",
]
