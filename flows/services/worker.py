"""Preloaded by the workers of a local cluster."""

import gc
import multiprocessing
import signal
import threading
from importlib import import_module


def _load() -> None:
    import_module("fillpoint.flows.jobs")
    gc.freeze()  # the libraries' objects never go, so no collection need walk them


def dask_setup(_: object) -> None:
    if multiprocessing.parent_process() and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the driver stops its workers, in order
    # The driver is still starting; use the wait.
    threading.Thread(target=_load, daemon=True).start()
