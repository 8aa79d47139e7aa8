"""Reports and pivot tables, which name a store, SKU or date once for all the rows below it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from fillpoint.engine.numerics import Flags, Integers
from fillpoint.engine.tables.cells import CellReader, without_dictionary
from fillpoint.engine.tables.layout import Layout, RawBatch
from fillpoint.schemas.options import ReadingOptions

_KEYS = ("store", "sku", "date")
# A label that stands for two rows or more is blank in half of the rows, less those of subtotals.
_LEAST_BLANK = 0.3
_STRAY_BLANKS = 1e-3


def _last_named(is_named: Flags) -> Integers:
    """Finds for each row the nearest row at or above it that is named, or -1."""
    return np.maximum.accumulate(np.where(is_named, np.arange(len(is_named)), -1))


def _label_columns(reader: CellReader) -> list[str]:
    """The key columns that name a group of rows once, if the rows leave no doubt of it.

    Either a label stands in a row of its own, or it stands on its group's first row and the filled keys are
    all different, as in a pivot table.
    """
    named = {key: ~reader.is_blank(key) for key in _KEYS if key in reader.batch.columns}
    labels = [key for key, is_named in named.items() if 0 < is_named.mean() <= 1 - _LEAST_BLANK]
    if not 0 < len(labels) < len(named):
        return []
    is_line = np.logical_and.reduce([named[key] for key in named if key not in labels])
    sources = {key: _last_named(named[key])[is_line] for key in named}
    if not is_line.any() or any(sources[key][0] < 0 for key in labels):
        return []
    if not any(named[key][is_line].any() for key in labels):
        return labels
    codes = {key: reader.texts(key).codes for key in named}
    is_repeated = any((np.diff(codes[key][named[key]]) == 0).any() for key in labels)
    keys = pd.DataFrame({key: codes[key][sources[key]] for key in named})
    return [] if reader.layout.has_order_lines or is_repeated or keys.duplicated().any() else labels


def has_whole_rows(layout: Layout, options: ReadingOptions) -> bool:
    """Whether the first rows name their own keys, and so can be read without the rows above them."""
    for batch in layout.own_batches(layout.pieces[:1]):
        reader = CellReader(layout, batch, options)
        return all(reader.is_blank(key).mean() < _STRAY_BLANKS for key in _KEYS if key in batch.columns)
    return False


def with_labels_filled(
    layout: Layout, batches: Iterator[RawBatch], options: ReadingOptions
) -> Iterator[RawBatch]:
    """Gives each row its group's labels, and empties the headings and subtotals. The first batch decides."""
    may_be_outline = layout.may_be_outline and not layout.is_typed and layout.table.name == "sales"
    labels: list[str] | None = None if may_be_outline else []
    above: dict[str, pa.Array] = {}
    for batch in batches:
        reader = CellReader(layout, batch, options)
        labels = _label_columns(reader) if labels is None else labels
        if not labels:
            yield batch
            continue
        inner = [key for key in _KEYS if key in batch.columns and key not in labels]
        is_outline = np.logical_and.reduce([reader.is_blank(key) for key in inner])
        is_outline &= ~np.logical_and.reduce([reader.is_blank(key) for key in labels])
        columns = {name: without_dictionary(column) for name, column in batch.columns.items()}
        for key in labels:
            column = pa.concat_arrays([above.get(key, columns[key][:1]), columns[key]])
            columns[key] = column.take(_last_named(~reader.is_blank(key)) + 1)
            above[key] = columns[key][-1:]
        lines = pa.array(np.arange(batch.rows), mask=is_outline)
        headers = " and ".join(repr(layout.header_of(key)) for key in labels)
        note = f"blank cells of {headers} are filled from above, and headings and subtotals are left out"
        yield batch._replace(
            columns={name: cells.take(lines) for name, cells in columns.items()}, notes=(note,)
        )
