"""Turns Ctrl-C, SIGTERM and a closed terminal into one KeyboardInterrupt, which cannot get lost."""

import os
import signal
import sys
import threading

_SECONDS_TO_LEAVE_A_CALLBACK = 0.02
_signals: list[int] = []


def was_interrupted() -> bool:
    return bool(_signals)


def stop_if_interrupted(_: object) -> None:
    """A listener, for an interrupt that a library has caught. A clean-up is left to finish."""
    if _signals and sys.exception() is None:
        raise KeyboardInterrupt


def _interrupt(number: int, _: object) -> None:
    """Once only, so that a second Ctrl-C cannot cut the clean-up short."""
    _signals.append(number)
    if len(_signals) == 1:
        raise KeyboardInterrupt


def _send_again(dropped: "sys.UnraisableHookArgs") -> None:
    """Python drops what is raised in a finaliser or in a callback of the garbage collector."""
    if dropped.exc_type is KeyboardInterrupt and _signals:
        timer = threading.Timer(_SECONDS_TO_LEAVE_A_CALLBACK, os.kill, [os.getpid(), _signals[0]])
        _signals.clear()
        timer.start()
    else:
        sys.__unraisablehook__(dropped)


def handle_interrupts() -> None:
    sys.unraisablehook = _send_again
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
        signal.signal(signal.SIGHUP, _interrupt)
