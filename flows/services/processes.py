"""Servers as child processes, none of which can outlive this one."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from fillpoint.schemas.errors import JobError

SERVED_BY = "FILLPOINT_SERVED_BY"
"""The variable in which `serve` leaves its process id for the runs that it starts."""

_START_SECONDS = 180


def free_port() -> int:
    """Below the ports that the system gives to outgoing connections, one of which could take it first."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := 10_000 + secrets.randbelow(20_000)))
            return port


def answers(url: str) -> bool:
    """Tells whether a loopback address answers, without asking any proxy."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2):
            return True
    except OSError:
        return False


def wait_until(is_ready: Callable[[], bool], process: subprocess.Popen[bytes], name: str, log: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while not is_ready():
        if process.poll() is not None or time.monotonic() > deadline:
            last_line = (log.read_text(errors="replace").strip().splitlines() or ["it gave no reason"])[-1]
            raise JobError(f"{name} did not start: {last_line}")
        time.sleep(0.05)


@contextmanager
def supervised(
    command: list[str], log: Path, environment: dict[str, str]
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a command under a watchdog, which ends it when this process ends.

    The watchdog holds a pipe that the system closes however this process ends.
    """
    watchdog = [sys.executable, "-I", "-S", str(Path(__file__).with_name("watchdog.py"))]
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*watchdog, *command],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if process.stdin:
            process.stdin.close()
        process.wait()


def end_with(parent: int) -> None:
    """Stops this process, which a library has started, once `parent` has gone."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            own = psutil.Process(parent)
            while own.is_running() and own.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
