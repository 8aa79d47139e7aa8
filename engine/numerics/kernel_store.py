"""Compiled kernels on disk: those that were built at installation, and those that a run has compiled.

numba's own cache goes by a file's date and the exact processor, so it survives neither a wheel nor an image.
Here a file's name says what it holds, so that processes can share a folder without a lock.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from typing import Any
from uuid import uuid4

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.serialize import dumps

from fillpoint.engine.numerics.kernel_folders import BUILT_IN, own_folder, portable_processor
from fillpoint.engine.numerics.linking import packed, unpacked


class KernelStore(NullCache):  # type: ignore[misc]
    """The cache of one kernel. Its `name` changes whenever its source, or that of a callee, does."""

    def __init__(self, name: str) -> None:
        self.name = name

    def _file_name(self, signature: Any, target: tuple[str, ...]) -> str:
        compiler = (numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
        described = repr((list(map(str, signature)), target, compiler))
        return f"{self.name}-{hashlib.sha256(described.encode()).hexdigest()[:16]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        native = context.codegen().magic_tuple()
        for target in ((native[0], portable_processor(), ""), native):
            for folder in (BUILT_IN, own_folder()):
                with suppress(OSError, EOFError, pickle.UnpicklingError):
                    content = (folder / self._file_name(signature, target)).read_bytes()
                    return unpacked(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Stores a kernel that has just been compiled.

        Where nothing can be written, as in a read-only container, each process compiles for itself.
        """
        if result.library.has_dynamic_globals:
            return
        path = own_folder() / self._file_name(signature, result.codegen.magic_tuple())
        draft = path.with_name(f".{uuid4().hex}.part")
        content = dumps(packed(result))
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
