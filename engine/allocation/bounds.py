"""The lowest and highest level that each item may take, and the reason for each."""

from dataclasses import dataclass

import numpy as np

from fillpoint.engine.items import (
    PlacedDepots,
    Rows,
    whole_days,
)
from fillpoint.engine.models import (
    SHORTFALL,
    ItemModels,
    blank_anchors,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, Records, filled, round_up
from fillpoint.schemas.options import PlanOptions

REASONS = (
    "",
    "min-fill-rate",
    "min-level",
    "safety-stock",
    "max-fill-rate",
    "fixed-level",
    "zero-cost",
    "no-demand",
    "max-change",
    "max-level",
    "max-cover",
    "last-buy",
    "short-life",
    "shelf-life",
)
# Stock that costs nothing would be infinite at the optimum.
ZERO_COST_FILL_RATE = 0.999
# Without a target, the most that a last order aims at.
_LAST_BUY_FILL_RATE = 0.98


@dataclass(frozen=True)
class Bounds:
    floors: Records
    """Anchors at the lowest levels."""
    caps: Floats
    floor_reason: Integers
    cap_reason: Integers
    """Positions in REASONS."""


class _Limits:
    """Floors and caps under construction. Each later limit overrides those it conflicts with."""

    def __init__(self, floor: Floats, stepped: Floats) -> None:
        self.floor = floor
        self.cap = np.full(len(floor), np.inf)
        self.floor_reason = np.full(len(floor), REASONS.index("min-fill-rate"), np.int8)
        self.cap_reason = np.zeros(len(floor), np.int8)
        self._stepped = stepped > 0

    def at_least(self, level: Floats, reason: str) -> None:
        level = np.where(self._stepped, round_up(level), level)
        for bound, reasons in ((self.floor, self.floor_reason), (self.cap, self.cap_reason)):
            rows = level > bound
            bound[rows] = level[rows]
            reasons[rows] = REASONS.index(reason)

    def at_most(self, level: Floats, reason: str) -> None:
        level = np.where(self._stepped, -round_up(-level), level)
        for bound, reasons in ((self.floor, self.floor_reason), (self.cap, self.cap_reason)):
            rows = level < bound
            bound[rows] = level[rows]
            reasons[rows] = REASONS.index(reason)

    def exactly(self, level: Floats, reason: str) -> None:
        if (rows := ~np.isnan(level)).any():
            self.floor[rows] = self.cap[rows] = np.where(self._stepped, round_up(level), level)[rows]
            self.floor_reason[rows] = self.cap_reason[rows] = REASONS.index(reason)


def _levels_where_given(models: ItemModels, fill_rates: Floats) -> Floats:
    rows = np.flatnonzero(fill_rates < 1)
    levels = np.full(len(fill_rates), np.nan)
    if len(rows):
        levels[rows] = models[rows].least_levels(fill_rates[rows])
    return levels


def is_short_lived(items: Rows, models: ItemModels, options: PlanOptions) -> Flags:
    """Goods that expire before the next delivery.

    No level can serve the days between, so they stand outside the target.
    """
    return np.asarray(models.expires & (items.shelf_lives < whole_days(items.cycle_days)) & options.has_limit)


def find_bounds(
    items: Rows, models: ItemModels, default_floor: Floats, last_buy: Floats, options: PlanOptions
) -> Bounds:
    """Finds each item's least and greatest level, without its firm orders, and what sets them."""
    no_demand = models.mean == 0
    firm = items.firm_quantity
    anchors = blank_anchors(len(items))
    fill_floor = models.least_levels(filled(items.min_fill_rate, default_floor), anchors)
    limits = _Limits(fill_floor.copy(), models.steps)
    if (is_free := models.holding_cost == 0).any():
        highest_target = max(
            [options.target or 0.0, *options.scope_targets.values(), *options.minimums.values()]
        )
        generous = max(ZERO_COST_FILL_RATE, (1 + highest_target) / 2)
        limits.exactly(_levels_where_given(models, np.where(is_free, generous, np.nan)), "zero-cost")
    if items.has(Rows.max_fill_rate):
        most = items.max_fill_rate + np.where(models.is_whole, 1e-12, -2e-10)
        most[items.max_fill_rate == 1] = np.nan
        limits.at_most(_levels_where_given(models, most) - models.steps, "max-fill-rate")
    if items.has(Rows.min_fill_rate):
        limits.at_least(np.where(np.isnan(items.min_fill_rate), np.nan, fill_floor), "min-fill-rate")
    if options.nonnegative_safety_stock:
        limits.at_least(protected_demand(items, models), "safety-stock")
    limits.exactly(np.where(no_demand, 0.0, np.nan), "no-demand")
    if items.has(Rows.allowed_change):
        previous = items.previous_level
        change = items.allowed_change
        limits.at_most(previous + change, "max-change")
        limits.at_least(previous - change, "max-change")

    def for_target(rows: Flags) -> Floats:
        return _levels_where_given(models, np.where(rows, options.target or _LAST_BUY_FILL_RATE, np.nan))

    if (is_last := ~np.isnan(last_buy)).any():
        limits.exactly(np.minimum(last_buy, np.maximum(for_target(is_last), 0)), "last-buy")
    if models.expires.any():
        limits.at_most(models.highest_levels, "shelf-life")
        limits.exactly(for_target(is_short_lived(items, models, options) & ~is_last), "short-life")
    if items.has(Rows.max_cover_days):
        limits.at_most(items.max_cover_days * models.mean, "max-cover")
    if items.has(Rows.max_level):
        limits.at_most(items.max_level - firm, "max-level")
    if items.has(Rows.min_level):
        limits.at_least(items.min_level - firm, "min-level")
    if items.has(Rows.fixed_level):
        limits.exactly(items.fixed_level - firm, "fixed-level")
    if items.has(PlacedDepots):
        is_depot = ~np.isnan(items.depot_level)
        limits.floor[is_depot] = limits.cap[is_depot] = items.depot_level[is_depot]
        limits.floor_reason[is_depot & np.isnan(items.fixed_level)] = 0
    floors = models.anchored(SHORTFALL, limits.floor, anchors)
    return Bounds(floors, limits.cap, limits.floor_reason, limits.cap_reason)


def protected_demand(items: Rows, models: ItemModels) -> Floats:
    """Gives the level without safety stock: mean demand over the protection interval and any wait."""
    return models.mean * (items.protection_days + items.expected_wait_days)
