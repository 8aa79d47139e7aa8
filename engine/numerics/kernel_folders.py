"""Where compiled kernels are kept, and for which processors they are built."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from llvmlite.binding import get_host_cpu_features

FOLDER_NAME = "compiled-kernels"
BUILT_IN = Path(__file__).with_name(FOLDER_NAME)
_PORTABLE_PROCESSOR = "x86-64-v3"
_PORTABLE_FEATURES = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")


@cache
def portable_processor() -> str:
    """The broad class of processors that this one belongs to, and that kernels are built for."""
    with suppress(RuntimeError):
        if all(map(get_host_cpu_features().get, _PORTABLE_FEATURES)):
            return _PORTABLE_PROCESSOR
    return "generic"


def own_folder() -> Path:
    """Gives the folder for the kernels that a run compiles."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, FOLDER_NAME)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (may lack a home)
    return Path(home, "fillpoint", FOLDER_NAME)
