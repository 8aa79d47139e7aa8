"""The order rules and the daily stock accounting, under orders, replays and simulations."""

from fillpoint.engine.simulation.preparation import (
    COLUMNS_OF_THE_RUN,
    as_a_steady_cycle,
    each_alone,
    past_weeks,
    playable,
    with_run,
)
from fillpoint.engine.simulation.savings import savings_by_store, shelf_table
from fillpoint.engine.simulation.shelf import shelf_of
from fillpoint.engine.simulation.simulator import (
    levels_by_delivery,
    simulate_partition,
    store_multipliers,
    tabulate,
)

__all__ = [
    "COLUMNS_OF_THE_RUN",
    "as_a_steady_cycle",
    "each_alone",
    "levels_by_delivery",
    "past_weeks",
    "playable",
    "savings_by_store",
    "shelf_of",
    "shelf_table",
    "simulate_partition",
    "store_multipliers",
    "tabulate",
    "with_run",
]
