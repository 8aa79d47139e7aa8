"""Brings a file's raw batches to one row for each sale: constants, periods side by side, and order fields."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from fillpoint.engine.tables.cells import CellReader, without_dictionary
from fillpoint.engine.tables.layout import Layout, Piece, RawBatch
from fillpoint.engine.tables.outlines import with_labels_filled
from fillpoint.schemas.options import ReadingOptions


def _constant(value: str, rows: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), pa.array([value]))


def raw_batches(layout: Layout, pieces: list[Piece], options: ReadingOptions) -> Iterator[RawBatch]:
    """Yields a table's rows in batches. A table with a column for each period gives a batch for each."""
    periods = {f"#{at}": layout.headers[at] for at in layout.match.periods}
    with_rows = (batch for batch in layout.own_batches(pieces) if batch.rows)
    for batch in with_labels_filled(layout, with_rows, options):
        for name, at in layout.match.columns.items():
            if at >= layout.width:
                batch.columns[name] = _constant(layout.constants[layout.headers[at]], batch.rows)
        if not periods:
            yield batch
        keys = {name: column for name, column in batch.columns.items() if name not in periods}
        for name, header in periods.items():
            of_period = {"date": _constant(header, batch.rows), "quantity": batch.columns[name]}
            yield batch._replace(columns=keys | of_period)


def _filled(reader: CellReader, names: list[str], skipped: int) -> tuple[RawBatch, int]:
    """The batch, and the first line of its last order.

    The `skipped` rows in front come from the batch before.
    """
    batch = reader.batch
    continues = reader.is_blank("date")
    if "order" in batch.columns:
        orders = reader.texts("order")
        is_unnamed = orders.where(orders.distinct == "")
        codes = orders.codes
        continues = np.where(is_unnamed, continues, np.append(False, codes[1:] == codes[:-1]))
    rows = np.arange(batch.rows)
    first = np.maximum.accumulate(np.where(continues, 0, rows))
    continues &= ~reader.is_blank("sku")
    columns = dict(batch.columns)
    for name in names if continues.any() else ():
        columns[name] = columns[name].take(np.where(continues & reader.is_blank(name), first, rows))
    return batch._replace(columns={name: column[skipped:] for name, column in columns.items()}), int(
        first[-1]
    )


def filled_batches(layout: Layout, pieces: list[Piece], options: ReadingOptions) -> Iterator[RawBatch]:
    """Order exports give an order's date, store and status on its first line only."""
    if not layout.has_order_lines or layout.match.periods:
        yield from raw_batches(layout, pieces, options)
        return
    names = [
        name for name in layout.match.columns if name in ("date", "store", "order") or name.startswith("#")
    ]
    head: dict[str, pa.Array] = {}
    for batch in raw_batches(layout, pieces, options):
        columns = {name: without_dictionary(column) for name, column in batch.columns.items()}
        carried = int(bool(head))
        with suppress(pa.ArrowException):  # a column that was all null has no type to join
            joined = {
                name: pa.concat_arrays([column.cast(columns[name].type), columns[name]])
                for name, column in head.items()
            }
            columns |= joined
        carried *= len(columns["sku"]) > batch.rows
        whole = batch._replace(columns=columns, rows=batch.rows + carried)
        filled, last = _filled(CellReader(layout, whole, options), names, carried)
        head = {name: column[last : last + 1] for name, column in columns.items()}
        yield batch._replace(columns=filled.columns)
