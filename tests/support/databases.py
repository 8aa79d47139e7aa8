"""A PostgreSQL server of the test's own, on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from fillpoint.flows.services.processes import free_port

PASSWORD = "sw0rdfish"


@contextmanager
def postgres():
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin")) or [
        Path(shutil.which("initdb") or "none").parent
    ]
    if not (programs[-1] / "initdb").exists():
        pytest.skip("needs PostgreSQL's initdb")
    user, port = "nobody" if os.geteuid() == 0 else None, free_port()  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def call(name, *words):
            subprocess.run(
                [programs[-1] / name, "-D", "data", *words],
                user=user,
                cwd=folder,
                check=True,
                timeout=60,
                stdout=subprocess.DEVNULL,
            )

        call("initdb", "-U", "shop", "-A", "scram-sha-256", "--pwfile=password", "--no-sync")
        call("pg_ctl", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "-l", "log", "start")
        try:
            yield f"postgresql://shop:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            with suppress(subprocess.CalledProcessError):  # a test may have stopped it
                call("pg_ctl", "-m", "immediate", "stop")
