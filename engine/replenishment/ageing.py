"""Goods by age: which of them customers take, and which will expire unsold."""

import math

import numpy as np

from fillpoint.engine.numerics import Floats, Integers, compiled, inlined, uniform

_FEW_UNITS = 16.0
# What is left of a lot counts from this share of it.
LEAST_SHARE = 0.01


@compiled
def freshest_part(demand: float, share: float, seed: int, day: int) -> float:
    """How much of a day's demand takes the newest goods. Each whole unit does so with the chance `share`."""
    if share == 0.0 or share == 1.0 or demand != np.floor(demand):
        return share * demand
    chance, count = uniform(seed + 1, day), 0.0
    if demand > _FEW_UNITS:
        # The logistic distribution stands in for the normal, with the same variance.
        spread = 0.5513 * math.sqrt(demand * share * (1.0 - share))
        return float(
            min(max(np.rint(demand * share + spread * math.log(chance / (1.0 - chance))), 0.0), demand)
        )
    bits = np.uint64(chance * 2.0**53)
    limit = np.uint64(share * 2.0**32)
    for _ in range(int(demand)):  # Knuth's linear congruential generator
        bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        count += bits >> np.uint64(32) < limit
    return count


@inlined
def take_from(batches: Floats, from_newest: float, from_oldest: float) -> None:
    """Takes goods from both ends of batches that are in order of expiry."""
    for at in range(len(batches) - 1, -1, -1):
        taken = min(batches[at], from_newest)
        batches[at] -= taken
        from_newest -= taken
    for at in range(len(batches)):
        taken = min(batches[at], from_oldest)
        batches[at] -= taken
        from_oldest -= taken


@compiled
def leave_unsold(
    units: Floats, days_left: Integers, rate: float, freshest_share: float, lead_days: float
) -> None:
    """Leaves in `units` what is left of each lot after its last day, if demand comes at its mean.

    This is the EWA policy of Broekmeulen and van Donselaar (2009). Customers who take the newest goods turn
    to the next delivery once it has come.
    """
    day = 0
    for first in range(len(units)):
        days = max(days_left[first] + 1 - day, 0)
        early = min(max(math.ceil(lead_days) - day, 0), days)
        take_from(units[first:], rate * freshest_share * early, rate * (1.0 - freshest_share) * days)
        day += days


@compiled
def expiring_soon(
    ring: Floats, day: int, on_hand: float, horizon: float, demand: tuple[float, float, float]
) -> float:
    """Gives the units on hand that will expire unsold within the horizon.

    `demand` is as for `leave_unsold`.
    """
    units, days_left, count = np.empty(len(ring)), np.empty(len(ring), np.int64), 0
    unseen = on_hand
    for ahead in range(len(ring)):
        units[count], days_left[count] = min(ring[(day + ahead) % len(ring)], unseen), ahead
        unseen -= units[count]
        if units[count] > 0.0:
            count += 1
    left = units[:count].copy()
    leave_unsold(left, days_left[:count], demand[0], demand[1], demand[2])
    found = 0.0
    for at in range(count):
        found += left[at] * (days_left[at] < horizon and left[at] > LEAST_SHARE * units[at])
    return found
