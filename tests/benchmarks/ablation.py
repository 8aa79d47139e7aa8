"""What each mechanism of the forecast buys: python -m tests.benchmarks.ablation [MECHANISM ...]

Each is switched off in turn. A figure is the change in stock at equal delivery, so a mechanism that earns its
place has positive ones. The sets are cut to about 500 series, and those that are set aside are left out.
With --cases, it lists instead the cases that go wrong without the mechanism.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd

from fillpoint.engine.forecasting.forecasters import FORECASTERS
from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.planning import calibrate_weeks, read_weeks
from fillpoint.engine.planning.scoring import replay_weekly
from fillpoint.engine.planning.weekly import refresh_weekly
from fillpoint.engine.sales import Tuning, assemble
from fillpoint.engine.tables import FrameTables
from fillpoint.schemas.options import BacktestOptions
from tests.benchmarks.promise import SET_ASIDE, STARTS
from tests.support.cases import faults_of_case
from tests.support.outside_data import outside

OFF = {
    "outlier cap": ("cleaning", {"outlier_ratio": math.inf}),
    "absences": ("cleaning", {"absence_surprise": math.inf}),
    "campaigns": ("smoothing", {"campaign_ratio": math.inf}),
    "surges": ("smoothing", {"surge_days": 0.0}),
    "damped rises": ("smoothing", {"lasting_rise": 1.0}),
    "drift by age": ("smoothing", {"drift_by_age": 0.0}),
    "slow rate in the variance": ("smoothing", {"slow_share": 0.0, "disagreement": 0.0}),
    "past errors": ("pooling", {"prior_errors": 1e12}),
    "borrowing": ("pooling", {"group_purchases": 1e-9, "sku_purchases": 1e-9}),
    "common shock": ("pooling", {"largest_common_shock": 0.0}),
    "weekday variance": ("pooling", {"weekday_variance": 0.0}),
    "chance of being gone": ("silence", {"even_surprise": 1e9}),
    "winding down": ("silence", {"wind_down_gaps": 1e9, "dead_gaps": 2e9}),
    "group's season": ("seasons", {"group_swing": 1e9}),
    "series' season": ("seasons", {"one_year_deviations": 1e9, "two_year_deviations": 1e9}),
    "steep season": ("seasons", {"steep": math.inf}),
    "seasonal echo": ("seasons", {"echo_share": 0.0}),
    "off-season": ("seasons", {"off_season_days": math.inf}),
    "the week's peak": ("seasons", {"peak": 1e9}),
    "steady class": ("steadiness", {"least_blocks": math.inf}),
    "learner": ("learning", {"least_series": 10**9}),
    "cross-validation": ("blending", {"eagerness": 0.0}),
    **{member.NAME: ("blending", {"left_out": (member.NAME,)}) for member in FORECASTERS},
}


def tuning_without(mechanism):
    part, values = OFF.get(mechanism, ("cleaning", {}))
    return Tuning()._replace(**{part: getattr(Tuning(), part)._replace(**values)})


@cache
def weeks_of(name):
    sales, items = (pd.read_parquet(outside(f"data/{name}/{table}.parquet")) for table in ("sales", "items"))
    skus = np.sort(sales["sku"].unique())[:: -(-len(sales[["store", "sku"]].drop_duplicates()) // 500)]
    frames = {
        "sales": sales[sales["sku"].isin(skus)].drop(columns=["in_stock", "promo"], errors="ignore"),
        "items": items[items["sku"].isin(skus)],
    }
    options = BacktestOptions(target=0.95, from_date=STARTS[name], min_fill_rate=0.5, partitions=1)
    return read_weeks(FrameTables(InlinePool(), options, frames), options), options


def replayed(name, mechanism, target=0.95):
    """The logarithms of the demand that was missed and of the stock."""
    weeks, options = weeks_of(name)
    chain = replace(weeks.inputs.chain, tuning=tuning_without(mechanism))
    options = options.changed(target=target)
    weeks = calibrate_weeks(replace(weeks, inputs=replace(weeks.inputs, chain=chain)), options)
    levels = refresh_weekly(chain, weeks.dates, weeks.calibrations, weeks.weightings, options)
    outcome = replay_weekly(chain, levels, weeks.dates, weeks.end, options).overall
    return math.log(1 - outcome.delivered_fill_rate), math.log(outcome.stock_value)


def changes_on(name, mechanisms):
    missed, stock = replayed(name, None)
    higher = replayed(name, None, 0.97)
    slope = (higher[1] - stock) / (higher[0] - missed)
    found = np.array([replayed(name, mechanism) for mechanism in mechanisms])
    return 100 * np.expm1(found[:, 1] - stock - slope * (found[:, 0] - missed))


def wrong_cases(mechanism):
    def tuned(*arguments):
        return replace(assemble(*arguments), tuning=tuning_without(mechanism))

    with patch("fillpoint.engine.tables.inputs.assemble", tuned), TemporaryDirectory() as out:
        folders = sorted(path.parent for path in outside("cases").glob("*/case.json"))
        return {folder.name for folder in folders if faults_of_case(folder, f"{out}/{folder.name}")}


if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if word != "--cases"] or list(OFF)
    with ProcessPoolExecutor(2) as processes:
        if "--cases" in sys.argv:
            anyway, *without = processes.map(wrong_cases, [None, *chosen])
            print(
                *(f"{name}: {sorted(wrong - anyway)}" for name, wrong in zip(chosen, without, strict=True)),
                sep="\n",
            )
        else:
            names = [name for name in STARTS if name not in SET_ASIDE]
            changes = dict(zip(names, processes.map(changes_on, names, [chosen] * len(names)), strict=True))
            print(pd.DataFrame(changes, chosen).round(1).to_string())
