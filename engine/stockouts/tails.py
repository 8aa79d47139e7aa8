"""Measures how far demand runs beyond a sell-out, since real orders have a longer tail than the count model.

Each sell-out at x units is tried on the series' other periods that sold x or more. What they sold beyond x is
set against what the model expects, less what it expects of those that sold out themselves.
"""

from dataclasses import replace

import numpy as np

from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.engine.partitions import finish_sums, partial_sums
from fillpoint.engine.sales import (
    Calendar,
    Chain,
    CleanHistory,
    Cleaning,
    History,
    clean,
    demand_beyond,
    series_count,
    stockout_chance,
)

_MOST_SERIES, _SELL_OUTS_TRIED = 2000, 6
# The model itself is worth this many sell-outs, and the factor stays within these limits.
_PRIOR_SELL_OUTS, _LEAST, _MOST = 30, 1.0, 4.0


@compiled
def _excesses(history: CleanHistory, unit: Floats) -> Floats:
    """Gives by series the sales beyond its last sell-outs, the model's expectation, and their count."""
    found = np.zeros((3, len(unit)))
    for row in range(len(unit)):
        sold, mean, marks = history.sold[row], history.expected[row], history.marks[row]
        selling = [at for at in range(len(sold)) if history.demand[row, at] > 0.0 and mean[at] > 0.0]
        sell_outs = [at for at in selling if stockout_chance(marks[at]) > 0.5]
        total = history.demand[row].sum()
        for sell_out in sell_outs[-_SELL_OUTS_TRIED:]:
            seen = expected = count = 0.0
            for at in selling:
                if at == sell_out or sold[at] < sold[sell_out]:
                    continue
                # A sell-out's own size is never in the dispersion, so this period's is left out as well.
                demand = history.demand[row, at]
                squares = (
                    history.facts[row]["dispersion"] * total
                    - (demand - mean[at]) ** 2
                    - history.hidden_variance[row, at]
                )
                dispersion = max(squares / max(total - demand, 1e-9), max(unit[row], 1e-3 * mean[at]))
                expected += demand_beyond(
                    mean[at], dispersion, np.floor(sold[sell_out]) if unit[row] else sold[sell_out], unit[row]
                )[0]
                if stockout_chance(marks[at]):
                    hidden = demand_beyond(
                        mean[at], dispersion, np.floor(sold[at]) if unit[row] else sold[at], unit[row]
                    )[0]
                    expected -= stockout_chance(marks[at]) * hidden
                seen = seen + sold[at] - sold[sell_out]
                count += 1.0
            if count:
                found[0, row] += seen / count
                found[1, row] += expected / count
                found[2, row] += 1.0
    return found


def _sums(history: History, calendar: Calendar, rules: Cleaning, share: float) -> Integers:
    """Adds up a sample's sales beyond its last sell-outs, and what the model expects of them."""
    sample = history.subset(np.flatnonzero(history.series.key_fraction < share)).compacted()
    unit = sample.series.sold_whole & (sample.series.first_fraction >= calendar.edges[-1])
    sample = replace(sample, series=sample.series.changed(whole_units=unit))
    found = np.zeros((3, len(unit)))
    for rows, cleaned in clean(sample, calendar, rules):
        found[:, rows] = _excesses(cleaned, unit[rows].astype(np.float64))
    return partial_sums(np.zeros(len(unit), np.intp), 1, *found)


def with_measured_tail(chain: Chain, calendar: Calendar) -> Chain:
    """Sets the chain's `excess_factor`.

    It swells the dispersion that it is measured against, so it takes rounds.
    """
    rules = chain.tuning.cleaning
    share = _MOST_SERIES / max(series_count(chain), 1)
    for _ in range(2):
        seen, expected, count = finish_sums(chain.histories.collect(_sums, calendar, rules, share))[:, 0]
        if expected <= 0:
            break
        factor = 1 + (seen / expected - 1) * count / (count + _PRIOR_SELL_OUTS)
        rules = rules._replace(excess_factor=float(np.clip(factor, _LEAST, _MOST)))
    return replace(chain, tuning=chain.tuning._replace(cleaning=rules))
