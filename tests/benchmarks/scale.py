"""The whole job on large chains: python -m tests.benchmarks.scale FOLDER [weekly million depots ...]

The chain is synthetic: 328 stores that each sell m5's last year, shifted by whole weeks.
FOLDER keeps it, in about 2 GB, or 4 GB with five times the stores.
"""

import json
import resource
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import LocalCluster

from tests.benchmarks.timing import report, seconds
from tests.support.commands import fillpoint
from tests.support.outside_data import outside

STORES, FIRST_DAY = 328, np.datetime64("2015-04-27")
STAGES = {
    "Starting": "start",
    "Reading": "read",
    "Estimating": "estimate",
    "Searching": "solve",
    "Comparing": "compare",
    "Publishing": "publish",
}


def build(folder, stores, layouts=("by-store", "sorted")):
    """`by-store` has a file for each store, in order of date; `sorted` in order of SKU."""
    layouts = [layout for layout in layouts if not (folder / layout).exists()]
    if not layouts:
        return
    sales = pd.read_parquet(outside("data/m5/sales.parquet"))
    day = (sales["date"].to_numpy("M8[D]") - FIRST_DAY).astype(int)
    sku, skus = pd.factorize(sales["sku"])
    year = np.zeros((364, len(skus)), np.int64)
    year[day[day >= 0], sku[day >= 0]] = sales["quantity"][day >= 0]
    names = np.array([f"S{number:03}" for number in range(stores)])
    days = np.arange(364)
    for layout in layouts:
        (folder / layout).mkdir(parents=True)
        for store, name in enumerate(names):
            sold = year[(days + 7 * store) % 364]
            day, sku = np.nonzero(sold.T)[::-1] if layout == "sorted" else np.nonzero(sold)
            keys = {"store": pa.repeat(name, len(day)), "sku": pa.array(skus).take(sku)}
            table = pa.table({"date": FIRST_DAY + day, **keys, "quantity": sold[day, sku]})
            pq.write_table(table, folder / layout / f"{store:03}.parquet")
    items = pd.read_parquet(outside("data/m5/items.parquet")).drop(columns="store")
    pd.DataFrame({"store": names}).merge(items, how="cross").to_parquet(folder / "items.parquet")


def build_weeks(folder):
    """A file for each week, as a warehouse's weekly export writes it: by day, store and SKU."""
    if (folder / "weekly").exists():
        return
    (folder / "weekly").mkdir()
    for week in range(52):
        first = FIRST_DAY + 7 * week
        query = "select * from read_parquet(?) where date between ?::date and ?::date order by all"
        rows = duckdb.sql(query, params=[f"{folder}/by-store/*.parquet", str(first), str(first + 6)])
        pq.write_table(rows.to_arrow_table(), folder / "weekly" / f"{first}.parquet")


def group_by(files):
    query = (
        "create temp table totals as select store, sku, count(*), sum(quantity), sum(quantity * quantity) "
        "from read_parquet(?) group by all"
    )
    duckdb.connect().execute("set enable_progress_bar = false").execute(query, [f"{files}/*.parquet"])


def run(sales, items, watches=True, out=None, **settings):
    """Seconds in all and the driver's peak bytes. Prints seconds and peak memory by stage."""
    peaks = {}
    starts = {"start": time.perf_counter()}
    started = time.perf_counter()
    with (
        TemporaryDirectory() as empty,
        fillpoint(
            "run", sales=sales, items=items, out=out or empty, target=0.98, json=True, **settings
        ) as process,
    ):
        driver = psutil.Process(process.pid)

        def watch():
            while watches and process.poll() is None:
                with suppress(psutil.Error):
                    sizes = [own.memory_info().rss for own in (driver, *driver.children(recursive=True))]
                    stage = list(starts)[-1]
                    peaks[stage] = tuple(map(max, peaks.get(stage, (0, 0)), (sum(sizes), sizes[0])))
                time.sleep(0.25)

        threading.Thread(target=watch, daemon=True).start()
        printed = []
        reader = threading.Thread(target=lambda: printed.append(process.stdout.read()))
        reader.start()
        for line in process.stderr:
            assert line.split()[0].rstrip(":") in STAGES, line
            starts.setdefault(STAGES[line.split()[0].rstrip(":")], time.perf_counter())
        reader.join()
        assert process.wait() == 0
        ended = time.perf_counter()
    summary = json.loads(printed[0])
    print(
        f"\n{sales.name}: {summary['series']:,} series, {summary['inputs']['sales']['rows']:,} rows, "
        f"{summary['rounds']} rounds, gap {summary['gap']:.1e}"
    )
    for (stage, start), end in zip(starts.items(), [*list(starts.values())[1:], ended], strict=True):
        everything, own = peaks.get(stage, (0, 0))
        print(
            f"  {stage:<10}{end - start:6.1f} s {everything / 1e9:6.2f} GB in all {own / 1e9:6.2f} GB in "
            "the driver"
        )
    return ended - started, max((own for _, own in peaks.values()), default=0)


def weekly(folder, items):
    build_weeks(folder / "whole")
    sales = folder / "whole" / "weekly"
    baseline = seconds(partial(group_by, sales), 2)
    with TemporaryDirectory() as out:
        for name, weeks, bar in (("The first run", 51, 12), ("Next week's run", 52, 7)):
            taken = run(sales, items, out=out, as_of=FIRST_DAY + 7 * weeks)[0]
            report(f"{name} / one DuckDB group-by", taken, baseline, f"at most {bar}")


def million(folder, items):
    for layout in ("sorted", "by-store"):
        taken = run(folder / "whole" / layout, items)[0]
        report(
            "The job / one DuckDB group-by",
            taken,
            seconds(partial(group_by, folder / "whole" / layout), 2),
            "at most 12",
        )


def depots(folder, items):
    sales = folder / "whole" / "by-store"
    direct = pd.read_parquet(items)
    depot = direct.drop_duplicates("sku").assign(store="DC", lead_time_days=14, review_days=7)
    pd.concat([direct.assign(supplied_by="DC"), depot]).to_parquet(
        behind := items.with_name("behind-depot.parquet")
    )
    report("Behind a depot / direct", run(sales, behind)[0], run(sales, items)[0], "at most 2")


def five(folder, items):
    build(folder / "five", 5 * STORES, ["by-store"])
    large, large_driver = run(folder / "five" / "by-store", folder / "five" / "items.parquet")
    small, small_driver = run(folder / "whole" / "by-store", items)
    report("Five million series / one million", large, small, "at most 5.5")
    print(f"The driver's peak memory grows {large_driver / small_driver:.2f} times")


def scheduler(folder, _):
    """Partitions of few rows leave the scheduler's own work."""
    build(small := folder / "small", 4, ["by-store"])
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", protocol="tcp://", dashboard_address=None
    ) as local:
        own = psutil.Process()
        before = sum(own.cpu_times()[:2])
        run(
            small / "by-store",
            small / "items.parquet",
            partitions=2000,
            scheduler=local.scheduler_address,
            watches=False,
        )
        busy = sum(own.cpu_times()[:2]) - before
        tasks = local.scheduler.n_tasks
        print(
            f"The scheduler: {tasks:,} tasks, {busy:.0f} s of one core, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB"
        )


if __name__ == "__main__":
    build(Path(sys.argv[1], "whole"), STORES)
    for name in sys.argv[2:] or ["weekly"]:
        globals()[name](Path(sys.argv[1]), Path(sys.argv[1], "whole", "items.parquet"))
