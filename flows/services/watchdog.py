"""Runs a command until standard input closes, and then ends its whole process group. It is run by path."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

_STOP_SECONDS = 4


def _run(command: list[str]) -> None:
    """Runs the command until it or the parent ends, and then stops the whole process group."""
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    is_over = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: is_over.set())

    def end_after(wait: Callable[[], object]) -> None:
        wait()
        is_over.set()

    for wait in (child.wait, sys.stdin.read):
        threading.Thread(target=end_after, args=[wait], daemon=True).start()
    is_over.wait()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.killpg(0, signal.SIGTERM)
    with suppress(subprocess.TimeoutExpired):
        child.wait(_STOP_SECONDS)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    _run(sys.argv[1:])
