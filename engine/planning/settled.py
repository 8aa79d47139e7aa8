"""What was settled behind the depots last week serves again, for as long as the calibration does."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import Corrections, Feedback, Rows, SupplierTerms
from fillpoint.engine.partitions import Partitions, names_of

_SETTLED = Feedback, Corrections
# If one of these changes behind a depot, all is settled again.
_FIGURES = (
    Rows.lead_time_days,
    Rows.review_days,
    Rows.shelf_life_days,
    Rows.freshest_share,
    Rows.max_level,
    Rows.max_cover_days,
    SupplierTerms,
)
_TEXTS = Rows.supplied_by, Rows.delivery_days, Rows.order_days
SETTLED_COLUMNS = names_of(*_SETTLED, *_FIGURES, *_TEXTS)
# A measured lead time moves a little every week.
_MOST_CHANGE = 0.05


def _is_supplied_as_before(items: Rows, policy: pd.DataFrame) -> bool:
    """Tells whether a partition's depots and their stores were settled in the policy, on today's terms."""
    rows = items[items.is_depot | (items.supplied_by != "")]
    before = Rows(policy).matching(rows)
    is_set = rows.is_released | ~np.isnan(np.fmax(rows.fixed_level, rows.min_level))
    return bool(
        before.has(Rows.wait_factor)
        and (before.sku != "").all()
        and not (rows.is_depot & is_set).any()
        and all(getattr(rows, name).equals(getattr(before, name)) for name in names_of(*_TEXTS))
        and all(
            np.allclose(getattr(rows, name), getattr(before, name), _MOST_CHANGE, equal_nan=True)
            for name in names_of(*_FIGURES)
        )
    )


def _as_settled(items: Rows, policy: pd.DataFrame) -> Rows:
    return items.with_columns_of(Rows(policy).matching(items), *_SETTLED)


def with_last_settling(items: Partitions[Rows], policy: Partitions[pd.DataFrame]) -> Partitions[Rows]:
    """Gives the items the feedback and the corrections of an earlier policy, unless their supply differs."""
    if not all(items.collect(_is_supplied_as_before, beside=[policy])):
        return items
    return items.map(_as_settled, beside=[policy])
