"""Why a series with a level may be worth a planner's look, and the money at stake in each case."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting import LOST_SALES_DAYS
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats, Numbers, filled, ratio
from fillpoint.engine.partitions import Texts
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
_LONG_COVER_DAYS = 182


class Prices(NamedTuple):
    """The cost of a unit short that λ implies, now and in the run before."""

    now: float
    before: float


def _horizon(rows: Rows) -> Floats:
    return filled(rows.protection_days, 0) + rows.expected_wait_days


def _listed(rows: Rows, applies: Flags, reason: str, stake: Floats, **more: Numbers) -> list[pd.DataFrame]:
    """Gives the rows to which a reason applies as one frame, or no frame where there are none."""
    if not applies.any():
        return []
    return [rows[applies].to_frame().assign(reason=reason, money_at_stake=stake[applies], **more)]


def causes_of_change(now: Rows, was: Rows, prices: Prices) -> Texts:
    """Names that which alone moves a level furthest the way it went, by the normal approximation."""
    mean, sd, days = now.demand_mean, now.demand_sd, _horizon(now)
    level = mean * days + 1.5 * sd * np.sqrt(days)
    by_event = level * (1 - ratio(was.event_factor, now.event_factor))
    with np.errstate(all="ignore"):
        moves = {
            "demand": level - was.demand_mean * days - 1.5 * was.demand_sd * np.sqrt(days) - by_event,
            "lead time": (mean + 0.75 * sd / np.sqrt(days)) * (days - _horizon(was)),
            "event": by_event,
            "cost": -0.6 * sd * np.sqrt(days) * np.log(ratio(now.unit_cost, was.unit_cost)),
            "pack": -0.3 * (now.case_pack - was.case_pack),
            "λ": 0.6 * sd * np.sqrt(days) * np.log(ratio(np.array(prices.now), np.array(prices.before))),
        }
    change = now.reorder_level - was.reorder_level
    towards = np.nan_to_num(np.sign(change) * np.array(list(moves.values())))
    cause = np.where(
        towards.max(axis=0) > np.abs(change) / 4, np.array(list(moves))[towards.argmax(axis=0)], "λ"
    )
    overrides = list(_OVERRIDES)[:-2]
    is_set = now.bound.isin(overrides) | was.bound.isin(overrides)
    causes = [
        (np.abs(now.firm_quantity - was.firm_quantity) > np.abs(change) / 2, "firm order"),
        (now.bound == "last-buy", "end"),
        *((own.cover_reason != "", own.cover_reason.to_numpy(str)) for own in (now, was)),
        (np.isnan(was.demand_mean), "today's setting"),
        (is_set | (now.override_reason + was.override_reason != ""), "override"),
    ]
    return pd.array(np.select([test for test, _ in causes], [name for _, name in causes], cause), "str")


def _changes(rows: Rows, was: Rows, prices: Prices, is_explained: Flags) -> list[pd.DataFrame]:
    """Lists the levels that have moved far, each with its cause."""
    change = np.abs(rows.reorder_level - rows.previous_level)
    least = np.maximum(
        _LARGE_SHARE * np.abs(rows.previous_level), _LARGE_UNITS * np.minimum(rows.case_pack, 1)
    )
    if not (is_large := (change >= least) & ~is_explained).any():
        return []
    cause = causes_of_change(rows[is_large], was[is_large], prices)
    return _listed(rows, is_large, "large-change", change * rows.unit_cost, cause=cause)


def _misses(rows: Rows) -> list[pd.DataFrame]:
    short = rows.short
    lot = np.minimum(rows.case_pack, 1)
    short *= ~(rows.lost_mean > 0)  # a replay of censored sales says less than the loss does
    is_missed = short >= _LARGE_SHARE * rows.wanted
    is_missed &= rows.steadily_short >= np.maximum(_LARGE_SHARE * short, _LARGE_UNITS * lot)
    return _listed(rows, is_missed, "missed", short * rows.selling_price)


def _silences(rows: Rows) -> tuple[list[pd.DataFrame], Flags]:
    """Lists empty shelves, dead stock and unsold items, and marks the falls that silence explains."""
    codes, statuses = pd.factorize(rows.status)

    def has_status(*names: str) -> Flags:
        return np.asarray(statuses.isin(names)[codes])

    rate = rows.usual_rate
    silent = rows.silent_days
    is_silent = has_status("not-selling", "winding-down")
    is_empty = ~has_status("ended") & (
        (is_silent & (silent <= _LONGEST_GAP_DAYS)) | has_status("not-selling") | (rows.sold_out_days >= 3)
    )
    level = np.fmax(rows.reorder_level, rows.previous_level)
    is_dead = ((is_silent & ~is_empty) | has_status("dead", "replaced", "ended")) & (level > 0)
    is_unknown = has_status("no-history") & (rows.reorder_level <= 0)
    held = np.maximum(level, 0) + rows.case_pack / 2
    cost = rows.unit_cost
    listed = [
        *_listed(rows, is_empty, "empty-shelf", 7 * rate * rows.selling_price),
        *_listed(rows, is_dead, "dead-stock", held * cost),
        *_listed(rows, is_unknown, "no-forecast", rows.case_pack * cost),
    ]
    return listed, is_empty | is_dead


def _lost_sales(rows: Rows) -> list[pd.DataFrame]:
    """Stock-outs that cost clearly more than the series' fill rate allows for."""
    lost = rows.lost_mean
    mean = rows.demand_mean
    allowed = np.maximum(2 * (1 - rows.fill_rate), _LEAST_LOST_SHARE) * mean
    is_large = (lost > allowed) & (LOST_SALES_DAYS * lost >= _LARGE_UNITS * np.minimum(rows.case_pack, 1))
    return _listed(rows, is_large, "lost-sales", 7 * lost * rows.selling_price)


