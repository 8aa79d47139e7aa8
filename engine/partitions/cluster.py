"""The only part of the engine that knows Dask."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import pandas as pd

from fillpoint.engine.partitions.progress import follow_tasks
from fillpoint.engine.partitions.release import RELEASE
from fillpoint.engine.partitions.sets import Partitions, Pool, ThreadPool, itself
from fillpoint.schemas.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


def _stop_profiler() -> None:
    """Python 3.11 can deadlock if it collects garbage while Dask samples the stacks (CPython gh-106883)."""
    from distributed import get_worker

    worker = get_worker()
    if (sampling := worker.periodic_callbacks.get("profile")) and sampling.is_running():
        worker.loop.add_callback(sampling.stop)


@dataclass(frozen=True)
class _Sent:
    """A task with the release of the driver, which also stops a worker that joins late."""

    task: Callable[..., Any]
    release: str

    def __dask_tokenize__(self) -> int:
        """Keys are unique already, so Dask need not hash the arguments."""
        return id(self)

    def __call__(self, *parts: Any) -> Any:
        if self.release != RELEASE:
            raise InputError(
                f"a Dask worker runs another release of Fillpoint ({RELEASE}, not {self.release}); "
                "install the same one everywhere, and restart the workers"
            )
        if sys.version_info < (3, 12):
            _stop_profiler()
        return self.task(*parts)


def _has_finished(handles: Sequence[Any], seconds: float) -> bool:
    from distributed import wait

    with suppress(TimeoutError):
        return bool(wait(handles, seconds))
    return any(handle.status in ("error", "cancelled") for handle in handles)


class DaskPool:
    """Partitions are task results, never scattered data, so they outlive a killed worker."""

    def __init__(self, client: "Client") -> None:
        self.rounds = 0
        self.client = client

    def run(
        self, tasks: Sequence[Callable[..., Any]], inputs: Sequence[Sequence[Any]], *, spreads: bool = False
    ) -> list[Any]:
        if not tasks:
            return []
        function = getattr(tasks[0], "function", None)
        name = f"{getattr(function, '__name__', 'fillpoint').strip('_')}-{uuid4().hex}"
        graph = {
            (name, number): (_Sent(task, RELEASE), *handles)
            for number, (task, handles) in enumerate(zip(tasks, inputs, strict=True))
        }
        keys, threads = list(graph), self.client.nthreads() if spreads and len(graph) > 1 else {}
        turns = sorted((turn, worker) for worker, count in threads.items() for turn in range(count))
        if not (slots := [worker for _, worker in turns[: len(keys)]]):
            return list(self.client.get(graph, keys, sync=False))
        handles: list[Any] = [None] * len(keys)
        for slot, worker in enumerate(slots):
            slot_keys = keys[slot :: len(slots)]
            handles[slot :: len(slots)] = self.client.get(
                {key: graph[key] for key in slot_keys},
                slot_keys,
                workers=[worker],
                allow_other_workers=True,
                sync=False,
            )
        return handles

    def gather(self, handles: Sequence[Any], rows: Sequence[int] | None = None) -> list[Any]:
        self.rounds += 1
        follow_tasks(handles, rows, partial(_has_finished, list(handles)))
        return list(self.client.gather(list(handles)))


def is_on_dask(frame: object) -> bool:
    return hasattr(frame, "__dask_graph__")


@contextmanager
def pool_for(frames: Iterable[object], workers: int | None) -> Iterator[Pool]:
    """The current Dask client for Dask frames. Without one they are computed on threads, as Dask would."""
    client = None
    if any(map(is_on_dask, frames)):
        from distributed import get_client

        with suppress(ValueError):
            client = get_client()
    with nullcontext(DaskPool(client)) if client else ThreadPool(workers) as pool:
        yield pool


def partitions_of(pool: Pool, frame: Any) -> Partitions[pd.DataFrame]:
    if not is_on_dask(frame):
        return Partitions.build(pool, itself, [frame])
    if isinstance(pool, DaskPool):
        return Partitions(pool, pool.client.compute(frame.to_delayed()))
    return Partitions.build(pool, itself, import_module("dask").compute(*frame.to_delayed()))
