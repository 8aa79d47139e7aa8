"""Workers that go or are of another release, and parents that are killed."""

import signal
import subprocess

import psutil
import pytest
from distributed import Client

from fillpoint.flows.services.processes import free_port
from tests.support.chains import sales_of, saved, steady_sales
from tests.support.commands import eventually, fillpoint, finished, is_running, read_until, started

_PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture(scope="module")
def scheduler():
    with started(["dask", "scheduler", "--port", str(port := free_port()), *_PRIVATE], **_SILENT):
        yield f"tcp://127.0.0.1:{port}"


def worker(scheduler, *words):
    return started(
        ["dask", "worker", scheduler, "--no-nanny", "--nthreads", "1", *_PRIVATE, *words], **_SILENT
    )


@pytest.fixture
def settings(tmp_path, scheduler):
    return saved(tmp_path, sales_of(steady_sales())) | {
        "target": 0.95,
        "out": tmp_path / "out",
        "scheduler": scheduler,
    }


def test_a_run_whose_workers_all_go_ends_with_the_cause(scheduler, settings):
    with worker(scheduler) as only, fillpoint("run", **settings, worker_wait=8) as process:
        read_until(process, "Estimating")
        only.kill()
        _, stderr = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "has had no workers for 8 s" in stderr
    assert not settings["out"].exists()


def test_a_worker_of_another_release_is_named(tmp_path, scheduler, settings):
    (tmp_path / "other.py").write_text("import fillpoint.engine.partitions as own\nown.RELEASE = '0.0.1'")
    with worker(scheduler, "--preload", tmp_path / "other.py"):
        done = finished("run", **settings)
    assert done.returncode == 2
    assert "runs another release of Fillpoint, or none (0.0.1" in done.stderr


@pytest.mark.parametrize("ending", [signal.SIGHUP, signal.SIGKILL])
@pytest.mark.sampled
def test_no_server_outlives_the_stack(tmp_path, ending):
    with fillpoint(
        "stack",
        options={"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)},
        folder=tmp_path,
        port=0,
    ) as process:
        eventually(
            lambda: "Registered to" in "".join(log.read_text() for log in tmp_path.glob("worker-2.log"))
        )
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(ending)
        eventually(lambda: not any(map(is_running, children)), 20)
    assert len(children) >= 10


def test_a_served_run_stops_when_its_server_is_killed():
    code = (
        "import sys, time; from fillpoint.flows.services import end_with; end_with(int(sys.argv[1])); "
        "time.sleep(200)"
    )
    with (
        started(["python", "-c", "import time; time.sleep(200)"]) as server,
        started(["python", "-c", code, str(server.pid)]) as run,
    ):
        server.kill()
        assert run.wait(60) == -signal.SIGTERM


def test_a_run_whose_workers_have_all_paused_ends_with_the_remedy(tmp_path, scheduler, settings):
    (tmp_path / "full.py").write_text(
        "def dask_setup(worker):\n    worker.memory_manager.memory_pause_fraction = 0.001"
    )
    with worker(scheduler, "--preload", tmp_path / "full.py"), Client(scheduler) as client:
        eventually(
            lambda: [own for own in client.scheduler_info()["workers"].values() if own["status"] == "paused"]
        )
        done = finished("run", **settings, worker_wait=5)
    assert done.returncode in (1, 2) and "memory" in done.stderr
