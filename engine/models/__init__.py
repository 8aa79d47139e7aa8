"""The service and stock of one item at a reorder level, and the roots that the search needs."""

from fillpoint.engine.models.adviser import advise_on
from fillpoint.engine.models.build import build_models, lot_sizes, undershoot_moments, with_model_columns
from fillpoint.engine.models.item_models import ItemModels
from fillpoint.engine.models.joint import BUYER, CHOICE
from fillpoint.engine.models.network import (
    Network,
    build_network,
    with_corrected_waits,
    with_depot_levels,
    without_waits,
)
from fillpoint.engine.models.roots import (
    DEMAND_TAIL,
    MARGINAL_GAIN,
    NEGLIGIBLE_SHORTFALL,
    SHORTFALL,
    blank_anchors,
)
from fillpoint.engine.models.settling import (
    behind_depots,
    feedback,
    has_feedback,
    settle,
    with_depots_at_cover,
)

__all__ = [
    "BUYER",
    "CHOICE",
    "DEMAND_TAIL",
    "MARGINAL_GAIN",
    "NEGLIGIBLE_SHORTFALL",
    "SHORTFALL",
    "ItemModels",
    "Network",
    "advise_on",
    "behind_depots",
    "blank_anchors",
    "build_models",
    "build_network",
    "feedback",
    "has_feedback",
    "lot_sizes",
    "settle",
    "undershoot_moments",
    "with_corrected_waits",
    "with_depot_levels",
    "with_depots_at_cover",
    "with_model_columns",
    "without_waits",
]
