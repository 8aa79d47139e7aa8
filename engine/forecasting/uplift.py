"""Learns what each kind of event does to demand: in the chain, then the group, the SKU and the series.

Below the chain, all depths of discount are one family: a series that responds more to one responds more to
all.
"""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.forecasting.averages import significance
from fillpoint.engine.forecasting.event_days import Spans, find_events, past_effects, spans_of
from fillpoint.engine.forecasting.origin import WEEK, Origin, codes_of, horizon_days
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats, Integers, compiled, ratio
from fillpoint.engine.partitions import Partitions, finish_sums, partial_sums
from fillpoint.engine.sales import (
    DISCOUNT_KINDS,
    DISCOUNT_STEP,
    CleanHistory,
    Events,
    History,
    Uplifts,
    clean,
)
from fillpoint.schemas.errors import named

_DEPTHS = DISCOUNT_STEP * np.arange(1, DISCOUNT_KINDS + 1)
_DISCOUNTS = slice(DISCOUNT_KINDS)
_LEAST_FACTOR, _MOST_FACTOR = 0.05, 30.0


class EventUplifts(NamedTuple):
    chain: Floats
    """By kind; NaN without a precedent."""
    group: Floats
    """By group and family, as a factor on the chain's."""
    spread: Floats
    """By family: the relative variance of the uplift between series."""
    is_upcoming: Flags
    """By kind: whether one without a stated uplift lies within a horizon."""


@compiled
def _base_rate(demand: Floats, exposure: Floats, decay: float, sums: Floats) -> None:
    """Writes to `sums` the demand and exposure around each period, weighted by nearness on both sides."""
    sums[:] = 0.0
    for first, stop, direction in ((0, len(demand), 1), (len(demand) - 1, -1, -1)):
        total = weight = 0.0
        for period in range(first, stop, direction):
            total = total * decay + demand[period] * (exposure[period] > 0.0)
            weight = weight * decay + exposure[period]
            sums[0, period] += total
            sums[1, period] += weight


@compiled
def _observe(
    history: CleanHistory, first_row: int, spans: Spans, edges: Integers, decay: float, seen: Floats
) -> None:
    """Adds three sums to `seen`, by series and kind of event.

    They are the demand, what it would have been without the event, and the variance that chance gives that.
    """
    count = len(edges) - 1
    holding = np.empty(edges[-1] - edges[0], np.int64)
    share = np.empty(count)
    sums = np.empty((2, count))
    for row in range(len(history.demand)):
        demand = history.demand[row]
        exposure = history.exposure[row]
        start = history.facts[row]["start"]
        find_events(spans, first_row + row, edges[0], holding)
        for period in range(count):
            days = holding[edges[period] - edges[0] : edges[period + 1] - edges[0]]
            share[period] = 0.0
            for span in days:
                share[period] += (span >= 0) / len(days)
        plain = exposure * (share == 0.0)
        plain[:start] = 0.0
        _base_rate(demand, plain, decay, sums)
        squares = total = 0.0
        for period in range(count):
            if plain[period] > 0.0:
                squares += (demand[period] - plain[period] * sums[0, period] / sums[1, period]) ** 2
                total += demand[period]
        for period in range(start if total else count, count):
            if share[period] * exposure[period] * sums[1, period] == 0.0:
                continue
            length = edges[period + 1] - edges[period]
            base = exposure[period] * sums[0, period] / sums[1, period]
            weight = sums[1, period] / (sums[1, period] + length) / length
            for span in holding[edges[period] - edges[0] : edges[period + 1] - edges[0]]:
                if span >= 0:
                    sums_of_kind = seen[:, first_row + row, spans.kind[span]]
                    sums_of_kind[0] += (
                        weight * (demand[period] - base * (1.0 - share[period])) / share[period]
                    )
                    sums_of_kind[1] += weight * base
                    sums_of_kind[2] += weight * base * squares / total / share[period]


@compiled
def _upcoming(spans: Spans, first_day: int, days: Integers, kinds: int) -> Flags:
    """Marks the kinds of event that lie ahead without a stated uplift."""
    is_upcoming = np.zeros(kinds, np.bool_)
    holding = np.empty(days.max(), np.int64)
    for row in range(len(days)):
        find_events(spans, row, first_day, holding)
        for span in holding[: days[row]]:
            if span >= 0 and math.isnan(spans.uplift[span]):
                is_upcoming[spans.kind[span]] = True
    return is_upcoming


