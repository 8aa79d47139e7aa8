"""Fillpoint against what a data engineer would assemble: python -m tests.benchmarks.race [SET ...]

The peers forecast weekly totals, or monthly ones where the sales are monthly. They are fitted again every
four periods, and add the normal safety stock for the errors of their last 26 forecasts. All levels go through
the same replay. First install the peers: uv pip install --constraint constraints.txt --group race
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExpandingMean, RollingMean
from scipy.stats import norm
from statsforecast.models import IMAPA, AutoETS, CrostonSBA

from fillpoint.engine.planning import calibrate_weeks
from fillpoint.engine.planning.scoring import replay_weekly
from fillpoint.engine.planning.weekly import refresh_weekly
from fillpoint.engine.sales import daily_sales
from tests.benchmarks.ablation import weeks_of
from tests.benchmarks.promise import STARTS, least_stock

FITTED_EVERY, ERRORS, FIRST_ERRORS, MOST_AHEAD = 4, 26, 8, 8
# Syntetos and Boylan call demand intermittent from this many periods between sales.
SLOW_GAP = 1.32
# The items that make 80%, 15% and 5% of the turnover, at service levels such as 98%, 95% and 90%.
ABC_TURNOVER, ABC_RISKS = (0.8, 0.95), np.array([1, 2.5, 5])
SAFETY_FACTORS = (0, 0.4, 0.8, 1.2, 1.6, 2, 2.5, 3, 4, 6, 9)


class Totals(NamedTuple):
    """The sales by series and period, and the periods at whose start the peers forecast."""

    sold: np.ndarray
    edges: np.ndarray
    origins: range
    ahead: int


def totals_of(weeks, horizon):
    chain = weeks.inputs.chain
    periods, first = chain.trading.periods, chain.trading.first_day
    weekly = np.arange(first + (weeks.dates[0] - first) % 7, weeks.end + 1, 7)
    edges = weekly if periods.days == 1 else periods.edges(first, weeks.end)
    daily = daily_sales(chain.histories.fetch()[0], periods, edges[0], edges[-1])[0]
    start, last = np.searchsorted(edges, [weeks.dates[0], weeks.dates[-1]], side="right") - 1
    return Totals(
        np.add.reduceat(daily, edges[:-1] - edges[0], axis=1),
        edges,
        range(max(start - FIRST_ERRORS, 3), last + 1),
        int(np.clip(np.ceil(np.median(horizon) / np.diff(edges).mean()), 1, MOST_AHEAD)),
    )


def by_statsforecast(totals, slow_model):
    """The forecasts by origin, series and period ahead: AutoETS, or `slow_model` for intermittent demand."""
    found = np.zeros((len(totals.origins), len(totals.sold), totals.ahead))
    for row, sold in enumerate(totals.sold):
        fitted = None
        for at, origin in enumerate(totals.origins):
            if not len(known := np.trim_zeros(sold[:origin], "f")):
                continue
            if len(known) < 8 or len(known) >= SLOW_GAP * np.count_nonzero(known):
                made, fitted = slow_model.forecast(known, totals.ahead), None
            elif fitted is None or at % FITTED_EVERY == 0:
                fitted = AutoETS().fit(known)
                made = fitted.predict(totals.ahead)
            else:
                made = fitted.forward(known, totals.ahead)
            found[at, row] = made["mean"]
    return found


def by_mlforecast(totals):
    """The same from one LightGBM model for all series, on lags, rolling means and the month."""
    means = [RollingMean(periods, min_samples=1) for periods in (4, 13, 52)]
    model = MLForecast(
        {"trees": LGBMRegressor(objective="tweedie", tweedie_variance_power=1.2, n_jobs=1, verbosity=-1)},
        freq=1,
        lags=[1, 2, 3, 4, round(365 / np.diff(totals.edges).mean())],
        lag_transforms={1: [*means, ExpandingMean()]},
    )
    days = np.append(totals.edges, totals.edges[-1] + np.diff(totals.edges).cumsum()[:MOST_AHEAD])
    months = pd.to_datetime(days, unit="D").month.to_numpy()
    series, period = np.nonzero(totals.sold.cumsum(axis=1))
    table = pd.DataFrame(
        {"unique_id": series, "ds": period, "y": totals.sold[series, period], "month": months[period]}
    )
    found = np.zeros((len(totals.origins), len(totals.sold), totals.ahead))
    for at, origin in enumerate(totals.origins):
        known = table[table["ds"] < origin]
        if at % FITTED_EVERY == 0:
            model.fit(known, static_features=[], dropna=False)
        rows, later = known["unique_id"].unique(), origin + np.arange(totals.ahead)
        future = pd.MultiIndex.from_product([rows, later], names=["unique_id", "ds"]).to_frame(index=False)
        made = model.predict(totals.ahead, new_df=known, X_df=future.assign(month=months[future["ds"]]))
        found[at, made["unique_id"], made["ds"] - origin] = made["trees"]
    return found


PEERS = {
    "AutoETS and Croston": lambda totals: by_statsforecast(totals, CrostonSBA()),
    "AutoETS and IMAPA": lambda totals: by_statsforecast(totals, IMAPA()),
    "mlforecast": by_mlforecast,
}


def moments(totals, forecasts, dates, horizon):
    """The mean and deviation of demand over the protection interval, by refresh and series."""
    periods = horizon / np.diff(totals.edges).mean()
    forecasts, origins = forecasts.clip(0), totals.origins
    errors = totals.sold[:, origins[:-1]].T - forecasts[:-1, :, 0]
    # Until it has made a forecast, a peer goes by the scatter of the sales.
    variances = [totals.sold[:, : origins[0]].var(axis=1)]
    variances += [np.mean(errors[max(at - ERRORS, 0) : at] ** 2, axis=0) for at in range(1, len(origins))]
    in_force = np.searchsorted(totals.edges[origins], dates, side="right") - 1
    return (periods * forecasts.mean(axis=2))[in_force], np.sqrt(periods * np.array(variances))[in_force]


def abc_risks(totals, unit_cost):
    """How many times the A items' risk of a stock-out each series gets, by its turnover before the start."""
    turnover = totals.sold[:, : totals.origins[0] + FIRST_ERRORS][:, -52:].sum(axis=1) * unit_cost
    order = np.argsort(-turnover)
    above = (np.cumsum(turnover[order]) - turnover[order]) / turnover.sum()
    return ABC_RISKS[np.searchsorted(ABC_TURNOVER, above, side="right")][np.argsort(order)]


