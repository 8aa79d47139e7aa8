"""Kernels compile, and are saved, wherever a user's program calls them."""

import os
import subprocess
import sys

FORKING = """
import multiprocessing
from fillpoint.engine.numerics.special import normal_above

def above(z):
    return normal_above(z)

with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(above, [0, 0.0], 1), above(0), above(0.0), sum(normal_above.stats.cache_hits.values()))
"""


def test_forked_processes_compile_side_by_side_and_share_what_they_saved(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", FORKING], env=env, capture_output=True, text=True, timeout=60
    )
    assert done.stdout.strip() == "[0.5, 0.5] 0.5 0.5 2", done.stderr
