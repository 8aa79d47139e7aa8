"""How far a long step has come, for whoever listens."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

Listener = Callable[[int, int, str], None]
"""Done, in all, and of what."""

progress_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def report_progress(done: int, total: int, unit: str) -> None:
    if listener := progress_listener.get():
        listener(done, total, unit)


def follow_tasks(
    handles: Sequence[Any], rows: Sequence[int] | None, has_ended: Callable[[float], bool]
) -> None:
    """Reports progress until the tasks have ended.

    `has_ended` waits for up to so many seconds. `rows` are those that each handle stands for.
    """
    sizes = rows or [1] * len(handles)
    while progress_listener.get() and len(handles) > 1 and not has_ended(0.5):
        done = sum(size for size, handle in zip(sizes, handles, strict=True) if handle.done())
        report_progress(done, sum(sizes), "rows" if rows else "partitions")
