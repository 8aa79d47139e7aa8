"""Small synthetic inputs on disk, and the jobs run in this process."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.planning import estimate_demand, read_inputs
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.jobs import run_backtest, run_refresh
from fillpoint.schemas.settings import BacktestSettings, InputSettings, RunSettings

MONDAY = datetime.date(2024, 1, 1)


def day(number):
    return MONDAY + datetime.timedelta(number)


def sales_of(quantities, stores=("A",), **flags):
    """From an array by series and day. Series go through the stores in turn."""
    quantities = np.atleast_2d(quantities)
    row, column = np.nonzero(np.ones_like(quantities) if flags else quantities)
    return pd.DataFrame(
        {
            "date": np.datetime64(MONDAY) + column,
            "store": np.array(stores)[row % len(stores)],
            "sku": [f"{number:04}" for number in row // len(stores)],
            "quantity": quantities[row, column],
            **{name: np.atleast_2d(values)[row, column] for name, values in flags.items()},
        }
    )


def steady_sales(series=60, days=140, mean=3.0, seed=0):
    return np.random.default_rng(seed).poisson(mean, (series, days))


def items_for(sales, **columns):
    skus = sorted(set(sales["sku"]))
    return pd.DataFrame(
        {"sku": skus, "unit_cost": 1.0 + np.arange(len(skus)) % 7, "lead_time_days": 3} | columns
    )


def saved(folder, sales=None, items=None):
    """The settings that name the tables."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    settings = {"items": f"{folder}/items.parquet"}
    (items_for(sales) if items is None else items).to_parquet(settings["items"])
    if sales is not None:
        sales.to_parquet(settings.setdefault("sales", f"{folder}/sales.parquet"))
    return settings


def demand_of(**settings):
    """Items with their demand, and the exceptions."""
    checked = InputSettings.checked(**settings)
    demand = estimate_demand(read_inputs(StoredTables(InlinePool(), checked), checked), checked)
    return (
        pd.concat(part.fetch()).sort_values(["store", "sku"], ignore_index=True)
        for part in (demand.items.map(Rows.to_frame), demand.exceptions)
    )


def refresh(**settings):
    return run_refresh(InlinePool(), RunSettings.checked(**{"target": 0.95, "calibrate": False} | settings))


def backtest(**settings):
    return run_backtest(InlinePool(), BacktestSettings.checked(**{"target": 0.95} | settings))


def live_id(out):
    return json.loads(Path(out, "latest.json").read_text())["run_id"]


def stored(out, name="policy", run_id=None):
    frame = pd.read_parquet(Path(out, "runs", run_id or live_id(out), f"{name}.parquet"))
    return frame.sort_values(["store", "sku"], ignore_index=True)


def lumpy_sales(series=250, days=420, seed=0):
    random = np.random.default_rng(seed)
    mean = random.lognormal(0.3, 0.9, (series, 1)) * np.exp(
        np.cumsum(random.normal(0, 0.03, (series, days)), axis=1)
    )
    return random.negative_binomial(mean / 2, 1 / 3)
