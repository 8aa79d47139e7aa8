"""Links large kernels by their symbol.

numba copies every callee into its caller, and optimises and compiles it again there. That suits small
callees, which are inlined, but it would compile the item models once for each kernel of the search.
"""

import itertools
import os
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core.bytecode import FunctionIdentity
from numba.core.compiler import CompileResult

_LARGE_BYTES = 24_000

Packed = dict[str, Any]
"""Stored kernels by symbol. The last is the kernel itself; the others are large ones that it calls."""
_loaded: dict[str, Any] = {}


def _number_symbols_afresh() -> None:
    """Starts numba's count of symbols at a random number.

    A symbol holds a serial number. Two processes that counted alike could give one name to two kernels.
    """
    FunctionIdentity._unique_ids = itertools.count(10**7 * (1 + int.from_bytes(os.urandom(4))))


_number_symbols_afresh()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_symbols_afresh)


def _large_callees(library: Any) -> Packed:
    if (known := getattr(library, "large_kernels", None)) is None:
        known = {}
        for callee in library._linking_libraries:
            known |= _large_callees(callee)
        library.large_kernels = known
    return dict(known)


def _register(result: Any, callees: Packed, stored: Any) -> None:
    """Notes a loaded kernel, so that later ones call it. A large one is then not copied into them."""
    symbol, library = result.fndesc.mangled_name, result.library
    _loaded[symbol], library.large_kernels = result, callees
    _, _, (machine_code, _) = stored[0]
    if len(machine_code) > _LARGE_BYTES:
        library.large_kernels = callees | {symbol: stored}
        nothing_to_copy = library.codegen._create_empty_module(library.name)
        library._shared_module = parse_assembly(str(nothing_to_copy))


def packed(result: Any) -> Packed:
    """A kernel that has just been compiled, with all that another process needs to run it."""
    callees = _large_callees(result.library)
    stored = result._reduce()
    _register(result, callees, stored)
    return callees | {result.fndesc.mangled_name: stored}


def unpacked(context: Any, kernels: Packed) -> Any:
    earlier: Packed = {}
    for symbol, stored in kernels.items():
        if symbol not in _loaded:
            _register(CompileResult._rebuild(context, *stored), dict(earlier), stored)
        earlier[symbol] = stored
    return _loaded[symbol]
