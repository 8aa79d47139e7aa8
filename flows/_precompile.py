"""Compiles the kernels at installation, by planning small synthetic chains. setup.py runs this module."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numba
import numpy as np
import pandas as pd

from fillpoint.engine import forecast, optimize, orders, plan, project
from fillpoint.engine.numerics import BUILT_IN, IS_TESTED_NUMBA, KERNEL_NAMES, portable_processor
from fillpoint.engine.partitions import RELEASE, ThreadPool, available_cores
from fillpoint.flows.jobs import run_refresh, synthetic_chain
from fillpoint.schemas.settings import RunSettings

# The reader has a kernel for each width of its codes, and this many SKUs take two bytes.
_SKUS, _FEW_SKUS, _DAYS = 260, 12, 126


def _refresh_twice(
    sales: pd.DataFrame, items: pd.DataFrame, events: pd.DataFrame, *, calibrate: bool = True
) -> None:
    """The second run infers stock-outs from the levels of the first."""
    with TemporaryDirectory() as folder, ThreadPool(1) as pool:
        paths = {name: f"{folder}/{name}.parquet" for name in ("sales", "items", "events")}
        for path, table in zip(paths.values(), (sales, items, events), strict=True):
            table.to_parquet(path)
        last = sales["date"].max()
        for as_of in (last - pd.Timedelta(days=13), last):
            settings = RunSettings.checked(
                **paths, target=0.95, out=f"{folder}/out", as_of=as_of, partitions=2, calibrate=calibrate
            )
            run_refresh(pool, settings)


def _direct_items(items: pd.DataFrame) -> pd.DataFrame:
    return items[items["shelf_capacity"].notna()].drop(columns=["supplied_by", "delivery_days"])


def _from_known_demand() -> None:
    """Starts with the solver and the simulator, which need no sales."""
    chain = synthetic_chain(_SKUS, _DAYS)
    known = _direct_items(chain["items.csv"])[:40].assign(demand_mean=2.0, demand_sd=2.0)
    optimize(known, shortages="lost", target=0.95).summary.model_dump()
    suppliers = pd.DataFrame({"supplier": ["all"], "min_order_value": 500})
    made = plan(None, known.assign(supplier="all"), suppliers=suppliers, target=0.95)
    orders(made, chain["stock.csv"][:40])
    project(made, chain["stock.csv"][:40], weeks=1, transfer_cost=0.1)
    sales = chain["sales.parquet"].drop(columns="in_stock")
    _refresh_twice(sales, _direct_items(chain["items.csv"]), chain["events.csv"], calibrate=False)


def _from_sales() -> None:
    """Starts with the forecast, and so finds the solver compiled by the other job."""
    chain = synthetic_chain(_FEW_SKUS, _DAYS)
    sales, items, events = chain["sales.parquet"], chain["items.csv"], chain["events.csv"]
    forecast(sales.drop(columns="in_stock"), _direct_items(items), events=events, calibrate=False)
    _refresh_twice(sales, items, events)
    weighed = pd.concat([sales.assign(quantity=np.sqrt(sales["quantity"])), sales]).drop(columns="in_stock")
    _refresh_twice(weighed, items.drop(columns="delivery_days"), events)


# Goods that expire need the solver compiled once more, which is left until a plan has some.
_JOBS = (_from_known_demand, _from_sales)


def _compile_share(share: int, shares: int) -> None:
    for job in _JOBS[share::shares]:
        job()


def main(parent: Path) -> None:
    """Fills the folder of kernels under `parent`, and removes those of older source."""
    folder = parent / BUILT_IN.name
    mark = (
        folder / f"{RELEASE}-{numba.__version__}-{sys.implementation.cache_tag}-{portable_processor()}.built"
    )
    if mark.exists() or not IS_TESTED_NUMBA:
        return
    for path in folder.glob("*"):
        if path.name.rpartition("-")[0] not in KERNEL_NAMES:
            path.unlink()
    target = {
        "NUMBA_CPU_NAME": portable_processor(),
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(parent),
    }
    shares = min(available_cores(), len(_JOBS))
    command = [sys.executable, "-m", "fillpoint.flows._precompile"]
    running = [
        subprocess.Popen([*command, str(share), str(shares)], env=os.environ | target)
        for share in range(shares)
    ]
    if any([process.wait() for process in running]):  # noqa: C419 (all must have ended)
        sys.exit(1)
    mark.touch()


if __name__ == "__main__":
    if len(sys.argv) == 2:
        main(Path(sys.argv[1]))
    else:
        _compile_share(*map(int, sys.argv[1:]))
