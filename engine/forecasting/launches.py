"""A launch sells as its like item does, and a new store as its like store, until their own sales come."""

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.forecasting.origin import WEEK, horizon_days
from fillpoint.engine.forecasting.outlook import Outlook
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats, filled, ratio
from fillpoint.engine.partitions import Partitions, join_frames, rows_of_keys, split_frame
from fillpoint.engine.sales import Planning


def _lent(outlook: Outlook, likes: pd.DataFrame, count: int) -> list[pd.DataFrame]:
    """The like items' demand, under the SKUs that borrow it and split by those."""
    lenders = _lenders(outlook).frame(Rows.demand_mean, Rows.demand_sd, Rows.purchase_size)
    return split_frame(lenders.rename(columns={"sku": "like_sku"}).merge(likes, on="like_sku"), count)


def _lenders(outlook: Outlook) -> Rows:
    """Gives the series with their mean demand of the week."""
    return outlook.items.changed(demand_mean=outlook.items.by_day(Rows.demand_mean).mean(axis=1))


def _as_like_items(outlook: Outlook, lent: pd.DataFrame, rules: Planning, levels: int) -> Outlook:
    keys = outlook.items.frame().assign(like_sku=outlook.items.like_sku)
    like, factor = Rows(keys.merge(lent, how="left", on=list(keys))), outlook.items.like_factor
    return _with_borrowed(
        outlook, like, filled(like.demand_mean, 0.0)[:, None], factor, "launch", rules, levels
    )


def with_like_stores(outlook: Outlook, rules: Planning, levels: int) -> Outlook:
    """Mixes each series of a new store with the same SKU in its like store."""
    items = outlook.items
    if not items.has(Rows.like_store):
        return outlook
    row = rows_of_keys(items, items.changed(store=items.like_store))
    row = np.where((items.like_store != "") & ~items.is_depot, row, -1)
    like = _lenders(outlook).at(row)
    factor = items.store_factor
    return _with_borrowed(outlook, like, outlook.weekly_mean[row], factor, "new-store", rules, levels)


def _with_borrowed(
    outlook: Outlook,
    like: Rows,
    by_week: Floats,
    factor: Floats,
    status: str,
    rules: Planning,
    levels: int,
) -> Outlook:
    """Mixes into each series' forecast that of the series which it is like.

    `like` and `by_week` have the lender of each series, whose weight falls as the series' own history grows.
    """
    items, own = outlook.items, outlook.demand(levels)
    has_like = ~np.isnan(like.demand_mean) & (items.status != "own-forecast")
    mean = factor * filled(like.demand_mean, 0.0)
    size = filled(like.purchase_size, 1.0)
    variance = factor * filled(like.demand_sd, 0.0) ** 2 + (rules.launch_error * mean) ** 2 * horizon_days(
        items
    )
    # Days before the first sale are no evidence, since the goods may not have come.
    days = filled(items.history_days, 0.0)
    noise = ratio(size, mean * days, np.inf) + ratio(np.array(rules.launch_swing**2 * WEEK), days, np.inf)
    share = (1 - ratio(np.array(rules.launch_error**2), rules.launch_error**2 + noise)) * has_like
    share = (share * np.clip(1 - days / rules.hand_over_days, 0, 1))[:, None]
    mixed = Prediction._make(
        ours + share * (theirs[:, None] - ours) for ours, theirs in zip(own, (mean, variance), strict=True)
    )
    weekly = outlook.weekly_mean + share * (factor[:, None] * by_week - outlook.weekly_mean)
    columns = {
        "like_share": np.where(has_like, share[:, 0], items.like_share),
        "purchase_size": np.where(share[:, 0] > 0.5, size, items.purchase_size),
    }
    return (
        outlook.with_demand(mixed, **columns)
        ._replace(weekly_mean=weekly)
        .with_status(status, (share[:, 0] > 0.1) & (mean > 0))
    )


def with_launches(
    outlooks: Partitions[Outlook], likes: pd.DataFrame, rules: Planning, levels: int
) -> Partitions[Outlook]:
    """Lets each launch borrow the forecast of its like item.

    A like item may lie in any partition. `like_share` is its weight, or blank where its store lacks it.
    """
    lent = outlooks.map(_lent, likes, len(outlooks)).regroup(len(outlooks), join_frames)
    return outlooks.map(_as_like_items, rules, levels, beside=[lent])
