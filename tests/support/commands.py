"""The installed command, and the processes that it starts."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from click.testing import CliRunner

from fillpoint.flows.cli.commands import COMMAND_LINE

BIN = Path(sys.executable).parent


def arguments(command, settings):
    flags = {True: "--{}", False: "--no-{}"}
    words = [command]
    for name, value in settings.items():
        name = name.replace("_", "-")
        words += [flags[value].format(name)] if isinstance(value, bool) else [f"--{name}", str(value)]
    return words


def ask(command, env=None, **settings):
    """In this process, for the commands that start no server."""
    return CliRunner().invoke(COMMAND_LINE, arguments(command, settings), env=env, catch_exceptions=False)


def answer(command, **settings):
    result = ask(command, json=True, **settings)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@contextmanager
def started(words, env=None, **options):
    """In a process group of its own, which is ended whatever happens."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(
        [BIN / words[0], *words[1:]], env=os.environ | (env or {}), start_new_session=True, **pipes
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.send_signal(signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(40)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def fillpoint(command, env=None, options=None, **settings):
    return started(["fillpoint", *arguments(command, settings)], env, **options or {})


def finished(command, env=None, options=None, **settings):
    with fillpoint(command, env, options, **settings) as process:
        stdout, stderr = process.communicate(timeout=280)
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


def read_until(process, text):
    seen = []
    for line in process.stderr:
        if text in line:
            return line
        seen.append(line)
    raise AssertionError(f"the command ended before saying {text!r}: {''.join(seen)}")


def eventually(test, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := test()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.2)
    return result


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
