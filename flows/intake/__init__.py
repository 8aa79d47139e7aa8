"""Finds a table's files and opens each format for the engine's reader."""

from fillpoint.flows.intake.locations import StoredTables

__all__ = ["StoredTables"]
