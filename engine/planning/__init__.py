"""One refresh, from sales, items and the previous levels to a plan.

Calibration, backtests, steady levels and rollouts are all built on it.
"""

from fillpoint.engine.planning.backtest import Backtested, Weeks, calibrate_weeks, read_weeks, replay_weeks
from fillpoint.engine.planning.demand import (
    Demand,
    estimate_demand,
    input_findings,
    read_inputs,
    require_goal,
)
from fillpoint.engine.planning.feeds import failing_feeds, feed_finding
from fillpoint.engine.planning.learning import Learnt
from fillpoint.engine.planning.lost_sales import with_known_stockouts
from fillpoint.engine.planning.overrides import judge_factors, unbound_levels
from fillpoint.engine.planning.past_refreshes import history_needed
from fillpoint.engine.planning.pilot import FIGURE_NAMES, judge_pilot
from fillpoint.engine.planning.plans import Planned, make_plan
from fillpoint.engine.planning.rollout import live_stores
from fillpoint.engine.planning.scoring import score_policy
from fillpoint.engine.planning.settled import SETTLED_COLUMNS
from fillpoint.engine.planning.store_record import store_weeks

__all__ = [
    "FIGURE_NAMES",
    "SETTLED_COLUMNS",
    "Backtested",
    "Demand",
    "Learnt",
    "Planned",
    "Weeks",
    "calibrate_weeks",
    "estimate_demand",
    "failing_feeds",
    "feed_finding",
    "history_needed",
    "input_findings",
    "judge_factors",
    "judge_pilot",
    "live_stores",
    "make_plan",
    "read_inputs",
    "read_weeks",
    "replay_weeks",
    "require_goal",
    "score_policy",
    "store_weeks",
    "unbound_levels",
    "with_known_stockouts",
]
