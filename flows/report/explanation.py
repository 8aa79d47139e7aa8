"""Why one series has its level."""

import math
from typing import Any, NamedTuple

import pandas as pd

from fillpoint.engine.items import DAYS_PER_YEAR
from fillpoint.engine.review import (
    chosen_store,
    figure,
    item_caption,
    item_charts,
    override_text,
    picture_series,
    series_name,
)
from fillpoint.flows.report.texts import choice_text, money, record_text
from fillpoint.flows.runs import Catalog, rows_of_skus, timeline_of
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.settings import ExplainSettings
from fillpoint.schemas.summary import RunSummary, Timeline
from fillpoint.schemas.tables import KEYS

_STATUSES = {
    "new": "It is new, so its estimate leans on its group or on other stores.",
    "new-store": "Its store is new, so its estimate leans on other stores.",
    "not-selling": (
        "It has stopped selling, for too long to be chance. "
        "It may be out of stock, so it keeps part of its rate."
    ),
    "winding-down": "It has not sold for a long time, and its level is winding down.",
    "dead": "It has not sold for so long that it counts as ended.",
    "no-history": "It has never sold. To stock it, give it a like_sku or a demand_mean.",
    "launch": "It is a launch, and borrows its demand from its like_sku until its own sales take over.",
    "not-launched": "Its start_date is further off than its protection interval, so it orders nothing yet.",
    "ended": "No order can arrive by its end_date, so it orders no more.",
    "no-demand": "It has no demand.",
    "own-forecast": "Your own forecast sets its demand.",
    "replaced": "It has a successor, which inherits its history, so it orders no more.",
    "off-season": "It was silent at this time last year too, and gets a level again as its season nears.",
    "depot": "It is a depot: its demand is its stores' orders, and any customers of its own.",
    "shadow": "Its store is in shadow, so it keeps its current level.",
}
_BOUNDS = {
    "min-fill-rate": "The minimum fill rate binds: without it, this series would get less.",
    "max-fill-rate": "Its max_fill_rate binds: without it, this series would get more.",
    "min-level": "Its min_level binds: without it, this series would get less.",
    "safety-stock": "The rule that safety stock may not be negative binds.",
    "fixed-level": "Its fixed_level sets the level.",
    "zero-cost": "It costs nothing to hold, so it gets a fill rate of 99.9% or more.",
    "no-demand": "Without demand it needs no stock.",
    "max-change": "The limit on a level's change in one run binds.",
    "max-level": "Its max_level binds: without it, this series would get more.",
    "max-cover": "Its max_cover_days binds: without it, this series would get more.",
    "short-life": "It expires before its next delivery, so it is stocked for the days that it lasts.",
    "shelf-life": "A higher level would only add waste.",
    "last-buy": (
        "These are its last orders. The level weighs a unit left over at its end_date against a unit short, "
        "and stands outside the target."
    ),
}
_COVERS = {
    "closure": "With a closure, its order takes {lead} days, and the next arrives {cycle} days later.",
    "launch": "Only the days from its start_date on count.",
    "end": "Only the days up to its end_date count.",
}


def _history(row: dict[str, Any], summary: RunSummary) -> str:
    """Says which sales were used."""
    if not row.get("history_days"):
        return "Its stores' sales were used." if row["status"] == "depot" else "No sales were used."
    text = f"{row['history_days']:,.0f} days of sales before {summary.as_of} were used"
    if summary.settings["estimator"] == "window":
        return f"{text}, all alike."
    text += ", recent ones counting most. "
    if row["days_left_out"]:
        text += (
            f"{row['days_left_out']:,.0f} of them were left out: "
            "store shut, promotion, out of stock, or a run of zeros too long to be chance."
        )
    else:
        text += "None was left out."
    return text + (
        f" Freak sales on {row['days_capped']:,.0f} days were trimmed." if row["days_capped"] else ""
    )


def _forecast(row: dict[str, Any], summary: RunSummary) -> str | None:
    """Says how the series was forecast."""
    chosen = [choice for choice in summary.choices if choice.name == row.get("demand_class")]
    if not chosen or not row["demand_mean"] or row["status"] == "own-forecast":
        return None
    text = f"Its class is {chosen[0].name}, for which {choice_text(chosen[0])}."
    if abs((factor := row.get("event_factor") or 1.0) - 1) > 0.02:
        text += f" Events in the days ahead make its demand {factor:.2g} times the usual."
    return text


