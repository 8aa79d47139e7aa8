"""The contracts: settings, tables and summaries. Only the names below are public; the modules are private."""

from fillpoint.schemas.errors import HeldError, InputError

__all__ = ["HeldError", "InputError"]
