"""Finds a table's files and opens each format for the engine's reader."""

from fillpoint.flows.intake.locations import StoredTables, input_bytes

__all__ = ["StoredTables", "input_bytes"]
