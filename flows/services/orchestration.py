"""The Prefect server of a job: the user's, or a temporary one that cannot outlive this process."""

import os
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from fillpoint.schemas.errors import InputError, JobError

_START_SECONDS = 180


def free_port() -> int:
    """Below the ports that the system gives to outgoing connections, one of which could take it first."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := 10_000 + secrets.randbelow(20_000)))
            return port


def answers(url: str) -> bool:
    """For loopback addresses, which no proxy should be asked about."""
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


def _template() -> Path:
    """An empty, migrated database. Copying it saves the ten seconds that migrating takes."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "fillpoint" / f"prefect-{version('prefect')}.db"


def copy_template(database: Path) -> bool:
    with suppress(OSError):
        return bool(shutil.copy(_template(), database))
    return False


def _keep_template(database: Path) -> None:
    with suppress(OSError, sqlite3.Error):
        _template().parent.mkdir(parents=True, exist_ok=True)
        draft = _template().with_suffix(f".{os.getpid()}")
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
        draft.replace(_template())


def check_server() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            address = client.api_url.copy_with(userinfo=b"")
            raise InputError(
                f"the Prefect server at {address} cannot be reached; start it, or unset PREFECT_API_URL"
            )


@contextmanager
def prefect_server() -> Iterator[Callable[[], None]]:
    """Yields at once, with a function that waits for the server, so that other starts can overlap."""
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if get_current_settings().api.url:
        yield check_server
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        database, log, port = Path(folder, "prefect.db"), Path(folder, "log"), free_port()
        is_migrated = copy_template(database)
        environment = os.environ | {
            "PREFECT_HOME": folder,
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not is_migrated),
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_UI_ENABLED": "false",
        }
        with log.open("wb") as output:
            command = [sys.executable, "-P", str(Path(__file__).with_name("temporary_server.py")), str(port)]
            server = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=environment,
                start_new_session=True,
            )
        url = f"http://127.0.0.1:{port}/api"

        def wait() -> None:
            wait_until(lambda: answers(f"{url}/health"), server, "Prefect's temporary server", log)
            if not is_migrated:
                _keep_template(database)

        os.environ["no_proxy"] = ",".join(
            filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
        )
        try:
            with temporary_settings({PREFECT_API_URL: url}):
                yield wait
        finally:
            server.kill()
            server.communicate()
