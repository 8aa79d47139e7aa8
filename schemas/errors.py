"""Errors that are shown to the user as a sentence, without a traceback."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError


class InputError(ValueError):
    """Bad input or settings. The message names the cause and the remedy."""


class StorageUnavailableError(InputError):
    """Storage did not answer. Worth trying again."""


class InputChangedError(InputError):
    """An input was replaced while it was being read. Worth starting again."""


class JobError(RuntimeError):
    """The job failed for a known cause that lies outside its input, such as a full disk."""


class HeldError(RuntimeError):
    """A guard kept a finished run from going live. `summary` is that run's."""

    def __init__(self, summary: dict[str, Any]) -> None:
        super().__init__(summary)
        self.summary = summary

    def __str__(self) -> str:
        return f"The run {self.summary['run_id']} is held. {' '.join(self.summary['held_by'])}"


def describe_invalid_settings(error: ValidationError) -> InputError:
    """Restate pydantic's findings in terms of option names."""
    findings = []
    for finding in error.errors():
        message = finding["msg"].removeprefix("Value error, ")
        name = ".".join(str(part) for part in finding["loc"])
        if finding["type"] == "missing":
            findings.append(f"{name} is required: give --{name.replace('_', '-')}")
        elif finding["type"] == "extra_forbidden":
            findings.append(f"{name} is not a setting here: check its spelling")
        elif name:
            findings.append(f"{name}: {message}")
        else:
            findings.append(message)
    return InputError("; ".join(findings))


_MOST_NAMED = 8


def named(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (
        f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    )
