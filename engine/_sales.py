"""Levels from frames of sales and items, through the same reader and refresh as the command line."""

from typing import Any

import pandas as pd

from fillpoint.engine._results import Backtest, Plan
from fillpoint.engine.items import distinct_rows
from fillpoint.engine.partitions import Partitions, join_frames, pool_for
from fillpoint.engine.planning import (
    calibrate_weeks,
    estimate_demand,
    failing_feeds,
    feed_finding,
    make_plan,
    read_inputs,
    read_weeks,
    replay_weeks,
    require_goal,
)
from fillpoint.engine.tables import FrameTables, read_frames
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import BacktestOptions, RefreshOptions
from fillpoint.schemas.tables import KEYS, LEVELS


def _gathered(frames: Partitions[pd.DataFrame], order: list[str] = KEYS) -> pd.DataFrame:
    return join_frames(frames.fetch()).sort_values(order, ignore_index=True)


def plan(
    sales: Any,
    items: Any,
    *,
    events: Any = None,
    links: Any = None,
    receipts: Any = None,
    previous: Plan | pd.DataFrame | None = None,
    **options: Any,
) -> Plan:
    """The policy that `fillpoint run` would publish for these sales and items.

    Both are pandas or Dask frames with the columns of docs/inputs.md; Dask frames are planned on the
    current client. `previous` is last week's plan or policy, whose levels are then kept steady.
    `options` are the settings of docs/settings.md, with underscores.

    Raises InputError for a bad frame, bad options or a goal that the bounds rule out.

    >>> sales = pd.DataFrame({"date": pd.date_range("2026-01-05", periods=70), "sku": "tea", "qty": 3})
    >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2})
    >>> plan(sales, items, target=0.98).policy["demand_mean"].round().tolist()
    [3.0]
    """
    checked = RefreshOptions.checked(**options)
    frames = {
        "sales": sales,
        "items": items,
        "events": events,
        "links": links,
        "receipts": receipts,
        "levels": previous.policy if isinstance(previous, Plan) else previous,
    }
    with pool_for(frames.values(), checked.workers) as pool:
        tables, basis = FrameTables(pool, checked, frames), None
        require_goal(tables, checked)
        demand = estimate_demand(inputs := read_inputs(tables, checked), checked)
        calendar = demand.forecast.calendar
        feeds = feed_finding(list(failing_feeds(inputs, calendar, set()).values())) if calendar else []
        del inputs  # the workers can then free the sales
        if tables.has(LEVELS):
            basis = read_frames(pool, tables.survey(LEVELS), len(demand.exceptions))[0].map(distinct_rows)
        planned = make_plan(demand, checked, basis)
        policy, exceptions = (_gathered(planned.tables[name]) for name in ("policy", "exceptions"))
        lead_times = _gathered(far) if (far := planned.tables.get("lead_times")) else None
        days = planned.tables.get("schedule")
        schedule = _gathered(days, ["effective_date", *KEYS]) if days else None
    planned.summary.warnings += feeds
    return Plan(policy, planned.summary, exceptions, schedule, lead_times)


def backtest(
    sales: Any, items: Any, *, events: Any = None, links: Any = None, receipts: Any = None, **options: Any
) -> Backtest:
    """Refresh every week from `from_date` on, and replay the levels against what then sold.

    The frames and options are those of `plan`, and the result is that of `fillpoint backtest`.
    """
    checked, frames = (
        BacktestOptions.checked(**options),
        {"sales": sales, "items": items, "events": events, "links": links, "receipts": receipts},
    )
    if sales is None:
        raise InputError("a backtest replays sales; give them as a frame")
    with pool_for(frames.values(), checked.workers) as pool:
        weeks = read_weeks(FrameTables(pool, checked, frames), checked)
        done = replay_weeks(calibrate_weeks(weeks, checked), checked)
        levels, exceptions = _gathered(done.levels, ["effective_date", *KEYS]), _gathered(done.exceptions)
    return Backtest(levels, done.summary, exceptions)
