"""When the waste that a refresh states is thrown away."""

import numpy as np

from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Floats


def waste_by_week(items: Rows, stated: Floats, days_in_force: int, weeks: int) -> Floats:
    """The stated units a day, by series and by the week in which they expire.

    `stated` has a row for each series, and a column for each level in turn. Goods are thrown away a lead time
    and a life after they were ordered, so a week's waste answers to the levels of the days before it.
    """
    found = np.zeros((len(items), weeks))
    rows = np.flatnonzero(stated.any(axis=1))
    delay = np.rint(items.lead_days + items.shelf_lives - 1).astype(np.intp)[rows, None]
    for weekday in range(7):
        ordered_on = 7 * np.arange(weeks) + weekday - delay
        in_force = np.clip(ordered_on // days_in_force, 0, stated.shape[1] - 1)
        found[rows] += stated[rows[:, None], in_force] / 7
    return found
