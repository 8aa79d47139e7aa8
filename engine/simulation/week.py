"""A store's week: on which days it sells, orders and receives."""

from collections.abc import Sequence

import numpy as np

from fillpoint.engine.items import order_day
from fillpoint.engine.numerics import Floats, Integers, compiled
from fillpoint.schemas.values import WEEKDAYS


def weekday_pattern(figures: Sequence[float], closed_days: Sequence[str]) -> Floats:
    """Relative sales with mean 1, Monday first."""
    pattern = np.array(figures or [1.0] * 7) * [name not in closed_days for name in WEEKDAYS]
    return np.asarray(pattern / pattern.mean())


@compiled
def deliveries_ordered_on(
    weekday: int, deliveries: Integers, lead_time: Integers, pattern: Floats
) -> Integers:
    """For each item, the weekday of the first delivery that is ordered on `weekday`, or -1."""
    found = np.full(len(deliveries), -1)
    for row in range(len(deliveries)):
        for delivery in range(weekday + lead_time[row] + 6, weekday + lead_time[row] - 1, -1):
            if (
                deliveries[row] >> delivery % 7 & 1
                and order_day(delivery, lead_time[row], pattern) == weekday
            ):
                found[row] = delivery % 7
    return found
