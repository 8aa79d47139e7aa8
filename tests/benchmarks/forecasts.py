"""Our forecasts against statsforecast's intermittent models: python -m tests.benchmarks.forecasts

Needs `make benchmark-tools`. Each model forecasts every series' demand over its lead time and review period,
at eight dates. The error is a root mean square, scaled per series by the square root of its mean demand.
Stock-out flags are dropped: the models are judged on sales, and with the flags we would forecast demand.
"""

import time
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from statsforecast.models import ADIDA, IMAPA, TSB, CrostonOptimized, CrostonSBA

from fillpoint.engine.forecast import forecast
from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.sales import daily_sales, day_of
from fillpoint.engine.tables import load
from fillpoint.flows.intake import StoredTables
from fillpoint.schemas.settings import InputSettings
from tests.benchmarks.promise import STARTS

MODELS = {
    "CrostonSBA": CrostonSBA(),
    "CrostonOptimized": CrostonOptimized(),
    "TSB": TSB(0.1, 0.1),
    "ADIDA": ADIDA(),
    "IMAPA": IMAPA(),
}
SAMPLE = 600


def compare(name, scratch):
    unflagged = f"{scratch}/{name}.parquet"
    pd.read_parquet(inputs(name)["sales"]).drop(columns="in_stock", errors="ignore").to_parquet(unflagged)
    settings = InputSettings.checked(**inputs(name) | {"sales": unflagged})
    loaded, start = (
        load(StoredTables(InlinePool(), settings), settings, 0, (0, None)),
        day_of(np.datetime64(STARTS[name]).item()),
    )
    history, trading = loaded.chain.histories.fetch()[0], loaded.chain.trading
    horizon = history.series.eval("lead_time_days + review_days").to_numpy(int)
    sales, _ = daily_sales(history, trading.periods, trading.first_day, loaded.as_of)
    step, errors, spent = int(trading.periods.days), {}, {}
    for as_of in start + 7 * np.linspace(0, (loaded.as_of - horizon.max() - start) // 7, 8).astype(int):
        now = as_of - trading.first_day
        past = sales[:, now - min(now, 728) // step * step : now]
        rows = np.random.default_rng(0).permutation(np.flatnonzero(past.any(axis=1)))[:SAMPLE]
        actual = np.array([sales[row, now : now + horizon[row]].sum() for row in rows])
        totals = [np.trim_zeros(past[row].reshape(-1, step).sum(axis=1), "f") for row in rows]
        for model in ("adaptive", *MODELS):
            started = time.perf_counter()
            if model == "adaptive":
                rates, count = (
                    forecast(loaded.chain, as_of, settings).items.fetch()[0]["demand_mean"].to_numpy()[rows],
                    len(sales),
                )
            else:
                rates, count = (
                    np.array([MODELS[model].forecast(own, 1)["mean"][0] for own in totals]) / step,
                    len(rows),
                )
            spent.setdefault(model, []).append((time.perf_counter() - started) / count)
            errors.setdefault(model, []).extend(
                (rates * horizon[rows] - actual) ** 2 / (1 + sales[rows].mean(axis=1) * horizon[rows])
            )
    for model in MODELS:
        error, cost = (
            np.sqrt(np.mean(errors[model]) / np.mean(errors["adaptive"])),
            np.median(spent[model]) / np.median(spent["adaptive"]),
        )
        print(f"{name:<15}{model:<18} error {error:5.2f} times ours, time {cost:6.1f} times", flush=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for name in STARTS:
            compare(name, scratch)
