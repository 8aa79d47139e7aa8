"""The policy table of a set of levels, and the sums that summarise it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.allocation.assortment import Assortment, Levels, item_weights, yearly_shortage_costs
from fillpoint.engine.allocation.bounds import REASONS, protected_demand
from fillpoint.engine.allocation.rounds import Standing
from fillpoint.engine.items import (
    DAYS_PER_YEAR,
    DISTRIBUTIONS,
    Corrections,
    Cover,
    Feedback,
    Overridden,
    PlacedDepots,
    Rows,
    SupplierTerms,
    Waits,
    Weekdays,
)
from fillpoint.engine.models import (
    SHORTFALL,
    ItemModels,
    build_models,
)
from fillpoint.engine.numerics import Flags, Floats, Integers, ratio
from fillpoint.engine.partitions import finish_sums
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.summary import Outcome

# With these a policy is itself an items table that gives its own figures back.
_CARRIED_COLUMNS = (
    Rows.unit_cost,
    Rows.lead_time_days,
    Rows.lead_time_sd_days,
    Rows.review_days,
    Rows.price,
    Rows.shortage_cost,
    Rows.group,
    Rows.supplied_by,
    Waits,
    Rows.drawn_mean,
    Rows.drawn_sd,
    Rows.supplier,
    Rows.unit,
    Rows.stated_lead_time_days,
    Rows.receipts,
    Rows.current_reorder_level,
    Rows.previous_level,
    Rows.shelf_capacity,
    Weekdays,
    Cover,
    Rows.planned_share,
    Rows.like_share,
    Overridden,
    Rows.max_level,
    Rows.max_cover_days,
    Rows.unit_weight,
    Rows.shelf_life_days,
    Feedback,
    Rows.freshest_share,
    Rows.waste_cost,
    SupplierTerms,
    Rows.order_cycle_days,
    Corrections,
    Rows.history_days,
    Rows.days_left_out,
    Rows.days_capped,
    Rows.demand_class,
    Rows.event_factor,
    Rows.lost_mean,
)


class OutcomeSums(NamedTuple):
    """Sums per scope."""

    series: Floats
    weight: Floats
    missed: Floats
    volume: Floats
    missed_volume: Floats
    turnover: Floats
    missed_turnover: Floats
    stock_value: Floats
    holding_cost: Floats
    at_minimum: Floats
    shortage_cost: Floats
    costed: Floats
    waste: Floats
    waste_value: Floats

    @staticmethod
    def of(shares: list[Integers]) -> "OutcomeSums":
        return OutcomeSums(*finish_sums(shares))

    @property
    def fill_rates(self) -> Floats:
        return 1 - np.divide(self.missed, self.weight, np.zeros(len(self.weight)), where=self.weight > 0)

    def outcome(self, scope: int | slice = slice(None)) -> Outcome:
        """Turns the sums of one scope, or of all, into fill rates, stock and costs."""
        sums = OutcomeSums(*(column[scope].sum() for column in self))

        def served(missed: Floats, whole: Floats) -> float:
            return float(1 - missed / whole) if whole > 0 else 1.0

        return Outcome(
            series=int(sums.series),
            fill_rate=served(sums.missed, sums.weight),
            fill_rate_volume=served(sums.missed_volume, sums.volume),
            fill_rate_turnover=served(sums.missed_turnover, sums.turnover),
            stock_value=float(sums.stock_value),
            holding_cost=float(sums.holding_cost),
            total_cost=float(sums.holding_cost + sums.waste_value + sums.shortage_cost)
            if sums.costed
            else None,
            waste_value=float(sums.waste_value),
            waste_rate=1 - served(sums.waste, sums.volume),
        )


def outcome_sums(assortment: Assortment, levels: Levels, counted: Flags | None = None) -> Integers:
    """Adds up a partition's OutcomeSums at these levels, over the `counted` rows or all."""
    models, items = assortment.models, assortment.items
    turnover = item_weights(items, models.mean, models.variance, "turnover")
    stock, waste = assortment.stock_and_waste(levels)
    columns = [
        np.ones(len(items)),
        assortment.weight,
        assortment.weight * levels.shortfall,
        models.mean,
        models.mean * levels.shortfall,
        turnover,
        turnover * levels.shortfall,
        items.unit_cost * stock,
        models.holding_cost * stock,
        (levels.level <= assortment.bounds.floors["level"] + 1e-9) & (models.mean > 0),
        yearly_shortage_costs(items, models.mean) * levels.shortfall,
        np.full(len(items), items.has(Rows.shortage_cost)),
        waste,
        DAYS_PER_YEAR * waste * items.waste_costs,
    ]
    return assortment.sums(*(columns if counted is None else (column * counted for column in columns)))


def standing_sums(standing: Standing, original: Assortment) -> Integers:
    return outcome_sums(original, standing.levels)


def at_todays_levels(items: Rows, standing: Standing) -> Rows:
    """Gives every row an `evaluated_level`: its current one, or else the plan's.

    A store outside the plan draws on its depot too, so without a level it is taken to be well stocked.
    """
    planned = (
        pd.Series(standing.levels.level, standing.assortment.items.index).reindex(items.index).to_numpy()
    )
    ample = 2 * items.demand_mean * items.protection_days
    current = items.current_reorder_level - items.firm_quantity
    return items.changed(
        evaluated_level=np.where(np.isnan(current), np.where(np.isnan(planned), ample, planned), current)
    )


