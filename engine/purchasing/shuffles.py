"""Partitions go by SKU, and a purchase order spans them.

This takes rows to their order and back, on the workers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Integers, Numbers
from fillpoint.engine.partitions import Partitions

Columns = tuple[Any, ...]
"""Arrays or frames with a row for each of the same things. The first holds their order keys."""


def _rows(columns: Columns, rows: Integers) -> Columns:
    return tuple(
        column.iloc[rows] if isinstance(column, pd.DataFrame) else column[rows] for column in columns
    )


def _joined(pieces: list[Columns]) -> Columns:
    return tuple(
        pd.concat(parts, ignore_index=True) if isinstance(parts[0], pd.DataFrame) else np.concatenate(parts)
        for parts in zip(*pieces, strict=True)
    )


def _split(columns: Columns, home: Integers, count: int) -> list[Columns]:
    order = np.argsort(home, kind="stable")
    return [
        _rows(columns, rows) for rows in np.split(order, np.searchsorted(home[order], np.arange(1, count)))
    ]


def _send(columns: Columns, source: int, count: int) -> list[Columns]:
    places = np.column_stack([np.full(len(columns[0]), source), np.arange(len(columns[0]))])
    return _split((*columns, places), columns[0] % count, count)


def _answer(
    pieces: list[Columns], count: int, work: Callable[..., Numbers], *arguments: Any
) -> list[Columns]:
    *columns, places = _joined(pieces)
    return _split((work(*columns, *arguments), places[:, 1]), places[:, 0], count)


def _in_order(pieces: list[Columns]) -> Numbers:
    answers, rows = _joined(pieces)
    return np.asarray(answers[np.argsort(rows)])


def by_order(
    parts: Partitions[Columns], work: Callable[..., Numbers], *arguments: Any
) -> Partitions[Numbers]:
    """work(*columns, *arguments) sees whole orders. Its answer for each row goes back to the row's place."""
    count = len(parts)
    sent = parts.map(_send, count, each=list(range(count)))
    return sent.regroup(count, _answer, count, work, *arguments).regroup(count, _in_order)
