"""What looks wrong in how the tables fit together. Partitions send counts and a few examples."""

import itertools

import pandas as pd

from fillpoint.engine.items import describe_sources
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import Chain, Periods
from fillpoint.engine.tables.codes import alike
from fillpoint.schemas.errors import named
from fillpoint.schemas.tables import KEYS, ROW_REASONS

_EXAMPLES = 3
_CHANGEOVER_DAYS = 3


def _by_reason(exceptions: pd.DataFrame) -> pd.DataFrame:
    if exceptions.empty:
        return exceptions.assign(count=0)
    counted = exceptions.assign(count=exceptions.groupby("reason")["sku"].transform("size"))
    first = counted.sort_values(["sku", "store"], kind="stable").drop_duplicates(["reason", "sku"])
    first = first.groupby("reason").head(_EXAMPLES)
    return first.assign(count=first["count"] * ~first.duplicated("reason"))


def exception_findings(exceptions: Partitions[pd.DataFrame]) -> list[str]:
    """Says for each reason how many series get no level, with examples."""
    findings = []
    for reason, rows in pd.concat(exceptions.collect(_by_reason)).sort_values(KEYS[::-1]).groupby("reason"):
        count = rows["count"].sum()
        detail = rows["detail"].iloc[0]
        if reason in ROW_REASONS:
            findings.append(f"{count:,} rows are listed and not used ({reason}). One is {detail}")
        elif reason not in ("skipped-store", "left-out"):
            examples = ", ".join(map(repr, rows["sku"].head(_EXAMPLES)))
            findings.append(f"{count:,} series get no level ({reason}), such as {examples}: {detail}")
    return findings


def _repeats(items: pd.DataFrame) -> tuple[int, list[tuple[str, str]]]:
    if not (is_repeat := items.duplicated(KEYS)).any():
        return 0, []
    repeats = items[is_repeat].sort_values("sku", kind="stable")
    return len(repeats), list(zip(repeats["sku"].head(1), describe_sources(repeats.head(1)), strict=True))


def item_findings(items: Partitions[pd.DataFrame]) -> list[str]:
    counts, examples = zip(*items.collect(_repeats), strict=True)
    return [
        f"{sum(counts):,} duplicate item rows; equal ones count once, of several suppliers the first "
        f"counts, and others get no level. One is {place}SKU {sku!r}"
        for sku, place in sorted(itertools.chain(*examples))[:1]
    ]


def _unmatched(exceptions: pd.DataFrame) -> list[str]:
    return list(exceptions["sku"][exceptions["reason"] == "no-item"].unique())


def _near_matches(items: pd.DataFrame, unmatched: pd.Series) -> tuple[set[str], set[str]]:
    skus = pd.Series(items["sku"].unique(), dtype="str")
    return set(unmatched[alike(unmatched).isin(alike(skus))]), set(unmatched[unmatched.isin(skus)])


def _twins(kind: str, names: list[str]) -> list[str]:
    distinct = pd.Series(sorted(set(names) - {""}), dtype="str")
    twins = distinct[alike(distinct).duplicated(keep=False)].tolist()
    return [
        f"{kind} that differ only by leading zeros, spacing or letter case are kept apart: {named(twins)}; "
        "spell each one way"
    ] * bool(twins)


def matching_findings(
    chain: Chain,
    items: Partitions[pd.DataFrame],
    exceptions: Partitions[pd.DataFrame],
    joined: dict[str, str],
) -> list[str]:
    """Warns of keys that do not meet between sales and items, and of names that are spelt in two ways."""
    findings = item_findings(items) + exception_findings(exceptions)
    if unmatched := list(itertools.chain(*exceptions.collect(_unmatched))):
        found = items.collect(_near_matches, pd.Series(unmatched, dtype="str"))
        similar, exact = (set[str]().union(*side) for side in zip(*found, strict=True))
        findings += [
            f"{len(similar - exact):,} unmatched SKUs differ from one in items only by leading zeros, "
            f"spacing or letter case, such as {sku!r}; export both as text"
            for sku in sorted(similar - exact)[:1]
        ]
    if joined:
        spellings = named([f"{name!r} as {chosen!r}" for name, chosen in joined.items()])
        findings.append(
            f"Spellings of one store are joined: {spellings}. If they are two, name both in the items"
        )
    return findings + _twins("stores", chain.trading.stores) + _twins("groups", chain.groups)


def renamed_stores(
    lives: pd.DataFrame, spellings: dict[str, str], periods: Periods, end: int
) -> dict[str, str]:
    """The stores of the last year whose sales stop just as those of a new store of their size start.

    `lives` has the `first` and `last` day of each store, and its `rows`.
    """
    lives = lives.drop(index=[*spellings, *spellings.values()], errors="ignore").rename_axis("store")
    lives = lives.assign(rate=lives["rows"] / (lives["last"] - lives["first"] + periods.days)).reset_index()
    gap = periods.days + _CHANGEOVER_DAYS
    closed = lives[lives["last"].between(end - 365, end - 1 - gap)]
    pairs = closed.merge(lives[lives["last"] >= end - gap], how="cross", suffixes=("", "_new"))
    follows = (pairs["first_new"] - pairs["last"]).between(-_CHANGEOVER_DAYS, gap)
    pairs = pairs[follows & (pairs["rate_new"] / pairs["rate"]).between(0.5, 2)]
    return dict(zip(pairs["store"], pairs["store_new"], strict=True))


def renaming_findings(successors: dict[str, str]) -> list[str]:
    pairs = named([f"{old} to {new}" for old, new in successors.items()])
    return [
        f"A store may have been renamed, as its sales stop just when a new store's start: {pairs}. The new "
        "name is planned without the old one's history; to keep that, give the old rows the new name."
    ] * bool(successors)
