"""What is shown while a command runs."""

import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click

from fillpoint.flows._stages import Note, sparing


def printable(text: str) -> str:
    """Escapes control characters, so that a name from a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


@contextmanager
def terminal_notes() -> Iterator[Callable[[Note], None]]:
    """Yields a function that shows progress: on a terminal in one line, and elsewhere in plain lines."""
    is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    wipe = "\r\x1b[K" * is_terminal

    def show(note: Note) -> None:
        line = f"{printable(note.text)} ..."
        if is_terminal and note.share is not None:
            click.echo(wipe + line[: shutil.get_terminal_size().columns - 1], err=True, nl=False)
        elif not note.is_detail:
            click.echo(wipe + line, err=True)

    try:
        yield show if is_terminal else sparing(show)
    finally:
        with suppress(OSError):
            click.echo(wipe, err=True, nl=False)