def raced(name):
    """Our delivery, stock and time, and each peer's curve and time."""
    warnings.simplefilter("ignore")
    weeks, options = weeks_of(name)
    chain, dates = weeks.inputs.chain, weeks.dates
    started = time.process_time()
    learnt = calibrate_weeks(weeks, options)
    weekly = refresh_weekly(chain, dates, learnt.calibrations, learnt.weightings, options)
    our_seconds = time.process_time() - started
    ours = replay_weekly(chain, weekly, dates, weeks.end, options).overall

    def replayed(levels):
        theirs = weekly.map(lambda own: own._replace(levels=list(np.ceil(levels)[:, None])))
        return replay_weekly(chain, theirs, dates, weeks.end, options).overall.model_dump()

    series = chain.histories.fetch()[0].series
    totals, lines = totals_of(weeks, series.protection_days), []
    lines.append(
        f"{name}, {len(series)} series: Fillpoint delivers {ours.delivered_fill_rate:.2%} with "
        f"{ours.stock_value:,.0f}, in {our_seconds:.0f} s"
    )
    for peer, forecast in PEERS.items():
        started = time.process_time()
        mean, deviation = moments(totals, forecast(totals), dates, series.protection_days)
        taken = time.process_time() - started
        for classes, risks in (("one level", 1), ("ABC", abc_risks(totals, series.unit_cost))):
            factors = [norm.isf(np.minimum(risks * norm.sf(factor), 0.5)) for factor in SAFETY_FACTORS]
            curve = pd.DataFrame(replayed(mean + factor * deviation) for factor in factors)
            stock = least_stock([(peer, curve)], ours.delivered_fill_rate)
            share = f"ours / theirs {ours.stock_value / stock:.2f}" if stock < np.inf else "out of reach"
            points = (f"{row.delivered_fill_rate:.3f}:{row.stock_value:.0f}" for row in curve.itertuples())
            lines.append(f"  {peer:<20}{classes:<10} {share} in {taken:3.0f} s  " + " ".join(points))
    return "\n".join(lines)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as processes:
        for text in processes.map(raced, sys.argv[1:] or STARTS):
            print(text, flush=True)
