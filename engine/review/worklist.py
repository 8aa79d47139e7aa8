"""The series worth a planner's look. Each is listed once, for the reason with the most money at stake."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items import labels, numbers
from fillpoint.engine.partitions import Partitions, join_frames
from fillpoint.engine.planning import Planned
from fillpoint.engine.review.advice import advice_on
from fillpoint.engine.review.reasons import TIME_COLUMNS, Prices, reasons_of
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.tables import KEYS, ROW_REASONS

MOST_OF_A_REASON = 1000
_TEXTS = [*KEYS, "description", "group", "supplier", "reason", "cause"]
_FIGURES = ["money_at_stake", "previous_level", "reorder_level"]
_SIGNALS = ["usual_rate", "silent_days", "sold_out_days", "min_fill_rate"]
BEFORE_COLUMNS = [
    "reorder_level",
    "stock_value",
    "demand_mean",
    "demand_sd",
    "unit_cost",
    *TIME_COLUMNS,
    "cover_reason",
    "firm_quantity",
    "expected_wait_days",
    "event_factor",
    "case_pack",
    "bound",
    "status",
    "demand_class",
    "override_reason",
]


def _top(rows: pd.DataFrame) -> pd.DataFrame:
    """A partition sends no more of a reason than the whole list may have."""
    if len(rows) <= MOST_OF_A_REASON:
        return rows
    return _by_money(rows).groupby("reason").head(MOST_OF_A_REASON)


def _by_money(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(["money_at_stake", *KEYS], ascending=[False, True, True], ignore_index=True)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return _top(join_frames(frames))


def beside_earlier(rows: pd.DataFrame, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """Adds the earlier policy's figures, each as was_NAME."""
    if earlier is None:
        return rows
    renamed = {name: f"was_{name}" for name in BEFORE_COLUMNS}
    return rows.merge(earlier.filter([*KEYS, *renamed]).rename(columns=renamed), how="left", on=KEYS)


def _live_rows(
    policy: pd.DataFrame, items: pd.DataFrame, earlier: pd.DataFrame | None, misses: pd.DataFrame | None
) -> pd.DataFrame:
    """The live series, with all that the reasons are judged by."""
    if np.array_equal(policy.index, items.index) and all(policy[key].equals(items[key]) for key in KEYS):
        rows = pd.concat([policy, items.filter(_SIGNALS)], axis=1).reset_index(drop=True)
    else:
        rows = policy.merge(items.filter([*KEYS, *_SIGNALS]), how="left", on=KEYS)
    rows = beside_earlier(rows, earlier)
    if misses is not None:
        rows = rows.merge(misses, how="left", on=KEYS)
    if not rows["live"].all():
        rows = rows[rows["live"]]
    return rows.assign(
        previous_level=numbers(rows, "was_reorder_level", numbers(rows, "current_reorder_level"))
    )


def _without_level(
    exceptions: pd.DataFrame, items: pd.DataFrame, earlier: pd.DataFrame | None
) -> list[pd.DataFrame]:
    if exceptions.empty:
        return []
    is_intended = exceptions["reason"].isin(["skipped-store", "left-out", "shadow"])
    rows = beside_earlier(exceptions[~is_intended].drop_duplicates(KEYS), earlier)
    rows = rows.merge(items.filter([*KEYS, "description"]), how="left", on=KEYS)
    listed = rows.assign(
        cause=rows["reason"],
        reason=np.where(rows["reason"].isin(["no-store", "no-feed"]), "no-forecast", "bad-row"),
        money_at_stake=numbers(rows, "was_stock_value", 0.0) * ~rows["reason"].isin(ROW_REASONS),
        previous_level=numbers(rows, "was_reorder_level"),
    )
    return [listed]


def _candidates(
    policy: pd.DataFrame, items: pd.DataFrame, exceptions: pd.DataFrame, *others: Any
) -> pd.DataFrame:
    """Lists a partition's series that are most worth a look, each for its dearest reason.

    `others` are the earlier policy and its misses, if any; then the options and the prices.
    """
    *before, options, prices = others
    earlier, misses = (*before, None, None)[:2]
    rows = _live_rows(policy, items, earlier, misses)
    found = [*reasons_of(rows, options, prices), *_without_level(exceptions, items, earlier)]
    if not found:
        return rows[:0].assign(reason="", money_at_stake=0.0)
    by_money = join_frames(found).sort_values("money_at_stake", ascending=False, kind="stable")
    return _top(by_money.drop_duplicates(KEYS))


def make_worklist(
    planned: Planned,
    items: Partitions[pd.DataFrame],
    options: PlanOptions,
    earlier: Sequence[Partitions[pd.DataFrame]],
    price_before: float | None,
) -> pd.DataFrame:
    """Lists the series that are worth a look, most money first.

    `earlier` are the live policy and its misses, as far as there are any.
    """
    prices = Prices(planned.summary.implied_shortage_cost or 0.0, price_before or 0.0)
    beside = [items, planned.tables["exceptions"], *earlier]
    rows = _by_money(
        planned.tables["policy"].map(_candidates, options, prices, beside=beside).reduce(_joined)
    )
    texts = pd.DataFrame(map(advice_on, rows.to_dict("records")), rows.index, ["what", "action"], dtype="str")
    names = {name: labels(rows, name) for name in _TEXTS if name in rows or name != "description"}
    figures = rows.reindex(columns=_FIGURES).round({"money_at_stake": 2})
    return pd.concat([pd.DataFrame(names, dtype="str"), figures, texts], axis=1)
