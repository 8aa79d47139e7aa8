"""Today's orders, and the weeks ahead, from a plan and a frame of stock."""

import datetime
from typing import Any

import pandas as pd

from fillpoint.engine._results import Plan, Projection
from fillpoint.engine.items import in_force
from fillpoint.engine.ordering import Positions, assemble_orders, read_positions
from fillpoint.engine.partitions import InlinePool, ThreadPool, join_frames
from fillpoint.engine.projection import project_positions
from fillpoint.engine.tables import FrameTables
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ModelOptions, OrderOptions, ProjectOptions
from fillpoint.schemas.summary import age_findings
from fillpoint.schemas.tables import KEYS


def _positions(made: Plan, options: OrderOptions, frames: dict[str, Any]) -> tuple[Positions, datetime.date]:
    """Reads the stock for a plan, and gives the positions and the day of ordering."""
    if not isinstance(made, Plan):
        raise InputError(
            f"the first argument must be a Plan, not {type(made).__name__}; call plan or optimize"
        )
    on = options.on or datetime.date.today()
    policy = made.policy if made.schedule is None else in_force(made.policy, made.schedule, on)
    found = read_positions(FrameTables(InlinePool(), options, frames), options, on, policy)
    return found._replace(warnings=age_findings(made.summary, on) + found.warnings), on


def orders(
    made: Plan,
    stock: pd.DataFrame,
    *,
    open_orders: Any = None,
    closures: Any = None,
    suppliers: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Gives the order lines that `fillpoint orders` would write for this plan and stock.

    Parameters
    ----------
    made : Plan
        From `plan` or `optimize`. It carries the suppliers' terms that it was made with.
    stock : DataFrame
        `store`, `sku`, and `inventory_position`; or `on_hand`, with any `on_order` and `reserved`. Rows for
        several bins or lots add up, and a lot may have an `expiry_date`.
    open_orders : DataFrame
        What is on its way: `store`, `sku`, `quantity` and `due_date`. It takes the place of `on_order`.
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
    checked = OrderOptions.checked(**options)
    frames = {"stock": stock, "open_orders": open_orders, "closures": closures, "suppliers": suppliers}
    positions, on = _positions(made, checked, frames)
    terms = getattr(made.summary, "terms", None)
    done = assemble_orders(positions, checked, on, terms.urgency if terms else 1.0)
    lines = done.lines.reset_index(drop=True)
    lines.attrs = {
        "suppliers": done.purchases.to_dict("records"),
        "warnings": done.warnings,
        "usual_value": done.usual_value,
    }
    if done.expiring is not None:
        lines.attrs["expiring"] = done.expiring.to_dict("records")
    return lines


def project(
    made: Plan,
    stock: pd.DataFrame,
    *,
    open_orders: Any = None,
    closures: Any = None,
    suppliers: Any = None,
    **options: Any,
) -> Projection:
    """Plays the plan forward from today's stock and open orders, and says what to do today.

    Parameters
    ----------
    made, stock, open_orders, closures, suppliers
        As for `orders`.
    **options
        Those of `orders`; `weeks`, which is 13 by default; and `transfer_cost` and `transfer_days`.

    Returns
    -------
    Projection
        The tables `weeks` and `actions`, and the `summary`.

    Raises
    ------
    InputError
        For a table that cannot be trusted, with the option that settles it.

    Examples
    --------
    >>> from fillpoint.engine import plan
    >>> items = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 5,
    ...                       "demand_mean": 3, "demand_sd": 2})
    >>> ahead = project(plan(None, items, target=0.98), pd.DataFrame({"sku": ["tea"], "on_hand": 4}))
    >>> ahead.actions["action"].tolist(), len(ahead.weeks)
    (['runs-out'], 13)
    """
    checked = ProjectOptions.checked(**options)
    frames = {"stock": stock, "open_orders": open_orders, "closures": closures, "suppliers": suppliers}
    positions, on = _positions(made, checked, frames)
    model = made._posed.options if made._posed else ModelOptions()
    with ThreadPool() as pool:
        ahead = project_positions(pool, positions, made.summary, made._outlook, model, checked, on)
        weeks = join_frames(ahead.weeks.fetch()).sort_values([*KEYS, "week"], ignore_index=True)
    return Projection(weeks, ahead.actions, ahead.summary)
