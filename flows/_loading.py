"""Imports heavy modules quickly, in a process that is Fillpoint's own."""

import gc
from importlib import import_module
from types import ModuleType


def load_module(name: str) -> ModuleType:
    """Imports a module without garbage collection, which need never walk a library's objects."""
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()
