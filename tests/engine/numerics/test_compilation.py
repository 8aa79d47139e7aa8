"""Kernels come built in. Those that are missing compile, and are saved, wherever a program calls them."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from fillpoint.engine import evaluate

FORKING = """
import multiprocessing
import numpy as np
from fillpoint.engine.numerics.special import normal_above

def above(z):
    return float(normal_above(z))

with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(above, [np.int8(0), np.float32(0)], 1), above(np.int8(0)), above(np.float32(0)))
print(sum(normal_above.stats.cache_hits.values()))
"""


def printed(cache):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", FORKING], env=env, capture_output=True, text=True, timeout=60
    )
    assert done.stdout.startswith("[0.5, 0.5] 0.5 0.5"), done.stderr
    return int(done.stdout.split()[-1])


def test_forked_processes_share_what_they_saved_and_replace_what_is_damaged(tmp_path):
    assert printed(tmp_path) == 2
    for path in tmp_path.glob("*/*.kernel"):
        path.write_bytes(path.read_bytes()[:100])
    assert printed(tmp_path) == 2


def test_without_a_folder_to_write_to_each_process_compiles_for_itself(tmp_path):
    (tmp_path / "file").touch()
    assert printed(tmp_path / "file") == 0


NEWER_NUMBA = """
import sys
import numba
numba.__version__ = "1.0.0"
for private in ("kernel_store", "linking"):
    sys.modules[f"fillpoint.engine.numerics.{private}"] = None
import pandas as pd
from fillpoint.engine import evaluate

item = pd.DataFrame({"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2, "demand_mean": 3, "demand_sd": 2})
print(evaluate(item, [30])["fill_rate"].iloc[0])
"""


def test_a_newer_numba_compiles_without_our_store_and_gives_the_same_result(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", NEWER_NUMBA], env=env, capture_output=True, text=True, timeout=280
    )
    item = pd.DataFrame(
        {"sku": ["tea"], "unit_cost": 2, "lead_time_days": 2, "demand_mean": 3, "demand_sd": 2}
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(evaluate(item, [30])["fill_rate"].iloc[0], rel=1e-9)
    assert list(tmp_path.rglob("*.nbi")) and not list(tmp_path.rglob("*.kernel"))
