"""Reads a surveyed table as frames on the workers, and sends each row to the partition of its SKU."""

from dataclasses import replace

import pandas as pd

from fillpoint.engine.items import LEFT_OUT, on_one_scale, without_overruled
from fillpoint.engine.partitions import Partitions, Pool, join_frames, split_frame, split_reports
from fillpoint.engine.tables.headers import Match
from fillpoint.engine.tables.keys import Known, met, refuse_unread_keys
from fillpoint.engine.tables.kinds import unit_factors
from fillpoint.engine.tables.layout import Layout
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.merging import count_repeated, merged
from fillpoint.engine.tables.rows import read_rows
from fillpoint.engine.tables.samples import Seen, other_columns
from fillpoint.engine.tables.screening import screened
from fillpoint.engine.tables.survey import Survey, Tables, Task
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS, Column, Table

ITEM_ROWS_PER_TASK = 250_000


def _dtype(column: Column) -> str:
    return "str" if column.kind == "text" else "float64"


def _scan_frames(
    task: Task, options: ReadingOptions, count: int, blank: pd.DataFrame, amounts: tuple[str, ...]
) -> tuple[list[pd.DataFrame], Reading]:
    frames, reading = [blank], Reading()
    for layout, pieces in task:
        for rows in read_rows(layout, pieces, options):
            frames.append(frame := rows.frame())
            stores = set(frame["store"][frame["fault"] != LEFT_OUT].unique())
            reading.add(replace(Reading.of(rows, rows.is_good), stores=stores))
    frame = pd.concat(frames, ignore_index=True)[list(blank)].astype(blank.dtypes)
    if "on_order" in amounts and "on_hand" in frame:
        blank = frame["source_row"][frame["on_hand"].isna() & frame["fault"].isna()]
        reading.notes |= {
            f"on_hand is blank in row {row}; beside another figure, a blank counts as 0" for row in blank[:1]
        }
    if "unit" in frame and options.units:
        codes, units = pd.factorize(frame["unit"].fillna(""))
        factors = unit_factors(units, options)[codes]
        frame = frame.assign(**{name: frame[name] * factors for name in frame.filter(amounts)})
    return split_frame(on_one_scale(frame, options.rates), count), reading


def _join(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return without_overruled(join_frames(frames))


def _scanned(pool: Pool, survey: Survey, count: int) -> tuple[Partitions[pd.DataFrame], list[Reading]]:
    """Reads a table on the workers, and partitions its rows by SKU."""
    names = {*survey.columns, *KEYS}
    names |= {"counts_working_days"} if names & {"delivery_days", "order_days"} else set()
    columns = [column for column in survey.table.columns if column.name in names]
    kinds = dict.fromkeys(KEYS, "str") | {column.name: _dtype(column) for column in columns}
    kinds |= {"fault": "str", "source_file": "str", "source_row": "int64"}
    kinds |= {f"#{own.headers[at]}": "str" for own in survey.layouts for at in own.match.carried}
    blank = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    tasks = survey.tasks(rows_per_task=ITEM_ROWS_PER_TASK)
    pieces, readings = split_reports(
        survey.scan(pool, _scan_frames, tasks, count, blank, survey.table.amounts)
    )
    return pieces.regroup(count, _join), readings


def read_frames(pool: Pool, survey: Survey, count: int) -> tuple[Partitions[pd.DataFrame], Reading]:
    """The rows of a table as it has them. Every partition has the same columns, whichever files lack some."""
    rows, readings = _scanned(pool, survey, count)
    return rows, screened(pool, survey, readings)[0]


def _carrying_the_rest(layout: Layout) -> Match:
    """Extends a match to the unread columns, those that --where tests, and the date's time of day."""
    match = layout.match
    tested = [at for at in match.tested if at not in match.positions.values()]
    dated = [at for name, at in match.positions.items() if name == "date"]
    return replace(match, carried=[*dated, *other_columns(layout), *tested])


def _with_unit_column(pool: Pool, survey: Survey) -> Survey:
    """An unread column that holds a unit which --units names is the unit."""
    given = {name.casefold() for name in survey.options.units}
    if not given or "unit" in survey.columns or not survey.table.amounts:
        return survey
    others = Seen(pool, survey, Reading()).sample.others
    found = [header for header, values in others.items() if values.str.casefold().isin(given).any()][:1]

    def with_unit(layout: Layout) -> Match:
        unit = {"unit": layout.headers.index(found[0])} if set(found) & set(layout.headers) else {}
        return replace(layout.match, positions=layout.match.positions | unit)

    return survey.rematched(with_unit)


def read_keyed(survey: Survey, known: Known) -> tuple[Partitions[pd.DataFrame], Reading]:
    """The rows of a further table, with keys that meet the known ones.

    Quantities get one row for each key.
    """
    pool, count, table = known.items.pool, len(known.items), survey.table
    survey = _with_unit_column(pool, survey)
    rows, reading = read_frames(pool, survey, count)
    seen = Seen(pool, survey, reading)
    if table.amounts or table.narrowing:
        refuse_unread_keys(seen, known)
    rows, notes = met(seen, rows, known)
    counts = rows.collect(count_repeated, table) if table.amounts and table.key else []
    if any(repeated for _, repeated, _ in counts):
        wide = survey.rematched(_carrying_the_rest)
        if any(layout.match.carried for layout in wide.layouts):
            rows = met(seen, _scanned(pool, wide, count)[0], known)[0]
        rows, reading.merges, doubts = merged(seen, rows, counts)
        notes += doubts
    notes += ["it has no rows, so nothing of it is used"] * (not reading.rows)
    reading.notes |= {f"{survey.location}: {note}" for note in notes}
    return rows, reading


def read_whole(
    tables: Tables, table: Table, known: Known | None = None
) -> tuple[pd.DataFrame, Survey, Reading]:
    """A table that is small enough for the driver, with all of its contract's columns."""
    looked = tables.survey(table)
    frames, reading = read_keyed(looked, known) if known else read_frames(tables.pool, looked, 1)
    return with_all_columns(join_frames(frames.fetch()), table), looked, reading


def with_all_columns(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    return frame.assign(
        **{
            column.name: pd.Series(index=frame.index, dtype=_dtype(column))
            for column in table.columns
            if column.name not in frame
        }
    )
