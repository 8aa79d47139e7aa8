"""Waste that a planner can do something about: packs that cannot sell in time, and minimum fill rates."""

import numpy as np
import pandas as pd

from fillpoint.engine.items import DAYS_PER_YEAR, numbers, shelf_lives, sold_whole, waste_costs
from fillpoint.engine.models import build_models
from fillpoint.engine.numerics import Floats
from fillpoint.schemas.options import ModelOptions

_MOST_TRIED = 1000


def _yearly(rows: pd.DataFrame, units_a_day: Floats) -> Floats:
    return DAYS_PER_YEAR * units_a_day * waste_costs(rows)


def wasteful(rows: pd.DataFrame, options: ModelOptions) -> list[pd.DataFrame]:
    """Rows of a policy with their reason, and the waste of a year as the money at stake."""
    if "waste_rate" not in rows:
        return []
    rows = rows.assign(
        money_at_stake=_yearly(rows, numbers(rows, "waste_rate") * numbers(rows, "demand_mean"))
    )
    rows = rows[(rows["money_at_stake"] > 0) | (rows["bound"] == "short-life")]
    sells = numbers(rows, "demand_mean") * shelf_lives(rows)
    smaller = np.where(sold_whole(rows), np.maximum(np.floor(sells / 2), 1), sells / 2)
    packed = rows.assign(sells=sells, smaller_pack=smaller)[
        (rows["case_pack"] > sells) & (rows["case_pack"] > smaller)
    ]
    packed = packed.nlargest(_MOST_TRIED, "money_at_stake")
    models = build_models(packed.assign(case_pack=packed["smaller_pack"]), options)
    levels = models.least_levels(np.minimum(numbers(packed, "fill_rate"), 0.999))
    saving = packed["money_at_stake"] - _yearly(packed, models.stock_and_waste(levels, levels)[1])
    packed = packed.assign(reason="large-pack", money_at_stake=saving)[saving > 0]
    # A smaller pack is the better remedy, so the minimum is not named as well.
    is_held_up = (rows["bound"] == "min-fill-rate") & ~rows.index.isin(packed.index)
    return [
        packed,
        rows[is_held_up].assign(reason="costly-minimum"),
        rows[rows["bound"] == "short-life"].assign(reason="short-life"),
    ]
