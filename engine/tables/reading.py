"""Reads a surveyed table as frames on the workers, and sends each row to the partition of its SKU."""

from dataclasses import replace

import pandas as pd

from fillpoint.engine.items import LEFT_OUT, on_one_scale, without_overruled
from fillpoint.engine.partitions import Partitions, Pool, join_frames, split_frame, split_reports
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.rows import read_rows
from fillpoint.engine.tables.screening import screened
from fillpoint.engine.tables.survey import Survey, Tables, Task
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS, Column, Table

ITEM_ROWS_PER_TASK = 250_000


def _dtype(column: Column) -> str:
    return "str" if column.kind == "text" else "float64"


def _scan_frames(
    task: Task, options: ReadingOptions, count: int, blank: pd.DataFrame
) -> tuple[list[pd.DataFrame], Reading]:
    frames, reading = [blank], Reading()
    for layout, pieces in task:
        for rows in read_rows(layout, pieces, options):
            frames.append(frame := rows.frame())
            stores = set(frame["store"][frame["fault"] != LEFT_OUT].unique())
            reading.add(replace(Reading.of(rows, rows.is_good), stores=stores))
    frame = pd.concat(frames, ignore_index=True).astype(blank.dtypes)
    return split_frame(on_one_scale(frame, options.rates), count), reading


def _join(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return without_overruled(join_frames(frames))


def read_frames(pool: Pool, survey: Survey, count: int) -> tuple[Partitions[pd.DataFrame], Reading]:
    """Every partition has the same columns, whichever files lack some."""
    columns = [column for column in survey.table.columns if column.name in {*survey.columns, *KEYS}]
    kinds = dict.fromkeys(KEYS, "str") | {column.name: _dtype(column) for column in columns}
    kinds |= {"fault": "str", "source_file": "str", "source_row": "int64"}
    blank = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    tasks = survey.tasks(rows_per_task=ITEM_ROWS_PER_TASK)
    pieces, readings = split_reports(survey.scan(pool, _scan_frames, tasks, count, blank))
    return pieces.regroup(count, _join), screened(pool, survey, readings)[0]


def read_whole(tables: Tables, table: Table) -> tuple[pd.DataFrame, Survey, Reading]:
    """A table that is small enough for the driver, with all of its contract's columns."""
    looked = tables.survey(table)
    frames, reading = read_frames(tables.pool, looked, 1)
    return with_all_columns(frames.fetch()[0], table), looked, reading


def with_all_columns(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    return frame.assign(
        **{
            column.name: pd.Series(index=frame.index, dtype=_dtype(column))
            for column in table.columns
            if column.name not in frame
        }
    )
