"""A backtest under lost sales: history is the true demand, and a refresh sees only what would have sold."""

from dataclasses import replace

import numpy as np

from fillpoint.engine.forecasting import Weighting, with_lead_times
from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions, report_progress
from fillpoint.engine.planning.learning import learn
from fillpoint.engine.planning.lost_sales import with_known_stockouts
from fillpoint.engine.planning.weekly import WeeklyLevels, no_levels, past_levels, play_weekly, with_refresh
from fillpoint.engine.purchasing import with_order_cycles
from fillpoint.engine.replenishment import CLOSING, DEMAND, SERVED, served_share
from fillpoint.engine.sales import CHANCE_STEPS, History, recounted
from fillpoint.engine.stockouts import with_chances
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Calibration


def _after_a_week(seen: History, tallies: Floats, edges: Integers, today: int, keeps_flags: bool) -> History:
    """Cuts the sales of the periods that have just ended to what the shelf held."""
    served = served_share(tallies[..., SERVED], tallies[..., DEMAND])
    seen = seen.compacted()
    entries = seen.entries
    cut = np.flatnonzero((entries.day >= edges[0]) & (entries.day < edges[-1]))
    quantity = entries.quantity.astype(np.float64)
    period = np.searchsorted(edges, entries.day[cut], side="right") - 1
    row = np.searchsorted(entries.end, cut, side="right")
    quantity[cut] = np.round(quantity[cut] * served[row, period], 8)
    # A week's total was spread over its days, which can leave a fraction of a whole unit.
    is_whole = seen.series.first_fraction[row] >= today
    quantity[cut[is_whole]] = np.rint(quantity[cut[is_whole]])
    seen = replace(seen, entries=entries._replace(quantity=quantity))
    is_empty: Integers = ((tallies[..., CLOSING] < 1e-9) | (served < 1 - 1e-9)).astype(np.uint8)
    return with_chances(seen, edges[:-1], is_empty * np.uint8(CHANCE_STEPS)) if keeps_flags else seen


def refresh_in_closed_loop(
    inputs: Inputs, dates: list[int], options: InputOptions
) -> tuple[Partitions[WeeklyLevels], list[Calibration | None], Weighting]:
    """Refreshes week by week, and gives the levels, each calibration and the forecasters' last weights.

    A shop that has `in_stock` or a stock history goes on recording its stock-outs. Otherwise each refresh
    infers them from the levels before it, as a run does.
    """
    keeps_flags = inputs.has_stock_flags or inputs.stock_history is not None
    chain = inputs.chain
    true = with_lead_times(chain, inputs.as_of or dates[-1])
    seen = chain.histories
    if keeps_flags:
        seen = with_known_stockouts(replace(inputs, as_of=dates[0]), options).chain.histories
    weekly = seen.map(no_levels)
    calibrations = list[Calibration | None]()
    learnt = None
    for week, as_of in enumerate(dates):
        report_progress(week, len(dates), "weeks")
        past = past_levels(true, weekly, dates[:week])
        edges = chain.trading.periods.edges(chain.trading.periods.start_of(as_of - 7), as_of)
        if week and len(edges := edges[edges >= dates[0]]) > 1:
            slot = np.searchsorted(edges, np.arange(dates[0], edges[-1]), side="right") - 1
            seen = seen.map(
                _after_a_week,
                edges,
                as_of,
                keeps_flags,
                beside=[play_weekly(true, weekly, dates[0], slot, options)],
            )
        known = recounted(chain, seen)
        if not keeps_flags:
            known = with_known_stockouts(replace(inputs, chain=known, as_of=as_of), options, past).chain
        planned = replace(inputs, chain=with_order_cycles(known, as_of, options)[0], as_of=as_of)
        learnt = learn(planned, options, None, learnt, past)
        calibrations.append(learnt.calibration)
        weekly = with_refresh(
            weekly, known, as_of, options, (learnt.weighting, learnt.calibration), week=week
        )
    return weekly, calibrations, learnt.weighting if learnt else Weighting()
