"""Shares service out over an assortment by one distributed search on λ, and writes the policy."""

from fillpoint.engine.allocation.allocating import allocate
from fillpoint.engine.allocation.allocation import Allocation
from fillpoint.engine.allocation.assortment import Assortment, Levels, item_weights
from fillpoint.engine.allocation.bounds import protected_demand
from fillpoint.engine.allocation.bracket import Bracket
from fillpoint.engine.allocation.checking import Checked, play_plan
from fillpoint.engine.allocation.compare import compare_methods, stock_with_depots_held
from fillpoint.engine.allocation.correcting import needs_correction
from fillpoint.engine.allocation.curve import curve_of_plan, efficient_curve
from fillpoint.engine.allocation.goal import Goal, Totals, add_up
from fillpoint.engine.allocation.playing import as_policy
from fillpoint.engine.allocation.policy import measure_levels, with_depot_figures
from fillpoint.engine.allocation.problem import pose
from fillpoint.engine.allocation.ranks import log_scores, top_cuts
from fillpoint.engine.allocation.summary import describe, describe_unassessed

__all__ = [
    "Allocation",
    "Assortment",
    "Bracket",
    "Checked",
    "Goal",
    "Levels",
    "Totals",
    "add_up",
    "allocate",
    "as_policy",
    "compare_methods",
    "curve_of_plan",
    "describe",
    "describe_unassessed",
    "efficient_curve",
    "item_weights",
    "log_scores",
    "measure_levels",
    "needs_correction",
    "play_plan",
    "pose",
    "protected_demand",
    "stock_with_depots_held",
    "top_cuts",
    "with_depot_figures",
]
