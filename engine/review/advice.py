"""What happened to a series on the worklist, and what to do about it."""

from typing import Any

import numpy as np
import pandas as pd

from fillpoint.schemas.tables import ROW_REASONS

Row = dict[str, Any]


def figure(value: float) -> str:
    """Writes a number with as many digits as a planner would say."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}" if abs(value) >= 10 else f"{value:.3g}"


def series_name(row: Row) -> str:
    description = row.get("description")
    name = f"SKU {row['sku']}" + (f" ({description})" if isinstance(description, str) and description else "")
    return f"{name} in {row['store']}" if row["store"] else name


def _rate(per_day: float) -> str:
    unit, days = ("day", 1) if per_day >= 1 else ("week", 7) if per_day >= 0.1 else ("year", 365)
    return (
        f"{per_day * days:,.{1 if per_day * days < 10 else 0}f} a {unit}"
        if per_day * days >= 0.05
        else "none"
    )


def _change(row: Row) -> tuple[str, str]:
    """Says what moved a level, and what to do."""

    def moved(*names: str) -> str:
        before, now = (np.nansum([row.get(prefix + name, 0.0) for name in names]) for prefix in ("was_", ""))
        return f"from {figure(before)} to {figure(now)}"

    mean = row["demand_mean"]
    before = row.get("was_demand_mean", 0.0)
    demand = f"expected demand went from {_rate(before)} to {_rate(mean)}"
    if abs(mean - before) < 0.1 * before:
        demand = f"demand's deviation went {moved('demand_sd')} a day"
    check = "Check that the recent sales will last; list a promotion in the events."
    if "own-season" in (row.get("demand_class"), row.get("was_demand_class")) or "off-season" in (
        row["status"],
        row.get("was_status"),
    ):
        demand = f"{demand}, after what it did at this time last year"
        check = "Check that it has that season again."
    elif mean > before and row.get("was_status") in ("not-selling", "winding-down", "dead"):
        demand = f"it sells again after a silence, at {_rate(mean)}"
        check = "Check that it is back for good, and why it was gone."
    elif mean < before:
        check = "Check that the shelf was not empty."
    cause, action = {
        "demand": (demand, check),
        "lead time": (
            f"lead time and review went {moved('lead_time_days', 'review_days', 'expected_wait_days')} days",
            "Check them with the supplier.",
        ),
        "event": (
            f"the factor for events went {moved('event_factor')}",
            "Check the event's dates and uplift.",
        ),
        "cost": (f"its unit cost went {moved('unit_cost')}", "Check the cost and its unit."),
        "pack": (f"its lot went {moved('case_pack')}", "Check the case pack and the minimum order."),
        "closure": (
            "it must last through a closure" if row.get("cover_reason") == "closure" else "a closure is over",
            "Check the closure's dates.",
        ),
        "launch": ("it is being launched", "Check its start_date and its like item."),
        "end": ("it nears its end_date", "Check that date."),
        "firm order": (
            f"the firm orders to cover went {moved('firm_quantity')}",
            "Check that they still stand.",
        ),
        "override": ("a bound of yours was set, changed or lifted", "Check that this was meant."),
        "λ": (
            "the chain's goal now puts another price on service (λ)",
            "Nothing, if the goal is as you want it.",
        ),
        "today's setting": (
            f"today's setting does not fit demand of {_rate(mean)}",
            "Look at its sales before you load it.",
        ),
    }[row["cause"]]
    return (
        f"The level goes from {figure(row['previous_level'])} to {figure(row['reorder_level'])}, as {cause}.",
        action,
    )


def _empty(row: Row) -> tuple[str, str]:
    """Says what points to an empty shelf, and what to do."""
    sign = f"No sale for {row['silent_days']:.0f} days"
    if row["status"] not in ("not-selling", "winding-down"):
        sign = f"Out of stock on {row['sold_out_days']:.0f} of the last 7 days"
    return (
        f"{sign}, though it sold {_rate(row['usual_rate'])}.",
        "Count it and correct the stock. If it is delisted, set fixed_level to 0.",
    )


def _dead(row: Row) -> tuple[str, str]:
    """Says why stock is dead, and what to do."""
    silence = (
        f"No sale for {row['silent_days']:.0f} days"
        if row.get("silent_days", 0) > 0
        else "It no longer sells"
    )
    sign = {"replaced": "It has a successor", "ended": "No order can arrive before its end_date"}.get(
        row["status"], silence
    )
    if row["reorder_level"] > 0:
        return (
            f"{sign}, and it still has a level of {figure(row['reorder_level'])}.",
            "If it has ended, set fixed_level to 0 and clear the stock; if not, count it.",
        )
    return (
        f"{sign}, and its level was {figure(row['previous_level'])}.",
        "Clear, return or move what is left.",
    )


def _long_cover(row: Row) -> tuple[str, str]:
    """Says why a level lasts so long, and what to do."""
    cause, action = {
        "override": ("a bound of yours holds it there", "Lower that bound unless its reason still holds."),
        "lead time": (
            f"it must cover {figure(row['cover_days'])} days until the next order arrives",
            "Check its lead time and review period.",
        ),
        "silence": (
            f"it has not sold for {row.get('silent_days', 0):.0f} days and may come back as it was",
            "If it has ended, give it an end_date.",
        ),
        "erratic demand": (
            "it sells in rare large orders, and stock for one costs little",
            "If such orders can be announced, give them as firm orders; or cap it with max_cover_days.",
        ),
    }[row["cause"]]
    days = row["reorder_level"] / row["demand_mean"]
    return (
        f"Its level of {figure(row['reorder_level'])} lasts {days:,.0f} days at {_rate(row['demand_mean'])}, "
        f"as {cause}.",
        action,
    )


def _waste(row: Row) -> tuple[str, str]:
    """Says why goods are wasted, and what to do."""
    life = f"{row['shelf_life_days']:g} days"
    wasted = f"{row['waste_rate']:.0%} of its demand is thrown away"
    if row["reason"] == "large-pack":
        return (
            f"Its pack of {figure(row['case_pack'])} is more than the {figure(row['sells'])} that sell in "
            f"its life of {life}, and {wasted}.",
            f"A pack of {figure(row['smaller_pack'])} would save {figure(row['money_at_stake'])} a year at "
            "the same fill rate.",
        )
    if row["reason"] == "short-life":
        return (
            f"Its life of {life} ends before its next delivery, so it fills only {row['fill_rate']:.0%}.",
            "Deliver it more often.",
        )
    return (
        f"Only its minimum fill rate keeps it stocked, and {wasted}.",
        "Lower its min_fill_rate, or stop selling it here.",
    )


def override_text(row: Row) -> str:
    """Says whose override a row of the policy has, why, and what it costs; or nothing."""
    if not isinstance(reason := row.get("override_reason"), str):
        return ""
    author = f" by {row['override_author']}" if row.get("override_author") else ""
    text = f"It has an override{author}: {reason.rstrip('.')}."
    if not pd.isna(factor := row.get("override_factor")):
        text += f" Its demand is {factor:.3g} times the forecast."
    if not np.isnan(stock := np.float64(row.get("override_stock_value"))):
        text += (
            f" Against a level of {figure(row['free_level'])}, it holds {figure(abs(stock))} "
            f"{'more' if stock >= 0 else 'less'} in stock value, and moves the fill rate by "
            f"{100 * row['override_fill_rate']:+.1f} points."
        )
    return text


def advice_on(row: Row) -> tuple[str, str]:
    """Says what happened to a series on the worklist, and what to do."""
    what, action = _advice(row)
    if isinstance(ended := row.get("was_override_reason"), str) and not override_text(row):
        return f"{what} Its override has ended: {ended.rstrip('.')}.", action
    return f"{what} {override_text(row)}".strip(), action


def _advice(row: Row) -> tuple[str, str]:
    """Gives a worklist row's `what` and `action`."""
    if isinstance(row.get("detail"), str):
        fate = "One of its rows was not used" if row["cause"] in ROW_REASONS else "It has no level"
        return f"{fate}: {row['detail']}.", "Mend the input and run again."
    if row["reason"] in ("large-pack", "costly-minimum", "short-life"):
        return _waste(row)
    if row["reason"] == "missed":
        return (
            f"It sold more than its level allowed for, and not only in one order: last week "
            f"{figure(row['short'])} of {figure(row['wanted'])} units would have been short.",
            "Find out why. List a promotion in the events, and give a new customer's demand as a forecast.",
        )
    if row["reason"] == "lost-sales":
        return (
            f"Stock-outs have lately turned away about {_rate(row['lost_mean'])}, of a demand of "
            f"{_rate(row['demand_mean'])}.",
            "The new level allows for that. Check that orders go out and arrive on time, and count the "
            "stock.",
        )
    if row["reason"] == "costly-override" and row["cause"] == "--max-change":
        return (
            f"--max-change holds the level at {figure(row['reorder_level'])}, where the plan would set "
            f"{figure(row['free_level'])}.",
            "It moves on each week. If that is too slow, set its level by hand for now.",
        )
    if row["reason"] == "costly-override":
        return (
            f"Its {row['cause']} holds the level at {figure(row['reorder_level'])}, where the plan would "
            f"set {figure(row['free_level'])}.",
            f"Remove its {row['cause']} unless the reason still holds.",
        )
    if row["reason"] == "no-forecast":
        return (
            "It has never sold, here or elsewhere, so it is not stocked.",
            "For a launch, give like_sku or demand_mean, or name it in its forerunner's replaced_by.",
        )
    return {"large-change": _change, "empty-shelf": _empty, "dead-stock": _dead, "long-cover": _long_cover}[
        row["reason"]
    ](row)
