"""How kernels are compiled: without the GIL, and cached on disk."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources(module: str) -> frozenset[bytes]:
    """The text of an engine module and of all that it imports from the engine."""
    path = Path(__file__).parents[1].joinpath(*module.split(".")[2:])
    text = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
    imported = re.findall(rb"^from (fillpoint\.engine\.[\w.]+) import", text, re.MULTILINE)
    return frozenset([text]).union(*(_sources(name.decode()) for name in imported))


class _EngineCache(FunctionCache):  # type: ignore[misc]
    """numba watches only a function's own file, and would keep a stale copy of a callee from another."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        digest = hashlib.sha256(b"".join(sorted(_sources(self._py_func.__module__)))).hexdigest()
        return (*super()._index_key(signature, codegen), digest)

    def save_overload(self, signature: Any, compiled_code: Any) -> None:
        # Two workers that save different signatures at once would both take the same file name.
        with suppress(OSError, NotImplementedError), FileLock(Path(self.cache_path, "kernels.lock")):
            super().save_overload(signature, compiled_code)


def compiled(function: Function) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    # With nowhere to write a cache, as in a read-only container, compile in memory.
    with suppress(RuntimeError):
        dispatcher._cache = _EngineCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For a kernel's innermost helper, whose calls would cost more than its work."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
