"""One refresh: from the demand ahead and the previous levels to the next levels."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import Allocation, Checked, allocate, play_plan
from fillpoint.engine.forecasting import Forecast
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats, filled
from fillpoint.engine.partitions import Partitions, rows_of_keys
from fillpoint.schemas.options import InputOptions, PlanOptions
from fillpoint.schemas.summary import Calibration, Terms


def levels_in(items: Rows, policy: pd.DataFrame) -> Floats:
    """Gives each item's level in another policy, or NaN."""
    return np.append(Rows(policy).reorder_level, np.nan)[rows_of_keys(policy, items)]


def _after(items: Rows, levels: Floats) -> Rows:
    return items.changed(previous_level=levels)


def _with_allowed_change(items: Rows, share: float) -> Rows:
    """Adds how far each level may move.

    Without a previous run, today's setting is where a level moves from.
    """
    start = filled(items.previous_level, items.current_reorder_level)
    unit = np.minimum(items.case_pack, 1)
    return items.changed(
        previous_level=start,
        allowed_change=np.where(items.is_released, np.nan, np.maximum(share * np.abs(start), unit)),
    )


def refresh(
    demand: Forecast,
    options: PlanOptions,
    calibration: Calibration | None = None,
    previous: Partitions[Floats] | None = None,
    *,
    stores: list[str] | None = None,
    is_replay: bool = False,
    is_rough: bool = False,
) -> Allocation:
    """Finds this week's levels from the forecast, keeping the `previous` ones where a change gains little.

    The goal holds over `stores`, by default all. A replay of the past gets as near to its target as the
    bounds allow, where a run would refuse it.
    """
    items = demand.scaled(calibration)
    max_change = getattr(options, "max_change", None)
    if previous:
        items = items.map(_after, beside=[previous])
    if max_change:
        items = items.map(_with_allowed_change, max_change)
    return allocate(
        items,
        options,
        stores=stores,
        holds_levels=bool(previous),
        may_fall_short=is_replay or bool(max_change),
        calibration=calibration,
        is_rough=is_rough,
    )


def refresh_days(
    demand: Forecast,
    options: InputOptions,
    calibration: Calibration | None = None,
    previous: Partitions[Floats] | None = None,
    *,
    stores: list[str] | None = None,
    is_replay: bool = False,
    is_rough: bool = False,
) -> list[Allocation]:
    """Finds the levels for the week, or for each of its days.

    Daily levels follow demand, and are not held.
    """
    if options.level_period == "week":
        return [
            refresh(
                demand, options, calibration, previous, stores=stores, is_replay=is_replay, is_rough=is_rough
            )
        ]
    options = options.changed(hold_tolerance=0)
    return [
        refresh(
            demand.later(days),
            options,
            calibration,
            previous,
            stores=stores,
            is_replay=is_replay,
            is_rough=is_rough,
        )
        for days in range(7)
    ]


def solved_and_played(
    solve: Callable[[Calibration | None], list[Allocation]],
    calibration: Calibration | None,
    *,
    has_terms: bool,
) -> tuple[list[Allocation], Checked | None]:
    """Solves, and plays the plan in the simulator if it has purchase orders or corrected depots.

    A budget is then spent again, with the stock that they hold.
    """
    days = solve(calibration)
    if not (has_terms or days[0].is_corrected):
        return days, None
    checked = play_plan(days[0], is_calibrated=bool(calibration and calibration.weeks))
    if days[0].problem.options.budget is not None:
        days = solve(with_terms_factors(calibration, checked.terms))
    return days, checked


def with_terms_factors(calibration: Calibration | None, terms: Terms) -> Calibration:
    """Multiplies a calibration's factors on stock and waste by those of the suppliers' terms."""
    known = calibration or Calibration(verdict="")
    return known.model_copy(
        update={
            "stock_factor": known.stock_factor * terms.stock_factor,
            "waste_factor": known.waste_factor * terms.waste_factor,
        }
    )
