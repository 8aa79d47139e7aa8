import logging
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

# Nothing in the suite may reach beyond loopback, or pick up the user's own servers and keys.
for name in list(os.environ):
    if name.startswith(("AWS_", "PREFECT_", "FILLPOINT_", "DASK_", "FSSPEC_")):
        del os.environ[name]
os.environ |= {
    "AWS_EC2_METADATA_DISABLED": "true",
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=30,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def demo_folder(tmp_path_factory):
    """What `fillpoint demo` leaves behind. It runs once for all processes, so copy it before you write."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    with FileLock(shared / "demo.lock"):
        if not (shared / "fillpoint-demo" / "latest.json").exists():
            subprocess.run([Path(sys.executable).with_name("fillpoint"), "demo"], cwd=shared, check=True)
    return shared / "fillpoint-demo"


@pytest.fixture(autouse=True)
def _undo_the_command_line():
    yield
    logging.disable(logging.NOTSET)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leaves two in three cases of a `sampled` test to `make test-all`. The longest files start first."""
    seen = Counter()
    for item in items:
        if item.get_closest_marker("sampled"):
            if seen[item.function] % 3:
                item.add_marker("thorough")
            seen[item.function] += 1
    longest = ("test_services.py", "test_guides.py", "test_cases.py", "test_tryton.py")
    items.sort(key=lambda item: item.path.name not in longest)
