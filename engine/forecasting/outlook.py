"""One partition's demand ahead, as each thing that the planner knows leaves it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.items import by_day, daily_columns, stated_deviation, with_columns
from fillpoint.engine.numerics import Flags, Floats


class Outlook(NamedTuple):
    items: pd.DataFrame
    weekly_mean: Floats
    """Demand a day, by series and week ahead. It has no columns where the weeks are not wanted."""
    weekly_firm: Floats | float = 0.0
    """The firm orders of each week, in all."""

    def demand(self, levels: int) -> Prediction:
        """Gives the mean and variance by series and level. Without a deviation, demand is Poisson."""
        mean = by_day(self.items, "demand_mean") * np.ones(levels)
        variance = by_day(self.items, "demand_sd", stated_deviation(self.items)) ** 2 * np.ones(levels)
        return Prediction(mean, np.where(np.isnan(variance), mean, variance))

    def with_demand(self, demand: Prediction, **columns: object) -> "Outlook":
        moments = daily_columns("demand_mean", demand.mean) | daily_columns(
            "demand_sd", np.sqrt(demand.variance)
        )
        return self._replace(items=with_columns(self.items, moments | columns))

    def with_status(self, status: str, applies: Flags) -> "Outlook":
        """Gives a status to the series to which it applies."""
        if "status" in self.items:
            before = self.items["status"]
        else:
            before = pd.Series(
                np.where(self.items["demand_mean"] > 0, "ok", "no-demand"), self.items.index, "str"
            )
        return self._replace(items=self.items.assign(status=before.mask(applies, status)))
