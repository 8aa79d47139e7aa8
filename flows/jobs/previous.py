"""What a run takes from the live one, and says about it: levels to hold, and changes."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, numbers
from fillpoint.engine.numerics import Integers
from fillpoint.engine.partitions import Partitions, Pool, finish_sums, partial_sums
from fillpoint.engine.planning import SETTLED_COLUMNS, Learnt
from fillpoint.engine.review import BEFORE_COLUMNS, Prices, causes_of_change, earlier_rows
from fillpoint.engine.sales import date_of
from fillpoint.engine.stockouts import REMEMBERED_COLUMNS, Memory
from fillpoint.engine.tables import Inputs
from fillpoint.flows.runs import Catalog, earlier_runs, load_learnt, load_table, memory_after
from fillpoint.schemas.options import SHAPING_OPTIONS
from fillpoint.schemas.settings import ClusterSettings, PublishSettings, RunSettings
from fillpoint.schemas.summary import AgainstLive, Changes, PlanSummary, RunSummary, promised_fill_rate
from fillpoint.schemas.tables import KEYS

# A run that comes a day early is still next week's.
_SAME_WEEK = datetime.timedelta(5)
_COLUMNS = sorted(
    {
        *REMEMBERED_COLUMNS,
        *BEFORE_COLUMNS,
        *SETTLED_COLUMNS,
        "fill_rate",
        "own_demand_mean",
        "history_days",
        "live",
        "free_level",
        "override_units",
        "replaced_units",
    }
)
_WITHOUT_EFFECT = {
    *ClusterSettings.model_fields,
    *PublishSettings.model_fields,
    "keep_runs",
    "draft",
    "as_of",
    "out",
    "guards",
    "retries",
    "max_stale_days",
    "max_stock_change",
}


@dataclass(frozen=True)
class Previous:
    summary: RunSummary
    policy: Partitions[pd.DataFrame]
    memory: Memory
    """Of the levels and terms up to the live run's own."""
    week_start: datetime.date
    """The as-of date of this week's first run."""
    basis_id: str | None
    basis: Partitions[pd.DataFrame] | None
    """The policy whose levels are held or capped against."""
    has_same_options: bool
    """Levels that were set for another target or model are not worth holding."""
    warnings: list[str]
    learnt: Learnt | None


def _differs(run: RunSummary, settings: RunSettings, names: set[str]) -> bool:
    now = settings.model_dump(mode="json", include=names)
    return any(run.settings.get(name, value) != value for name, value in now.items())


def _start_of_the_week(
    catalog: Catalog, live: RunSummary, inputs: Inputs, settings: RunSettings
) -> str | None:
    """Finds the run that a second run in the live run's week starts from: the one that the live run did."""
    if live.basis_run_id and catalog.is_whole(live.basis_run_id):
        return live.basis_run_id
    before, now = (
        {name: source.fingerprint for name, source in sources.items()}
        for sources in (live.inputs, inputs.sources)
    )
    is_repeat = before == now and not _differs(
        live, settings, set(RunSettings.model_fields) - _WITHOUT_EFFECT
    )
    started_from_current_levels = live.settings.get("max_change") and live.today
    return None if is_repeat or started_from_current_levels else live.run_id


def load_previous(
    pool: Pool, catalog: Catalog, inputs: Inputs, settings: RunSettings, as_of: int
) -> Previous | None:
    """Loads what this run needs of the live one, if there is any.

    All runs of a week start from the same levels, so that a retry takes no further step of --max-change.
    """
    if (live_id := catalog.live_id()) and not catalog.sound_summary(live_id):
        live_id = next(earlier_runs(catalog), None)
    if live_id is None:
        return None
    live, count = catalog.summary(live_id), len(inputs.chain.histories)
    policy = load_table(pool, catalog.folder(live_id) / "policy.parquet", _COLUMNS, count)
    memory, warnings = memory_after(catalog, live, policy)
    learnt = load_learnt(catalog.folder(live_id))
    today, week_start = date_of(as_of), live.week_start or live.as_of
    basis_id: str | None = live_id
    if today < live.as_of:
        basis_id, week_start = None, today
    elif today - week_start <= _SAME_WEEK:
        basis_id = _start_of_the_week(catalog, live, inputs, settings)
    else:
        week_start = today
    if basis_id is None:
        return Previous(live, policy, memory, week_start, None, None, False, warnings, learnt)
    basis = policy
    if basis_id != live_id:
        basis = load_table(pool, catalog.folder(basis_id) / "policy.parquet", _COLUMNS, count)
    same_options = not _differs(catalog.summary(basis_id), settings, SHAPING_OPTIONS)
    return Previous(live, policy, memory, week_start, basis_id, basis, same_options, warnings, learnt)


def stores_with_sales(policy: pd.DataFrame) -> set[str]:
    return set(policy["store"][Rows(policy).history_days > 0].unique())


def _changes(policy: pd.DataFrame, before: pd.DataFrame, prices: Prices) -> tuple[pd.DataFrame, Integers]:
    """Lists the series whose level has changed.

    Also counts them by the fields of Changes, and values the moves.
    """
    renamed = {
        "reorder_level": "previous_level",
        "stock_value": "previous_stock_value",
        "unit_cost": "previous_cost",
    }
    both = policy.filter([*KEYS, "description", "override_reason", *renamed]).assign(
        row=np.arange(len(policy))
    )
    both = both.merge(before[[*KEYS, *renamed]].rename(columns=renamed), how="outer", on=KEYS)
    level, previous = numbers(both, "reorder_level"), numbers(both, "previous_level")
    kinds = [level > previous + 1e-9, level < previous - 1e-9, np.isnan(previous), np.isnan(level)]
    cause, is_moved = np.full(len(both), "", object), kinds[0] | kinds[1]
    shifted = Rows(policy.iloc[both["row"][is_moved].to_numpy(np.intp)].filter([*KEYS, *BEFORE_COLUMNS]))
    cause[is_moved] = causes_of_change(shifted, earlier_rows(before, shifted), prices)
    changes = both.filter([*KEYS, "description", "previous_level", "reorder_level"]).assign(
        change=pd.array(["", *Changes.model_fields], "str").take(np.select(kinds, [1, 2, 3, 4])),
        stock_value_change=numbers(both, "stock_value", 0.0) - numbers(both, "previous_stock_value", 0.0),
        cause=pd.array(cause, "str"),
        **both.filter(["override_reason"]),
    )
    move = (np.nan_to_num(level) - np.nan_to_num(previous)) * numbers(
        both, "unit_cost", numbers(both, "previous_cost")
    )
    sums = partial_sums(np.zeros(len(both), np.intp), 1, *kinds, np.maximum(move, 0), np.maximum(-move, 0))
    return changes[np.any(kinds, axis=0)], sums


def compare_with_live(
    policy: Partitions[pd.DataFrame], plan: PlanSummary, previous: Previous
) -> tuple[Partitions[pd.DataFrame], Changes, AgainstLive]:
    """Gives the table of changes, their counts, and what they do to the first orders."""
    live = previous.summary
    prices = Prices(plan.implied_shortage_cost or 0.0, live.implied_shortage_cost or 0.0)
    table, shares = policy.step(_changes, prices, beside=[previous.policy])
    *counts, extra, spared = finish_sums(shares)[:, 0]
    changes = Changes(**dict(zip(Changes.model_fields, map(int, counts), strict=True)))
    return (
        table,
        changes,
        AgainstLive(
            fill_rate=promised_fill_rate(live),
            stock_value=live.stock_value,
            extra_orders_value=extra,
            spared_orders_value=spared,
        ),
    )
