"""Today's orders: each series by its own rule, and then each supplier's as one purchase order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    Rows,
    depot_names,
    has_terms,
    lacks_weight,
    suppliers_of,
)
from fillpoint.engine.numerics import Floats, Integers, Numbers, Records
from fillpoint.engine.purchasing import NO_WEIGHT, cycle_of
from fillpoint.engine.replenishment import (
    HELD_BACK,
    NOT_NEEDED,
    NQ,
    OUT_OF_REACH,
    PLACED,
    SHELF_ONLY,
    STRATEGIES,
    Review,
    blank_review,
    decide_today,
    lines_of,
    shelves_of,
)
from fillpoint.engine.simulation import shelf_of
from fillpoint.schemas.errors import named
from fillpoint.schemas.options import ModelOptions, OrderOptions

_UNWEIGHED = 4
_STATUSES = {PLACED: "placed", HELD_BACK: "held-back", OUT_OF_REACH: "out-of-reach", _UNWEIGHED: "no-weight"}
_OUT_OF_REACH = "its items cannot take a minimum order within their shelves, caps and a year's demand"


class Purchases(NamedTuple):
    series: pd.DataFrame
    """A row for each series, whether it orders or not."""
    orders: pd.DataFrame
    """A row for each purchase order that is placed or held back."""
    warnings: list[str]


def _lines(rows: Rows, order: Integers, urgency: float) -> Records:
    """Makes the rule's lines for today's rows, with a cycle for any terms that the plan did not know."""
    lines = lines_of(rows, urgency)
    if not rows.has(Rows.order_cycle_days):  # the levels were planned without these terms
        daily = (
            np.asarray(np.bincount(order, lines["rate"] * lines[name])[order], np.float64)
            for name in ("unit_cost", "unit_weight", "holding")
        )
        lines["cycle_days"] = np.maximum(cycle_of(rows, *daily), lines["wait_days"])
    return lines


def _own_reasons(rows: Rows, shelves: Records, today: Review, lots: Floats, strategy: str) -> pd.Series:
    """Says why each series orders these `lots` by its own rule."""
    is_by_shelf, lot = shelves["strategy"] == SHELF_ONLY, shelves["lot"]
    needed = np.ceil((today.level - today.position) / lot - 1e-9) * ~is_by_shelf
    reasons = {
        "the shelf is smaller than a case pack, so this rule never orders": is_by_shelf
        & (shelves["fill_to"] < lot),
        "no case pack fits the shelf": is_by_shelf & (lots == 0),
        "not below the reorder level": lots == 0,
        "fills the shelf": ~(needed > 0),
        "below the reorder level; fills the shelf": lots > needed,
        "below the reorder level; more than the shelf holds": today.position + lots * lot > shelves["room"],
    }
    reason = pd.Series(
        np.select(list(reasons.values()), list(reasons), "below the reorder level"), rows.index, "str"
    )
    reason = reason.mask(
        np.isnan(shelves["fill_to"]) & (strategy != "nq"), reason + "; no shelf_capacity, so the plain rule"
    )
    is_doubtful = (today.position < 0) & ~rows.store.isin(depot_names(rows))
    return reason.mask(is_doubtful, reason + "; the position is negative, so check the count")


def _line_reasons(
    alone: pd.Series, status: Integers, needed: Floats, lots: Floats, is_joint: Numbers
) -> Numbers:
    """Says for each line why it is ordered, topped up or left."""
    reasons = {
        "its supplier's order is not placed; see the table of suppliers": (status > PLACED) & (lots > 0),
        "it will last until its supplier's next order": (lots == 0) & (needed == 0),
        "needed, but cut to fit the truck": lots < needed,
        "tops up the order: of all items it is needed soonest for its money": needed == 0,
        "would run short before the next review's order; also tops up the order": lots > needed,
        "would run short before the next review's order": is_joint,
    }
    tests = [test & is_joint for test in reasons.values()]
    warning = "; the position is negative, so check the count"
    found = np.select(tests, list(reasons), alone.to_numpy(str))
    return np.where(is_joint & alone.str.endswith(warning).to_numpy(), np.char.add(found, warning), found)


def _order_reasons(decisions: Records, terms: Records) -> list[str]:
    """Says for each purchase order why it is placed or held back."""

    def reason(order: np.void, least: float) -> str:
        """Says why a purchase order is placed, topped up or held back."""
        risk = f"waiting one review risks {order['units_at_risk']:,.1f} units short"
        if order["status"] == HELD_BACK:
            needed = f"only {order['needed_value']:,.2f} of an order of {order['value']:,.2f} is needed now"
            return f"{needed}; {risk}, which costs less than ordering would"
        if order["status"] == OUT_OF_REACH:
            remedy = "Raise the caps, give their demand, or agree a lower minimum"
            return f"{_OUT_OF_REACH}: they reach {order['value']:,.2f}; {risk}. {remedy}"
        if order["status"] == _UNWEIGHED:
            return f"{NO_WEIGHT}; add it"
        if order["cut_value"] > 0:
            return f"packs worth {order['cut_value']:,.2f} are cut, as they do not justify another truck"
        if order["value"] > order["needed_value"] + 1e-6:
            return f"topped up from {order['needed_value']:,.2f}, since {risk}"
        return "the lines that are needed meet the minimum" if least else "its lines are below their levels"

    return [
        reason(order, own["least_value"] + own["least_weight"])
        for order, own in zip(decisions, terms, strict=True)
    ]


def make_purchases(rows: Rows, options: OrderOptions, urgency: float = 1.0) -> Purchases:
    """Calls the order rule, and says why each series and each supplier orders as it does.

    `rows` have their policy, terms, `inventory_position` and `free_stock`. A depot may be there only to ship,
    and the others have `is_due`.
    """
    supplier, is_due = suppliers_of(rows), rows.is_due
    on_order = (supplier != "") & is_due
    shelves = shelves_of(rows.changed(has_reachable_terms=on_order), rows.case_pack, ModelOptions())
    shelves["fill_to"] = shelf_of(rows, options)
    shelves["strategy"] = np.where(np.isnan(shelves["fill_to"]), NQ, STRATEGIES.index(options.strategy))
    _, first, order = np.unique(shelves["order"], return_index=True, return_inverse=True)
    lines = _lines(rows, order, urgency)
    asked = blank_review(len(rows))._replace(
        is_due=is_due, level=rows.reorder_level, position=rows.inventory_position
    )
    free = rows.free_stock
    today, shipped = decide_today(shelves, lines, asked, np.fmax(free, 0))
    decisions = today.decisions[first]
    is_unweighed = np.bincount(order, lacks_weight(rows) & on_order, len(first)) > 0
    decisions["status"][is_unweighed & (decisions["status"] != NOT_NEEDED)] = _UNWEIGHED
    status = decisions["status"][order]
    placed = np.round(today.ordered * (status != _UNWEIGHED), 9)
    is_joint = (
        has_terms(rows)
        & on_order
        & ((placed != np.round(today.alone * shelves["lot"], 9)) | (lines["cycle_days"] > lines["wait_days"]))
    )
    own_reasons = _own_reasons(rows, shelves, today, today.alone, options.strategy)
    behind_depots = {
        "supplied_by": rows.supplied_by,
        "ship_quantity": np.where(
            np.isnan(np.append(free, np.nan)[shelves["depot"]]), np.nan, shipped.round(9)
        ),
    }
    series = rows.frame().assign(
        order_quantity=placed,
        reason=pd.array(_line_reasons(own_reasons, status, today.needed, today.lots, is_joint), "str"),
        inventory_position=today.position,
        reorder_level=today.level,
        case_pack=shelves["lot"],
        shelf=shelves["fill_to"],
        **(behind_depots if rows.has(Rows.supplied_by) else {}),
        supplier=supplier,
        order_value=np.round(placed * rows.unit_cost, 6),
        top_up_quantity=np.round(np.maximum(placed - today.needed * shelves["lot"], 0), 9),
        **rows.arrays(Rows.description),
    )[is_due]
    shown = np.flatnonzero(decisions["status"] != NOT_NEEDED)
    decisions, first, is_placed = decisions[shown], first[shown], decisions["status"][shown] == PLACED
    table = pd.DataFrame(
        {
            "supplier": supplier[first],
            "store": rows.store[first],
            "status": pd.array([_STATUSES[code] for code in decisions["status"]], "str"),
            "order_lines": np.bincount(order, placed > 0)[shown].astype(np.int64),
            "order_value": np.round(decisions["value"] * is_placed, 6),
            "order_weight": np.round(decisions["weight"] * is_placed, 6),
            "trucks": (decisions["trucks"] * is_placed).astype(np.int64),
            "min_order_value": rows.min_order_value[first],
            "needed_value": np.round(decisions["needed_value"], 6),
            "units_at_risk": np.round(decisions["units_at_risk"], 2),
            "reason": pd.array(_order_reasons(decisions, shelves[first]), "str"),
        }
    )
    warnings = [
        f"No order is made for {named(sorted(set(supplier[first[decisions['status'] == code]])))}: {cause}."
        for code, cause in ((OUT_OF_REACH, _OUT_OF_REACH), (_UNWEIGHED, NO_WEIGHT))
        if (decisions["status"] == code).any()
    ]
    return Purchases(series, table.sort_values(["supplier", "store"], ignore_index=True), warnings)
