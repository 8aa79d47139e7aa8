"""Lost sales with at most one order open: the stock at a review is a Markov chain on whole units."""

import math

import numpy as np

from fillpoint.engine.numerics import COUNT, Floats, Integers, compiled, inlined, mixed_tail

# Stretches of time: a cycle, a lead time, the rest of the cycle in which an order arrives, half a lead time.
CYCLE, LEAD, REST, HALF_LEAD = range(4)
# A stretch has a row of each, by k: P(D = k), P(D >= k) and E[min(D, k)]. Then come three rows of states.
_AT, _AT_LEAST, _SOLD = 0, 4, 8
_ORDERING, _ARRIVED, _REVIEWED = 12, 13, 14
_NEGLIGIBLE = 1e-8
_MOST_SWEEPS, _PLAIN_SWEEPS = 60, 3


@compiled
def demand_table(means: Floats, dispersion: float, count: int) -> tuple[Floats, Integers]:
    """Tabulates the demand of each stretch of a cycle, for stocks below `count`.

    It also gives each stretch's first and last demand that matter.
    """
    table = np.zeros((_REVIEWED + 1, count + 2))
    support = np.zeros((4, 2), np.int64)
    decay = math.log(dispersion) / (dispersion - 1.0) if dispersion > 1.0 + 1e-9 else 1.0
    for stretch in range(4 if means[LEAD] > means[CYCLE] else 3):
        mean = means[stretch]
        is_recursive = dispersion >= 1.0 and mean < 500.0
        mass, above, sold = math.exp(-mean * decay), 1.0, 0.0
        for units in range(count + 1):
            table[_AT_LEAST + stretch, units], table[_SOLD + stretch, units] = above, sold
            if above > _NEGLIGIBLE * min(mean, 1.0):
                if mean and not is_recursive:
                    mass = above - mixed_tail(COUNT, mean, mean * dispersion, float(units)).above
                table[_AT + stretch, units] = mass
                above = max(above - mass, 0.0)
                support[stretch, 0] += above > 1.0 - _NEGLIGIBLE
                support[stretch, 1] = units + 1
                mass *= (mean + (dispersion - 1.0) * units) / (dispersion * (units + 1.0))
            else:
                above = 0.0
            sold += above
    return table, support


@inlined
def _sell(
    table: Floats, support: Integers, stretch: int, stock: int, chance: float, row: int, start: int
) -> None:
    """Adds what is left of `stock` to a row of states, which runs downward from the full stock at `start`."""
    first, offset = np.uint64(support[stretch, 0]), np.uint64(start)  # unsigned, so that the loop vectorises
    for units in range(first, np.uint64(min(stock, support[stretch, 1]))):
        table[row, offset + units] += chance * table[_AT + stretch, units]
    table[row, start + stock] += chance * table[_AT_LEAST + stretch, stock]


@compiled
def solve_chain(table: Floats, support: Integers, means: Floats, level: int, lot: int) -> tuple[float, float]:
    """Gives the shortfall and mean stock of the stock's Markov chain in the long run.

    States are indexed by how far their stock is below the highest. Each sweep follows the stock from one
    order to the next, so slow movers take no more sweeps than fast.
    """
    top, total = level + lot - 1, 0.0
    # Start from the position under backorders, which is uniform over a lot.
    for at in range(lot, top + 1):
        beyond = table[_AT_LEAST + CYCLE, at + 1] if at < top else 0.0
        table[_ORDERING, at] = table[_AT_LEAST + CYCLE, at - lot + 1] - beyond
        if at == top:
            table[_ORDERING, at] = table[_SOLD + CYCLE, top] - table[_SOLD + CYCLE, level - 1]
        total += table[_ORDERING, at]
    lead_cycles = means[LEAD] / means[CYCLE]
    rest_cycles = means[REST] / means[CYCLE]
    moving = 1.0 / table[_AT_LEAST + CYCLE, 1]
    shortfall = -1.0
    mean_stock = -1.0
    for at in range(lot, top + 1):
        table[_ORDERING, at] /= total
    for sweep in range(_MOST_SWEEPS):
        for at in range(top + 1):
            table[_ARRIVED, at] = table[_REVIEWED, at] = 0.0
        lost = 0.0
        held = 0.0
        cycles = lead_cycles + rest_cycles
        ordered = lot
        for stock in range(level - 1, -1, -1):
            chance = table[_ORDERING, top - stock]
            ordered += lot * (stock + ordered < level)
            if chance > _NEGLIGIBLE:
                _sell(table, support, LEAD, stock, chance, _ARRIVED, top - stock - ordered)
                sold = table[_SOLD + LEAD, stock]
                gone = (
                    (4.0 * table[_SOLD + HALF_LEAD, stock] + sold) / 6.0 if lead_cycles > 1.0 else 0.5 * sold
                )
                lost += chance * (means[LEAD] - sold)
                held += chance * lead_cycles * (stock - gone)
        for stock in range(top + 1):
            chance, sold = table[_ARRIVED, top - stock], table[_SOLD + REST, stock]
            if chance > _NEGLIGIBLE:
                _sell(table, support, REST, stock, chance, _REVIEWED, top - stock)
                lost += chance * (means[REST] - sold)
                held += chance * rest_cycles * (stock - 0.5 * sold)
        for stock in range(top, level - 1, -1):
            visits = table[_REVIEWED, top - stock] * moving
            sold = table[_SOLD + CYCLE, stock]
            if visits > _NEGLIGIBLE:
                _sell(table, support, CYCLE, stock, visits, _REVIEWED, top - stock)
                lost += visits * (means[CYCLE] - sold)
                held += visits * (stock - 0.5 * sold)
                cycles += visits
        moved = abs(lost / cycles / means[CYCLE] - shortfall), abs(held / cycles - mean_stock)
        shortfall = lost / cycles / means[CYCLE]
        mean_stock = held / cycles
        if moved[0] < 1e-7 + 1e-3 * shortfall and moved[1] < 3e-4 * mean_stock:
            break
        # A full cycle and an empty one can take turns for ever, so later sweeps are damped.
        kept = 0.0 if sweep < _PLAIN_SWEEPS else 0.3
        for at in range(lot, top + 1):
            table[_ORDERING, at] = kept * table[_ORDERING, at] + (1.0 - kept) * table[_REVIEWED, at]
    return max(shortfall, 0.0), mean_stock
