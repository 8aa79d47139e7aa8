"""What a planner should look at after a refresh: the worklist, and what each series' picture shows."""

from fillpoint.engine.review.advice import figure
from fillpoint.engine.review.pictures import picture_series
from fillpoint.engine.review.recent import Recent, recent_sales, with_past_levels
from fillpoint.engine.review.worklist import BEFORE_COLUMNS, make_worklist

__all__ = [
    "BEFORE_COLUMNS",
    "Recent",
    "figure",
    "make_worklist",
    "picture_series",
    "recent_sales",
    "with_past_levels",
]
