"""How each method turns λ into levels.

Every method but the batch heuristic has one form: raise the level until a criterion falls to
scale / (λ + offset). Table 1 of the 2021 paper gives H1 to H4.
"""

from dataclasses import dataclass, replace

import numpy as np

from fillpoint.engine.allocation.assortment import Assortment
from fillpoint.engine.items import DAYS_PER_YEAR
from fillpoint.engine.models import (
    DEMAND_TAIL,
    MARGINAL_GAIN,
    NEGLIGIBLE_SHORTFALL,
    SHORTFALL,
    blank_anchors,
)
from fillpoint.engine.numerics import Floats, round_up

LAGRANGIAN_METHODS = ("optimal", "h2")
_CONTINUOUS_MARGINAL_STEP = 0.1


@dataclass(frozen=True)
class Rule:
    criterion: int
    scale: Floats
    offset: Floats

    def thresholds(self, multiplier: Floats) -> Floats:
        with np.errstate(all="ignore"):
            thresholds = self.scale / (multiplier + self.offset)
        least = 0.0 if self.criterion == MARGINAL_GAIN else 10 * NEGLIGIBLE_SHORTFALL
        return np.where(np.isnan(thresholds), np.inf, np.maximum(thresholds, least))


def fill_rate_rule(shortfall_scale: Floats) -> Rule:
    return Rule(SHORTFALL, shortfall_scale, np.zeros(len(shortfall_scale)))


def make_rule(assortment: Assortment, method: str) -> Rule:
    """Gives the rule by which a method turns λ into each item's threshold."""
    items = assortment.items
    no_offset = np.zeros(len(assortment.items))
    with np.errstate(all="ignore"):
        cost_per_weight = np.where(assortment.weight > 0, assortment.cost / assortment.weight, np.inf)
        if method == "h1":
            penalty_at_even_odds = cost_per_weight * assortment.models.mean / DAYS_PER_YEAR
            return Rule(SHORTFALL, penalty_at_even_odds, penalty_at_even_odds)
    if method == "h3":
        return Rule(DEMAND_TAIL, cost_per_weight * assortment.models.lots, no_offset)
    if method == "h4":
        return fill_rate_rule(items.unit_cost)
    if method == "price-ratio":
        return fill_rate_rule(items.unit_cost / items.criticality)
    if method == "uniform":
        return fill_rate_rule(np.ones(len(items)))
    return Rule(MARGINAL_GAIN, cost_per_weight, no_offset)


def shortfall_times_multiplier(assortment: Assortment, rule: Rule) -> Floats:
    """An item's shortfall falls about as 1 / λ; this is the constant, which gives the first λ."""
    scale = np.where(np.isfinite(rule.scale) & (assortment.weight > 0), rule.scale, 0.0)
    return assortment.models.shortfall_per_threshold(rule.criterion) * scale


def in_steps(assortment: Assortment, step: float | None) -> Assortment:
    """The same items, rising from their floors in steps, as marginal analysis moves them."""
    whole_step = round_up(np.array(step or 1.0))
    steps = np.where(assortment.models.is_whole, whole_step, step or _CONTINUOUS_MARGINAL_STEP)
    stepped = replace(
        assortment,
        models=assortment.models.in_steps(steps),
        bounds=replace(assortment.bounds, floors=blank_anchors(len(steps))),
    )
    return stepped.raised_to(assortment.floor)
