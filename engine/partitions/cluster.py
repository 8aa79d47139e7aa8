"""The only part of the engine that knows Dask."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import pandas as pd

from fillpoint.engine.partitions.progress import follow_tasks
from fillpoint.engine.partitions.release import RELEASE
from fillpoint.engine.partitions.sets import (
    Partitions,
    Pool,
    ThreadPool,
    in_batches,
    itself,
    neighbours_per_task,
)
from fillpoint.schemas.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

# A step has enough tasks to even out the threads' work, and to use workers that join later.
_TASKS_PER_THREAD, _FEWEST_TASKS = 4, 64


def _stop_profiler() -> None:
    """Stops Dask's profiler on this worker.

    Python 3.11 can deadlock if it collects garbage while Dask samples the stacks (CPython gh-106883).
    """
    from distributed import get_worker

    worker = get_worker()
    if (sampling := worker.periodic_callbacks.get("profile")) and sampling.is_running():
        worker.loop.add_callback(sampling.stop)


class _Handle(NamedTuple):
    """One of the results of a Dask task."""

    future: Any
    place: int | None
    """In the task's list of results; None where its result is no list."""

    def done(self) -> bool:
        return bool(self.future.done())


def _distinct_futures(handles: Iterable[_Handle]) -> dict[Any, Any]:
    return {handle.future.key: handle.future for handle in handles}


def _picked(result: Any, place: int | None) -> Any:
    return result if place is None else result[place]


@dataclass(frozen=True)
class _Sent:
    """Neighbouring tasks with the release of the driver, which also stops a worker that joins late."""

    tasks: Sequence[Callable[..., Any]]
    inputs: list[list[tuple[int, int | None]]]
    """For each task, where its arguments lie: in which result, and at which place."""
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
        return [
            task(*(_picked(parts[number], place) for number, place in inputs))
            for task, inputs in zip(self.tasks, self.inputs, strict=True)
        ]


def _as_one(tasks: Sequence[Callable[..., Any]], inputs: Sequence[Sequence[_Handle]]) -> tuple[Any, ...]:
    futures = _distinct_futures(handle for handles in inputs for handle in handles)
    numbers = {key: number for number, key in enumerate(futures)}
    places = [[(numbers[handle.future.key], handle.place) for handle in handles] for handles in inputs]
    return _Sent(tasks, places, RELEASE), *futures.values()


def _has_finished(futures: Sequence[Any], seconds: float) -> bool:
    from distributed import wait

    with suppress(TimeoutError):
        return bool(wait(futures, seconds))
    return any(future.status in ("error", "cancelled") for future in futures)


class DaskPool:
    """Partitions are task results, never scattered data, so they outlive a killed worker."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self.rounds = 0
        self.most_tasks: float = max(_TASKS_PER_THREAD * sum(client.nthreads().values()), _FEWEST_TASKS)

    def run(
        self, tasks: Sequence[Callable[..., Any]], inputs: Sequence[Sequence[Any]], *, spreads: bool = False
    ) -> list[Any]:
        """Submits the tasks to Dask, neighbours together, and gives a handle for each."""
        if not tasks:
            return []
        function = getattr(tasks[0], "function", None)
        name = f"{getattr(function, '__name__', 'fillpoint').strip('_')}-{uuid4().hex}"
        size = neighbours_per_task(self, len(tasks))
        joined = map(_as_one, in_batches(tasks, size), in_batches(inputs, size))
        futures = self._start({(name, number): task for number, task in enumerate(joined)}, spreads)
        return [_Handle(futures[number // size], number % size) for number in range(len(tasks))]

    def _start(self, graph: dict[Any, Any], spreads: bool) -> list[Any]:
        """Starts a graph's tasks, and with `spreads` deals them out evenly over the workers."""
        keys = list(graph)
        threads = self.client.nthreads() if spreads and len(graph) > 1 else {}
        turns = sorted((turn, worker) for worker, count in threads.items() for turn in range(count))
        if not (slots := [worker for _, worker in turns[: len(keys)]]):
            return list(self.client.get(graph, keys, sync=False))
        futures: list[Any] = [None] * len(keys)
        for slot, worker in enumerate(slots):
            slot_keys = keys[slot :: len(slots)]
            futures[slot :: len(slots)] = self.client.get(
                {key: graph[key] for key in slot_keys},
                slot_keys,
                workers=[worker],
                allow_other_workers=True,
                sync=False,
            )
        return futures

    def gather(self, handles: Sequence[Any], rows: Sequence[int] | None = None) -> list[Any]:
        self.rounds += 1
        futures = _distinct_futures(handles)
        follow_tasks(handles, rows, partial(_has_finished, list(futures.values())))
        results = dict(zip(futures, self.client.gather(list(futures.values())), strict=True))
        return [_picked(results[handle.future.key], handle.place) for handle in handles]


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
        return Partitions(pool, [_Handle(future, None) for future in pool.client.compute(frame.to_delayed())])
    return Partitions.build(pool, itself, import_module("dask").compute(*frame.to_delayed()))
