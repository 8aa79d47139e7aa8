"""One partition of the items, ready for the search: models, weights, scopes and bounds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fillpoint.engine.allocation.bounds import Bounds, find_bounds, is_short_lived
from fillpoint.engine.allocation.last_buys import last_buy_levels
from fillpoint.engine.items import DAYS_PER_YEAR, Rows, Scopes
from fillpoint.engine.models import SHORTFALL, ItemModels, build_models
from fillpoint.engine.numerics import Flags, Floats, Integers, filled
from fillpoint.engine.partitions import Columnar, Weighed, key_fractions, partial_sums
from fillpoint.schemas.options import PlanOptions


class Levels(NamedTuple):
    level: Floats
    shortfall: Floats
    stock: Floats

    def unless(self, rows: Flags, other: "Levels") -> "Levels":
        return Levels(*(np.where(rows, theirs, ours) for ours, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Assortment(Weighed):
    items: Rows
    models: ItemModels
    bounds: Bounds
    weight: Floats
    cost: Floats
    """What a unit of stock adds to the objective."""
    scope: Integers
    scope_count: int

    @property
    def step(self) -> Floats:
        return self.models.steps

    @property
    def floor(self) -> Levels:
        floors = self.bounds.floors
        return Levels(floors["level"].copy(), np.clip(floors["shortfall"], 0, 1), floors["stock"].copy())

    def stock_and_waste(self, levels: Levels) -> tuple[Floats, Floats]:
        """What is on hand, and the units thrown away a day. The search sees the two as one."""
        stock, waste = self.models.stock_and_waste(levels.level, levels.stock)
        return stock, waste + self.items.depot_waste

    def sums(self, *columns: Floats | Flags) -> Integers:
        return partial_sums(self.scope, self.scope_count, *columns)

    def tie_breaks(self, rows: Integers) -> Floats:
        if self.items.has(Rows.key_fraction):
            return self.items.key_fraction[rows]
        return key_fractions(Rows(self.items.arrays(Columnar))[rows])

    def moved(self, known: Levels, level: Floats) -> Levels:
        """Gives these levels with their outcomes, evaluating only those that differ from the `known` ones."""
        rows = np.flatnonzero(level != known.level)
        shortfall = known.shortfall.copy()
        stock = known.stock.copy()
        shortfall[rows], stock[rows], _ = self.models[rows].outcomes(level[rows])
        return Levels(level, shortfall, stock)

    def scoped(self, scopes: Scopes) -> "Assortment":
        return replace(self, scope=scopes.codes(self.items), scope_count=len(scopes.names))

    def subset(self, rows: Flags) -> "Assortment":
        """Gives the assortment of some of the rows."""
        return Assortment(
            self.items[rows],
            self.models[rows],
            Bounds(*(values[rows] for values in vars(self.bounds).values())),
            self.weight[rows],
            self.cost[rows],
            self.scope[rows],
            self.scope_count,
        )

    def raised_to(self, levels: Levels) -> "Assortment":
        """The same items, with `levels` as their floors."""
        floors = self.models.anchored(SHORTFALL, levels.level, self.bounds.floors)
        return replace(self, bounds=replace(self.bounds, floors=floors))

    def costed_by_value(self) -> "Assortment":
        return replace(self, cost=self.items.unit_cost * self.models.is_searched)

    def weighted_by_shortage_cost(self) -> "Assortment":
        return replace(self, weight=yearly_shortage_costs(self.items, self.models.mean))


def prepare(items: Rows, options: PlanOptions, scopes: Scopes, default_floors: Floats) -> Assortment:
    """Builds a partition's models, weights and bounds for the search.

    `default_floors` holds each scope's least fill rate, for items without their own.
    """
    models = build_models(items, options)
    scope = scopes.codes(items)
    last_buy = last_buy_levels(items, models)
    bounds = find_bounds(items, models, default_floors[scope], last_buy, options)
    weight = item_weights(items, models.mean, models.variance, options.weights) * np.isnan(last_buy)
    if models.expires.any():
        weight = weight * ~is_short_lived(items, models, options)
    return Assortment(
        items, models, bounds, weight, models.holding_cost * models.is_searched, scope, len(scopes.names)
    )


def item_weights(items: Rows, mean: Floats, variance: Floats, kind: str) -> Floats:
    """Gives each item's weight in the aggregate fill rate, for this `kind` of --weights."""
    if kind == "volume":
        return mean
    if kind == "column":
        return items.weight * (mean > 0)
    if kind == "order-lines":
        # Without a count, take the customers a day that compound Poisson demand of these moments implies.
        extra = np.maximum(np.divide(variance, mean, np.ones(len(mean)), where=mean > 0) - 1, 1e-12)
        return filled(items.order_lines_per_day, mean * np.log1p(extra) / extra) * (mean > 0)
    return mean * np.maximum(items.selling_price - items.unit_cost * (kind == "profit"), 0.0)


def yearly_shortage_costs(items: Rows, mean: Floats) -> Floats:
    """Gives each item's shortage cost for a year in which no demand at all is served from stock."""
    return DAYS_PER_YEAR * mean * filled(items.shortage_cost, 0.0)
