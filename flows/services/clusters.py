"""The Dask cluster of a job: the user's, or a local one on loopback."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fillpoint.engine.partitions import DaskPool, Pool, ThreadPool, available_cores
from fillpoint.schemas.errors import InputError, JobError
from fillpoint.schemas.settings import ClusterSettings

_MOST_LOCAL_WORKERS = 8
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 120
_LOCAL_CONFIG = {
    # The sampling profiler costs time, and only the dashboard shows what it finds.
    "distributed.worker.profile.enabled": False,
    # Dask hands every freed array back to the system, and the next one then pays for its pages again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_TOP_PAD_": 2**26,
}
_open: list[Pool] = []


@contextmanager
def cluster(settings: ClusterSettings) -> Iterator[Pool]:
    """Inside an open one, that one: the command line starts it while Prefect's server comes up."""
    if _open:
        yield _open[0]
        return
    import dask
    from distributed import Client, KilledWorker, LocalCluster
    from distributed.client import FutureCancelledError
    from distributed.comm.core import CommClosedError

    with ExitStack() as stack:
        if settings.scheduler:
            try:
                client = stack.enter_context(Client(settings.scheduler, timeout=_CONNECT_SECONDS))
                client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            except (OSError, ValueError) as error:
                cause = "has no workers" if "workers arrived" in str(error) else "cannot be reached"
                raise InputError(
                    f"the Dask scheduler at {settings.scheduler} {cause}; "
                    "start it and its workers, or drop --scheduler"
                ) from None
        else:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            local = LocalCluster(
                n_workers=settings.workers or min(available_cores(), _MOST_LOCAL_WORKERS),
                threads_per_worker=1,
                host="127.0.0.1",
                protocol="tcp://",
                scheduler_kwargs={"dashboard": False},
                dashboard_address="127.0.0.1:0",
                local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
                silence_logs=logging.CRITICAL + 1,
                preload=["fillpoint.flows.services.worker"],
                env={"PYTHONWARNINGS": os.environ.get("PYTHONWARNINGS", "ignore")},
            )
            stack.enter_context(local)
            client = stack.enter_context(Client(local))
        _open.append(DaskPool(client))
        try:
            yield _open[0]
        except KilledWorker:
            raise JobError(
                "workers keep dying on one task, most likely out of memory; raise --partitions"
            ) from None
        except (CommClosedError, FutureCancelledError):
            raise JobError("the connection to the Dask scheduler was lost; check it and run again") from None
        finally:
            _open.clear()


@contextmanager
def cluster_if_named(settings: ClusterSettings) -> Iterator[Pool]:
    """For questions, which start faster on threads than on a cluster of their own."""
    with cluster(settings) if settings.scheduler else ThreadPool(settings.workers) as pool:
        yield pool
