"""What is written down of the days that are played."""

import numpy as np

from fillpoint.engine.numerics import Floats, ratio

# The columns of a tally: sums over days. Backorders, readiness and overflow average opening and closing.
DAYS, DEMAND, SERVED, OPENING, CLOSING, BACKORDERS, READY, ORDER_LINES, OVERFLOW, THROWN_AWAY = range(10)
# In units. The last two are a depot's: what its stores ordered, and how much of that left on the day.
ORDERED, RECEIVED, ASKED, SHIPPED_AT_ONCE = range(10, 14)
TALLY_SIZE = 14


def mean_stock(tallies: Floats) -> Floats:
    """Gives the mean of opening and closing stock, from the last axis of tallies."""
    return (tallies[..., OPENING] + tallies[..., CLOSING]) / np.maximum(2 * tallies[..., DAYS], 1)


def served_share(served: Floats, demand: Floats) -> Floats:
    """Gives the fill rate, which is 1 where there was no demand."""
    return ratio(served, demand)