def todays_sums(
    standing: Standing, original: Assortment, items: Rows, options: ModelOptions
) -> tuple[Integers, Integers]:
    """Adds up the series with a current level, at that level and under the plan.

    `items` are `at_todays_levels`.
    """
    items = items[items.index.get_indexer(original.items.index)]
    level, is_set = items.evaluated_level, ~np.isnan(items.current_reorder_level)
    now, today = original, original.moved(standing.levels, level)
    if items.has(PlacedDepots):
        now = replace(original, items=items, models=build_models(items, options))
        today = Levels(level, *now.models.outcomes(level)[:2])
    return outcome_sums(now, today, is_set), outcome_sums(original, standing.levels, is_set)


def _named(codes: Integers, names: tuple[str, ...]) -> pd.api.extensions.ExtensionArray:
    return pd.array(names, "str").take(codes)


def order_lines(items: Rows, models: ItemModels) -> Floats:
    """Gives each item's expected orders a day."""
    review = np.fmax(items.review_days, items.order_cycle_days)
    chance = models.order_chances(review, models.lots)
    return np.asarray(np.divide(chance, review, models.mean / models.lots, where=review > 0))


def measure_levels(items: Rows, models: ItemModels, level: Floats) -> dict[str, object]:
    """The columns that follow from the levels, evaluated afresh. The levels include firm orders."""
    shortfall, stock, backorders = models.outcomes(uncertain := level - items.firm_quantity)
    stock, waste = models.stock_and_waste(uncertain, stock)
    return {
        "store": items.store,
        "sku": items.sku,
        "reorder_level": level + 0.0,  # no negative zero
        "case_pack": models.lots,
        "safety_stock": uncertain - protected_demand(items, models),
        "fill_rate": 1 - shortfall,
        "on_hand": stock,
        "stock_value": stock * items.unit_cost,
        "demand_mean": models.mean,
        "demand_sd": np.sqrt(models.variance),
        "distribution": _named(models.distribution, DISTRIBUTIONS),
        "backorders": backorders,
        "order_lines": order_lines(items, models),
        **({"waste_rate": ratio(waste, models.mean, 0.0)} if items.has(Rows.shelf_life_days) else {}),
        **items.arrays(Rows.description),
    }


def with_depot_figures(policy: pd.DataFrame, items: Rows) -> pd.DataFrame:
    """A depot's demand and fill rate cover its stores' orders and its own customers."""
    if not items.has(PlacedDepots):
        return policy
    is_depot = ~np.isnan(items.depot_level)
    mean = items.depot_mean
    days = items.protection_days
    review = items.review_days
    figures = {
        "demand_mean": mean,
        "demand_sd": items.depot_sd,
        "fill_rate": 1 - items.depot_shortfall,
        "safety_stock": policy["reorder_level"].to_numpy() - items.firm_quantity - mean * days,
        "order_lines": np.minimum(mean / policy["case_pack"].to_numpy(), 1 / np.maximum(review, 1)),
    }
    if "waste_rate" in policy:
        figures["waste_rate"] = ratio(items.depot_waste, mean, 0.0)
    direct_demand = {f"own_{name}": policy[name].where(is_depot) for name in ("demand_mean", "demand_sd")}
    changed = {name: np.where(is_depot, values, policy[name]) for name, values in figures.items()}
    if "status" in policy:
        direct_demand["status"] = policy["status"].mask(is_depot, "depot")
    return policy.assign(**direct_demand, **changed)


def write_policy(
    standing: Standing, original: Assortment, multipliers: Floats
) -> tuple[pd.DataFrame, tuple[Integers, Integers, Integers]]:
    """The policy; its outcome sums; and the sums of backorders, order lines, changes and distributions."""
    items = original.items
    models = original.models
    bounds = original.bounds
    level = standing.levels.level
    columns = measure_levels(items, models, level + items.firm_quantity)
    at_floor = level <= bounds.floors["level"] + 1e-9
    at_cap = level >= bounds.caps - 1e-9
    binding = np.where(at_floor, bounds.floor_reason, bounds.cap_reason * at_cap)
    status = _named((models.mean == 0).astype(np.intp), ("ok", "no-demand"))
    columns |= {
        "status": items.status if items.has(Rows.status) else status,
        "bound": _named(binding, REASONS),
        "whole_units": original.step > 0,
        "holding_cost": models.holding_cost,
        "weight": original.weight,
    }
    if standing.rule.criterion == SHORTFALL:
        columns["item_target"] = np.clip(1 - standing.rule.thresholds(multipliers[original.scope]), 0, 1)
    columns |= items.arrays(*_CARRIED_COLUMNS)
    if items.has(Rows.end_date):
        columns["end_date"] = (
            pd.to_datetime(pd.Series(items.end_date), unit="D").dt.strftime("%Y-%m-%d").astype("str").array
        )
    policy = pd.DataFrame(columns, index=items.index)

    stock = np.where(models.expires, standing.levels.stock, policy["on_hand"].to_numpy())
    published = Levels(level, 1 - policy["fill_rate"].to_numpy(), stock)
    policy = with_depot_figures(policy, items)
    previous = items.previous_level
    extras = original.sums(
        policy["backorders"].to_numpy(),
        policy["order_lines"].to_numpy(),
        ~np.isnan(previous),
        np.abs(policy["reorder_level"].to_numpy() - previous) > 1e-9,
    )
    distributions = np.bincount(models.distribution[models.mean > 0], minlength=len(DISTRIBUTIONS))
    return policy, (outcome_sums(original, published), extras, distributions)
