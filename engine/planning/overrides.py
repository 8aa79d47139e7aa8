"""What the overrides cost, which of them need a look, and whether their factors beat the forecast."""

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import allocate
from fillpoint.engine.forecasting import in_the_week, override_matches
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import Partitions, inline, key_hashes, rows_of_keys
from fillpoint.engine.sales import Chain, History, Periods, daily_sales, day_of
from fillpoint.schemas.errors import named
from fillpoint.schemas.options import DEFAULT_MIN_FILL_RATE, ModelOptions, PlanOptions
from fillpoint.schemas.summary import FactorTrial, Overrides, PlanSummary
from fillpoint.schemas.tables import OVERRIDDEN_COLUMNS

_USERS_BOUNDS = Rows.supplied_by, Rows.min_fill_rate, Rows.days_left, Rows.max_level, Rows.max_cover_days
# So long after its end an override is news, and its trial is kept.
_JUST_ENDED_DAYS, _MOST_TRIALS = 7, 50


def unbound_levels(rows: Rows, options: PlanOptions, price: float) -> tuple[Floats, Floats, Floats]:
    """Gives the level, stock and fill rate that rows of a policy would have without the user's bounds.

    `price` is the cost of a unit short that the plan's goal implies.
    """
    model = {name: getattr(options, name) for name in ModelOptions.model_fields}
    floor = (
        DEFAULT_MIN_FILL_RATE * options.has_limit if options.min_fill_rate is None else options.min_fill_rate
    )
    free = rows.without(*_USERS_BOUNDS)
    free = free.changed(shortage_cost=max(price, 1e-9)) if options.has_limit else free
    allocation = allocate(inline(free), PlanOptions(**model, method="h2", min_fill_rate=floor))
    best = allocation.levels.fetch()[0]
    stock = allocation.problem.assortments.fetch()[0].stock_and_waste(best)[0]
    return best.level + rows.firm_quantity, stock, 1 - best.shortfall


def with_override_costs(policy: pd.DataFrame, options: PlanOptions, price: float) -> pd.DataFrame:
    """Adds each overridden row's `free_level`, and the override's effect on stock and fill rate."""
    found, rows = np.full((3, len(policy)), np.nan), Rows(policy)
    if len(at := np.flatnonzero((rows.override_reason != "") & (rows.status != "depot") & rows.live)):
        rows = rows[at]
        factor = np.maximum(rows.override_factor, 1e-9)
        unscaled = rows.changed(
            demand_mean=rows.demand_mean / factor, demand_sd=rows.demand_sd / factor**0.75
        )
        level, stock, fill_rate = unbound_levels(unscaled, options, price)
        found[:, at] = level, (rows.on_hand - stock) * rows.unit_cost, rows.fill_rate - fill_rate
    return policy.assign(free_level=found[0], override_stock_value=found[1], override_fill_rate=found[2])


def released_after_overrides(items: Rows, before: pd.DataFrame) -> Rows:
    """Frees the levels that an override set last time, also where its row is gone since."""
    if not (was_set := Rows(before).override_reason != "").any():
        return items
    is_free = np.isin(key_hashes(items), key_hashes(before[was_set]))
    return items.changed(is_released=items.is_released | is_free)


def _matched_and_beaten(
    history: History, overrides: pd.DataFrame, as_of: int
) -> tuple[set[int], set[tuple[int, int]]]:
    """Gives the overrides that match a series, and each that gives way this week with the one that wins."""
    pairs, beaten = override_matches(history.series, overrides), set[tuple[int, int]]()
    now = in_the_week(pairs, as_of)
    for name in (*OVERRIDDEN_COLUMNS, "demand_factor"):
        rivals = now.dropna(subset=name)
        winners = rivals.groupby("row")[["rank", name]].transform("last")
        differs = rivals[name] != winners[name]
        beaten |= set(zip(rivals["rank"][differs], winners["rank"][differs], strict=True))
    return set(pairs["rank"]), beaten


def review_overrides(chain: Chain, as_of: int) -> tuple[Overrides | None, list[str]]:
    """Lists the overrides that have just ended, match nothing or conflict, and warns of each kind."""
    if (overrides := chain.overrides) is None:
        return None, []
    shares = chain.histories.collect(_matched_and_beaten, overrides, as_of)
    matched, beaten = (
        set[int]().union(*(own[0] for own in shares)),
        set[tuple[int, int]]().union(*(own[1] for own in shares)),
    )
    subject = (
        overrides["store"] + "/" + overrides["sku"].where(overrides["sku"] != "", overrides["group"])
    ).str.removeprefix("/")
    names = subject + " (" + overrides["reason"] + "; " + overrides["place"] + ")"
    is_matched = overrides.index.isin(matched)
    found = Overrides(
        in_force=len(in_the_week(overrides[is_matched], as_of)),
        ended=list(names[overrides["end"].between(as_of - _JUST_ENDED_DAYS, as_of - 1)]),
        unmatched=list(names[~is_matched & (overrides["end"] >= as_of)]),
        conflicts=[f"{names[loser]} gives way to {names[winner]}" for loser, winner in sorted(beaten)],
    )
    kinds = {"have just ended": found.ended, "match no series": found.unmatched, "conflict": found.conflicts}
    return found, [f"{len(own):,} overrides {what}: {named(own)}." for what, own in kinds.items() if own]


def _trial_sums(history: History, before: pd.DataFrame, periods: Periods, start: int) -> pd.DataFrame:
    """Gives the series that had a demand factor last week, with its units and their sales."""
    rows = before[~np.isnan(Rows(before).override_units)]
    at = rows_of_keys(history.series, rows)
    sold = daily_sales(history.subset(at[at >= 0]), periods, start, start + 7)[0].sum(axis=1)
    return rows.reindex(columns=["override_reason", "override_units", "replaced_units"])[at >= 0].assign(
        sold=sold
    )


def judge_factors(
    chain: Chain, as_of: int, before: Partitions[pd.DataFrame], run: PlanSummary
) -> list[FactorTrial]:
    """Adds the sales of the last plan's week to the trials of the demand factors, by their reason."""
    trials = {trial.reason: trial for trial in (run.overrides.trials if run.overrides else [])}
    if run.overrides and as_of >= (start := day_of(run.as_of)) + 7:
        rows = pd.concat(chain.histories.collect(_trial_sums, chain.trading.periods, start, beside=[before]))
        for reason, (units, replaced, sold) in rows.groupby("override_reason").sum().iterrows():
            old = trials.pop(str(reason), None) or FactorTrial(reason=str(reason))
            trials[old.reason] = FactorTrial(
                reason=old.reason,
                weeks=old.weeks + 1,
                units=old.units + units,
                replaced_units=old.replaced_units + replaced,
                sold=old.sold + sold,
            )
    return list(trials.values())[-_MOST_TRIALS:]
