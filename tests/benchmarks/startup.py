"""One store from the command line: python -m tests.benchmarks.startup"""

import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from tests.benchmarks.timing import report, seconds
from tests.support.commands import finished
from tests.support.outside_data import outside


def run(name, **env):
    folder = outside(f"data/{name}")
    with TemporaryDirectory() as out:
        finished(
            "run", env, sales=folder / "sales.parquet", items=folder / "items.parquet", out=out, target=0.98
        ).check_returncode()


if __name__ == "__main__":
    first, m5 = seconds(partial(run, "m5"), 1), seconds(partial(run, "m5"))
    imports = [sys.executable, "-c", "from prefect import flow; import distributed, numba, pandas"]
    report(
        "A run on m5 / importing the libraries",
        m5,
        seconds(partial(subprocess.run, imports, check=True)),
        "at most 4",
    )
    report("The first of these runs / a later one", first, m5, "at most 2.5 after make install")
    for name in ("online-retail", "raf"):
        report(f"A run on {name} / on m5", seconds(partial(run, name)), m5, "at most 1.2")
    with TemporaryDirectory() as empty:
        report(
            "A run that compiles all it uses / a later one",
            seconds(partial(run, "m5", NUMBA_CACHE_DIR=empty), 1),
            m5,
        )
