"""Plays a finished plan, to find how urgent its purchase orders must be and what it holds and wastes."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fillpoint.engine.allocation.allocation import Allocation
from fillpoint.engine.allocation.playing import (
    LONGER_BEHIND_DEPOTS,
    SERIES_BEHIND_DEPOTS,
    SKUS_BEHIND_DEPOTS,
    Draws,
    Outcomes,
    as_policy,
    fit_urgency,
    network_fractions,
    sample_of,
)
from fillpoint.engine.items import Rows, is_bought_jointly, order_keys
from fillpoint.engine.numerics import Flags, Floats, Integers, ratio
from fillpoint.engine.partitions import finish_sums, partial_sums
from fillpoint.schemas.options import ModelOptions
from fillpoint.schemas.summary import Terms

_SERIES_ON_ORDERS = 2000


def _fit_direct_orders(policy: Rows, options: ModelOptions) -> tuple[float, Outcomes]:
    return fit_urgency(partial(Draws.of(policy).play, policy, options), Outcomes.miss)


def _play_networks(policy: Rows, options: ModelOptions) -> Outcomes:
    return Draws.of(policy, LONGER_BEHIND_DEPOTS).play(policy, options)


def _is_on_a_direct_order(policy: Rows) -> Flags:
    return np.asarray(is_bought_jointly(policy) & np.isinf(network_fractions(policy)))


def _usual_order_fractions(policy: Rows) -> Floats:
    """Gives each row of a direct order a random fraction by its order, and the others infinity.

    Rows whose level a closure, a launch or an end sets are left out, as the simulation has no dates.
    """
    is_usual = _is_on_a_direct_order(policy) & (policy.cover_reason == "")
    return np.where(is_usual, order_keys(policy) / 2.0**63, np.inf)


def _usual_network_fractions(policy: Rows) -> Floats:
    is_special = policy.sku.isin(policy.sku[(policy.cover_reason != "")])
    return np.where(is_special, np.inf, network_fractions(policy))


def _values(policy: Rows) -> Integers:
    """Adds up stock and waste at cost, of the rows that are alone, on direct orders, and with depots."""
    part = _is_on_a_direct_order(policy) + 2 * np.isfinite(network_fractions(policy))
    stock, waste = (
        policy.on_hand * policy.unit_cost,
        policy.daily_waste * policy.waste_costs,
    )
    return partial_sums(part, 3, stock, waste)


class Checked(NamedTuple):
    """What the simulator found of a plan."""

    terms: Terms
    """Its factors are those of the whole plan."""
    behind_depots: tuple[float, float] | None
    """The fill rate that the model promises the stores of a sample, and the one that they got."""


def play_plan(allocation: Allocation, *, is_calibrated: bool = False) -> Checked:
    """Plays samples of a plan's purchase orders and of its depots, each on a worker.

    A calibration has played the depots already, so its factors on their stock and waste are not given again.
    """
    options = allocation.problem.options
    policy = allocation.problem.assortments.map(as_policy, beside=[allocation.levels])
    terms, behind_depots, played = Terms(), None, dict[int, Outcomes]()
    if sample := sample_of(policy, policy.map(_usual_order_fractions), _SERIES_ON_ORDERS):
        terms.urgency, played[1] = sample.collect(_fit_direct_orders, options)[0]
        terms.promised_fill_rate, terms.delivered_fill_rate = played[1].fill_rates()
    if allocation.is_corrected and (
        sample := sample_of(
            policy, policy.map(_usual_network_fractions), SERIES_BEHIND_DEPOTS, SKUS_BEHIND_DEPOTS
        )
    ):
        networks = sample.collect(_play_networks, options)[0]
        behind_depots = networks.fill_rates()
        played |= {} if is_calibrated else {2: networks}
    values, factors = finish_sums(policy.collect(_values)), np.ones((2, 3))
    for part, own in played.items():
        factors[:, part] = ratio(
            np.array([own.stock.sum(), own.waste.sum()]),
            np.array([own.model_stock.sum(), own.model_waste.sum()]),
        )
    terms.stock_factor, terms.waste_factor = (
        ratio((values * factors).sum(axis=1), values.sum(axis=1)).round(4).tolist()
    )
    return Checked(terms, behind_depots)
