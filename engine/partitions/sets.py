"""Partitions that stay where they were made, and the operations that run on them."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any, Generic, Protocol, Self, TypeVar

from fillpoint.engine.partitions.progress import follow_tasks

Part = TypeVar("Part")
Result = TypeVar("Result")
Report = TypeVar("Report")

_FAN_IN, _FAN_OUT, _MOST_HELPERS = 8, 64, 3
# A thread cannot be interrupted, so a long task looks at this between its steps.
_stopping: ContextVar[threading.Event | None] = ContextVar("stopping", default=None)


class Pool(Protocol):
    """Runs tasks somewhere and hands back handles to their results."""

    rounds: int
    """How often the driver has waited for results."""
    most_tasks: float
    """Where there are more, neighbouring tasks run as one."""

    def run(
        self, tasks: Sequence[Callable[..., Any]], inputs: Sequence[Sequence[Any]], *, spreads: bool = False
    ) -> list[Any]:
        """Starts each task on the results that its own list of handles stands for.

        With `spreads`, the results are dealt out evenly over the workers, where all later work on them
        happens.
        """

    def gather(self, handles: Sequence[Any], rows: Sequence[int] | None = None) -> list[Any]: ...


def neighbours_per_task(pool: Pool, count: int) -> int:
    return max(math.ceil(count / pool.most_tasks), 1)


def in_batches(values: Sequence[Part], size: int) -> list[Sequence[Part]]:
    return [values[start : start + size] for start in range(0, len(values), size)]


@cache
def available_cores() -> int:
    """Counts the cores that this process may use, which in a container is its quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Dask reads the quota, but takes a tenth of a second to import.
    return min(visible, import_module("dask.system").cpu_count()) if visible > 2 else visible


class ThreadPool:
    """Threads of this process; the kernels release the GIL."""

    most_tasks = math.inf

    def __init__(self, workers: int | None = None) -> None:
        self.rounds = 0
        self._workers = workers or available_cores()

    def __enter__(self) -> Self:
        """Starts the threads. A pool can be entered again, and its earlier results then still serve."""
        self._executor = ThreadPoolExecutor(self._workers)
        self._is_closed = threading.Event()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed.set()
        self._executor.shutdown(cancel_futures=True)

    def run(
        self, tasks: Sequence[Callable[..., Any]], inputs: Sequence[Sequence[Any]], *, spreads: bool = False
    ) -> list[Any]:
        # Tasks start in the order given, so one never waits for a task that has not started.
        return [
            self._executor.submit(copy_context().run, _run_on_results, task, handles, self._is_closed)
            for task, handles in zip(tasks, inputs, strict=True)
        ]

    def gather(self, handles: Sequence[Any], rows: Sequence[int] | None = None) -> list[Any]:
        self.rounds += 1
        follow_tasks(handles, rows, partial(_has_ended, handles))
        return [handle.result() for handle in handles]


def _has_ended(handles: Sequence[Future[Any]], seconds: float) -> bool:
    done, running = wait(handles, seconds, FIRST_EXCEPTION)
    return not running or any(handle.exception() for handle in done)


def _run_on_results(
    task: Callable[..., Result], handles: Sequence[Future[Any]], stop: threading.Event
) -> Result:
    _stopping.set(stop)
    return task(*(handle.result() for handle in handles))


class InlinePool:
    """The calling thread. A handle is the result itself."""

    rounds = 0
    most_tasks = math.inf

    def run(
        self, tasks: Sequence[Callable[..., Any]], inputs: Sequence[Sequence[Any]], *, spreads: bool = False
    ) -> list[Any]:
        if (stop := _stopping.get()) and stop.is_set():
            raise CancelledError
        return [task(*handles) for task, handles in zip(tasks, inputs, strict=True)]

    def gather(self, handles: Sequence[Any], rows: Sequence[int] | None = None) -> list[Any]:
        self.rounds += 1
        return list(handles)


