"""Service and stock when unmet demand is gone: by the chain where it applies, else approximated.

The chain takes whole units and a fixed lead time. Any other item is played by a stand-in on a grid, and
differs from it as it does under backorders.
"""

import math

import numpy as np

from fillpoint.engine.models.backorders import backorder_outcome, has_fixed_lead_time
from fillpoint.engine.models.horizon import net_stock
from fillpoint.engine.models.pipeline import approximate
from fillpoint.engine.models.stock_chain import CYCLE, LEAD, demand_table, solve_chain
from fillpoint.engine.numerics import COUNT, Floats, Record, compiled

_CELLS_PER_DEVIATION, _MOST_CELLS = 4.0, 128.0


@compiled
def grid_cell(item: Record) -> float:
    """Gives the step of the grid on which an item's stock is solved. It divides the lot, or is larger."""
    scale = item["open_mean"] + item["cycle_mean"] + item["lot"]
    spread = math.sqrt(item["open_variance"] + item["cycle_variance"])
    cell = max(spread / _CELLS_PER_DEVIATION, scale / _MOST_CELLS)
    if item["family"] == COUNT and cell < 5.0:
        return 1.0
    return float(item["lot"] / np.rint(item["lot"] / cell) if item["lot"] > cell else cell)


@compiled
def _stand_in_with_backorders(means: Floats, dispersion: float, level: int, lot: int) -> tuple[float, float]:
    opening = net_stock(COUNT, means[LEAD], means[LEAD] * dispersion, float(level), float(lot))
    total = means[CYCLE] + means[LEAD]
    closing = net_stock(COUNT, total, total * dispersion, float(level), float(lot))
    return (closing.backorders - opening.backorders) / means[CYCLE], 0.5 * (opening.on_hand + closing.on_hand)


@compiled
def _by_chain(item: Record, levels: Floats, found: Floats) -> None:
    """Writes the shortfall and stock at each level under lost sales, from the Markov chain of the stock."""
    cell = grid_cell(item)
    is_count = item["family"] == COUNT
    lot = max(int(np.rint(item["lot"] / cell)), 1)
    dispersion = item["cycle_variance"] / item["cycle_mean"]
    cycle_mean = item["cycle_mean"] / cell
    lead_mean = item["open_mean"] / cell
    rest = max(np.ceil(lead_mean / cycle_mean - 1e-9), 1.0) * cycle_mean - lead_mean
    means = np.array([cycle_mean, lead_mean, rest * (rest > 1e-9 * cycle_mean), 0.5 * lead_mean])
    is_itself = is_count and cell == 1.0 and not item["simpson"] and has_fixed_lead_time(item)
    dispersion /= cell
    # A stand-in's level has the same mean position.
    on_grid = np.maximum((levels + 0.5 * (item["lot"] - is_count)) / cell - 0.5 * (lot - 1), 1.0)
    lowest = int(on_grid[0] + 1e-9)
    highest = int(np.ceil(on_grid[-1] - 1e-9))
    table, support = demand_table(means, dispersion, highest + lot)
    solved = np.zeros((highest - lowest + 2, 4))
    for level in range(lowest, highest + 1):
        row = solved[level - lowest]
        row[0], row[1] = solve_chain(table, support, means, level, lot)
        if not is_itself:
            row[2], row[3] = _stand_in_with_backorders(means, dispersion, level, lot)
            row[0] = row[0] / row[2] if row[2] > 1e-7 else 1.0
    for at in range(len(levels)):
        below = int(on_grid[at] + 1e-9) - lowest
        share = max(on_grid[at] - lowest - below, 0.0)
        for column in range(4):
            solved[-1, column] = solved[below, column] * (1.0 - share) + solved[below + 1, column] * share
        found[at, 0], found[at, 1] = solved[-1, 0], solved[-1, 1]
        if not is_itself:
            shortfall, stock, _ = backorder_outcome(item, levels[at])
            found[at, 0] = min(max(shortfall, 0.0) * solved[-1, 0], 1.0)
            found[at, 1] = max(stock + cell * (solved[-1, 1] - solved[-1, 3]), 0.0)


@compiled
def lost_sales_outcomes(item: Record, level: float, stride: float, count: int) -> Floats:
    """A row of shortfall and mean stock for each of `count` rising levels."""
    levels = level + stride * np.arange(count)
    found = np.zeros((count, 2))
    found[:, 0] = 1.0  # at a level of 0 or less the position never falls below it
    first, end = int((levels <= 0.0).sum()), count
    is_within_cycle = item["open_mean"] <= item["cycle_mean"] * (1.0 + 1e-9)
    while end > first and (
        (levels[end - 1] > item["lot"] and not is_within_cycle)
        or levels[end - 1] > 8.0 * _MOST_CELLS * grid_cell(item)
    ):
        end -= 1
        found[end, 0], found[end, 1] = approximate(item, levels[end])
    if end > first:
        _by_chain(item, levels[first:end], found[first:end])
    return found
