"""Finds a table's files and opens each format for the engine's reader."""

from fillpoint.flows.intake.cache import FolderCache
from fillpoint.flows.intake.locations import StoredTables, input_bytes, paths_for_workers

__all__ = ["FolderCache", "StoredTables", "input_bytes", "paths_for_workers"]
