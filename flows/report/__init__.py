"""The pages and texts that people read."""

from fillpoint.flows.report.breakdowns import Breakdowns, break_down
from fillpoint.flows.report.checks import check_text
from fillpoint.flows.report.explanation import explain_series, model_options, stored_pictures
from fillpoint.flows.report.highlights import Highlights, pick_highlights
from fillpoint.flows.report.pages import backtest_page, curve_page, item_page, run_page
from fillpoint.flows.report.projection import projection_page, projection_text
from fillpoint.flows.report.texts import as_markdown, backtest_text, money, run_text, table, with_warnings

__all__ = [
    "Breakdowns",
    "Highlights",
    "as_markdown",
    "backtest_page",
    "backtest_text",
    "break_down",
    "check_text",
    "curve_page",
    "explain_series",
    "item_page",
    "model_options",
    "money",
    "pick_highlights",
    "projection_page",
    "projection_text",
    "run_page",
    "run_text",
    "stored_pictures",
    "table",
    "with_warnings",
]
