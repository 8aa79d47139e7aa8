"""Learns what each kind of event does to sales: in the chain, then the group, the SKU and the series.

Depths of discount are one family below the chain: a series that answers more to one answers more to all.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecast.painting import WEEK, observe_events, spans_of
from fillpoint.engine.forecast.seam import Question, codes_of, horizons
from fillpoint.engine.forecast.shrinking import ratio, standing_out
from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.partitions import finish_sums, partial_sums
from fillpoint.engine.sales import DISCOUNT_KINDS, DISCOUNT_STEP, Events, History, period_of_day
from fillpoint.schemas.errors import named

_DEPTHS = DISCOUNT_STEP * np.arange(1, DISCOUNT_KINDS + 1)
_USUAL_DEPTH = 0.25
# Sales depart from their base by this share with no event; a departure of so many deviations needs no prior.
_SWING, _CLEAR = 0.05, 2.5
_LEAST_SPREAD, _MOST_SPREAD = 0.05, 0.6


class Learnt(NamedTuple):
    chain: Floats
    """By kind; NaN without a precedent."""
    group: Floats
    """By group and family, as a factor on the chain's."""
    spread: Floats
    """By family: the relative variance of the uplift between series."""
    upcoming: Flags


def _observed(history: History, question: Question) -> tuple[Floats, Flags]:
    events, calendar, series = question.chain.events, question.calendar, history.series
    assert events is not None
    seen, upcoming = np.zeros((3, len(series), events.kinds)), np.zeros(events.kinds, bool)
    if len(series):
        reach = np.ceil(horizons(series)).astype(np.int64) + WEEK + question.as_of - calendar.edges[-1]
        spans = spans_of(history, events, len(calendar.selling))
        observe_events(
            history.for_kernels(),
            calendar.edges,
            period_of_day(calendar.edges),
            calendar.exposure,
            *codes_of(series),
            spans,
            reach,
            seen,
            upcoming,
        )
    return seen, upcoming


def _share(history: History, question: Question) -> tuple[Integers, Flags]:
    (sold, base, chance), upcoming = _observed(history, question)
    row, kind = np.nonzero(base > 0)
    sold, base, chance = (own[row, kind] for own in (sold, base, chance))
    bins = codes_of(history.series)[1][row] * len(upcoming) + kind
    columns = (sold, base, chance, sold**2, sold * base, base**2)
    return partial_sums(bins, len(question.chain.groups) * len(upcoming), *columns), upcoming


def _add(shares: list[tuple[Integers, Flags]]) -> tuple[Integers, Flags]:
    return np.sum([sums for sums, _ in shares], axis=0), np.any([own for _, own in shares], axis=0)


def _leverage(kinds: int) -> Floats:
    """By kind and family: how much of the family's departure a kind has."""
    leverage = np.eye(kinds)[:, DISCOUNT_KINDS - 1 :]
    leverage[:DISCOUNT_KINDS, 0] = np.minimum(_DEPTHS / _USUAL_DEPTH, 1.5)
    return leverage


def _by_family(seen: Floats, chain: Floats) -> Floats:
    """Sold, expected and chance variance, such that sold over expected is the family's departure."""
    (sold, base, chance), leverage = seen, _leverage(len(chain))[:DISCOUNT_KINDS, 0]
    expected = base * chain

    def joined(columns: Floats, power: int) -> Floats:
        return np.column_stack(
            [(columns[:, :DISCOUNT_KINDS] * leverage**power).sum(axis=1), columns[:, DISCOUNT_KINDS:]]
        )

    return np.stack(
        [joined(expected, 2) + joined(sold - expected, 1), joined(expected, 2), joined(chance * chain, 2)]
    )


def _updated(prior: Floats, seen: Floats, spread: Floats | float) -> tuple[Floats, Floats]:
    """The ratio after this evidence, and how far the evidence counted."""
    sold, expected = np.maximum(seen[0], 0), seen[1] * prior
    noise = seen[2] * prior + (_SWING * expected) ** 2
    trust = ratio(spread * expected**2, spread * expected**2 + noise, 0.0)
    trust = np.maximum(trust, standing_out(sold, expected, noise, _CLEAR))
    return prior * (1 + trust * (np.minimum(ratio(sold, expected), 30) - 1)), trust


def learn_uplifts(question: Question) -> Learnt:
    share, upcoming = question.chain.histories.map(_share, beside=question.sent).reduce(_add)
    sums = finish_sums([share]).reshape(6, -1, len(upcoming))
    sold, base, _, squares, products, base_squares = totals = sums.sum(axis=1)
    # The log of the uplift is about proportional to the depth, which also serves depths never tried.
    own, prior = slice(DISCOUNT_KINDS), np.ones(len(base))
    slope = ratio(
        (base[own] * _DEPTHS * np.log(ratio(sold[own], base[own]).clip(0.2))).sum(),
        (base[own] * _DEPTHS**2).sum(),
        0.0,
    )
    prior[own] = np.exp(np.minimum(slope * _DEPTHS, 3.0))
    chain = np.maximum(_updated(prior, totals, 0.15**2)[0], 0.05)
    is_known = np.append(np.full(DISCOUNT_KINDS, base[own].any()), base[DISCOUNT_KINDS:] > 0)
    scatter = squares - 2 * chain * products + chain**2 * base_squares - chain * totals[2]
    in_family = _leverage(len(chain)) > 0
    spread = ratio(scatter @ in_family, (chain**2 * base_squares) @ in_family, 0.0).clip(
        _LEAST_SPREAD**2, _MOST_SPREAD**2
    )
    group = _updated(np.ones(len(spread)), _by_family(sums[:3], chain), spread / 2)[0]
    return Learnt(np.where(is_known, chain, np.nan), group, spread, upcoming)


def series_uplifts(history: History, question: Question, learnt: Learnt) -> tuple[Floats, Floats]:
    """By series and kind: the factor, and its variance."""
    chain = np.nan_to_num(learnt.chain, nan=1.0)
    own = _by_family(_observed(history, question)[0], chain)
    sku = pd.factorize(history.series["sku"])[0]
    # In thousandths, so that the order of the stores cannot matter.
    own, whole = np.rint(1000 * own), np.zeros((3, sku.max(initial=0) + 1, own.shape[2]))
    np.add.at(whole.swapaxes(0, 1), sku, own.swapaxes(0, 1))
    departure = learnt.group[codes_of(history.series)[1]]
    departure, borrowed = _updated(departure, (whole[:, sku] - own) / 1000, learnt.spread / 2)
    departure, trust = _updated(departure, own / 1000, learnt.spread * (1 - borrowed / 2))
    leverage = _leverage(len(chain))
    family, power = leverage.argmax(axis=1), leverage.max(axis=1)
    factor = chain * np.maximum(1 + power * (departure[:, family] - 1), 0.05)
    doubt = (learnt.spread * (1 - borrowed / 2) * (1 - trust))[:, family] * (power * factor) ** 2
    return np.ascontiguousarray(factor), np.ascontiguousarray(doubt * ~np.isnan(learnt.chain))


def without_precedent(events: Events, learnt: Learnt) -> list[str]:
    names = np.array(["discounts"] * DISCOUNT_KINDS + events.names)[learnt.upcoming & np.isnan(learnt.chain)]
    unknown = sorted({repr(str(name)) for name in names if not name.endswith(" days)")})
    return [
        f"Events are coming that have no precedent in the sales and no uplift: {named(unknown)}. "
        "The levels do not cover them; give each an uplift in --events."
    ] * bool(unknown)
