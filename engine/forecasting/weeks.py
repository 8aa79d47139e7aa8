"""The forecast week by week, with its range, as a planner reads it."""

import math

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.origin import WEEK, horizon_days
from fillpoint.engine.forecasting.outlook import Outlook
from fillpoint.engine.items import Dates, Rows, as_dates, with_columns
from fillpoint.engine.numerics import ratio, upper_quantile
from fillpoint.engine.sales import Chain

_FEWEST_WEEKS, _QUARTER, _MOST_WEEKS = 4, 13, 26
_CHANCE_OUTSIDE = 0.1


def weeks_ahead(chain: Chain) -> int:
    """Gives the number of weeks that hold the longest protection interval, within limits."""
    return min(max(math.ceil(chain.horizons.longest / WEEK), _FEWEST_WEEKS), _MOST_WEEKS)


def weeks_in_outlook(chain: Chain) -> int:
    """Gives the weeks that a projection of a quarter needs, with the levels of its last week."""
    return min(_QUARTER + weeks_ahead(chain), _MOST_WEEKS)


def outlook_table(items: Rows, outlook: Outlook) -> pd.DataFrame:
    """Gives each series its dates, and its demand a day in the weeks ahead, as `week_0` and so on."""
    rates = (outlook.weekly_mean + outlook.weekly_firm / WEEK)[items.index].astype(np.float32)
    return with_columns(items.frame(Dates), {f"week_{at}": own for at, own in enumerate(rates.T)})


def weekly_table(items: Rows, outlook: Outlook, as_of: int, weeks: int) -> pd.DataFrame:
    """A row for each series and week ahead, with its `quantity` and an 80% range from `low` to `high`.

    The variance over the protection interval is split in two. The part from chance grows with the days. The
    rest is doubt about the rate: it grows with their square, and beyond the interval with the distance too.
    """
    mean = items.demand_mean
    variance = items.demand_sd**2
    horizon = horizon_days(items)
    weekly_mean = outlook.weekly_mean[items.index, :weeks]
    firm = (outlook.weekly_firm + np.zeros_like(outlook.weekly_mean))[items.index, :weeks]
    factors = ratio(weekly_mean, mean[:, None], 0.0)
    chance = np.where(items.is_ours, np.fmin(mean * items.purchase_size, variance), variance)
    distance = np.sqrt(np.maximum(WEEK * np.arange(1, weeks + 1) / horizon[:, None], 1))
    doubt = ((variance - chance) / horizon)[:, None] * (WEEK * factors) ** 2 * distance
    quantity = WEEK * weekly_mean
    spread = WEEK * ratio(chance, mean)[:, None] * weekly_mean + doubt
    low, high = (upper_quantile(quantity, spread, above) for above in (1 - _CHANCE_OUTSIDE, _CHANCE_OUTSIDE))
    low, high = np.where(items.sold_whole[:, None], np.rint([low, high]), [low, high])
    return (
        items.frame()
        .take(np.repeat(np.arange(len(items)), weeks))
        .reset_index(drop=True)
        .assign(
            week=as_dates(np.tile(as_of + WEEK * np.arange(weeks), len(items))),
            quantity=(quantity + firm).ravel().round(4),
            low=(np.minimum(low, quantity) + firm).ravel().round(4),
            high=(np.maximum(high, quantity) + firm).ravel().round(4),
        )
    )
