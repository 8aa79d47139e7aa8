"""Purchase orders that stay open in the books, though they will never arrive."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags

# An open order is overdue at this many times the longest lead time that its SKU has had, plus a week.
_OVERDUE = 2.0
# Without later orders that overtook it, it takes this many days more to give it up.
_GIVE_UP_DAYS = 180


def is_forgotten(receipts: pd.DataFrame, series: Rows, as_of: int) -> Flags:
    """The orders that are long overdue on `as_of`, and that a later order of their SKU has overtaken."""
    has_arrived = receipts["receipt_date"] < as_of
    if has_arrived.all():
        return np.zeros(len(receipts), bool)
    skus, ordered = receipts["sku"], receipts["order_date"]
    stated = skus.map(pd.Series(series.stated_lead_time_days).groupby(series.sku).max())
    longest = (receipts["receipt_date"] - ordered).where(has_arrived).groupby(skus).transform("max")
    overdue_days = as_of - ordered - _OVERDUE * np.fmax(longest, stated) - 7
    is_overtaken = ordered < ordered.where(has_arrived).groupby(skus).transform("max")
    return np.asarray(~has_arrived & (overdue_days > np.where(is_overtaken, 0, _GIVE_UP_DAYS)))
