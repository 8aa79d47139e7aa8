"""Chooses, for each series, the best evidence of when its shelf was empty."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Calendar, Chain, History
from fillpoint.engine.stockouts.feeds import without_stuck_flags
from fillpoint.engine.stockouts.flags import with_chances
from fillpoint.engine.stockouts.habits import Evidence, rebuild_shelves
from fillpoint.engine.stockouts.memory import PastLevels, SeriesLevels, series_levels
from fillpoint.engine.stockouts.records import recorded_shelves
from fillpoint.engine.stockouts.tails import with_measured_tail

# The values of a series' `stockout_evidence`. After the first, which is none, the better comes earlier.
SOURCES = ("sales", "in_stock", "stock-history", "levels", "current-levels")
# Today's setting is taken to have held this long, before the first level of ours.
_CURRENT_LEVEL_DAYS = 364
# A series is said to have a source if that has decided one of its last periods.
_RECENT_PERIODS = 35
_CLEAR_SHARE = 0.8


def shows_lost_sales(history: History) -> bool:
    """Tells whether nearly all sales are of series that were seen to stop selling on an empty shelf.

    Flags do not count, as nothing tests them against the sales.
    """
    sales = history.entries.end - history.entries.begin
    is_seen = history.series.stockout_evidence > SOURCES.index("in_stock")
    return bool(sales[is_seen].sum() > _CLEAR_SHARE * sales.sum())


def _with_source(history: History, source: int) -> History:
    return replace(history, series=history.series.changed(stockout_evidence=np.int8(source)))


def _current_levels(history: History, past: SeriesLevels | None = None) -> SeriesLevels:
    """Gives the setting that each series had before any level of ours, with its terms of that time."""
    terms = past.first_terms if past else history.series
    return series_levels(history.series, terms.current_reorder_level[:, None], terms if past else None)


def _has_current_levels(history: History) -> bool:
    return not np.isnan(history.series.current_reorder_level).all()


def _has_any(past: SeriesLevels) -> bool:
    return not np.isnan(past.levels).all()


def _with_shelves(history: History, *found: Any) -> History:
    """Flags each series' stock-outs by the best source that can tell.

    `found` are the shelves by each source, the best first, and then the sources' names and the edges.
    """
    *sources, names, edges = found
    steps = sources[0].steps
    evidence = np.zeros(len(history.series), np.int8)
    late_share = np.zeros(1)
    for name, shelves in reversed(list(zip(names, sources, strict=True))):
        steps = np.where(shelves.is_decided, shelves.steps, steps)
        is_recent = shelves.is_decided[:, -_RECENT_PERIODS:].any(axis=1)
        evidence[is_recent] = SOURCES.index(name)
        late_share = np.where(is_recent, shelves.late_share, late_share)
    history = with_chances(history, edges[:-1], steps)
    return replace(history, series=history.series.changed(stockout_evidence=evidence, late_share=late_share))


def with_stockouts(
    chain: Chain,
    calendar: Calendar,
    *,
    has_flags: bool,
    stock_history: Partitions[pd.DataFrame] | None,
    past: PastLevels | None,
    expects_losses: bool,
) -> tuple[Chain, list[str]]:
    """Marks the periods in which a shelf may have been empty, so that cleaning takes their sales as censored.

    Parameters
    ----------
    chain, calendar : The series, and the periods to look at.
    has_flags : Whether the sales have `in_stock`, which then is the only evidence.
    stock_history : Keys, `date` and `on_hand`.
    past : The levels that earlier refreshes published.
    expects_losses : Whether the user says that unmet demand is lost. Otherwise the sales must show it.

    Returns
    -------
    The chain with those flags, and with each series' `stockout_evidence` as a position in SOURCES; and
    warnings of evidence that has stopped or gone flat.
    """
    if has_flags:
        chain, warnings = without_stuck_flags(chain, calendar)
        flagged = chain.histories.map(_with_source, SOURCES.index("in_stock"))
        return with_measured_tail(replace(chain, histories=flagged), calendar), warnings
    found, warnings = dict[str, Partitions[Evidence]](), []
    end = int(calendar.edges[-1])
    if stock_history:
        found["stock-history"], warnings = recorded_shelves(
            chain, calendar, stock_history, expects_losses=expects_losses
        )
    if past and (ours := rebuild_shelves(chain, calendar, past, end, expects_losses=expects_losses)):
        found["levels"], end = ours, past.dates[0]
    if past or any(chain.histories.collect(_has_current_levels)):
        current = PastLevels(
            [end - _CURRENT_LEVEL_DAYS],
            chain.histories.map(_current_levels, beside=[past.rows] if past else []),
        )
        # Nobody has said that today's setting held in the past, so the sales must show it.
        if any(current.rows.collect(_has_any)) and (
            theirs := rebuild_shelves(chain, calendar, current, end, expects_losses=False)
        ):
            found["current-levels"] = theirs
    if not found:
        return replace(chain, histories=chain.histories.map(_with_source, SOURCES.index("sales"))), warnings
    histories = chain.histories.map(_with_shelves, list(found), calendar.edges, beside=list(found.values()))
    return with_measured_tail(replace(chain, histories=histories), calendar), warnings
