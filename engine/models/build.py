"""From checked item columns to the records that the kernels read."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import (
    DAYS_PER_YEAR,
    DISTRIBUTIONS,
    Expiry,
    PlacedDepots,
    Rows,
    Waits,
    cycle_weekdays,
    networks_of,
)
from fillpoint.engine.models.backorders import (
    CONTINUOUS_REVIEW,
    CYCLE_FILL_RATE,
    FILL_RATE,
    GIVEN,
    ITEM,
    NO_DEMAND,
    PERIODIC,
    READY_RATE,
)
from fillpoint.engine.models.cycles import set_cycles
from fillpoint.engine.models.item_models import ItemModels
from fillpoint.engine.models.tabulation import with_tables
from fillpoint.engine.models.waits import set_waits
from fillpoint.engine.numerics import (
    COUNT,
    GAMMA,
    NORMAL,
    POISSON_TOLERANCE,
    Flags,
    Floats,
    Integers,
    Records,
    filled,
    is_whole,
    round_up,
)
from fillpoint.schemas.options import ModelOptions

_GAMMA, _NORMAL, _POISSON, _NEGATIVE_BINOMIAL, _BINOMIAL, _AUTO = range(6)
_MEASURES = {
    "fill-rate": FILL_RATE,
    "cycle-fill-rate": CYCLE_FILL_RATE,
    "ready-rate": READY_RATE,
}
# The review period that stands for continuous review where customers buy several units at once.
_INSTANT_DAYS = 1e-6


def with_model_columns(items: Rows, models: ItemModels) -> Rows:
    """Gives the items the lots, costs and demand that their policy would have.

    A depot's demand is then all that it ships. That of its own customers is in `own_demand_mean`.
    """
    networks = networks_of(items)
    pooled = np.array([models.mean, models.variance])
    np.add.at(pooled.T, networks.depots[networks.depot_of_store], pooled.T[networks.stores])
    own = np.full(len(items), np.nan)
    own[networks.depots] = models.mean[networks.depots]
    return items.changed(
        case_pack=models.lots,
        demand_mean=filled(items.depot_mean, pooled[0]),
        demand_sd=filled(items.depot_sd, np.sqrt(pooled[1])),
        own_demand_mean=own,
        holding_cost=models.holding_cost,
        whole_units=1.0 * models.is_whole,
    )


def build_models(items: Rows, options: ModelOptions) -> ItemModels:
    """Builds the model of each item from its screened columns."""
    mean = items.demand_mean
    deviation = items.stated_deviation
    variance = np.where(np.isnan(deviation), mean, deviation**2)
    holding_cost = items.holding_costs(options.holding_rate)
    distribution, whole_levels = _choose_distributions(items, mean, variance, options)
    variance = np.where(distribution == _POISSON, mean, variance)

    records = np.zeros(len(items), ITEM)
    records["family"] = np.array([GAMMA, NORMAL, COUNT, COUNT, COUNT])[distribution]
    records["lot"] = lot_sizes(items, mean, holding_cost)
    records["step"] = whole_levels
    records["measure"] = _MEASURES[options.measure]
    records["simpson"] = options.stock_rule == "simpson"
    records["lost_sales"] = options.shortages == "lost"

    lead_time = items.lead_days
    review = items.cycle_days
    if options.shortages == "lost":
        # Continuous review is a short period, half of which comes out of the lead time.
        instant = np.maximum(lead_time / 30, _INSTANT_DAYS) * (review == 0)
        lead_time = np.maximum(lead_time - instant / 2, 0)
        review = review + instant
    records["open_mean"] = mean * lead_time
    # Equation (4.13) of the PACCAR thesis, corrected: the variance scales with time.
    records["open_variance"] = variance * lead_time + (mean * items.lead_time_sd_days) ** 2 * (lead_time > 0)
    by_order_size = (review == 0) & (distribution == _NEGATIVE_BINOMIAL)
    cycle = np.where(by_order_size, _INSTANT_DAYS, review)
    records["cycle_mean"] = mean * cycle
    records["cycle_variance"] = variance * cycle
    records["review"] = np.where(cycle == 0, CONTINUOUS_REVIEW, PERIODIC)
    if options.review_model == "undershoot" and options.shortages != "lost":
        _replace_cycle_by_undershoot(records, (review > 0) & (mean > 0) & (cycle_weekdays(items) == 0))
    records["review"][mean == 0] = NO_DEMAND
    if items.has(Waits):
        waits = items.wait_chance, items.expected_wait_days, items.wait_sd_days
        set_waits(records, *drawn_moments(items, mean, variance), *waits)
    if items.has(PlacedDepots):
        is_depot = ~np.isnan(items.depot_level)
        records["review"][is_depot] = GIVEN
        records["given_stock"][is_depot] = items.depot_on_hand[is_depot]
        records["given_shortfall"][is_depot] = items.depot_own_shortfall[is_depot]
        records["lot"][is_depot] = items.depot_lot[is_depot]
    set_cycles(records, items)
    if items.has(Expiry):
        records = with_tables(records, items, (mean, variance), holding_cost / DAYS_PER_YEAR)
    return ItemModels(records, distribution, mean, variance, holding_cost)


def drawn_moments(items: Rows, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Gives the mean and variance of a day's demand beyond a store's own horizon.

    That is what it orders of its depot, and sells while it waits.
    """
    return filled(items.drawn_mean, mean), filled(items.drawn_sd, np.sqrt(variance)) ** 2


