"""Times the stages of a job, and tells whoever listens which one is running."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Protocol, TypeVar

Result = TypeVar("Result")

_listeners: list[Callable[[str, str], None]] = []


def show_progress(listener: Callable[[str, str], None]) -> None:
    _listeners.append(listener)


def announce(stage: str, doing: str) -> None:
    for listener in _listeners:
        listener(stage, doing)


class Stages:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str, doing: str) -> Iterator[None]:
        announce(name, doing)
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - started, 3)


class Runner(Protocol):
    """Runs one stage of a job, trying again as often as `retries` allows if the storage fails."""

    def __call__(self, work: partial[Result], retries: int, /) -> Result: ...


def directly(work: partial[Result], _retries: int) -> Result:
    return work()
