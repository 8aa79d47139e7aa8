"""The command line."""

from fillpoint.flows.cli.commands import main

__all__ = ["main"]