class Observed(NamedTuple):
    """What one partition's series sold during their past events."""

    spans: Spans
    cells: Integers
    """Series × kinds + kind, wherever something was seen."""
    seen: Floats
    """For those cells: the units sold, the base demand and its chance variance."""
    is_upcoming: Flags


def _observed(history: History, origin: Origin) -> Observed:
    """Measures what each series sold during each kind of event, against its usual sales."""
    events = origin.chain.events
    calendar = origin.calendar
    tuning = origin.chain.tuning
    series = history.series
    assert events is not None
    seen = np.zeros((3, len(series), events.kinds))
    spans = spans_of(history, origin)
    if not len(series):
        return Observed(spans, np.zeros(0, np.intp), np.zeros((3, 0)), np.zeros(events.kinds, bool))
    decay = 0.5 ** min(calendar.period_days / tuning.uplifts.base_half_life, 0.25)
    effects = past_effects(spans, calendar.edges, np.ones(seen.shape[1:]))
    # The uplift stays in, and must not be taken for an outlier.
    effects = effects._replace(factor=np.ones((len(series), 0), np.float32))
    rules = tuning.cleaning._replace(outlier_ratio=math.inf)
    for rows, share in clean(history, calendar, rules, effects):
        _observe(share, rows.start, spans, calendar.edges, decay, seen)
    days = np.ceil(horizon_days(series)).astype(np.int64) + WEEK + origin.as_of - calendar.edges[-1]
    cells = np.flatnonzero(seen.any(axis=0))
    is_upcoming = _upcoming(spans, calendar.edges[-1], days, events.kinds)
    return Observed(spans, cells, seen.reshape(3, -1)[:, cells], is_upcoming)


def _group_sums(observed: Observed, history: History, origin: Origin) -> tuple[Integers, Flags]:
    """Adds up a partition's sales during events by group and kind, and marks the kinds that are coming."""
    has_base = observed.seen[1] > 0
    is_upcoming = observed.is_upcoming
    row, kind = np.divmod(observed.cells[has_base], len(is_upcoming))
    sold, base, chance = observed.seen[:, has_base]
    bins = codes_of(history.series)[1][row] * len(is_upcoming) + kind
    columns = (sold, base, chance, sold**2, sold * base, base**2)
    return partial_sums(bins, len(origin.chain.groups) * len(is_upcoming), *columns), is_upcoming


def _add(shares: list[tuple[Integers, Flags]]) -> tuple[Integers, Flags]:
    sums, upcoming = zip(*shares, strict=True)
    return np.sum(sums, axis=0), np.any(upcoming, axis=0)


def _leverage(kinds: int, rules: Uplifts) -> Floats:
    """Gives the share of a family's departure from the chain that each kind of event has."""
    leverage = np.eye(kinds)[:, DISCOUNT_KINDS - 1 :]
    leverage[_DISCOUNTS, 0] = np.minimum(_DEPTHS / rules.usual_discount, 1.5)
    return leverage


def _by_family(seen: Floats, chain: Floats, rules: Uplifts) -> Floats:
    """Joins the kinds of event into families, so that sold over expected is a family's departure."""
    sold, base, chance = seen
    leverage = _leverage(len(chain), rules)[_DISCOUNTS, 0]

    def joined(columns: Floats, power: int) -> Floats:
        return np.column_stack(
            [(columns[:, _DISCOUNTS] * leverage**power).sum(axis=1), columns[:, DISCOUNT_KINDS:]]
        )

    expected = joined(base * chain, 2)
    return np.stack([expected + joined(sold - base * chain, 1), expected, joined(chance * chain, 2)])


def _shrunk(prior: Floats, seen: Floats, spread: Floats | float, rules: Uplifts) -> tuple[Floats, Floats]:
    """The observed factor, shrunk toward the prior; and the weight that the observation got."""
    sold = np.maximum(seen[0], 0)
    expected = seen[1] * prior
    noise = seen[2] * prior + (rules.swing * expected) ** 2
    trust = ratio(spread * expected**2, spread * expected**2 + noise, 0.0)
    trust = np.maximum(trust, significance(sold, expected, noise, rules.clear_deviations))
    return prior * (1 + trust * (np.minimum(ratio(sold, expected), _MOST_FACTOR) - 1)), trust


