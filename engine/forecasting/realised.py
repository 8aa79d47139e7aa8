"""The demand that came on each past day, for judging forecasts and levels against."""

import numpy as np

from fillpoint.engine.forecasting.event_days import past_effects
from fillpoint.engine.forecasting.origin import Origin, origin_at
from fillpoint.engine.forecasting.uplift import fit_uplifts, series_uplifts
from fillpoint.engine.numerics import Floats, compiled, uniform
from fillpoint.engine.sales import (
    PROMOTION,
    UNKNOWN,
    Chain,
    CleanHistory,
    EventEffects,
    History,
    clean,
    demand_at_least,
    stockout_chance,
)
from fillpoint.schemas.options import DemandOptions


@compiled
def _draw_unseen(
    history: CleanHistory, key_fraction: Floats, unit: Floats, first_days: Floats, excess_factor: float
) -> None:
    """Replaces the sales of flagged periods by a draw of their demand.

    A mean would understate its variance.
    """
    for row in range(len(history.sold)):
        sold, marks, facts = history.sold[row], history.marks[row], history.facts[row]
        spell = 0.0
        for period in range(facts["start"], len(sold)):
            mean = history.expected[row, period]
            day = int(first_days[period])
            if not marks[period] or mean <= 0.0:
                continue
            # One draw decides for a whole spell, since a shelf that was empty one day stayed so the next.
            if sold[period] > 0.0 or not marks[period - 1]:
                spell = uniform(int(key_fraction[row] * 2.0**53), -day)
            is_promoted = marks[period] & PROMOTION and history.status[row, period] == UNKNOWN
            if is_promoted or spell < stockout_chance(marks[period]):
                least = 0.0 if is_promoted else sold[period]
                draw = uniform(int(key_fraction[row] * 2.0**53), day)
                more = demand_at_least(mean, facts["dispersion"], least, unit[row], draw) - least
                sold[period] = least + more * (excess_factor if least else 1.0)


def _effects(history: History, origin: Origin, with_promotions: bool) -> EventEffects:
    """Gives the effects of past events, for cleaning the history that is replayed.

    The uplift of events matters only for what a flagged day is expected to have sold.
    """
    count = len(history.series)
    edges = origin.calendar.edges
    factor = np.ones((count, 0), np.float32)
    if origin.chain.events and count and history.entries.flags.any():
        fitted, parts = fit_uplifts(origin)
        (observed,) = parts.fetch()
        factor = past_effects(
            observed.spans, edges, series_uplifts(history, origin, fitted, observed)[0]
        ).factor
    return EventEffects(factor, np.ones((count, (len(edges) - 1) * with_promotions), bool))


def realised_demand(
    chain: Chain, span: tuple[int, int], options: DemandOptions, *, with_promotions: bool
) -> Floats:
    """The demand of each series on each day of a span, from the sales before its end alone.

    Where the cleaned history has only a lower bound, demand is drawn above it. Without promotions, their days
    get a draw of ordinary demand. A week's or a month's total is spread evenly over its days, and days
    outside the history are 0. The chain has one partition, as a sample does.
    """
    start, end = span
    origin = origin_at(chain, span[1], options)
    history = origin.chain.histories.fetch()[0]
    calendar = origin.calendar
    rules = chain.tuning.cleaning
    series = history.series
    edges = calendar.edges
    effects = _effects(history, origin, with_promotions)
    keys = series.key_fraction
    units = series.sold_whole.astype(np.float64)
    demand = np.zeros((len(series), len(edges) + 1))
    for rows, share in clean(history, calendar, rules, effects):
        _draw_unseen(share, keys[rows], units[rows], edges.astype(np.float64), rules.excess_factor)
        demand[rows, 1:-1] = share.sold / np.diff(edges)
    return demand.take(np.searchsorted(edges, np.arange(start, end), side="right"), axis=1)
