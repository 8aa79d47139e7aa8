"""How kernels are compiled: without the GIL, and cached on disk."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

# Our store of kernels rests on private parts of numba. Raise this once the tests pass with a newer one.
_NEWEST_TESTED = (0, 68)
IS_TESTED_NUMBA = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= _NEWEST_TESTED

Function = TypeVar("Function", bound=Callable[..., Any])
KERNEL_NAMES: set[str] = set()
"""Of all kernels imported so far, as their files begin."""


@cache
def _sources(module: str) -> frozenset[bytes]:
    """The text of an engine module and of all that it imports from the engine."""
    path = Path(__file__).parents[1].joinpath(*module.split(".")[2:])
    text = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
    imported = re.findall(rb"^from (fillpoint\.engine\.[\w.]+) import", text, re.MULTILINE)
    return frozenset([text]).union(*(_sources(name.decode()) for name in imported))


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(b"".join(sorted(_sources(module)))).hexdigest()[:12]


def _with_public_numba(function: Function) -> Function:
    """Makes a kernel that is compiled on first use, and kept in numba's own cache if that can be written."""
    compile_it = partial(numba.njit, function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):
        return cast(Function, compile_it(cache=True))
    return cast(Function, compile_it())


def _kernel(function: Function, *, allocates: bool) -> Function:
    """Wraps a function in numba, with a name and a store that follow its source."""
    function.__qualname__ += f"_{_digest(function.__module__)}"
    if not IS_TESTED_NUMBA:
        return _with_public_numba(function)
    from fillpoint.engine.numerics.kernel_store import KernelStore

    kernel = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates)(function)
    kernel._cache = KernelStore(name := f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}")
    KERNEL_NAMES.add(name)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Makes a kernel of a function."""
    return _kernel(function, allocates=True)


def compiled_in_place(function: Function) -> Function:
    """Makes a kernel that creates no array.

    Its views then count no references, which can take most of its time.
    """
    return _kernel(function, allocates=False)


def inlined(function: Function) -> Function:
    """Has a kernel's innermost helper copied into its callers, as calls would cost more than its work."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@inlined
def forward(index: int) -> int:
    """Tells the compiler that an index is not negative, so that a loop from it need not test for that."""
    return max(index, 0)


def kernel_codes(count: int) -> list[int]:
    """Constants for kernels. A Python int would have every callee compiled once more for each value."""
    return cast(list[int], list(np.arange(count)))
