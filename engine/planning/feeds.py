"""Whether each store's sales have arrived."""

from fillpoint.engine.sales import Calendar
from fillpoint.schemas.errors import named


def failing_feeds(stores: list[str], calendar: Calendar, sold_before: set[str]) -> dict[str, str]:
    """By store. `sold_before` had sales in the live run."""
    findings, last_week, has_failed = {}, calendar.last_week, calendar.has_failed
    for code, store in enumerate(stores):
        selling, usual = calendar.selling[code, last_week].sum(), calendar.usual[code, last_week].sum()
        if has_failed[code]:
            share = f"has {selling / max(usual, 1):.0%} of its usual rows" if selling else "has no sales"
            findings[store] = f"{store or 'the store'} ({share} in the last week)"
    for store in sorted(
        sold_before - {store for code, store in enumerate(stores) if calendar.selling[code].any()}
    ):
        findings[store] = f"{store} (has no sales at all, unlike in the live run)"
    return findings


def feed_finding(findings: list[str]) -> list[str]:
    if not findings:
        return []
    return [
        f"A feed is missing or partial: {named(findings)}. Name a store that has closed in --skip-stores."
    ]
