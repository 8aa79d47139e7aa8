"""The service and stock of one item at a reorder level, and the roots that the search needs."""

from fillpoint.engine.models.adviser import advise_on
from fillpoint.engine.models.backorders import GIVEN
from fillpoint.engine.models.build import (
    ItemModels,
    build_models,
    laws_of,
    lot_sizes,
    undershoot_moments,
    with_model_columns,
)
from fillpoint.engine.models.item import order_chances, outcomes
from fillpoint.engine.models.joint import BUYER, CHOICE, solve_networks
from fillpoint.engine.models.levels import (
    find_uneven,
    least_costs,
    least_levels,
    list_steps,
    move_anchors,
    neighbours,
    solve_levels,
)
from fillpoint.engine.models.network import (
    WAIT_COLUMNS,
    Network,
    build_network,
    with_corrected_waits,
    with_depot_levels,
    without_waits,
)
from fillpoint.engine.models.perishables import shortfall_per_gain, stock_and_waste, table_ends
from fillpoint.engine.models.roots import (
    DEMAND_TAIL,
    MARGINAL_GAIN,
    NEGLIGIBLE_SHORTFALL,
    SHORTFALL,
    blank_anchors,
)
from fillpoint.engine.models.settling import FEEDBACK_COLUMNS, behind_depots, feedback, has_feedback, settle

__all__ = [
    "BUYER",
    "CHOICE",
    "DEMAND_TAIL",
    "FEEDBACK_COLUMNS",
    "GIVEN",
    "MARGINAL_GAIN",
    "NEGLIGIBLE_SHORTFALL",
    "SHORTFALL",
    "WAIT_COLUMNS",
    "ItemModels",
    "Network",
    "advise_on",
    "behind_depots",
    "blank_anchors",
    "build_models",
    "build_network",
    "feedback",
    "find_uneven",
    "has_feedback",
    "laws_of",
    "least_costs",
    "least_levels",
    "list_steps",
    "lot_sizes",
    "move_anchors",
    "neighbours",
    "order_chances",
    "outcomes",
    "settle",
    "shortfall_per_gain",
    "solve_levels",
    "solve_networks",
    "stock_and_waste",
    "table_ends",
    "undershoot_moments",
    "with_corrected_waits",
    "with_depot_levels",
    "with_model_columns",
    "without_waits",
]