def _long_covers(rows: Rows) -> list[pd.DataFrame]:
    """Levels that would last over half a year. Even the slowest item needs a unit or two."""
    level = rows.reorder_level - rows.firm_quantity
    mean = rows.demand_mean
    excess = level - _LONG_COVER_DAYS * mean
    least = _LARGE_UNITS * np.minimum(rows.case_pack, 1)
    is_long = (excess > 0) & (mean > 0) & (level > least)
    causes = {
        "override": rows.bound.isin(["min-level", "fixed-level", "max-change"]),
        "lead time": 2 * mean * _horizon(rows) > level,
        "silence": rows.status.isin(["not-selling", "winding-down"]),
    }
    cause = pd.array(
        np.select([own[is_long] for own in causes.values()], list(causes), "erratic demand"), "str"
    )
    stake = excess * rows.unit_cost
    return _listed(rows, is_long, "long-cover", stake, cause=cause, cover_days=_horizon(rows)[is_long])


def _overrides(rows: Rows, options: PlanOptions, price: float) -> list[pd.DataFrame]:
    """Against the level that the same price of service would buy without the user's own bound."""
    is_bound = rows.bound.isin(list(_OVERRIDES)) & (rows.status != "depot")
    is_bound &= (rows.bound != "min-fill-rate") | ~np.isnan(rows.min_fill_rate)
    if not is_bound.any():
        return []
    rows = rows[is_bound]
    level, stock, fill_rate = unbound_levels(rows, options, price)
    stock = (rows.on_hand - stock) * rows.unit_cost
    lost = (fill_rate - rows.fill_rate) * 7 * rows.demand_mean * rows.selling_price
    is_off = np.abs(level - rows.reorder_level) >= 1
    cause = rows.bound[is_off].map(_OVERRIDES)
    return _listed(
        rows.changed(free_level=level), is_off, "costly-override", np.maximum(stock, lost), cause=cause
    )


def reasons_of(rows: Rows, was: Rows, options: PlanOptions, prices: Prices) -> list[pd.DataFrame]:
    """Lists the rows to which each reason applies, with their `reason` and `money_at_stake`.

    `was` has their rows of the earlier policy.
    """
    silences, is_silent = _silences(rows)
    return [
        *_changes(rows, was, prices, is_explained=is_silent),
        *_misses(rows),
        *_lost_sales(rows),
        *_long_covers(rows),
        *wasteful(rows, options),
        *silences,
        *_overrides(rows, options, prices.now),
    ]
