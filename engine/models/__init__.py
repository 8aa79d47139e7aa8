"""The service and stock of one item at a reorder level, and the roots that the search needs."""

from fillpoint.engine.models.adviser import advise_on
from fillpoint.engine.models.build import (
    DAYS_PER_YEAR,
    ItemModels,
    build_models,
    lot_sizes,
    undershoot_moments,
)
from fillpoint.engine.models.item import order_chances, outcomes
from fillpoint.engine.models.levels import find_uneven, list_steps, move_anchors, neighbours, solve_levels
from fillpoint.engine.models.roots import (
    DEMAND_TAIL,
    MARGINAL_GAIN,
    NEGLIGIBLE_SHORTFALL,
    SHORTFALL,
    blank_anchors,
)

__all__ = [
    "DAYS_PER_YEAR",
    "DEMAND_TAIL",
    "MARGINAL_GAIN",
    "NEGLIGIBLE_SHORTFALL",
    "SHORTFALL",
    "ItemModels",
    "advise_on",
    "blank_anchors",
    "build_models",
    "find_uneven",
    "list_steps",
    "lot_sizes",
    "move_anchors",
    "neighbours",
    "order_chances",
    "outcomes",
    "solve_levels",
    "undershoot_moments",
]
