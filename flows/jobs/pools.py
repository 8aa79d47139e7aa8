"""Where a job's partitions are worked on."""

from collections.abc import Iterator
from contextlib import contextmanager

from fillpoint.engine.partitions import Pool
from fillpoint.flows.intake import input_bytes
from fillpoint.flows.services import cluster
from fillpoint.schemas.settings import InputSettings

# Below this, starting worker processes takes longer than they save.
_SMALL_BYTES = 64e6


@contextmanager
def pool_of(settings: InputSettings) -> Iterator[Pool]:
    """A location that is not there is refused before anything starts."""
    is_small = input_bytes(settings) < _SMALL_BYTES and not settings.workers
    with cluster(settings, on_threads=is_small) as pool:
        yield pool
