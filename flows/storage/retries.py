"""One policy for every request to storage: try again, with growing and jittered waits."""

import random
from collections.abc import Callable
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt

from fillpoint.flows._stages import announce
from fillpoint.schemas.errors import StorageUnavailableError

Result = TypeVar("Result")
# A stray error costs next to nothing; only an outage gets the long waits that --retries counts.
_QUICK_WAITS, _LONGEST_WAIT = (0.05, 0.25), 30.0


def _wait(state: RetryCallState) -> float:
    waits = (*_QUICK_WAITS, min(2.0 ** (state.attempt_number - len(_QUICK_WAITS) - 1), _LONGEST_WAIT))
    return waits[min(state.attempt_number, len(waits)) - 1] * random.SystemRandom().uniform(0.75, 1.25)


def _tell(state: RetryCallState) -> None:
    if state.attempt_number > len(_QUICK_WAITS):
        announce("retry", f"The storage does not answer; trying again in {state.upcoming_sleep:.0f} s")


def with_retries(request: Callable[[], Result], retries: int) -> Result:
    return Retrying(
        retry=retry_if_exception_type(StorageUnavailableError),
        stop=stop_after_attempt(1 + (retries and retries + len(_QUICK_WAITS))),
        wait=_wait,
        before_sleep=_tell,
        reraise=True,
    )(request)
