"""Why a series with a level may be worth a planner's look, and the money at stake in each case."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting import LOST_SALES_DAYS
from fillpoint.engine.items import firm_quantities, has_label, labels, numbers, protection_days
from fillpoint.engine.numerics import Flags, Floats, Numbers, ratio
from fillpoint.engine.planning import unbound_levels
from fillpoint.engine.review.waste import wasteful
from fillpoint.schemas.options import PlanOptions

# A change or a miss counts from this share of the level or of the demand, and from this many units.
_LARGE_SHARE, _LARGE_UNITS = 0.3, 2.0
# An item that has been silent for longer has more likely ended than run out.
_LONGEST_GAP_DAYS = 56.0
_LEAST_LOST_SHARE = 0.1
_OVERRIDES = {
    "fixed-level": "fixed_level",
    "min-level": "min_level",
    "max-fill-rate": "max_fill_rate",
    "max-level": "max_level",
    "max-cover": "max_cover_days",
    "min-fill-rate": "min_fill_rate",
    "max-change": "--max-change",
}
TIME_COLUMNS = ["lead_time_days", "review_days", "cover_lead_days", "cover_cycle_days", "order_cycle_days"]
_LONG_COVER_DAYS = 182


class Prices(NamedTuple):
    """The cost of a unit short that λ implies, now and in the run before."""

    now: float
    before: float


def _price(rows: pd.DataFrame) -> Floats:
    return numbers(rows, "price", numbers(rows, "unit_cost"))


def _horizon(rows: pd.DataFrame, prefix: str = "") -> Floats:
    times = pd.DataFrame(
        {
            name: numbers(rows, prefix + name, 0.0 if name in TIME_COLUMNS[:2] else np.nan)
            for name in TIME_COLUMNS
        }
    )
    return protection_days(times) + numbers(rows, f"{prefix}expected_wait_days", 0.0)


def _listed(rows: pd.DataFrame, applies: Flags, reason: str, stake: Floats) -> list[pd.DataFrame]:
    """Gives the rows to which a reason applies as one frame, or no frame where there are none."""
    if not applies.any():
        return []
    return [rows.take(np.flatnonzero(applies)).assign(reason=reason, money_at_stake=stake[applies])]


def causes_of_change(rows: pd.DataFrame, prices: Prices) -> Numbers:
    """Names that which alone moves a level furthest the way it went, by the normal approximation."""

    def pair(name: str, absent: float = np.nan) -> tuple[Floats, Floats]:
        return numbers(rows, name, absent), numbers(rows, f"was_{name}", absent)

    mean, old_mean = pair("demand_mean")
    sd, old_sd = pair("demand_sd")
    event, old_event = pair("event_factor", 1.0)
    days = _horizon(rows)
    old_days = _horizon(rows, "was_")
    level = mean * days + 1.5 * sd * np.sqrt(days)
    by_event = level * (1 - ratio(old_event, event))
    with np.errstate(all="ignore"):
        moves = {
            "demand": level - old_mean * days - 1.5 * old_sd * np.sqrt(days) - by_event,
            "lead time": (mean + 0.75 * sd / np.sqrt(days)) * (days - old_days),
            "event": by_event,
            "cost": -0.6 * sd * np.sqrt(days) * np.log(ratio(*pair("unit_cost"))),
            "pack": -0.3 * np.subtract(*pair("case_pack")),
            "λ": 0.6 * sd * np.sqrt(days) * np.log(ratio(np.array(prices.now), np.array(prices.before))),
        }
    change = np.subtract(*pair("reorder_level"))
    towards = np.nan_to_num(np.sign(change) * np.array(list(moves.values())))
    cause = np.where(
        towards.max(axis=0) > np.abs(change) / 4, np.array(list(moves))[towards.argmax(axis=0)], "λ"
    )
    overrides = list(_OVERRIDES)[:-2]
    is_set = labels(rows, "bound").isin(overrides) | labels(rows, "was_bound").isin(overrides)
    is_set |= has_label(rows, "override_reason") | has_label(rows, "was_override_reason")
    reason = labels(rows, "cover_reason").where(
        has_label(rows, "cover_reason"), labels(rows, "was_cover_reason")
    )
    reason = reason.mask(labels(rows, "bound") == "last-buy", "end").to_numpy(str)
    is_firm = np.abs(np.subtract(*pair("firm_quantity", 0.0))) > np.abs(change) / 2
    tests = [is_firm, reason != "", np.isnan(old_mean), is_set]
    return np.select(tests, ["firm order", reason, "today's setting", "override"], cause)


def _changes(rows: pd.DataFrame, prices: Prices, is_explained: Flags) -> list[pd.DataFrame]:
    level = numbers(rows, "reorder_level")
    before = numbers(rows, "previous_level")
    change = np.abs(level - before)
    lot = numbers(rows, "case_pack")
    is_large = change >= np.maximum(_LARGE_SHARE * np.abs(before), _LARGE_UNITS * np.minimum(lot, 1))
    listed = _listed(rows, is_large & ~is_explained, "large-change", change * numbers(rows, "unit_cost"))
    return [found.assign(cause=pd.array(causes_of_change(found, prices), "str")) for found in listed]


def _misses(rows: pd.DataFrame) -> list[pd.DataFrame]:
    short = numbers(rows, "short")
    lot = np.minimum(numbers(rows, "case_pack"), 1)
    short *= ~(numbers(rows, "lost_mean") > 0)  # a replay of censored sales says less than the loss does
    is_missed = short >= _LARGE_SHARE * numbers(rows, "wanted")
    is_missed &= numbers(rows, "steadily_short") >= np.maximum(_LARGE_SHARE * short, _LARGE_UNITS * lot)
    return _listed(rows, is_missed, "missed", short * _price(rows))


def _silences(rows: pd.DataFrame) -> tuple[list[pd.DataFrame], Flags]:
    """Lists empty shelves, dead stock and unsold items, and marks the falls that silence explains."""
    codes, statuses = pd.factorize(rows["status"])

    def has_status(*names: str) -> Flags:
        return np.asarray(np.isin(statuses.tolist(), names)[codes])

    rate = numbers(rows, "usual_rate", 0.0)
    silent = numbers(rows, "silent_days", 0.0)
    is_silent = has_status("not-selling", "winding-down")
    is_empty = ~has_status("ended") & (
        (is_silent & (silent <= _LONGEST_GAP_DAYS))
        | has_status("not-selling")
        | (numbers(rows, "sold_out_days") >= 3)
    )
    level = np.fmax(numbers(rows, "reorder_level"), numbers(rows, "previous_level"))
    is_dead = ((is_silent & ~is_empty) | has_status("dead", "replaced", "ended")) & (level > 0)
    is_unknown = has_status("no-history") & (numbers(rows, "reorder_level") <= 0)
    held = np.maximum(level, 0) + numbers(rows, "case_pack") / 2
    cost = numbers(rows, "unit_cost")
    listed = [
        *_listed(rows, is_empty, "empty-shelf", 7 * rate * _price(rows)),
        *_listed(rows, is_dead, "dead-stock", held * cost),
        *_listed(rows, is_unknown, "no-forecast", numbers(rows, "case_pack") * cost),
    ]
    return listed, is_empty | is_dead


def _lost_sales(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Stock-outs that cost clearly more than the series' fill rate allows for."""
    lost = numbers(rows, "lost_mean", 0.0)
    mean = numbers(rows, "demand_mean")
    allowed = np.maximum(2 * (1 - numbers(rows, "fill_rate")), _LEAST_LOST_SHARE) * mean
    is_large = (lost > allowed) & (
        LOST_SALES_DAYS * lost >= _LARGE_UNITS * np.minimum(numbers(rows, "case_pack"), 1)
    )
    return _listed(rows, is_large, "lost-sales", 7 * lost * _price(rows))


