"""Where a job's partitions are worked on."""

from collections.abc import Iterator
from contextlib import contextmanager

from fillpoint.engine.partitions import DaskPool, Pool
from fillpoint.flows.intake import input_bytes, paths_for_workers
from fillpoint.flows.services import check_readable, check_shared, cluster
from fillpoint.flows.storage import Storage
from fillpoint.schemas.settings import BacktestSettings, InputSettings, ProjectSettings, RunSettings

# Below this, starting worker processes takes longer than they save.
_SMALL_BYTES = 64e6


def _check_reach(pool: DaskPool, settings: InputSettings, sizes: dict[str, float]) -> None:
    """Refuses local paths that the workers cannot read or write."""
    for name, path in paths_for_workers(settings, sizes).items():
        check_readable(pool, name, path)
    if (out := getattr(settings, "out", None)) and (folder := Storage().at(out)).is_local:
        if isinstance(settings, RunSettings | BacktestSettings):
            check_shared(pool, folder.url)
        elif folder.exists():
            check_readable(pool, "out", folder.url)


@contextmanager
def pool_of(settings: InputSettings, *, on_threads: bool = False) -> Iterator[Pool]:
    """Yields the threads or the cluster that a job runs on.

    A location that is not there, for the driver or for a worker, is refused before any work. A small job runs
    on threads, and with `on_threads` any job does, unless the settings ask for a cluster.
    """
    sizes = input_bytes(settings)
    is_small = sum(sizes.values()) < _SMALL_BYTES and not settings.workers
    with cluster(settings, on_threads=on_threads or is_small) as pool:
        if settings.scheduler and isinstance(pool, DaskPool):
            _check_reach(pool, settings, sizes)
        yield pool


@contextmanager
def pool_to_project(settings: ProjectSettings) -> Iterator[Pool]:
    """Yields the pool for a projection.

    The driver reads the tables of a projection, so threads do unless the settings ask for a cluster.
    """
    with cluster(settings, on_threads=not settings.workers) as pool:
        if (
            settings.scheduler
            and isinstance(pool, DaskPool)
            and (folder := Storage().at(settings.to or settings.out)).is_local
        ):
            check_shared(pool, folder.url)
        yield pool
