"""The backtest, as three stages."""

from functools import partial

import pandas as pd

from fillpoint.engine.partitions import Pool
from fillpoint.engine.planning import Backtested, Weeks, calibrate_weeks, read_weeks, replay_weeks
from fillpoint.flows._stages import Runner, Stages, directly, on_steady_inputs
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.report import backtest_page
from fillpoint.flows.runs import Catalog, store_table
from fillpoint.flows.storage import Place, Storage, write_frame
from fillpoint.schemas.settings import BacktestSettings
from fillpoint.schemas.summary import BacktestSummary
from fillpoint.schemas.tables import KEYS


def _slice_table(summary: BacktestSummary) -> pd.DataFrame:
    """Lists each slice of a backtest beside the same under one target for all."""
    return pd.DataFrame(
        {
            "by": kind,
            **ours.model_dump(),
            "uniform_delivered_fill_rate": uniform.delivered_fill_rate,
            "uniform_stock_value": uniform.stock_value,
        }
        for kind, slices in summary.slices.items()
        for ours, uniform in zip(slices, summary.uniform_slices[kind], strict=True)
    )


def _publish(done: Backtested, out: Place, stages: Stages) -> BacktestSummary:
    """Writes a backtest's tables, page and summary, the summary last."""
    with stages("publish", "Writing the results"):
        for stale in ("summary.json", "levels.parquet", "exceptions.parquet"):
            (out / stale).remove()
        store_table(done.levels, out, "levels", "never", ["effective_date", *KEYS])
        store_table(done.exceptions, out, "exceptions", "always")
        write_frame(out / "backtest.csv", slices := _slice_table(done.summary))
        (out / "backtest.html").write(backtest_page(done.summary, slices).encode())
    summary = done.summary.model_copy(update={"seconds": stages.seconds})
    (out / "summary.json").write(summary.model_dump_json(indent=2).encode())
    return summary


def _read(pool: Pool, settings: BacktestSettings, out: Place, stages: Stages) -> Weeks:
    with stages("read", "Reading sales and items"):
        Catalog(out).check_writable()
        return read_weeks(StoredTables(pool, settings), settings)


def _replay(weeks: Weeks, settings: BacktestSettings, stages: Stages) -> Backtested:
    with stages("calibrate", "Calibrating each refresh on the weeks before it"):
        weeks = calibrate_weeks(weeks, settings)
    with stages("refresh", f"Refreshing and replaying {len(weeks.dates)} weeks"):
        return replay_weeks(weeks, settings)


def run_backtest(pool: Pool, settings: BacktestSettings, task: Runner = directly) -> BacktestSummary:
    """Reads, calibrates, replays and publishes a backtest, each as one `task`."""
    out = Storage.of(settings).at(settings.out)
    stages = Stages()

    def job() -> BacktestSummary:
        weeks = task(partial(_read, pool, settings, out, stages))
        return task(partial(_publish, task(partial(_replay, weeks, settings, stages)), out, stages))

    return on_steady_inputs(job)