def _demand(row: dict[str, Any], summary: RunSummary) -> str:
    """Says what demand the level covers."""
    if not row["demand_mean"]:
        return "None is expected."
    days = row["protection_days"]
    what = "" if row.get("cover_reason") or row.get("order_cycle_days") else " of lead time and review period"
    text = (
        f"{figure(row['demand_mean'])} a day ({row['distribution']}). The level must cover {figure(days)} "
        f"days{what}: {figure(row['demand_mean'] * days)} units, give or take "
        f"{figure(row['demand_sd'] * math.sqrt(days))}."
    )
    if summary.calibration and summary.calibration.weeks and row["status"] != "own-forecast":
        own = [
            scope
            for scope in summary.calibration.scopes
            if scope.name == row.get(summary.calibration.scope or "")
        ]
        text += (
            " That includes a calibration of the variance by "
            f"{(own[0] if own else summary.calibration).variance_factor:.2f} times."
        )
    return text


def _calendar(row: dict[str, Any], summary: RunSummary) -> str | None:
    """Says what the supply calendar and the planner's forecasts did to the level."""
    said = []
    if row["demand_mean"] and (reason := row.get("cover_reason")):
        said.append(
            _COVERS[reason].format(lead=figure(row["cover_lead_days"]), cycle=figure(row["cover_cycle_days"]))
        )
    elif row.get("weekday_pattern"):
        said.append(
            f"It is delivered on {row['delivery_days']}, and the level allows for each gap between "
            "deliveries and what sells on its days."
        )
    if days := row.get("order_cycle_days"):
        said.append(f"Under the terms of {row['supplier']}, an order goes out about every {days:.0f} days.")
        said.append("The level is for that cycle; place its orders with fillpoint orders.")
    if row.get("like_share"):
        said.append(f"Its like item has a weight of {row['like_share']:.0%} in its demand.")
    if row.get("planned_share"):
        said.append(
            f"Your dated forecast sets its demand on {row['planned_share']:.0%} of the days to cover."
        )
        said += [record_text(summary.forecasts)] if summary.forecasts else []
    if row.get("firm_quantity"):
        said.append(f"The level includes {figure(row['firm_quantity'])} units for firm orders.")
    return " ".join(said) or None


def _why(row: dict[str, Any], summary: RunSummary) -> str:
    """Says what decided the level."""
    if row["bound"] or not row["live"]:
        return _BOUNDS.get(row["bound"], "It is today's setting.")
    if row["status"] == "depot":
        return (
            "With this level it and its stores hold least together. Its fill rate is a result, not a target."
        )
    if summary.method not in ("optimal", "h2"):
        return f"No bound binds; the method {summary.method} sets the level."
    if not (summary.target or summary.budget or summary.scopes):
        return (
            f"No bound binds. This level costs least, if a unit short costs {figure(row['shortage_cost'])}."
        )
    text = "No bound binds. The plan buys service wherever it is cheapest, until the goal is reached"
    if summary.settings["weights"] == "volume" and summary.lambda_ and not summary.scopes:
        text += (
            f": up to about {summary.lambda_ / summary.weight / DAYS_PER_YEAR:,.2f} of holding cost for "
            "each extra unit served"
        )
    is_kept = row.get("previous_level") == row["reorder_level"]
    return (
        f"{text}.{' The level is as last run; it stays while a change would gain next to nothing.' * is_kept}"
    )


def _waste(row: dict[str, Any]) -> str | None:
    if not row.get("waste_rate"):
        return None
    wasted = f"{row['waste_rate']:.1%} of its demand is thrown away"
    return f"With a life of {row['shelf_life_days']:g} days, {wasted}. The level weighs that too."


def _waits(row: dict[str, Any]) -> str | None:
    if not row.get("supplied_by"):
        return None
    return (
        f"{row['supplied_by']} supplies it. {row['wait_chance']:.0%} of its orders wait there, which adds "
        f"{row['expected_wait_days']:.1f} days to the mean lead time. The level allows for that."
    )


