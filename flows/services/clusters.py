"""The Dask cluster of a job: the user's, or a local one on loopback."""

import logging
import os
import pkgutil
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from fillpoint.engine.partitions import RELEASE, DaskPool, Pool, ThreadPool, available_cores
from fillpoint.flows._stages import announce
from fillpoint.schemas.errors import InputError, JobError
from fillpoint.schemas.settings import ClusterSettings

_MOST_LOCAL_WORKERS = 8
_CONNECT_SECONDS = 10
# The memory that a worker should have, and the least in which it can load its libraries and work.
_WORKER_BYTES, _LEAST_WORKER_BYTES = 2**30, 400e6
_MOST_PAUSED_SECONDS = 30
_MEMORY_REMEDY = "give them more memory, lower --workers, or raise --partitions"
SPARING_CONFIG = {
    # The sampling profiler costs time, and only the dashboard shows what it finds.
    "distributed.worker.profile.enabled": False,
    # So does looking at the clock and the system many times a second, on cores that the workers need.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "300ms",
}
"""For a cluster that shares its cores with the driver."""
_LOCAL_CONFIG = SPARING_CONFIG | {
    # One allocator for Arrow and NumPy, so that each can use what the other has freed.
    "distributed.nanny.pre-spawn-environ.ARROW_DEFAULT_MEMORY_POOL": "system",
    # Dask hands every freed array back to the system, and the next one then pays for its pages again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_TOP_PAD_": 2**26,
}


def _other_release(client: Any) -> str | None:
    """Asked through the standard library, which any release can answer."""
    question = (pkgutil.resolve_name, "fillpoint.engine.partitions:RELEASE")
    answers = client.run(*question, on_error="return")
    try:
        answers["the scheduler"] = client.run_on_scheduler(*question)
    except (ImportError, AttributeError) as error:
        answers["the scheduler"] = error
    for address, own in answers.items():
        if isinstance(own, str | ImportError | AttributeError) and own != RELEASE:
            return (
                f"{address.replace('tcp://', 'the Dask worker at ')} runs another release of Fillpoint, or "
                f"none ({own if isinstance(own, str) else 'unknown'}, not {RELEASE}); install the same one "
                "everywhere, and restart them"
            )
    return None


def _all_have_paused(client: Any) -> bool:
    """Tells whether every worker has stopped for lack of memory, with no task left to free some."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return bool(workers) and all(
        worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")
        for worker in workers
    )


class _Watch(threading.Thread):
    """Dask waits for ever for workers that have gone or paused. This ends the wait, by closing the client."""

    def __init__(self, client: Any, seconds: float) -> None:
        super().__init__(daemon=True)
        self._client, self._seconds = client, seconds
        self.is_over = threading.Event()
        self.cause = ""

    def run(self) -> None:
        """Watches the workers, and closes the client once all have gone or paused for too long."""
        present = working = time.monotonic()
        while not self.cause and not self.is_over.wait(1.0):
            now = time.monotonic()
            with suppress(Exception):
                present = now if self._client.nthreads() else present
                working = working if _all_have_paused(self._client) else now
            if now - present > self._seconds:
                self.cause = (
                    f"the Dask scheduler has had no workers for {self._seconds:g} s; start them and run "
                    "again, or raise --worker-wait"
                )
            elif present - working > min(_MOST_PAUSED_SECONDS, self._seconds):
                self.cause = f"all Dask workers have paused for lack of memory; {_MEMORY_REMEDY}"
        if self.cause:
            self._client.close()


def local_workers(asked: int | None, cores: int, memory: float) -> int:
    """Chooses the size of the local cluster. The driver takes the memory of one worker."""
    if asked and memory / asked < _LEAST_WORKER_BYTES:
        raise InputError(
            f"{asked} workers do not fit in this machine's {memory / 2**30:.1f} GiB; drop or lower --workers"
        )
    return asked or max(min(cores, _MOST_LOCAL_WORKERS, round(memory / _WORKER_BYTES) - 1), 1)


def _connect(settings: ClusterSettings, stack: ExitStack) -> Any:
    """Connects to the user's scheduler, and checks its workers and their release."""
    from distributed import Client

    try:
        client = stack.enter_context(Client(settings.scheduler, timeout=_CONNECT_SECONDS))
        if not client.scheduler_info()["workers"]:  # the job itself says why, if those that it has are paused
            client.wait_for_workers(1, timeout=settings.worker_wait)
    except (OSError, ValueError) as error:
        cause = "has no workers" if "workers arrived" in str(error) else "cannot be reached"
        raise InputError(
            f"the Dask scheduler at {settings.scheduler} {cause}; start it and its workers, or drop "
            "--scheduler"
        ) from None
    if mismatch := _other_release(client):
        raise InputError(mismatch)
    return client


def _start(settings: ClusterSettings, stack: ExitStack) -> Any:
    """Starts a local cluster on loopback, and gives its client."""
    import dask
    from distributed import Client, LocalCluster
    from distributed.system import memory_limit

    announce("start", "Starting Dask")
    stack.enter_context(dask.config.set(_LOCAL_CONFIG))
    workers = local_workers(settings.workers, available_cores(), memory := memory_limit())
    local = LocalCluster(
        n_workers=workers,
        memory_limit=memory // workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_kwargs={"dashboard": settings.dashboard},
        dashboard_address="127.0.0.1:0",
        local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
        silence_logs=logging.CRITICAL + 1,
        preload=["fillpoint.flows.services.worker"],
        env={"PYTHONWARNINGS": os.environ.get("PYTHONWARNINGS", "ignore")},
    )
    stack.enter_context(local)
    if settings.dashboard:
        announce("start", f"The Dask dashboard is at {local.dashboard_link}")
    return stack.enter_context(Client(local))


def _cause(error: BaseException, watch: _Watch, client: Any, settings: ClusterSettings) -> Exception | None:
    """Turns a failure of the cluster into an error that says what to do, if its cause is known."""
    from distributed import KilledWorker
    from distributed.comm.core import CommClosedError

    if watch.cause:
        return JobError(watch.cause)
    if isinstance(error, CommClosedError | CancelledError) or client.status != "running":
        return JobError("the connection to the Dask scheduler was lost; check it and run again")
    if settings.scheduler and (mismatch := _other_release(client)):
        return InputError(mismatch)
    if isinstance(error, KilledWorker):
        return JobError(f"workers keep dying on one task, most likely out of memory; {_MEMORY_REMEDY}")
    return None


@contextmanager
def cluster(settings: ClusterSettings, *, on_threads: bool = False) -> Iterator[Pool]:
    """Yields the pool that the settings ask for, and names the cause if its cluster fails.

    `on_threads` spares a short job the start of a cluster, unless the settings ask for one.
    """
    if on_threads and not (settings.scheduler or settings.dashboard):
        with ThreadPool(settings.workers) as pool:
            yield pool
        return
    with ExitStack() as stack:
        client = (_connect if settings.scheduler else _start)(settings, stack)
        watch = _Watch(client, settings.worker_wait)
        watch.start()
        stack.callback(watch.is_over.set)
        try:
            yield DaskPool(client)
        except (InputError, JobError):
            raise
        except Exception as error:
            if cause := _cause(error, watch, client, settings):
                raise cause from None
            raise
