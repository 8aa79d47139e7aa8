"""The batch heuristic of the PACCAR thesis, Appendix X: raise the best few per cent, and repeat."""

from dataclasses import dataclass, replace

import numpy as np

from fillpoint.engine.allocation.assortment import Levels
from fillpoint.engine.allocation.closing import Ends, Span, close
from fillpoint.engine.allocation.goal import Goal, add_up, tally
from fillpoint.engine.allocation.ranks import BINS, log_scores, lowest_bin_of_top, score_bins
from fillpoint.engine.allocation.rounds import Standing
from fillpoint.engine.allocation.search import Search
from fillpoint.engine.numerics import Floats, Integers, round_up

_NO_BIN = BINS + 2


@dataclass(frozen=True)
class _Climb:
    standing: Standing
    before: Levels
    raised: Levels
    """Each item one batch step above its level."""
    bins: Integers
    """Each item's rank by the gain of that step; 0 where it has none."""


def _look_ahead(
    standing: Standing, before: Levels, known: Levels, weeks: float
) -> tuple[_Climb, tuple[Integers, Integers]]:
    """Works out each item's next step, and ranks it by the service that it adds for its cost."""
    assortment, now = standing.assortment, standing.levels
    # After twenty steps an item's stride grows with its climb, so that lumpy demand cannot take for ever.
    step = np.maximum(7 * weeks * assortment.models.mean, (now.level - assortment.floor.level) / 20)
    step = np.where(assortment.step > 0, round_up(step), step)
    raised = assortment.moved(known, np.minimum(now.level + step, assortment.bounds.caps))
    with np.errstate(all="ignore"):
        gain = (now.shortfall - raised.shortfall) / (raised.stock - now.stock) / standing.rule.scale
    gain = np.where(raised.stock - now.stock < 1e-12, np.inf, gain)
    can_gain = (raised.level > now.level) & (now.shortfall > 1e-9) & (assortment.weight > 0)
    bins = np.where(can_gain, score_bins(log_scores(np.fmax(gain, 0))), 0)
    counts = np.bincount(assortment.scope * _NO_BIN + bins, minlength=assortment.scope_count * _NO_BIN)
    return _Climb(standing, before, raised, bins), (tally(assortment, now), counts.reshape(-1, _NO_BIN))


def _start(standing: Standing, weeks: float) -> tuple[_Climb, tuple[Integers, Integers]]:
    return _look_ahead(standing, standing.levels, standing.levels, weeks)


def _raise_top(
    climb: _Climb, lowest_bins: Integers, weeks: float
) -> tuple[_Climb, tuple[Integers, Integers]]:
    now, lowest = climb.standing.levels, lowest_bins[climb.standing.assortment.scope]
    standing = replace(climb.standing, levels=now.unless(climb.bins >= lowest, climb.raised))
    return _look_ahead(standing, climb.before.unless(lowest < _NO_BIN, now), climb.raised, weeks)


def _last_batch(climb: _Climb) -> tuple[Span, Ends]:
    return Span(climb.standing, climb.before, climb.standing.levels, is_divisible=False).reported()


def climb_in_batches(search: Search, goal: Goal, share: float, weeks: float) -> None:
    """Raises the levels of the best share of the items, batch after batch, until the goal is met.

    The last batch is cut short by the common closing step, so that the goal is not overshot.
    """
    climbs, reports = search.standings.step(_start, weeks)
    while True:
        counts: Integers = np.sum([counts for _, counts in reports], axis=0)
        is_climbing = ~goal.is_passed(add_up([sums for sums, _ in reports])) & counts[:, 1:].any(axis=1)
        if not is_climbing.any():
            break
        wanted: Floats = np.ceil(share * counts.sum(axis=1))
        lowest_bins = np.where(is_climbing, np.maximum(lowest_bin_of_top(counts, wanted), 1), _NO_BIN)
        climbs, reports = climbs.step(_raise_top, lowest_bins, weeks)
    search.standings, search.totals, _ = close(*climbs.step(_last_batch), goal)
