"""Reads surveyed tables on the workers, and sends each row to the partition of its SKU."""

from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
import pandas as pd

from fillpoint.engine.partitions import Partitions, Pool, join_frames, split_frame, split_reports
from fillpoint.engine.sales import OUT_OF_STOCK, PROMOTION, History
from fillpoint.engine.tables.blocks import SalesBlock, join_blocks, narrowed, split_by_sku, thinned_before
from fillpoint.engine.tables.rows import Rows, read_rows
from fillpoint.engine.tables.survey import Survey, Task
from fillpoint.engine.tables.totals import build_history
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS

# Beyond this share, the cause is the file's format rather than a few cells.
_MOST_FAULTY = 0.5
ITEM_ROWS_PER_TASK = 500_000


@dataclass
class Reading:
    """What came of reading a table."""

    rows: int = 0
    faulty: int = 0
    first_fault: str | None = None
    notes: set[str] = field(default_factory=set)
    stores: set[str] = field(default_factory=set)
    """Not gathered for sales."""

    def count(self, rows: Rows) -> None:
        stores = rows.texts["store"]
        named = set() if rows.layout.table.name == "sales" else set(stores.at(rows.is_data).unique())
        first = rows.faults.iloc[0] if len(rows.faults) else None
        self.add(Reading(int(rows.is_data.sum()), len(rows.faults), first, rows.notes, named))

    def add(self, other: "Reading") -> None:
        self.rows, self.faulty = self.rows + other.rows, self.faulty + other.faulty
        self.first_fault = self.first_fault or other.first_fault
        self.notes, self.stores = self.notes | other.notes, self.stores | other.stores


def _checked_total(readings: list[Reading], survey: Survey) -> Reading:
    total = Reading()
    for reading in readings:
        total.add(reading)
    if total.faulty > _MOST_FAULTY * total.rows:
        raise InputError(
            f"{total.faulty:,} of {total.rows:,} rows cannot be read. The first is {total.first_fault}"
        )
    if not any(piece.rows for layout in survey.layouts for piece in layout.pieces) or (
        not total.rows and survey.last_day is None
    ):
        raise InputError(f"{survey.location} has a header but no rows; export it again")
    total.notes = {f"{survey.location}: {note}" for note in total.notes} | set(survey.notes)
    return total


def _scan_frames(
    task: Task, options: ReadingOptions, count: int, blank: pd.DataFrame
) -> tuple[list[pd.DataFrame], Reading]:
    frames, reading = [blank], Reading()
    for layout, pieces in task:
        for rows in read_rows(layout, pieces, options):
            frames.append(rows.frame())
            reading.count(rows)
    return split_frame(pd.concat(frames, ignore_index=True).astype(blank.dtypes), count), reading


def read_frames(pool: Pool, survey: Survey, count: int) -> tuple[Partitions[pd.DataFrame], Reading]:
    """Every partition has the same columns, whichever files lack some."""
    columns = [
        column for column in survey.layouts[0].table.columns if column.name in {*survey.columns, *KEYS}
    ]
    kinds = {column.name: "str" if column.kind == "text" else "float64" for column in columns}
    kinds |= {"fault": "str", "source_file": "str", "source_row": "int64"}
    blank = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    tasks = survey.tasks(rows_per_task=ITEM_ROWS_PER_TASK)
    pieces, readings = split_reports(survey.scan(pool, _scan_frames, tasks, count, blank))
    return pieces.regroup(count, join_frames), _checked_total(readings, survey)


def _block_of(rows: Rows) -> SalesBlock:
    is_good = rows.is_data.copy()
    is_good[rows.faults.index] = False
    good = slice(None) if is_good.all() else is_good
    flags = None
    for name, bit, marked_by in (("in_stock", OUT_OF_STOCK, 0), ("promo", PROMOTION, 1)):
        if name in rows.cells:
            own = (rows.cells[name].values[good] == marked_by) * np.uint8(bit)
            flags = own if flags is None else flags | own
    store, sku = rows.texts["store"], rows.texts["sku"]
    day, quantity = (
        rows.cells["date"].values[good].astype(np.uint16),
        narrowed(rows.cells["quantity"].values[good]),
    )
    return SalesBlock(store.distinct, sku.distinct, store.codes[good], sku.codes[good], day, quantity, flags)


def no_faults() -> pd.DataFrame:
    return pd.DataFrame(columns=[*KEYS, "fault"], dtype="str")


def _scan_sales(
    task: Task, options: ReadingOptions, count: int, start: int
) -> tuple[list[tuple[SalesBlock, pd.DataFrame | None]], Reading]:
    blocks, faults, reading = [], [], Reading()
    for layout, pieces in task:
        for rows in read_rows(layout, pieces, options):
            blocks.append(thinned_before(_block_of(rows), start))
            reading.count(rows)
            if len(rows.faults):
                faults.append(
                    rows.keys(rows.faults.index.to_numpy()).assign(fault=rows.faults).drop_duplicates(KEYS)
                )
    own_faults = split_frame(pd.concat(faults), count) if faults else [None] * count
    return list(zip(split_by_sku(join_blocks(blocks), count), own_faults, strict=True)), reading


def _join_sales(pieces: list[tuple[SalesBlock, pd.DataFrame | None]]) -> tuple[History, pd.DataFrame]:
    faults = join_frames([no_faults(), *(faults for _, faults in pieces if faults is not None)])
    return build_history(join_blocks(list(map(itemgetter(0), pieces)))), faults


def no_history(_: object = None) -> tuple[History, pd.DataFrame]:
    return _join_sales([])


def read_sales(
    pool: Pool, survey: Survey, tasks: list[Task], count: int, start: int
) -> tuple[Partitions[tuple[History, pd.DataFrame]], Reading]:
    """Each partition's history, and the first fault of each series that has one."""
    pieces, readings = split_reports(survey.scan(pool, _scan_sales, tasks, count, start))
    return pieces.regroup(count, _join_sales), _checked_total(readings, survey)