def _choose_distributions(
    items: Rows, mean: Floats, variance: Floats, options: ModelOptions
) -> tuple[Integers, Flags]:
    """Chooses each item's distribution, and whether its level is whole.

    A count distribution that cannot have the item's moments or pack gives way to the nearest that can.
    """
    names = [*DISTRIBUTIONS, "auto"]
    asked = np.full(len(items), names.index(options.distribution))
    if items.has(Rows.distribution):
        stated = pd.Index(names).get_indexer(items.distribution)
        asked = np.where(stated >= 0, stated, asked)
    whole_goods = items.sold_whole
    whole_levels = {"auto": whole_goods, "whole": True, "continuous": False}[options.levels]

    overdispersed = variance > mean * (1 + POISSON_TOLERANCE)
    underdispersed = variance < mean * (1 - POISSON_TOLERANCE)
    # A slow mover's variance falls below its mean by chance, and a binomial fit would then rule
    # out a second sale. So auto wants a clear shortfall, and at least one trial a day.
    clearly_regular = (variance < 0.9 * mean) & (mean * mean >= (mean - variance) * (1 - 1e-9))
    is_auto = asked == _AUTO
    counted = np.where(is_auto, whole_goods, is_whole(items.case_pack) & (asked >= _POISSON))
    counted &= options.levels != "continuous"
    distribution = np.select(
        [
            ~counted,
            overdispersed & (is_auto | (asked == _NEGATIVE_BINOMIAL)),
            (is_auto & clearly_regular) | (underdispersed & (asked == _BINOMIAL)),
        ],
        [np.where(asked == _NORMAL, _NORMAL, _GAMMA), _NEGATIVE_BINOMIAL, _BINOMIAL],
        _POISSON,
    )
    return distribution, counted | whole_levels


def lot_sizes(items: Rows, mean: Floats, holding_cost: Floats) -> Floats:
    """Gives each item's lot: the EOQ in whole packs, and at least the minimum order.

    It is equation (3.2) of the PACCAR thesis.
    """
    pack = items.case_pack
    if not items.has(Rows.order_cost, Rows.min_order_quantity):
        return pack
    yearly_ordering = 2 * items.order_cost * mean * DAYS_PER_YEAR
    economic = np.sqrt(np.divide(yearly_ordering, holding_cost, np.zeros(len(pack)), where=holding_cost > 0))
    wanted = np.maximum(economic, items.min_order_quantity)
    return np.maximum(round_up(wanted, pack), pack)


def undershoot_moments(family: Integers, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Gives the mean and variance of the undershoot, from those of demand between reviews (Tijms).

    In whole units it is counted from s - 1, the first position that orders.
    """
    counted = family == COUNT
    third_cumulant = np.where(family == NORMAL, 0.0, variance * (2 * variance / mean - counted))
    second = variance + mean**2
    third = third_cumulant + 3 * mean * variance + mean**3
    continuous_mean = second / (2 * mean)
    undershoot_variance = third / (3 * mean) - continuous_mean**2 - counted / 12
    return np.maximum(continuous_mean - counted / 2, 0.0), np.maximum(undershoot_variance, 0.0)


def _replace_cycle_by_undershoot(records: Records, rows: Flags) -> None:
    """The thesis's (R,s,Q): continuous review, with the undershoot added to lead-time demand."""
    chosen = records[rows]
    mean, variance = undershoot_moments(chosen["family"], chosen["cycle_mean"], chosen["cycle_variance"])
    chosen["open_mean"] += mean
    chosen["open_variance"] += np.where(mean > 0, variance, 0.0)
    chosen["cycle_mean"] = chosen["cycle_variance"] = 0.0
    chosen["review"] = CONTINUOUS_REVIEW
    records[rows] = chosen
