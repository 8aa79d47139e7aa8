"""What a planner should look at after a refresh: the worklist, and what each series' picture shows."""

from fillpoint.engine.review.advice import figure, override_text, series_name
from fillpoint.engine.review.charts import (
    PLAN,
    TODAY,
    UNIFORM,
    Figure,
    Point,
    chart,
    curve_chart,
    plan_chart,
    titled,
)
from fillpoint.engine.review.drawing import Picture, charts_ahead, item_caption, item_charts, stacked_charts
from fillpoint.engine.review.pictures import chosen_store, picture_series
from fillpoint.engine.review.reasons import Prices, causes_of_change
from fillpoint.engine.review.recent import Recent, recent_sales, with_past_levels
from fillpoint.engine.review.worklist import BEFORE_COLUMNS, earlier_rows, make_worklist

__all__ = [
    "BEFORE_COLUMNS",
    "PLAN",
    "TODAY",
    "UNIFORM",
    "Figure",
    "Picture",
    "Point",
    "Prices",
    "Recent",
    "causes_of_change",
    "chart",
    "charts_ahead",
    "chosen_store",
    "curve_chart",
    "earlier_rows",
    "figure",
    "item_caption",
    "item_charts",
    "make_worklist",
    "override_text",
    "picture_series",
    "plan_chart",
    "recent_sales",
    "series_name",
    "stacked_charts",
    "titled",
    "with_past_levels",
]
