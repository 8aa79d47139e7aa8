"""The series worth a planner's look. Each is listed once, for the reason with the most money at stake."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, Scored, labels
from fillpoint.engine.numerics import filled
from fillpoint.engine.partitions import Columnar, Keyed, Partitions, join_frames
from fillpoint.engine.planning import Planned
from fillpoint.engine.review.advice import advice_on
from fillpoint.engine.review.reasons import Prices, reasons_of
from fillpoint.schemas.options import PlanOptions
from fillpoint.schemas.tables import KEYS, ROW_REASONS

MOST_OF_A_REASON = 1000
_TEXTS = [*KEYS, "description", "group", "supplier", "reason", "cause"]
_FIGURES = ["money_at_stake", "previous_level", "reorder_level"]
_SIGNALS = Rows.usual_rate, Rows.silent_days, Rows.sold_out_days, Rows.min_fill_rate
BEFORE_COLUMNS = [
    "reorder_level",
    "stock_value",
    "demand_mean",
    "demand_sd",
    "unit_cost",
    "lead_time_days",
    "review_days",
    "cover_lead_days",
    "cover_cycle_days",
    "order_cycle_days",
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
    """Keeps the rows with most at stake, and of each reason no more than the whole list may have."""
    if len(rows) <= MOST_OF_A_REASON:
        return rows
    return _by_money(rows).groupby("reason").head(MOST_OF_A_REASON)


def _by_money(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(["money_at_stake", *KEYS], ascending=[False, True, True], ignore_index=True)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return _top(join_frames(frames))


def earlier_rows(earlier: pd.DataFrame | None, keys: Keyed) -> Rows:
    """Gives each key its row of the earlier policy, which is blank where it has none."""
    if earlier is None:
        return Rows({"sku": keys.sku}, pd.RangeIndex(len(keys.sku)))
    return Rows(earlier.filter([*KEYS, *BEFORE_COLUMNS])).matching(keys)


def _beside_earlier(rows: pd.DataFrame, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """Adds the earlier policy's figures, each as was_NAME."""
    was = earlier_rows(earlier, rows).to_frame().drop(columns=KEYS, errors="ignore")
    return pd.concat([rows, was.add_prefix("was_").set_axis(rows.index)], axis=1)


def _live_rows(policy: pd.DataFrame, items: Rows, misses: pd.DataFrame | None) -> Rows:
    """Gives the live series, with all that the reasons are judged by."""
    rows = Rows(policy)
    rows = rows if rows.live.all() else rows[rows.live]
    signals = Rows(items.arrays(Columnar, *_SIGNALS))
    is_in_order = rows.sku.equals(items.sku) and rows.store.equals(items.store)
    rows = rows.with_columns_of(signals if is_in_order else signals.matching(rows), *_SIGNALS)
    return rows if misses is None else rows.with_columns_of(Rows(misses).matching(rows), Scored)


def _without_level(exceptions: pd.DataFrame, items: Rows, earlier: pd.DataFrame | None) -> list[pd.DataFrame]:
    """Lists the exceptions that a planner did not intend."""
    if exceptions.empty:
        return []
    is_intended = exceptions["reason"].isin(["skipped-store", "left-out", "shadow"])
    rows = exceptions[~is_intended].drop_duplicates(KEYS)
    was = earlier_rows(earlier, rows)
    rows = rows.merge(items.frame(Rows.description), how="left", on=KEYS)
    listed = rows.assign(
        cause=rows["reason"],
        reason=np.where(rows["reason"].isin(["no-store", "no-feed"]), "no-forecast", "bad-row"),
        money_at_stake=filled(was.stock_value, 0) * ~rows["reason"].isin(ROW_REASONS),
        previous_level=was.reorder_level,
    )
    return [listed]


def _candidates(policy: pd.DataFrame, items: Rows, exceptions: pd.DataFrame, *others: Any) -> pd.DataFrame:
    """Lists a partition's series that are most worth a look, each for its dearest reason.

    `others` are the earlier policy and its misses, if any; then the options and the prices.
    """
    *before, options, prices = others
    earlier, misses = (*before, None, None)[:2]
    rows = _live_rows(policy, items, misses)
    was = earlier_rows(earlier, rows)
    rows = rows.changed(previous_level=filled(was.reorder_level, rows.current_reorder_level))
    found = [*reasons_of(rows, was, options, prices), *_without_level(exceptions, items, earlier)]
    if not found:
        return policy[:0].assign(reason="", money_at_stake=0.0)
    by_money = join_frames(found).sort_values("money_at_stake", ascending=False, kind="stable")
    return _beside_earlier(_top(by_money.drop_duplicates(KEYS)), earlier)


def make_worklist(
    planned: Planned,
    items: Partitions[Rows],
    options: PlanOptions,
    earlier: Sequence[Partitions[pd.DataFrame]],
    price_before: float | None,
) -> pd.DataFrame:
    """Lists the series that are worth a look, most money first.

    `earlier` are the live policy and its misses, as far as there are any.
    """
    prices = Prices(planned.summary.implied_shortage_cost or 0.0, price_before or 0.0)
    beside: list[Partitions[Any]] = [items, planned.tables["exceptions"], *earlier]
    rows = _by_money(
        planned.tables["policy"].map(_candidates, options, prices, beside=beside).reduce(_joined)
    )
    texts = pd.DataFrame(map(advice_on, rows.to_dict("records")), rows.index, ["what", "action"], dtype="str")
    names = {name: labels(rows, name) for name in _TEXTS if name in rows or name != "description"}
    figures = rows.reindex(columns=_FIGURES).round({"money_at_stake": 2})
    return pd.concat([pd.DataFrame(names, dtype="str"), figures, texts], axis=1)