@dataclass(frozen=True)
class _Call:
    """A function with its trailing arguments, hidden from Dask's search for keys among arguments."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    paired: tuple[bool, ...] = ()

    def __call__(self, *parts: Any) -> Any:
        states = (part[0] if paired else part for part, paired in zip(parts, self.paired, strict=True))
        return self.function(*states, *self.arguments)


@dataclass(frozen=True)
class Partitions(Generic[Part]):
    """Partitions are never changed in place, so a lost one can be rebuilt by running its tasks again."""

    pool: Pool
    handles: list[Any]
    paired: bool = False
    """Whether each handle stands for (partition, report), as `step` leaves them."""

    @staticmethod
    def build(
        pool: Pool, make: Callable[..., Result], seeds: Iterable[Any], *arguments: Any
    ) -> "Partitions[Result]":
        tasks = [_Call(make, (seed, *arguments)) for seed in seeds]
        return Partitions(pool, pool.run(tasks, [()] * len(tasks)))

    def __len__(self) -> int:
        return len(self.handles)

    def shared(self, value: Result) -> "Partitions[Result]":
        """A large value to go `beside` each partition.

        It reaches a worker once, where an argument travels with every task.
        """
        return Partitions(self.pool, Partitions.build(self.pool, itself, [value]).handles * len(self))

    def map(
        self,
        function: Callable[..., Result],
        *arguments: Any,
        beside: Sequence["Partitions[Any]"] = (),
        each: Sequence[Any] | None = None,
    ) -> "Partitions[Result]":
        """Calls a function on each partition, and leaves the results where they are.

        It gets the partition, its partners in `beside`, its own entry of `each`, and then the `arguments`.
        """
        sets = (self, *beside)
        paired = tuple(partitions.paired for partitions in sets)
        extras = [()] * len(self) if each is None else [(entry,) for entry in each]
        tasks = [_Call(function, (*entry, *arguments), paired) for entry in extras]
        inputs = list(zip(*(partitions.handles for partitions in sets), strict=True))
        return Partitions(self.pool, self.pool.run(tasks, inputs))

    def collect(self, function: Callable[..., Report], *arguments: Any, **partners: Any) -> list[Report]:
        """Maps a function over the partitions, and brings the small results to the driver."""
        return self.pool.gather(self.map(function, *arguments, **partners).handles)

    def step(
        self, function: Callable[..., tuple[Result, Report]], *arguments: Any, **partners: Any
    ) -> tuple["Partitions[Result]", list[Report]]:
        """Maps a function that returns the next partition, which stays, and a report for the driver."""
        return split_reports(self.map(function, *arguments, **partners))

    def regroup(self, count: int, join: Callable[..., Result], *arguments: Any) -> "Partitions[Result]":
        """Makes `count` partitions, each of the like-numbered pieces that these partitions list."""
        size = neighbours_per_task(self.pool, count)
        sources = in_batches(self.handles, neighbours_per_task(self.pool, len(self)))
        packing = [_Call(partial(_pack, size), (), (self.paired,) * len(batch)) for batch in sources]
        packed: Partitions[Any] = Partitions(self.pool, self.pool.run(packing, sources))
        bundles = packed._routed(math.ceil(count / size))
        call = _Call(join, arguments, (False,))
        tasks = [partial(_join_bundles, call, number % size) for number in range(count)]
        inputs = [bundles[number // size] for number in range(count)]
        return Partitions(self.pool, self.pool.run(tasks, inputs, spreads=True))

    def _routed(self, count: int) -> list[list[Any]]:
        """Gives the handles of each number's bundles, from partitions that are lists of `count` bundles.

        Many bundles travel in stages, since a task for each would swamp the scheduler.
        """
        if count <= _FAN_OUT:
            return [self.map(itemgetter(number)).handles for number in range(count)]
        bands = math.ceil(count ** (1 / math.ceil(math.log(count, _FAN_OUT))))
        routed = []
        for start, end in pairwise(count * band // bands for band in range(bands + 1)):
            batches = in_batches(self.map(itemgetter(slice(start, end))).handles, bands)
            stacked: Partitions[Any] = Partitions(self.pool, self.pool.run([_stack] * len(batches), batches))
            routed += stacked._routed(end - start)
        return routed

    def merge(self, join: Callable[[list[Part]], Part]) -> "Partitions[Part]":
        """Joins all partitions into one, in a tree, so that no task takes more than a few."""
        handles = (self.map(itself) if self.paired else self).handles
        task = partial(_join_pieces, _Call(join, (), (False,)))
        while True:
            batches = in_batches(handles, _FAN_IN)
            handles = self.pool.run([task] * len(batches), batches)
            if len(handles) == 1:
                return Partitions(self.pool, handles)

    def fetch(self) -> list[Part]:
        return self.collect(itself) if self.paired else self.pool.gather(self.handles)

    def reduce(self, join: Callable[[list[Part]], Part]) -> Part:
        return self.merge(join).fetch()[0]


def inline(part: Part) -> Partitions[Part]:
    """Lets a task run a whole search on its own partition, without a round trip per λ."""
    return Partitions(InlinePool(), [part])


def side_by_side(function: Callable[[Part], Result], values: Sequence[Part]) -> list[Result]:
    """Maps a function over values on threads, for a task that the whole job waits for."""
    if len(values) < 2:
        return list(map(function, values))
    with ThreadPoolExecutor(min(available_cores(), _MOST_HELPERS)) as threads:
        contexts = [copy_context() for _ in values]
        return list(threads.map(lambda context, value: context.run(function, value), contexts, values))


def itself(part: Part) -> Part:
    return part


def split_reports(
    pairs: Partitions[tuple[Result, Report]], rows: Sequence[int] | None = None
) -> tuple[Partitions[Result], list[Report]]:
    reports = pairs.pool.gather(pairs.map(itemgetter(1)).handles, rows)
    return Partitions(pairs.pool, pairs.handles, paired=True), reports


def _pack(size: int, *sources: Sequence[Any]) -> list[list[Any]]:
    """A bundle for each `size` neighbouring partitions. It lists their pieces, source by source."""
    return [list(bundle) for bundle in zip(*(in_batches(pieces, size) for pieces in sources), strict=True)]


def _stack(*sources: list[list[Any]]) -> list[list[Any]]:
    return [list(chain(*bundles)) for bundles in zip(*sources, strict=True)]


def _join_bundles(join: _Call, place: int, *bundles: list[Any]) -> Any:
    return join([pieces[place] for pieces in chain(*bundles)])


def _join_pieces(join: _Call, *pieces: Any) -> Any:
    return join(list(pieces))
