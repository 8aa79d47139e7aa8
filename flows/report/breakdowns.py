"""The few rows that the report shows of a policy of any size."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fillpoint.engine.allocation import log_scores, top_cuts
from fillpoint.engine.items import Rows, speed_classes
from fillpoint.engine.numerics import Floats
from fillpoint.engine.partitions import Partitions
from fillpoint.schemas.tables import KEYS

MOST_ROWS = 500


@dataclass(frozen=True)
class Breakdowns:
    """The first four have series, demand, fill_rate and stock_value."""

    stores: pd.DataFrame
    groups: pd.DataFrame
    suppliers: pd.DataFrame
    price_and_speed: pd.DataFrame
    price_breaks: Floats
    changes: pd.DataFrame | None
    exceptions: pd.DataFrame
    reasons: pd.Series


def _cost_scores(policy: pd.DataFrame) -> Floats:
    return np.where(policy["demand_mean"] > 0, log_scores(Rows(policy).unit_cost), np.nan)


def _sums(policy: pd.DataFrame, price_breaks: Floats) -> list[pd.DataFrame]:
    """Adds up a partition's policy by store, by group, by supplier, and by price and speed."""
    rows = Rows(policy)
    mean = rows.customer_mean
    weight = rows.weight
    columns = {"stock_value": rows.stock_value, "series": 1, "demand": mean, "weight": weight}
    figures = pd.DataFrame(columns | {"served": weight * rows.fill_rate}, policy.index)
    cell = [np.searchsorted(price_breaks, rows.unit_cost, side="right"), speed_classes(mean)]
    return [figures.groupby(by).sum() for by in (rows.store, rows.group, rows.supplier, cell)]


def _add(shares: list[list[pd.DataFrame]]) -> list[pd.DataFrame]:
    return [
        pd.concat(tables).groupby(level=list(range(tables[0].index.nlevels))).sum()
        for tables in zip(*shares, strict=True)
    ]


def _largest(changes: list[pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(changes, ignore_index=True)
    return joined.loc[joined["stock_value_change"].abs().nlargest(MOST_ROWS // 5).index]


def _labelled(changes: pd.DataFrame, policy: pd.DataFrame) -> pd.DataFrame:
    return _largest([changes]).merge(policy.filter([*KEYS, "group", "supplier"]), how="left", on=KEYS)


def _first_of_each(exceptions: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(exceptions).sort_values(["reason", *KEYS]).groupby("reason").head(MOST_ROWS // 5)


def _reasons(exceptions: pd.DataFrame) -> pd.Series:
    return exceptions["reason"].value_counts()


def break_down(
    policy: Partitions[pd.DataFrame],
    exceptions: Partitions[pd.DataFrame],
    changes: Partitions[pd.DataFrame] | None,
) -> Breakdowns:
    """Adds a policy up by store, group, cost and speed, for the report."""
    cuts = np.exp(top_cuts(policy.map(_cost_scores), [0.8, 0.6, 0.4, 0.2], passes=2))
    price_breaks = np.unique([float(f"{cut:.2g}") for cut in cuts[cuts > 1e-9]])
    stores, groups, suppliers, cells = (
        table.assign(fill_rate=table["served"] / table["weight"])
        for table in policy.map(_sums, price_breaks).reduce(_add)
    )
    return Breakdowns(
        stores,
        groups,
        suppliers,
        cells,
        price_breaks,
        changes.map(_labelled, beside=[policy]).reduce(_largest) if changes else None,
        exceptions.reduce(_first_of_each),
        pd.concat(exceptions.collect(_reasons)).groupby(level=0).sum(),
    )
