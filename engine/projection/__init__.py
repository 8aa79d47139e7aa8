"""Looks ahead from real stock: the weeks to come, and what to do today."""

from fillpoint.engine.projection.projecting import Ahead, project_positions

__all__ = [
    "Ahead",
    "project_positions",
]