def _with_cover_cause(rows: pd.DataFrame) -> pd.DataFrame:
    level = numbers(rows, "reorder_level") - firm_quantities(rows)
    days = _horizon(rows)
    causes = {
        "override": labels(rows, "bound").isin(["min-level", "fixed-level", "max-change"]),
        "lead time": 2 * numbers(rows, "demand_mean") * days > level,
        "silence": rows["status"].isin(["not-selling", "winding-down"]),
    }
    cause = np.select(list(causes.values()), list(causes), "erratic demand")
    return rows.assign(cause=pd.array(cause, "str"), cover_days=days)


def _long_covers(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Levels that would last over half a year. Even the slowest item needs a unit or two."""
    level = numbers(rows, "reorder_level") - firm_quantities(rows)
    mean = numbers(rows, "demand_mean")
    excess = level - _LONG_COVER_DAYS * mean
    least = _LARGE_UNITS * np.minimum(numbers(rows, "case_pack"), 1)
    is_long = (excess > 0) & (mean > 0) & (level > least)
    listed = _listed(rows, is_long, "long-cover", excess * numbers(rows, "unit_cost"))
    return list(map(_with_cover_cause, listed))


def _overrides(rows: pd.DataFrame, options: PlanOptions, price: float) -> list[pd.DataFrame]:
    """Against the level that the same price of service would buy without the user's own bound."""
    is_bound = rows["bound"].isin(list(_OVERRIDES)) & (rows["status"] != "depot")
    is_bound &= (rows["bound"] != "min-fill-rate") | ~np.isnan(numbers(rows, "min_fill_rate"))
    if not is_bound.any():
        return []
    rows = rows[is_bound]
    level, stock, fill_rate = unbound_levels(rows, options, price)
    stock = (numbers(rows, "on_hand") - stock) * numbers(rows, "unit_cost")
    lost = (fill_rate - numbers(rows, "fill_rate")) * 7 * numbers(rows, "demand_mean") * _price(rows)
    rows = rows.assign(cause=rows["bound"].map(_OVERRIDES), free_level=level)
    return _listed(
        rows,
        np.abs(numbers(rows, "free_level") - numbers(rows, "reorder_level")) >= 1,
        "costly-override",
        np.maximum(stock, lost),
    )


def reasons_of(rows: pd.DataFrame, options: PlanOptions, prices: Prices) -> list[pd.DataFrame]:
    """Lists the rows to which each reason applies, with their `reason` and `money_at_stake`."""
    silences, is_silent = _silences(rows)
    return [
        *_changes(rows, prices, is_explained=is_silent),
        *_misses(rows),
        *_lost_sales(rows),
        *_long_covers(rows),
        *wasteful(rows, options),
        *silences,
        *_overrides(rows, options, prices.now),
    ]
