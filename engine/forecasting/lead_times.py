"""Lead times as the receipts before a date show them: of the supplier, then the SKU, then the store."""

import math
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fillpoint.engine.numerics import Flags, Floats, Integers, ratio
from fillpoint.engine.partitions import finish_sums, partial_sums
from fillpoint.engine.sales import Chain, History, is_forgotten
from fillpoint.schemas.tables import KEYS

_MEMORY_DAYS = 730
# Before any receipt, a lead time varies by this share from order to order and from item to item.
_USUAL_SPREAD = 0.25
# In receipts: the most that a prior mean is worth, and what a prior variance is.
_MOST_PRIOR, _VARIANCE_PRIOR = 5.0, 3.0
# In squared days: how firmly a longer stated lead time is taken to be a longer real one.
_SLOPE_PRIOR = 4.0


class _Seen(NamedTuple):
    """By series, or by source: a SKU from one supplier."""

    orders: Floats
    mean: Floats
    squares: Floats
    """About the mean."""


def _summed(owner: Integers, days: Floats, is_open: Flags, stated: Floats) -> _Seen:
    """Sums up the lead times of the orders by their owner, as a count, a mean and squares.

    An open order counts for what is expected of one that has already taken so long.
    """
    size = len(stated)
    value = np.where(is_open, np.maximum(days, stated[owner]), days)
    doubt = 0.0

    def total(values: Any) -> Floats:
        return np.bincount(owner, values, size).astype(np.float64)

    orders = total(None)
    for _ in range(8 if is_open.any() else 1):
        mean = ratio(total(value), orders, stated)
        squares = total((value - mean[owner]) ** 2 + doubt)
        spread = np.sqrt((squares + (0.1 * mean) ** 2 + 0.01) / np.maximum(orders, 1))[owner]
        late = (days - mean[owner]) / spread
        hazard = math.sqrt(2 / math.pi) / special.erfcx(np.maximum(late, -8) / math.sqrt(2))
        value = np.where(is_open, mean[owner] + spread * hazard, days)
        doubt = is_open * spread**2 * np.maximum(1 + hazard * (late - hazard), 0)
    count = total(~is_open | (days > stated[owner]))
    return _Seen(count, mean, squares * ratio(count, orders, 0.0))


class _Measured(NamedTuple):
    source: Integers
    """Of each series; the others are by source."""
    supplier: Integers
    stated: Floats
    seen: _Seen
    by_series: _Seen


def _measure(history: History, suppliers: list[str], as_of: int) -> tuple[_Measured, Integers]:
    """Measures each series' lead time from its receipts, and adds the figures up by supplier.

    Deliveries from a depot include its waits, so they are left out.
    """
    series, rows = history.series, history.receipts
    assert rows is not None
    rows = rows[rows["order_date"].between(as_of - _MEMORY_DAYS, as_of - 1)]
    rows = rows[~is_forgotten(rows, series, as_of)]
    named = rows[rows["supplier"] != ""].groupby("sku")["supplier"].last()
    supplier = pd.Series(series.supplier)
    supplier = supplier.mask(supplier == "", pd.Series(series.sku).map(named).astype("str").fillna("")).array
    is_direct = series.supplied_by == ""
    keys = series.frame().assign(supplier=supplier, is_direct=is_direct, row=np.arange(len(series)))
    keys["source"] = source = keys.groupby(["sku", "supplier", "is_direct"]).ngroup().to_numpy()
    stated_by_series = series.stated_lead_time_days
    sources = keys.drop_duplicates("source").sort_values("source")
    stated = np.bincount(source, np.rint(1e3 * stated_by_series)) / np.bincount(source) / 1e3

    def seen(
        owners: pd.DataFrame, receipts: pd.DataFrame, on: list[str], column: str, prior: Floats
    ) -> _Seen:
        """Adds up the days that the orders of each series or supplier took."""
        orders = receipts.merge(owners[owners["is_direct"]], on=on, suffixes=("", "_now"))
        orders = orders[(orders["supplier"] == "") | (orders["supplier"] == orders["supplier_now"])]
        is_open = ~(orders["receipt_date"] < as_of).to_numpy()
        days = np.where(is_open, as_of, orders["receipt_date"]) - orders["order_date"].to_numpy()
        return _summed(orders[column].to_numpy(np.intp), days, is_open, prior)

    bought = rows.merge(keys[~is_direct][KEYS], how="left_anti", on=KEYS)
    found = _Measured(
        source,
        pd.Index(suppliers).get_indexer(sources["supplier"]),
        stated,
        seen(sources, bought, ["sku"], "source", stated),
        seen(keys, bought, KEYS, "row", stated_by_series),
    )
    count, mean, squares = found.seen
    weight = count / (count + 2)
    columns = (
        np.ones(len(mean)),
        stated,
        mean,
        stated**2,
        stated * mean,
        mean**2,
        ratio(np.ones(1), count, 0.0),
    )
    scatter = (squares / np.maximum(mean, 1) ** 2, np.maximum(count - 1, 0))
    return found, partial_sums(
        found.supplier, len(suppliers), *(weight * column for column in columns), *scatter
    )


