"""Waste that a planner can do something about: packs that cannot sell in time, and minimum fill rates."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import DAYS_PER_YEAR, Rows
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import Floats
from fillpoint.schemas.options import ModelOptions

_MOST_TRIED = 1000


def _yearly(rows: Rows, units_a_day: Floats) -> Floats:
    return DAYS_PER_YEAR * units_a_day * rows.waste_costs


def wasteful(rows: Rows, options: ModelOptions) -> list[pd.DataFrame]:
    """Lists the rows of a policy whose waste has a remedy, with the waste of a year as the money at stake."""
    if not rows.has(Rows.waste_rate):
        return []
    stake, sells = _yearly(rows, rows.waste_rate * rows.demand_mean), rows.demand_mean * rows.shelf_lives
    smaller = np.where(rows.sold_whole, np.maximum(np.floor(sells / 2), 1), sells / 2)
    at = np.flatnonzero((stake > 0) & (rows.case_pack > np.maximum(sells, smaller)))
    at = at[np.argsort(-stake[at], kind="stable")[:_MOST_TRIED]]
    models = build_models(rows[at].changed(case_pack=smaller[at]), options)
    levels = models.least_levels(np.minimum(rows.fill_rate[at], 0.999))
    saving = np.zeros(len(rows))
    saving[at] = stake[at] - _yearly(rows[at], models.stock_and_waste(levels, levels)[1])
    # A smaller pack is the better remedy, so the minimum is not named as well.
    reasons = {
        "large-pack": (saving > 0, saving),
        "costly-minimum": ((rows.bound == "min-fill-rate") & (stake > 0) & (saving <= 0), stake),
        "short-life": (rows.bound == "short-life", stake),
    }
    return [
        rows[applies]
        .to_frame()
        .assign(
            reason=reason, money_at_stake=money[applies], sells=sells[applies], smaller_pack=smaller[applies]
        )
        for reason, (applies, money) in reasons.items()
    ]
