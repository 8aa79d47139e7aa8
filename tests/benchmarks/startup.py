"""One store from the command line, after a plain pip install: python -m tests.benchmarks.startup"""

import os
import subprocess
import sys
import tomllib
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.timing import report, seconds
from tests.support.commands import arguments
from tests.support.outside_data import ROOT, outside

call = partial(subprocess.run, check=True, capture_output=True)


def install(folder):
    """From a fresh clone into a fresh environment, so that nothing is compiled yet.

    Gives the seconds that the package takes after its dependencies.
    """
    call([sys.executable, "-m", "venv", folder / "env"])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    call([folder / "env/bin/pip", "install", *project["project"]["dependencies"], "setuptools>=77"])
    command = [folder / "env/bin/pip", "install", "--no-deps", "--no-build-isolation", f"git+{ROOT.as_uri()}"]
    return seconds(partial(call, command), 1)


def run(folder, name, **more):
    data = outside(f"data/{name}")
    with TemporaryDirectory() as out:
        settings = {
            "sales": data / "sales.parquet",
            "items": data / "items.parquet",
            "out": out,
            "target": 0.98,
        }
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
        call([folder / "env/bin/fillpoint", *arguments("run", settings | more)], env=env)


def main(folder):
    installing = install(folder)
    on_m5 = partial(run, folder, "m5")
    first, later = seconds(on_m5, 1), seconds(on_m5)
    report("The first run after pip install / a later one", first, later, "at most 2.5")
    imports = [folder / "env/bin/python", "-c", "from prefect import flow; import distributed, numba, pandas"]
    importing = seconds(partial(call, imports))
    report("A run on m5 / importing the libraries", later, importing, "at most 4")
    weeks = [
        partial(on_m5, out=folder / "weeks", as_of=date(2016, 3, 21) + timedelta(7 * at)) for at in range(5)
    ]
    weekly = [seconds(week, 1) for week in weeks][1:]
    report("The mean of four weekly refreshes / those imports", sum(weekly) / 4, importing, "at most 1.8")
    demo = seconds(partial(call, [folder / "env/bin/fillpoint", "demo", "--out", folder / "demo"]), 1)
    report(
        "Installing over the dependencies, and the demo / those", installing + demo, importing, "at most 30"
    )
    for name in ("online-retail", "raf"):
        report(f"A run on {name} / on m5", seconds(partial(run, folder, name), 2), later, "at most 1.2")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
