"""One partition's demand ahead, as each thing that the planner knows leaves it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.items import Rows
from fillpoint.engine.numerics import Flags, Floats


class Outlook(NamedTuple):
    items: Rows
    weekly_mean: Floats
    """Demand a day, by series and week ahead. It has no columns where the weeks are not wanted."""
    weekly_firm: Floats | float = 0.0
    """The firm orders of each week, in all."""

    def demand(self, levels: int) -> Prediction:
        """Gives the mean and variance by series and level. Without a deviation, demand is Poisson."""
        mean = self.items.by_day(Rows.demand_mean) * np.ones(levels)
        variance = self.items.by_day(Rows.demand_sd, self.items.stated_deviation) ** 2 * np.ones(levels)
        return Prediction(mean, np.where(np.isnan(variance), mean, variance))

    def with_demand(self, demand: Prediction, **columns: object) -> "Outlook":
        moments = {"demand_mean": demand.mean, "demand_sd": np.sqrt(demand.variance)}
        return self._replace(items=self.items.changed(**moments | columns))

    def with_status(self, status: str, applies: Flags) -> "Outlook":
        """Gives a status to the series to which it applies."""
        statuses = self.items.status
        if not self.items.has(Rows.status):
            statuses = pd.array(["no-demand", "ok"], "str").take((self.items.demand_mean > 0).astype(np.intp))
        statuses[applies] = status
        return self._replace(items=self.items.changed(status=statuses))
