"""Keeps Prefect's logs, artifacts, events and states from ever deciding a run."""

import logging
import queue
import threading
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, Generic, Self, TypeVar

from prefect import get_run_logger
from prefect.exceptions import MissingContextError

Result = TypeVar("Result")
_PATIENCE_SECONDS = 10


def run_logger() -> Any:
    try:
        return get_run_logger()
    except MissingContextError:
        return logging.getLogger("fillpoint")


class Attempt(Generic[Result]):
    """What a piece of work returned or raised, whatever Prefect then made of it."""

    def __init__(self) -> None:
        self.has_begun = False
        self._ended: list[Result | Exception] = []

    def record(self, work: Callable[[], Result]) -> None:
        self.has_begun = True
        try:
            self._ended = [work()]
        except Exception as error:
            self._ended = [error]
            raise

    @property
    def has_ended(self) -> bool:
        return bool(self._ended)

    def peek(self) -> Result:
        if isinstance(ending := self._ended[0], Exception):
            raise ending
        return ending

    def take(self) -> Result:
        """Gives the result and lets go of it, since Prefect may keep this object for long."""
        try:
            return self.peek()
        finally:
            self._ended = []


flow_attempt: ContextVar[Attempt[Any] | None] = ContextVar("flow_attempt", default=None)


def recorded(work: Callable[[], Result]) -> Result:
    """Does the work of a flow, and leaves its result or error where the flow's caller can find it.

    Prefect pickles a flow's function with the globals that it names, and `flow_attempt` cannot be pickled.
    So the flow names only this function.
    """
    attempt: Attempt[Result] = flow_attempt.get() or Attempt()
    attempt.record(work)
    return attempt.peek()


class Messenger:
    """Makes calls to Prefect in order, on a thread of its own, so that a slow server holds up no work."""

    def __init__(self) -> None:
        self.failures = 0
        self._calls: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=copy_context().run, args=[self._deliver], daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._calls.put(None)
        if kind is None or issubclass(kind, Exception):
            self._thread.join(_PATIENCE_SECONDS)
        self.failures += self._thread.is_alive()

    def send(self, call: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
        self._calls.put(partial(call, *arguments, **keywords))

    def _deliver(self) -> None:
        while call := self._calls.get():
            try:
                call()
            except Exception:
                self.failures += 1