def fit_uplifts(origin: Origin) -> tuple[EventUplifts, Partitions[Observed]]:
    """The uplifts of the chain and its groups; and what was seen, from which each series' own follow."""
    histories = origin.chain.histories
    observed = histories.map(_observed, beside=[origin.on_workers])
    share, is_upcoming = observed.map(_group_sums, beside=[histories, origin.on_workers]).reduce(_add)
    sums = finish_sums([share]).reshape(6, -1, len(is_upcoming))
    rules = origin.chain.tuning.uplifts
    sold, base, chance, squares, products, base_squares = totals = sums.sum(axis=1)
    # The log of the uplift is about proportional to the depth, which also serves depths never tried.
    weight = base[_DISCOUNTS] * _DEPTHS
    prior = np.ones(len(base))
    slope = ratio(
        (weight * np.log(ratio(sold, base)[_DISCOUNTS].clip(0.2))).sum(), (weight * _DEPTHS).sum(), 0.0
    )
    prior[_DISCOUNTS] = np.exp(np.minimum(slope * _DEPTHS, 3.0))
    chain = np.maximum(_shrunk(prior, totals, rules.chain_spread**2, rules)[0], _LEAST_FACTOR)
    is_known = np.append(np.full(DISCOUNT_KINDS, weight.any()), base[DISCOUNT_KINDS:] > 0)
    scatter = squares - 2 * chain * products + chain**2 * base_squares - chain * chance
    in_family = _leverage(len(chain), rules) > 0
    spread = ratio(scatter @ in_family, (chain**2 * base_squares) @ in_family, 0.0)
    spread = spread.clip(rules.least_spread**2, rules.most_spread**2)
    group = _shrunk(np.ones(len(spread)), _by_family(sums[:3], chain, rules), spread / 2, rules)[0]
    return EventUplifts(np.where(is_known, chain, np.nan), group, spread, is_upcoming), observed


def series_uplifts(
    history: History, origin: Origin, fitted: EventUplifts, observed: Observed
) -> tuple[Floats, Floats]:
    """Gives the uplift of each series under each kind of event, and its variance."""
    chain = np.nan_to_num(fitted.chain, nan=1.0)
    rules = origin.chain.tuning.uplifts
    sku = history.series.coded(Rows.sku)[0]
    seen = np.zeros((3, len(sku), len(chain)))
    seen.reshape(3, -1)[:, observed.cells] = observed.seen
    # In thousandths, so that the order of the stores cannot matter.
    by_series = np.rint(1000 * _by_family(seen, chain, rules))
    by_sku = np.zeros((3, sku.max(initial=0) + 1, by_series.shape[2]))
    np.add.at(by_sku.swapaxes(0, 1), sku, by_series.swapaxes(0, 1))
    departure = fitted.group[codes_of(history.series)[1]]
    departure, borrowed = _shrunk(departure, (by_sku[:, sku] - by_series) / 1000, fitted.spread / 2, rules)
    departure, trust = _shrunk(departure, by_series / 1000, fitted.spread * (1 - borrowed / 2), rules)
    leverage = _leverage(len(chain), rules)
    family = leverage.argmax(axis=1)
    power = leverage.max(axis=1)
    factor = chain * np.maximum(1 + power * (departure[:, family] - 1), _LEAST_FACTOR)
    variance = (fitted.spread * (1 - borrowed / 2) * (1 - trust))[:, family] * (power * factor) ** 2
    return np.ascontiguousarray(factor), np.ascontiguousarray(variance * ~np.isnan(fitted.chain))


def precedent_findings(events: Events, fitted: EventUplifts) -> list[str]:
    """Warns of coming events that have neither a precedent nor an uplift."""
    names = np.array(["discounts"] * DISCOUNT_KINDS + events.names)[
        fitted.is_upcoming & np.isnan(fitted.chain)
    ]
    unknown = sorted({repr(str(name)) for name in names if not name.endswith(" days)")})
    return [
        f"Events are coming that have no precedent in the sales and no uplift: {named(unknown)}. "
        "The levels do not cover them; give each an uplift in --events."
    ] * bool(unknown)
