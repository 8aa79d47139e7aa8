"""Whether each store's sales have arrived."""

from dataclasses import replace

import numpy as np

from fillpoint.engine.numerics import Flags
from fillpoint.engine.sales import Calendar, Chain, date_of, last_full_day, looks_unfinished
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.errors import named


def _trickle(calendar: Calendar) -> str:
    """Suggests an as-of date where only a few rows, which may be no sales, follow the last full day."""
    selling = calendar.selling.sum(axis=0)
    if not selling.any():
        return ""
    end = last_full_day(calendar.edges[1:], selling)
    if end > calendar.edges[-1] - 7 or not selling[calendar.edges[:-1] >= end].any():
        return ""
    return f"; if the few rows since {date_of(end)} are open orders, give --as-of {date_of(end)}"


def _known_shut(chain: Chain, calendar: Calendar) -> Flags:
    """Finds, by store and period, where the stores' dates or closures explain a silence."""
    is_shut = np.zeros(calendar.is_shut.shape, bool)
    if chain.shut is not None:
        start, end = chain.shut[["start", "end"]].to_numpy(np.float64).T[..., None]
        overlaps = (start < calendar.edges[1:]) & (end >= calendar.edges[:-1])
        is_own = (chain.shut["store"].to_numpy() == np.array(chain.trading.stores)[:, None]) | (
            chain.shut["store"] == ""
        ).to_numpy()
        is_shut = 1.0 * is_own @ overlaps > 0
    return is_shut


def _unexplained(chain: Chain, calendar: Calendar) -> Calendar:
    return replace(calendar, is_shut=calendar.is_shut & ~_known_shut(chain, calendar))


def _shut_stores(chain: Chain, calendar: Calendar) -> set[str]:
    return set(np.array(chain.trading.stores)[_known_shut(chain, calendar)[:, -1:].any(axis=1)].tolist())


def failing_feeds(inputs: Inputs, calendar: Calendar, sold_before: set[str]) -> dict[str, str]:
    """Says for each store whose feed has failed how it did.

    The stores of `sold_before` sold in the live run.
    """
    stores = inputs.chain.trading.stores
    findings = {}
    last_week = calendar.last_week
    has_failed = _unexplained(inputs.chain, calendar).has_failed
    trickle = _trickle(calendar)
    for code, store in enumerate(stores):
        selling = calendar.selling[code, last_week].sum()
        usual = calendar.usual[code, last_week].sum()
        if has_failed[code]:
            share = f"has {selling / max(usual, 1):.0%} of its usual rows" if selling else "has no sales"
            cause = (
                f", and may now be called {inputs.successors[store]}" if store in inputs.successors else ""
            )
            findings[store] = f"{store or 'the store'} ({share} in the last week{cause or trickle})"
    for store in sorted(
        sold_before
        - _shut_stores(inputs.chain, calendar)
        - {store for code, store in enumerate(stores) if calendar.selling[code].any()}
    ):
        findings[store] = f"{store} (has no sales at all, unlike in the live run)"
    return findings


def feed_finding(findings: list[str]) -> list[str]:
    if not findings:
        return []
    return [
        f"A feed is missing or partial: {named(findings)}. Name a store that has closed in --skip-stores, "
        "or give its dates in --stores."
    ]


def _gaps(stores: list[str], calendar: Calendar) -> list[str]:
    """Names the stores' gaps in their sales, longest first. A day or two shut around Christmas is no news."""
    store, turn = np.nonzero(np.diff(np.pad(calendar.is_shut, ((0, 0), (1, 1))).astype(np.int8)))
    gaps = []
    for code, start, end in zip(
        store[::2], calendar.edges[turn[::2]], calendar.edges[turn[1::2]] - 1, strict=True
    ):
        if end - start > 2 or f"{date_of(start + 9):%m-%d}" > "01-10":
            days = f"{date_of(start)}{f' to {date_of(end)}' * bool(end > start)}"
            gaps.append((end - start, f"{stores[code]} {days}".strip()))
    return [text for _, text in sorted(gaps, reverse=True)]


def calendar_findings(inputs: Inputs, calendar: Calendar, *, cleans: bool) -> list[str]:
    """Warns of gaps in the stores' sales, and of stores without any.

    `cleans` is whether the estimator leaves shut periods out.
    """
    stores = inputs.chain.trading.stores
    period = inputs.chain.trading.periods.period
    findings = []
    if gaps := _gaps(stores, _unexplained(inputs.chain, calendar)):
        findings.append(f"{len(gaps):,} gaps with few or no sales are taken as shut or unfed: {named(gaps)}")
    last = date_of(calendar.edges[-2])
    days = inputs.sales_days
    is_thin = (
        period == "day"
        and looks_unfinished(calendar.volume.sum(axis=0), 7, 364)
        and calendar.selling[:, -1].any()
    )
    if calendar.ends_unfinished or is_thin:
        fate = (
            "it is left out"
            if cleans and calendar.ends_unfinished
            else f"to leave it out, give --as-of {last}"
        )
        findings.append(f"The last {period} of the sales, {last}, looks unfinished; {fate}.")
    elif days[days < (inputs.as_of or 0)][-1] >= calendar.edges[-1]:
        findings.append(
            f"The {period} from {date_of(calendar.edges[-1])} is unfinished on the as-of date, and is "
            f"left out."
        )
    if unfed := unfed_stores(inputs.chain, calendar):
        findings.append(f"There are no sales of {named(unfed)}. If a store is not new, its feed is missing.")
    return findings


def unfed_stores(chain: Chain, calendar: Calendar) -> list[str]:
    """Lists the stores that have no sales at all, while others have, and no reason to be shut."""
    stores = chain.trading.stores
    unfed = [store for store, selling in zip(stores, calendar.selling, strict=True) if not selling.any()]
    return (
        [store for store in unfed if store not in {*chain.depots, *_shut_stores(chain, calendar)}]
        if len(unfed) < len(stores)
        else []
    )
