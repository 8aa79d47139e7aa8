"""Levels from frames of sales and items, through the same reader and refresh as the command line."""

from typing import Any

import pandas as pd

from fillpoint.engine._results import Backtest, Past, Plan, Posed
from fillpoint.engine.items import distinct_rows
from fillpoint.engine.partitions import Partitions, itself, join_frames, pool_for, split_frame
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
    with_known_stockouts,
)
from fillpoint.engine.review import Recent, recent_sales, with_past_levels
from fillpoint.engine.sales import day_of
from fillpoint.engine.stockouts import REMEMBERED_COLUMNS, Memory, past_levels_of, remembering
from fillpoint.engine.tables import FrameTables, read_frames
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import BacktestOptions, RefreshOptions
from fillpoint.schemas.summary import PlanSummary
from fillpoint.schemas.tables import INPUT_TABLES, KEYS, LEVELS


def _gathered(frames: Partitions[pd.DataFrame], order: list[str] = KEYS) -> pd.DataFrame:
    return join_frames(frames.fetch()).sort_values(order, ignore_index=True)


def _spread(frame: pd.DataFrame, like: Partitions[Any]) -> Partitions[pd.DataFrame]:
    return Partitions.build(like.pool, itself, split_frame(frame, len(like)))


def _memory_after(previous: Plan, like: Partitions[Any]) -> Memory | None:
    """Gives what a plan remembers, with its own policy added.

    One of an earlier release has only its pictures.
    """
    if not isinstance(previous.summary, PlanSummary):
        return None

    memory = None
    if (past := previous._past) and past.memory:
        memory = Memory(past.memory[0], _spread(past.memory[1], like))
    elif past and past.timeline.level_dates:
        memory = Memory(
            list(map(day_of, past.timeline.level_dates)), _spread(past.recent[[*KEYS, "past_levels"]], like)
        )
    return remembering(
        memory, _spread(previous.policy.filter(REMEMBERED_COLUMNS), like), day_of(previous.summary.as_of)
    )


def _kept(recent: Recent, memory: Memory | None) -> Past:
    events = join_frames(recent.events.fetch()) if recent.events else None
    remembered = (memory.dates, join_frames(memory.rows.fetch())) if memory else None
    return Past(recent.timeline, join_frames(recent.rows.fetch()), events, remembered)


def _frames(arguments: dict[str, Any]) -> dict[str, Any]:
    """The tables among a function's arguments, by name."""
    return {table.name: arguments[table.name] for table in INPUT_TABLES if table.name in arguments}


def plan(
    sales: Any,
    items: Any,
    *,
    events: Any = None,
    forecasts: Any = None,
    closures: Any = None,
    suppliers: Any = None,
    links: Any = None,
    receipts: Any = None,
    stock_history: Any = None,
    overrides: Any = None,
    stores: Any = None,
    previous: Plan | pd.DataFrame | None = None,
    **options: Any,
) -> Plan:
    """Gives the policy that `fillpoint run` would publish for these sales and items.

    Parameters
    ----------
    sales, items, events, forecasts, closures, suppliers, links, receipts, stock_history, overrides, stores
        The tables of docs/reference/inputs.md, as pandas or Dask frames.
    previous : Plan or DataFrame
        Last week's plan, whose levels are then kept steady. It also carries the levels of the weeks before,
        from which stock-outs are inferred. Its policy alone only keeps the levels steady.
    **options
        Any setting in docs/reference/settings.md, with underscores.

    Returns
    -------
    Plan
        The policy, its summary, and the series that could not be planned.

    Raises
    ------
    InputError
        For a bad frame, bad options or a goal that the bounds rule out.

    Examples
    --------
    >>> sales = pd.DataFrame({"date": pd.date_range("2026-01-05", periods=70), "sku": "tea", "qty": 3})
    >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2})
    >>> plan(sales, items, target=0.98).policy["demand_mean"].round().tolist()
    [3.0]
    """
    checked = RefreshOptions.checked(**options)
    frames = _frames(locals()) | {"levels": previous.policy if isinstance(previous, Plan) else previous}
    with pool_for(frames.values(), checked.workers) as pool:
        tables = FrameTables(pool, checked, frames)
        basis = None
        require_goal(tables, checked)
        inputs = read_inputs(tables, checked)
        memory = _memory_after(previous, inputs.exceptions) if isinstance(previous, Plan) else None
        past = (
            past_levels_of(inputs.chain.histories, memory, inputs.as_of) if memory and inputs.as_of else None
        )
        inputs = with_known_stockouts(inputs, checked, past)
        earlier = previous._learnt if isinstance(previous, Plan) else None
        demand = estimate_demand(inputs, checked, earlier=earlier, past=past)
        calendar = demand.forecast.calendar
        feeds = feed_finding(list(failing_feeds(inputs, calendar, set()).values())) if calendar else []
        recent = recent_sales(inputs.chain, calendar)
        kept = _kept(with_past_levels(recent, past) if past else recent, memory)
        del inputs  # the workers can then free the sales
        if isinstance(previous, Plan) and isinstance(previous.summary, PlanSummary):
            basis = _spread(previous.policy, demand.exceptions)
        elif tables.has(LEVELS):
            basis = read_frames(pool, tables.survey(LEVELS), len(demand.exceptions))[0].map(distinct_rows)
        planned = make_plan(demand, checked, basis)
        policy, exceptions = (_gathered(planned.tables[name]) for name in ("policy", "exceptions"))
        lead_times = _gathered(far) if (far := planned.tables.get("lead_times")) else None
        days = planned.tables.get("schedule")
        schedule = _gathered(days, ["effective_date", *KEYS]) if days else None
        posed = Posed.of(planned.allocation)
        outlook = _gathered(ahead) if (ahead := demand.outlook()) else None
    planned.summary.warnings += feeds
    return Plan(
        policy, planned.summary, exceptions, schedule, lead_times, posed, kept, outlook, demand.learnt
    )