def _with_lead_times(history: History, found: _Measured, sums: Floats, is_named: Flags) -> History:
    """Gives each series its measured lead time, drawn toward its supplier's as far as its orders are few."""
    series, (count, mean, squares), source = history.series, found.seen, found.source
    weight, *moments, scatter, freedom = sums[:, found.supplier]
    stated, real, xx, xy, yy, per_receipt = (ratio(moment, weight, 0.0) for moment in moments)
    xx = xx - stated**2
    xy = xy - stated * real
    yy = yy - real**2
    slope = np.clip((weight * xy + _SLOPE_PRIOR) / (weight * xx + _SLOPE_PRIOR), 0, 1.5)
    prior = np.maximum(real + slope * (found.stated - stated), 0)
    relative = (scatter + _USUAL_SPREAD**2) / (freedom + 1)
    between = np.maximum(yy - 2 * slope * xy + slope**2 * xx - relative * real**2 * per_receipt, 0)
    between = (weight * between + 0.5 * (_USUAL_SPREAD * prior) ** 2) / (weight + 0.5) + 1e-9
    trust = ratio(count, count + np.minimum(relative * prior**2 / between, _MOST_PRIOR), 0.0)
    lead_time = prior + trust * (mean - prior)
    # Without a named supplier, the other items say nothing of this one's variance.
    borrowed = np.where(is_named[found.supplier], _VARIANCE_PRIOR, 1.0)
    variance = (squares + borrowed * relative * lead_time**2) / (np.maximum(count - 1, 0) + borrowed)
    variance += (1 - trust) * between

    stated_by_series = series.stated_lead_time_days
    expected = lead_time[source] + stated_by_series - found.stated[source]
    series_trust = (
        found.by_series.orders
        / (found.by_series.orders + _MOST_PRIOR)
        * (found.by_series.orders < count[source])
    )
    measured = np.maximum(expected + series_trust * (found.by_series.mean - expected), 0)
    series_variance = ratio(found.by_series.squares, found.by_series.orders - 1, variance[source])
    deviation = np.sqrt(variance[source] + series_trust * (series_variance - variance[source])) * (
        measured > 0.01
    )
    is_known = ((count > 0) | (is_named[found.supplier] & (weight > 0)))[source]
    is_known &= series.supplied_by == ""
    series = series.changed(
        lead_time_days=np.where(is_known, measured.round(2), stated_by_series),
        lead_time_sd_days=np.where(is_known, deviation.round(2), series.stated_lead_time_sd_days),
        receipts=count[source],
    )
    return replace(history, series=series)


def with_lead_times(chain: Chain, as_of: int) -> Chain:
    """Gives the chain the lead times that its receipts from before `as_of` show."""
    if chain.suppliers is None:
        return chain
    found = chain.histories.map(_measure, chain.suppliers, as_of)
    sums = finish_sums(found.collect(itemgetter(1)))
    is_named = np.array(chain.suppliers) != ""
    histories = chain.histories.map(_with_lead_times, sums, is_named, beside=[found.map(itemgetter(0))])
    return replace(chain, histories=histories)
