"""How kernels are compiled: without the GIL, and cached on disk."""

import hashlib
import re
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import BaseFileLock, FileLock
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources(module: str) -> frozenset[bytes]:
    """The text of an engine module and of all that it imports from the engine."""
    path = Path(__file__).parents[1].joinpath(*module.split(".")[2:])
    text = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
    imported = re.findall(rb"^from (fillpoint\.engine\.[\w.]+) import", text, re.MULTILINE)
    return frozenset([text]).union(*(_sources(name.decode()) for name in imported))


class _Saving(threading.local):
    depth = locked_at = 0
    lock: BaseFileLock | None = None


class _OneSaveAtATime(event.Listener):  # type: ignore[misc]
    """Two workers that save different signatures of a kernel at once would both take the same file name.

    A kernel is saved after it has compiled, and before numba's own lock is given up.
    """

    def __init__(self) -> None:
        self._thread = _Saving()

    def on_start(self, started: Any) -> None:
        self._thread.depth += started.kind == "numba:compiler_lock"

    def on_end(self, ended: Any) -> None:
        saving = self._thread
        if ended.kind == "numba:compiler_lock":
            if saving.lock and saving.depth == saving.locked_at:
                saving.lock.release()
                saving.lock = None
            saving.depth -= 1
        elif not saving.lock and ended.data["dispatcher"].py_func.__module__.startswith("fillpoint."):
            # A new lock each time, since a forked process may not use its parent's.
            with suppress(OSError, NotImplementedError):
                lock = FileLock(Path(tempfile.gettempdir(), f"fillpoint-kernels-{Path.home().name}.lock"))
                lock.acquire(timeout=30)
                saving.lock, saving.locked_at = lock, saving.depth


_saves = _OneSaveAtATime()
event.register("numba:compile", _saves)
event.register("numba:compiler_lock", _saves)


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(b"".join(sorted(_sources(module)))).hexdigest()[:12]


def compiled(function: Function) -> Function:
    # The cache goes by this name. numba watches only a function's own file, and would keep a stale callee.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    jit = partial(numba.njit, nogil=True, error_model="numpy")
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # there is nowhere to write a cache, as in a read-only container
        return cast(Function, jit()(function))


def inlined(function: Function) -> Function:
    """For a kernel's innermost helper, whose calls would cost more than its work."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def kernel_codes(count: int) -> list[int]:
    """Constants for kernels. A Python int would have every callee compiled once more for each value."""
    return cast(list[int], list(np.arange(count)))
