"""Lost sales with at most one order open: the stock at a review is a Markov chain on whole units."""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.numerics import COUNT, Floats, compiled, mixed_tail

_NEGLIGIBLE = 1e-10
_MOST_SWEEPS, _PLAIN_SWEEPS = 80, 4


class Masses(NamedTuple):
    """Demand over one stretch of time."""

    at: Floats
    """P(D = k), up to the last that matters."""
    first: int
    """The first that matters."""
    at_least: Floats
    """P(D >= k)"""
    sold: Floats
    """E[min(D, k)]"""


@compiled
def masses(mean: float, dispersion: float, count: int) -> Masses:
    """For stocks below `count`."""
    table = np.zeros((3, count + 1))
    is_recursive = dispersion >= 1.0 and mean < 500.0
    mass = math.exp(-mean * (math.log(dispersion) / (dispersion - 1.0) if dispersion > 1.0 + 1e-9 else 1.0))
    above, first, end = 1.0, 0, 0
    for units in range(count):
        table[1, units] = above
        if above > _NEGLIGIBLE:
            if not is_recursive:
                mass = above - mixed_tail(COUNT, mean, mean * dispersion, float(units)).above if mean else 1.0
            table[0, units], above, end = mass, max(above - mass, 0.0), units + 1
            first += above > 1.0 - _NEGLIGIBLE
            mass *= (mean + (dispersion - 1.0) * units) / (dispersion * (units + 1.0))
        table[2, units + 1] = table[2, units] + above
    return Masses(table[0, :end], first, table[1], table[2])


@compiled
def _sell(demand: Masses, stock: int, chance: float, left: Floats, top: int) -> None:
    """Adds what is left of `stock` to `left`, which runs downward from the full stock at `top`."""
    end = min(stock, len(demand.at))
    if end > demand.first:
        into, at = left[top + demand.first : top + end], demand.at[demand.first : end]
        for units in range(len(at)):
            into[units] += chance * at[units]
    left[top + stock] += chance * demand.at_least[stock]


@compiled
def solve_chain(
    level: int, lot: int, cycle: Masses, lead: Masses, rest: Masses, halfway: Masses, means: Floats
) -> tuple[float, float]:
    """Shortfall and mean stock. `means` are those of demand in a cycle, a lead time, and the rest of the
    cycle in which the order arrives.

    Each sweep follows the stock from one order to the next, so slow movers take no more sweeps than fast.
    """
    top = level + lot - 1
    work = np.zeros((3, top + 1))
    ordering, arrived, reviewed = work[0], work[1], work[2]  # all indexed by top - stock
    for stock in range(level, top + 1):
        _sell(cycle, stock, 1.0, ordering, top - stock)
    ordering[:lot] = 0.0
    lead_cycles, rest_cycles = means[1] / means[0], means[2] / means[0]
    shortfall = mean_stock = -1.0
    for sweep in range(_MOST_SWEEPS):
        arrived[:], reviewed[:] = 0.0, 0.0
        lost = held = 0.0
        cycles, scale = lead_cycles + rest_cycles, 1.0 / ordering.sum()
        for stock in range(level):
            ordering[top - stock] *= scale
            chance = ordering[top - stock]
            if chance > _NEGLIGIBLE:
                _sell(lead, stock, chance, arrived, top - stock - (level - stock + lot - 1) // lot * lot)
                lost += chance * (means[1] - lead.sold[stock])
                held += chance * lead_cycles * (stock - (4.0 * halfway.sold[stock] + lead.sold[stock]) / 6.0)
        for stock in range(top + 1):
            chance = arrived[top - stock]
            if chance > _NEGLIGIBLE:
                _sell(rest, stock, chance, reviewed, top - stock)
                lost += chance * (means[2] - rest.sold[stock])
                held += chance * rest_cycles * (stock - 0.5 * rest.sold[stock])
        for stock in range(top, level - 1, -1):
            visits = reviewed[top - stock] / cycle.at_least[1]
            if visits > _NEGLIGIBLE:
                _sell(cycle, stock, visits, reviewed, top - stock)
                lost += visits * (means[0] - cycle.sold[stock])
                held, cycles = held + visits * (stock - 0.5 * cycle.sold[stock]), cycles + visits
        moved = abs(lost / cycles / means[0] - shortfall), abs(held / cycles - mean_stock)
        shortfall, mean_stock = lost / cycles / means[0], held / cycles
        if moved[0] < 1e-8 + 2e-5 * shortfall and moved[1] < 2e-5 * mean_stock:
            break
        # A full cycle and an empty one can take turns for ever, so later sweeps are damped.
        kept = 0.0 if sweep < _PLAIN_SWEEPS else 0.3
        for at in range(lot, top + 1):
            ordering[at] = kept * ordering[at] + (1.0 - kept) * reviewed[at]
    return max(shortfall, 0.0), mean_stock