def forecast(
    sales: Any,
    items: Any,
    *,
    events: Any = None,
    forecasts: Any = None,
    closures: Any = None,
    suppliers: Any = None,
    links: Any = None,
    receipts: Any = None,
    stock_history: Any = None,
    overrides: Any = None,
    stores: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecasts each series' demand in each of the weeks ahead, as in a run's forecast.parquet.

    Parameters
    ----------
    sales, items, events, forecasts, closures, suppliers, links, receipts, stock_history, overrides, stores
        As for `plan`. The weeks reach to the end of the longest protection interval: at least 4, at most 26.
    **options
        Any setting in docs/reference/settings.md. The range is calibrated for the goal, which is
        a target of 95% by default.

    Returns
    -------
    DataFrame
        `store`, `sku`, the first day of the `week`, the expected `quantity`, and an 80% range from `low` to
        `high`. Warnings are in `attrs["warnings"]`; they also name the series that have no forecast.

    Examples
    --------
    >>> sales = pd.DataFrame({"date": pd.date_range("2026-01-05", periods=70), "sku": "tea", "qty": 3})
    >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2})
    >>> forecast(sales, items)["quantity"].round().tolist()
    [21.0, 21.0, 21.0, 21.0]
    """
    if sales is None:
        raise InputError("a forecast is made from sales; give them as a frame")
    has_goal = any(options.get(name) for name in ("target", "budget", "shortage_cost", "scope_targets"))
    checked = RefreshOptions.checked(**options | ({} if has_goal else {"target": 0.95}))
    frames = _frames(locals())
    with pool_for(frames.values(), checked.workers) as pool:
        inputs = with_known_stockouts(read_inputs(FrameTables(pool, checked, frames), checked), checked)
        demand = estimate_demand(inputs, checked)
        by_week = demand.by_week()
        assert by_week is not None
        table = _gathered(by_week, [*KEYS, "week"])
    table.attrs["warnings"] = demand.warnings
    return table


def backtest(
    sales: Any,
    items: Any,
    *,
    events: Any = None,
    forecasts: Any = None,
    closures: Any = None,
    suppliers: Any = None,
    links: Any = None,
    receipts: Any = None,
    stock_history: Any = None,
    overrides: Any = None,
    stores: Any = None,
    **options: Any,
) -> Backtest:
    """Refreshes every week from `from_date` on, and replays the levels against what then sold.

    Parameters
    ----------
    sales, items, events, forecasts, closures, suppliers, links, receipts, stock_history, overrides, stores
        As for `plan`.
    **options
        Any setting in docs/reference/settings.md, with `from_date` and `to_date` for the days to replay.

    Returns
    -------
    Backtest
        Each week's levels, and the summary of `fillpoint backtest`.

    Examples
    --------
    >>> sales = pd.DataFrame({"date": pd.date_range("2026-01-05", periods=70), "sku": "tea", "qty": 3})
    >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2})
    >>> backtest(sales, items, target=0.98).summary.delivered_fill_rate
    1.0
    """
    checked = BacktestOptions.checked(**options)
    frames = _frames(locals())
    if sales is None:
        raise InputError("a backtest replays sales; give them as a frame")
    with pool_for(frames.values(), checked.workers) as pool:
        weeks = read_weeks(FrameTables(pool, checked, frames), checked)
        done = replay_weeks(calibrate_weeks(weeks, checked), checked)
        levels = _gathered(done.levels, ["effective_date", *KEYS])
        exceptions = _gathered(done.exceptions)
    return Backtest(levels, done.summary, exceptions)
