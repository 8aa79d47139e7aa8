"""The only part of the engine that knows Dask."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import pandas as pd

from fillpoint.engine.partitions.sets import Partitions, Pool, ThreadPool, itself

if TYPE_CHECKING:
    from distributed import Client


class DaskPool:
    """Partitions are task results, never scattered data, so they outlive a killed worker."""

    def __init__(self, client: "Client") -> None:
        self.rounds = 0
        self.client = client

    def run(self, tasks: Sequence[Callable[..., Any]], inputs: Sequence[Sequence[Any]]) -> list[Any]:
        if not tasks:
            return []
        function = getattr(tasks[0], "function", None)
        name = f"{getattr(function, '__name__', 'fillpoint').strip('_')}-{uuid4().hex}"
        graph = {
            (name, number): (task, *handles)
            for number, (task, handles) in enumerate(zip(tasks, inputs, strict=True))
        }
        return list(self.client.get(graph, list(graph), sync=False))

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        self.rounds += 1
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
