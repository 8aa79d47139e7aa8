"""Partitions go by SKU, and a purchase order spans them.

This brings the rows that share a key together, and their results back, on the workers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fillpoint.engine.numerics import Integers, Numbers
from fillpoint.engine.partitions.columnar import Columnar
from fillpoint.engine.partitions.sets import Partitions

Columns = tuple[Any, ...]
"""Arrays or typed rows with a row for each of the same things. The first holds their keys."""


def _rows(columns: Columns, rows: Integers) -> Columns:
    return tuple(column[rows] for column in columns)


def _joined(pieces: list[Columns]) -> Columns:
    return tuple(
        parts[0].joined(parts) if isinstance(parts[0], Columnar) else np.concatenate(parts)
        for parts in zip(*pieces, strict=True)
    )


def _split(columns: Columns, home: Integers, count: int) -> list[Columns]:
    """Cuts the rows into a piece for each partition, by their `home`."""
    order = np.argsort(home, kind="stable")
    return [
        _rows(columns, rows) for rows in np.split(order, np.searchsorted(home[order], np.arange(1, count)))
    ]


def _send(columns: Columns, source: int, count: int) -> list[Columns]:
    places = np.column_stack([np.full(len(columns[0]), source), np.arange(len(columns[0]))])
    return _by_key((*columns, places), count)


def _answer(
    pieces: list[Columns], count: int, work: Callable[..., Numbers], *arguments: Any
) -> list[Columns]:
    *columns, places = _joined(pieces)
    return _split((work(tuple(columns), *arguments), places[:, 1]), places[:, 0], count)


def _in_order(pieces: list[Columns]) -> Numbers:
    answers, rows = _joined(pieces)
    return np.asarray(answers[np.argsort(rows)])


def _by_key(columns: Columns, count: int) -> list[Columns]:
    return _split(columns, columns[0] % count, count)


def gathered_by_key(parts: Partitions[Columns]) -> Partitions[Columns]:
    """Partitions the rows anew, so that those with one key lie together."""
    return parts.map(_by_key, len(parts)).regroup(len(parts), _joined)


def by_key(parts: Partitions[Columns], work: Callable[..., Numbers], *arguments: Any) -> Partitions[Numbers]:
    """Calls work(columns, *arguments) on all the rows of each key.

    Its answer for each row goes back to the row's place.
    """
    count = len(parts)
    sent = parts.map(_send, count, each=list(range(count)))
    return sent.regroup(count, _answer, count, work, *arguments).regroup(count, _in_order)