def _step(row: dict[str, Any], other: dict[str, Any]) -> str:
    """Says what a neighbouring level would cost and serve."""
    stock = other["on_hand"] - row["on_hand"]
    served = (other["fill_rate"] - row["fill_rate"]) * row["demand_mean"] * DAYS_PER_YEAR
    cost = abs(stock) * row["holding_cost"]
    is_up = other["reorder_level"] > row["reorder_level"]
    text = (
        f"A level of {figure(other['reorder_level'])} fills {other['fill_rate']:.2%}. It "
        f"{'adds' if is_up else 'frees'} {money(abs(stock) * row['unit_cost'])} of stock ({money(cost)} a "
        f"year to hold) and serves {figure(abs(served))} {'more' if is_up else 'fewer'} units a year from "
        "stock"
    )
    return text + (f", or {cost / abs(served):,.2f} a unit." if abs(served) > 1e-6 else ".")


class Explanation(NamedTuple):
    facts: dict[str, Any]
    headline: str
    paragraphs: dict[str, str]
    picture: dict[str, Any] | None = None

    def for_page(self) -> dict[str, Any]:
        return {
            "headline": self.headline,
            "paragraphs": list(self.paragraphs.items()),
            "figures": item_charts(self.picture) if self.picture else [],
            "caption": item_caption(self.picture) if self.picture else "",
        }


def explain_row(row: dict[str, Any], picture: dict[str, Any], summary: RunSummary) -> Explanation:
    """Says in words why a row of the policy has its level."""
    headline = (
        f"{series_name(row)}: order lots of {figure(row['case_pack'])} when the position is below "
        f"{figure(row['reorder_level'])}. "
        f"That fills {row['fill_rate']:.2%} of its demand, with {figure(row['on_hand'])} units "
        f"({money(row['stock_value'])}) on hand."
    )
    paragraphs = {
        "Status": _STATUSES.get(row["status"]),
        "History": _history(row, summary),
        "Forecast": _forecast(row, summary),
        "Demand": _demand(row, summary),
        "Calendar": _calendar(row, summary),
        "Level": _why(row, summary)
        + " A negative level waits for backorders before it orders a lot." * (row["reorder_level"] < 0),
        "Override": override_text(row),
        "Waste": _waste(row),
        "Depot": _waits(row),
        "One more": _step(row, row["one_more"]) if "one_more" in row else None,
        "One less": _step(row, row["one_less"]) if "one_less" in row and row["demand_mean"] else None,
    }
    said = {label: text for label, text in paragraphs.items() if text}
    return Explanation(row | {"run_id": summary.run_id}, headline, said, picture)


def model_options(summary: RunSummary) -> ModelOptions:
    """Gives the options of the model that a run was made with."""
    return ModelOptions(
        **{name: summary.settings[name] for name in ModelOptions.model_fields if name in summary.settings}
    )


def stored_pictures(
    catalog: Catalog, summary: RunSummary, wanted: pd.DataFrame, *, has_past: bool = True
) -> dict[tuple[str, str], tuple[dict[str, Any], dict[str, Any]]]:
    """Gives the row and the picture of each wanted series that has a level in a stored run."""
    folder, skus = catalog.folder(summary.run_id), list(wanted["sku"].unique())
    if not skus or (policy := rows_of_skus(folder, "policy", skus)) is None:
        return {}
    recent, events = (rows_of_skus(folder, name, skus) if has_past else None for name in ("recent", "events"))
    timeline = (recent is not None and timeline_of(folder)) or Timeline()
    found = picture_series(
        policy, policy[KEYS] if recent is None else recent, events, wanted, timeline, model_options(summary)
    )
    return {(row["store"], row["sku"]): (row, picture) for row, picture in found}


def explain_series(catalog: Catalog, summary: RunSummary, settings: ExplainSettings) -> Explanation:
    """Finds one series in a stored run, and explains its level or why it has none."""
    folder = catalog.folder(summary.run_id)
    policy, exceptions = (rows_of_skus(folder, name, [settings.sku]) for name in ("policy", "exceptions"))
    if policy is None or exceptions is None:
        raise InputError(f"{folder} has lost its tables; make another run live with fillpoint rollback")
    stores = sorted({*policy["store"], *exceptions["store"]})
    store = chosen_store(stores, settings.sku, settings.store, f"the run {summary.run_id}", "--store")
    if (wanted := policy[policy["store"] == store]).empty:
        row = exceptions[exceptions["store"] == store].iloc[0].to_dict()
        return Explanation(row, f"{series_name(row)} has no level ({row['reason']}): {row['detail']}.", {})
    return explain_row(
        *stored_pictures(catalog, summary, wanted, has_past=bool(settings.to))[store, settings.sku], summary
    )
