"""Times the stages of a job, and tells whoever listens how they go."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

from fillpoint.schemas.errors import InputChangedError, InputError

Result = TypeVar("Result")
_MOST_STARTS = 3
_QUIET_SECONDS = 1.0


class Note(NamedTuple):
    stage: str
    text: str
    share: float | None = None
    """Of the step that is running. Such a note replaces the last of its kind."""
    is_detail: bool = False
    """For a log, not for a person who waits."""


_listeners: ContextVar[tuple[Callable[[Note], None], ...]] = ContextVar("listeners", default=())


@contextmanager
def listening(listener: Callable[[Note], None]) -> Iterator[None]:
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


def announce(stage: str, text: str, share: float | None = None, *, is_detail: bool = False) -> None:
    for listener in _listeners.get():
        listener(Note(stage, text, share, is_detail))


def sparing(listener: Callable[[Note], None], seconds: float = 10.0) -> Callable[[Note], None]:
    """Wraps a listener so that progress gets through only now and then, as a log keeps every line."""
    last = time.monotonic()

    def spared(note: Note) -> None:
        nonlocal last
        if note.share is None or time.monotonic() - last >= seconds:
            last = time.monotonic()
            listener(note)

    return spared


class _Progress:
    """The time left follows from the pace since the step was first seen."""

    def __init__(self, stage: str, doing: str) -> None:
        self._stage = stage
        self._doing = doing
        self._opened = time.monotonic()
        self._step = (0, "")
        self._since = 0.0
        self._first = 0
        self._last = 0

    def __call__(self, done: int, total: int, unit: str) -> None:
        now = time.monotonic()
        if (total, unit) != self._step or done < self._last:
            self._step = (total, unit)
            self._since = now
            self._first = done
        self._last = done
        text = f"{self._doing}: {done:,} of {total:,} {unit}"
        if done > self._first:
            left = (now - self._since) * (total - done) / (done - self._first)
            text += f", about {f'{math.ceil(left)} s' if left < 120 else f'{left / 60:.0f} min'} left"
        if now - self._opened >= _QUIET_SECONDS:
            announce(self._stage, text, done / max(total, 1))


class Stages:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str, doing: str) -> Iterator[None]:
        from fillpoint.engine.partitions import progress_listener

        announce(name, doing)
        started = time.perf_counter()
        token = progress_listener.set(_Progress(name, doing))
        try:
            yield
        finally:
            progress_listener.reset(token)
            self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - started, 3)
        announce(name, f"The stage {name} took {self.seconds[name]:.1f} s", is_detail=True)


class Runner(Protocol):
    """Runs one stage of a job."""

    def __call__(self, work: partial[Result], /) -> Result: ...


def directly(work: partial[Result]) -> Result:
    return work()


def on_steady_inputs(job: Callable[[], Result]) -> Result:
    """Starts a job again when an input is replaced under it."""
    start = 0
    while True:
        start += 1
        try:
            return job()
        except InputChangedError as change:
            if start == _MOST_STARTS:
                raise InputError(
                    f"{change}, and so at {start} starts in a row; run once its export has finished"
                ) from None
            announce("restart", f"{change}; starting again")
            time.sleep(start)
