"""Weekly refreshes over a stretch of history, replayed against what then sold."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting import Weighting, forecast_chain
from fillpoint.engine.items import count_without_level
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.planning.calibration import calibrate
from fillpoint.engine.planning.closed_loop import refresh_in_closed_loop
from fillpoint.engine.planning.confidence import missed_promises
from fillpoint.engine.planning.demand import require_goal
from fillpoint.engine.planning.lost_sales import with_known_stockouts
from fillpoint.engine.planning.past_refreshes import history_needed
from fillpoint.engine.planning.scoring import Replay, replay_weekly
from fillpoint.engine.planning.weekly import WeeklyLevels, level_rows, refresh_weekly
from fillpoint.engine.purchasing import with_order_cycles
from fillpoint.engine.replenishment import WARM_UP_DAYS
from fillpoint.engine.sales import date_of, day_of, series_count
from fillpoint.engine.tables import Inputs, Tables, load
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import BacktestOptions
from fillpoint.schemas.summary import BacktestSummary, Calibration

_USUAL_DAYS = 26 * 7


@dataclass(frozen=True)
class Weeks:
    inputs: Inputs
    dates: list[int]
    end: int
    warnings: list[str]
    calibrations: list[Calibration | None] = field(default_factory=list)
    weightings: list[Weighting] = field(default_factory=list)


def read_weeks(tables: Tables, options: BacktestOptions) -> Weeks:
    """Reads a backtest's tables, and finds the dates of its refreshes."""
    require_goal(tables, options)
    start = day_of(options.from_date) if options.from_date else None
    asked_end = day_of(options.to_date) + 1 if options.to_date else None
    inputs = load(tables, options, partial(history_needed, options), (start or 0, asked_end))
    first = int(inputs.sales_days[0])
    sales_end = inputs.chain.trading.periods.end_of(int(inputs.sales_days[-1]))
    end = min(asked_end or sales_end, sales_end)
    warnings = list(inputs.warnings)
    if asked_end and asked_end > sales_end:
        warnings.append(f"The sales end on {date_of(sales_end - 1)}, so the replay does too.")
    start = start or end - min(_USUAL_DAYS, 7 * (3 * (end - first) // 28))
    if start <= first or end - start <= WARM_UP_DAYS:
        raise InputError(
            f"the sales run from {date_of(first)} to {date_of(end - 1)}; --from must leave some history "
            f"before it, and more than {WARM_UP_DAYS} days after it, since those are not counted"
        )
    return Weeks(inputs, list(range(start, end, 7)), end, warnings)


def calibrate_weeks(weeks: Weeks, options: BacktestOptions) -> Weeks:
    """Calibrates every refresh in advance. Under lost sales, the closed loop does so as it goes."""
    if options.shortages == "lost":
        return weeks
    inputs = weeks.inputs
    # Stock-outs are found once for the whole span. Between snapshots, that draws on later sales too.
    if inputs.stock_history:
        inputs = with_known_stockouts(inputs, options)
    weightings, calibrations = calibrate(
        with_order_cycles(inputs.chain, weeks.dates[0], options)[0], weeks.dates, options
    )
    return replace(weeks, inputs=inputs, calibrations=calibrations, weightings=weightings)


@dataclass(frozen=True)
class Backtested:
    levels: Partitions[pd.DataFrame]
    exceptions: Partitions[pd.DataFrame]
    summary: BacktestSummary


def replay_weeks(weeks: Weeks, options: BacktestOptions) -> Backtested:
    """Refreshes and replays the levels week by week, by the chosen method and with one target for all."""
    chain = weeks.inputs.chain
    dates = weeks.dates
    warnings = list(weeks.warnings)

    def replayed(
        variant: BacktestOptions,
    ) -> tuple[Partitions[WeeklyLevels], Replay, list[Calibration | None], Weighting]:
        """Refreshes and replays the levels under one variant of the options."""
        if options.shortages == "lost":
            levels, calibrations, weighting = refresh_in_closed_loop(weeks.inputs, dates, variant)
        else:
            calibrations, weighting = weeks.calibrations, weeks.weightings[-1]
            levels = refresh_weekly(chain, dates, calibrations, weeks.weightings, variant)
        return levels, replay_weekly(chain, levels, dates, weeks.end, options), calibrations, weighting

    weekly_levels, ours, calibrations, weighting = replayed(options)
    baseline = options.changed(method="uniform", tune=True)
    if not options.has_limit:
        baseline = baseline.changed(target=float(np.clip(ours.overall.promised_fill_rate, 0.01, 0.9999)))
    uniform = ours if options == baseline else replayed(baseline)[1]
    if options.scope != "chain":
        warnings += missed_promises(options.scope, ours.slices[options.scope])
    factors = [found.variance_factor if found else 1.0 for found in calibrations]
    if options.is_adaptive and ours.promoted_units and not (chain.events and chain.events.is_planned):
        warnings.append(
            f"{ours.promoted_units / ours.overall.demand:.1%} of the units were sold on promotion. "
            "The levels cover base demand alone, so what was missed then counts against them here."
        )
    warnings += with_order_cycles(chain, dates[0], options)[1]
    if chain.events:
        warnings += forecast_chain(chain, dates[-1], options, weighting).warnings
    summary = BacktestSummary(
        **ours.overall.model_dump(),
        series=series_count(chain),
        exceptions=sum(weeks.inputs.exceptions.collect(count_without_level)),
        target=options.target,
        from_date=date_of(dates[0]),
        to_date=date_of(weeks.end - 1),
        refreshes=len(dates),
        uniform=uniform.overall,
        changed_share=ours.changed_share,
        hold_cost=ours.hold_cost,
        slices=ours.slices,
        uniform_slices=uniform.slices,
        choices=list(weighting.choices),
        variance_factors=factors if options.is_adaptive else [],
        warnings=warnings,
        settings=options.model_dump(mode="json"),
        inputs=weeks.inputs.sources,
    )
    return Backtested(
        chain.histories.map(level_rows, dates, weeks.end, beside=[weekly_levels]),
        weeks.inputs.exceptions,
        summary,
    )
