"""Today's orders from a plan and a frame of stock."""

import datetime
from typing import Any

import pandas as pd

from fillpoint.engine._results import Plan
from fillpoint.engine.items import in_force
from fillpoint.engine.ordering import assemble_orders
from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.tables import FrameTables
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import OrderOptions
from fillpoint.schemas.summary import age_findings


def orders(
    made: Plan, stock: pd.DataFrame, *, closures: Any = None, suppliers: Any = None, **options: Any
) -> pd.DataFrame:
    """The order lines that `fillpoint orders` would write for this plan and stock.

    Parameters
    ----------
    made : Plan
        From `plan` or `optimize`. It carries the suppliers' terms that it was made with.
    stock : DataFrame
        `store`, `sku`, and `inventory_position`; or `on_hand`, with any `on_order` and `reserved`. Rows for
        several bins or lots add up, and a lot may have an `expiry_date`.
    closures, suppliers : DataFrame
        The days that delay today's orders, and terms that win over the plan's.
    **options
        `on`, the day of ordering, which is today by default; `strategy`; and the settings of
        docs/reference/settings.md for shelves and for reading.

    Returns
    -------
    DataFrame
        A row for each order line. `attrs["suppliers"]` has a dictionary for each purchase order that is
        placed or held back. `attrs["warnings"]` has the command's warnings, and `attrs["usual_value"]` the
        value of a usual order. With expiry dates, `attrs["expiring"]` has the lots that will not sell in
        time.

    Raises
    ------
    InputError
        For a stock table that cannot be trusted, with the option that settles it.

    Examples
    --------
    >>> from fillpoint.engine import plan
    >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2, "case_pack": 12,
    ...                       "demand_mean": 3, "demand_sd": 2})
    >>> stock = pd.DataFrame({"sku": ["tea"], "on_hand": 5, "on_order": 12})
    >>> orders(plan(None, items, target=0.98), stock)["order_quantity"].tolist()
    [24.0]
    """
    if not isinstance(made, Plan):
        raise InputError(
            f"the first argument must be a Plan, not {type(made).__name__}; call plan or optimize"
        )
    checked = OrderOptions.checked(**options)
    on = checked.on or datetime.date.today()
    policy = made.policy if made.schedule is None else in_force(made.policy, made.schedule, on)
    tables = FrameTables(
        InlinePool(), checked, {"stock": stock, "closures": closures, "suppliers": suppliers}
    )
    terms = getattr(made.summary, "terms", None)
    done = assemble_orders(tables, checked, on, policy, terms.urgency if terms else 1.0)
    lines = done.lines.reset_index(drop=True)
    lines.attrs = {
        "suppliers": done.purchases.to_dict("records"),
        "warnings": age_findings(made.summary, on) + done.warnings,
        "usual_value": done.usual_value,
    }
    if done.expiring is not None:
        lines.attrs["expiring"] = done.expiring.to_dict("records")
    return lines
