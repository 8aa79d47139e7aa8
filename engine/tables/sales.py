"""Reads the sales on the workers, and sends each row to the partition of its SKU."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Flags, Integers, Numbers
from fillpoint.engine.partitions import Partitions, Pool, join_frames, split_frame, split_reports, text_hashes
from fillpoint.engine.sales import LAST_DAY, OUT_OF_STOCK, PROMOTION, History
from fillpoint.engine.tables.blocks import SalesBlock, join_blocks, narrowed, split_by_sku, thinned_before
from fillpoint.engine.tables.caching import Cache, Scanned, load_scanned, sales_name, store_scanned
from fillpoint.engine.tables.kinds import unit_factors
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.repeats import (
    Evidence,
    Verdict,
    Writes,
    add_evidence,
    gather_evidence,
    judge_repeats,
    note_repeats,
    shared_lines,
    without_repeats,
    writes_of,
)
from fillpoint.engine.tables.rows import ParsedRows, read_rows
from fillpoint.engine.tables.screening import screened
from fillpoint.engine.tables.survey import Survey, Task, rows_of
from fillpoint.engine.tables.totals import build_history
from fillpoint.schemas.options import ReadingOptions
from fillpoint.schemas.tables import KEYS

_MOST_LISTED = 10
_Pieces = tuple[list[SalesBlock], pd.DataFrame | None]
"""What one task has for one partition: its blocks, and any unreadable rows."""


class Sold(NamedTuple):
    """One partition's sales."""

    history: History
    faults: pd.DataFrame
    """The first few unreadable rows of each series, and in `faulty` the count that each stands for."""
    lines: pd.DataFrame | None = None
    """The rows of the days on which a series has several."""


def _count(rows: ParsedRows, good: Flags | slice, options: ReadingOptions) -> tuple[Reading, Numbers]:
    """Counts a batch of sales, and gives the quantities of its good rows in the stocked unit."""
    quantity = rows.signed_quantities(options)[good]
    reading = Reading.of(rows, good, quantity)
    if units := rows.texts.get("unit"):
        quantity = quantity * unit_factors(units.distinct, options).take(units.codes[good])
    reading.positive_rows = int(np.count_nonzero(quantity > 0))
    reading.negative_rows = int(np.count_nonzero(quantity < 0))
    stores = rows.texts["store"]
    reading.without_store = int(np.count_nonzero(stores.where(stores.distinct == "") & rows.is_data))
    reading.files[rows.layout.number].counted_units = float(quantity.sum())
    return reading, quantity


def _block(
    rows: ParsedRows, chosen: Flags | slice | Integers, quantity: Numbers, flags: Integers | None
) -> SalesBlock:
    """Packs the chosen rows of a batch into a block."""
    store = rows.texts["store"]
    sku = rows.texts["sku"]
    orders = rows.texts.get("order")
    order = orders and text_hashes(orders.distinct).astype(np.uint16).take(orders.codes[chosen])
    day = rows.cells["date"].values[chosen].astype(np.uint16)
    files = ((rows.layout.number, len(quantity)),)
    return SalesBlock(
        store.distinct,
        sku.distinct,
        store.codes[chosen],
        sku.codes[chosen],
        day,
        narrowed(quantity),
        flags,
        order,
        files,
    )


def _blocks_of(rows: ParsedRows, options: ReadingOptions) -> tuple[list[SalesBlock], Reading]:
    """Turns a batch of sales into blocks, and counts what was read."""
    is_good = rows.is_data.copy()
    faulty = rows.faults.index.to_numpy()
    is_good[faulty] = rows.faults.str.endswith("true or false")  # a sale still counts without its flag
    good = slice(None) if is_good.all() else is_good
    flags = None
    for name, bit, marked_by in (("in_stock", OUT_OF_STOCK, 0), ("promo", PROMOTION, 1)):
        if name in rows.cells:
            marked = (rows.cells[name].values[good] == marked_by) * np.uint8(bit)
            flags = marked if flags is None else flags | marked
    reading, quantity = _count(rows, good, options)
    blocks = [_block(rows, good, quantity, flags)]
    on_day = np.bincount(blocks[0].day)
    days = np.flatnonzero(on_day)
    reading.files[rows.layout.number].rows_on_day.update(
        dict(zip(days.tolist(), on_day[days].tolist(), strict=True))
    )
    # A day with an unreadable quantity sold at least its other rows, just as one that sold out did.
    days = rows.cells["date"].values[faulty]
    is_unknown = (
        rows.faults.str.contains(": quantity is '", regex=False).to_numpy(bool)
        & (days >= 0)
        & (days <= LAST_DAY)
    )
    if len(unknown := faulty[is_unknown]):
        blocks.append(
            _block(rows, unknown, np.zeros(len(unknown)), np.full(len(unknown), OUT_OF_STOCK, np.uint8))
        )
    return blocks, reading


def _listed(rows: ParsedRows) -> pd.DataFrame:
    faults = rows.keys(rows.faults.index.to_numpy()).assign(fault=rows.faults)
    by_series = faults.groupby(KEYS)["fault"]
    count = by_series.transform("size")
    return faults.assign(faulty=count / np.minimum(count, _MOST_LISTED))[by_series.cumcount() < _MOST_LISTED]


def _scan_files(files: Task, options: ReadingOptions, count: int, start: int) -> Scanned:
    """Reads some files of sales, and cuts their rows into a block for each partition."""
    blocks, faults, reading = [], [], Reading()
    for layout, pieces in files:
        for rows in read_rows(layout, pieces, options):
            of_batch, counted = _blocks_of(rows, options)
            blocks += [thinned_before(block, start) for block in of_batch]
            reading.add(counted)
            faults += [_listed(rows)] if len(rows.faults) else []
    return Scanned(split_by_sku(join_blocks(blocks), count), pd.concat(faults) if faults else None, reading)


def _is_whole(scanned: Scanned, start: int) -> bool:
    """Tells whether no row lies before `start`. Those are thinned out, so they differ from week to week."""
    return all(block.day.min(initial=LAST_DAY) >= start for block in scanned.blocks)


def _scan_kept(
    file: Task, name: str, cache: Cache, options: ReadingOptions, count: int, start: int
) -> Scanned:
    """Takes one file from the cache, or else reads it and keeps it there."""
    scanned = load_scanned(cache, name, file[0][0].number)
    if scanned and _is_whole(scanned, start):
        scanned.reading.rows_from_cache = scanned.reading.rows
    elif _is_whole(scanned := _scan_files(file, options, count, start), start):
        scanned.reading.entries.add(name)
        store_scanned(cache, name, scanned)
    return scanned


def _scan_sales(
    task: Task, options: ReadingOptions, count: int, start: int, cache: Cache | None
) -> tuple[list[_Pieces], Reading]:
    """Reads a task's files, and gives each partition's pieces. Files without an entry are read together."""
    scans, reading = [], Reading()
    for name, group in groupby(task, lambda file: cache and sales_name(file[0], file[1], options, count)):
        if cache and isinstance(name, str):
            scans += [_scan_kept([file], name, cache, options, count, start) for file in group]
        else:
            scans.append(_scan_files(list(group), options, count, start))
    for scanned in scans:
        reading.add(scanned.reading)
    faults = [scanned.faults for scanned in scans if scanned.faults is not None]
    own_faults = split_frame(pd.concat(faults), count) if faults else [None] * count
    return [([scanned.blocks[at] for scanned in scans], own_faults[at]) for at in range(count)], reading


def _join_sales(pieces: list[_Pieces], start: int) -> Sold:
    none = pd.DataFrame(columns=[*KEYS, "fault"], dtype="str").assign(faulty=0.0)
    faults = join_frames([none, *(faults for _, faults in pieces if faults is not None)])
    block = join_blocks([block for blocks, _ in pieces for block in blocks])
    history = build_history(block)
    return Sold(history, faults, shared_lines(block, history, start))


def nothing_sold(_: object = None) -> Sold:
    return _join_sales([], 0)


def _has_lines(sold: Sold) -> bool:
    return sold.lines is not None


def _evidence(sold: Sold, writes: Writes) -> Evidence:
    return gather_evidence(sold.history, sold.lines, writes)


def _counted_once(sold: Sold, verdict: Verdict) -> tuple[Sold, pd.DataFrame]:
    history, dropped = without_repeats(sold.history, sold.lines, verdict)
    return Sold(history, sold.faults), dropped


def read_sales(
    pool: Pool, survey: Survey, span: tuple[int, int | None], count: int
) -> tuple[Partitions[Sold], Reading]:
    """The pieces that may hold a day of `span`, in `count` partitions."""
    tasks, start = survey.tasks(*span), span[0]
    pieces, readings = split_reports(
        survey.scan(pool, _scan_sales, tasks, count, start, survey.cache), [rows_of([task]) for task in tasks]
    )
    reading, findings = screened(pool, survey, readings)
    for note, sign in findings:
        if sign:
            return read_sales(pool, survey.with_sign(sign, note), span, count)
    sold = pieces.regroup(count, _join_sales, start)
    del pieces  # frees them on the workers as the partitions take them up
    if survey.options.overlap != "add" and any(sold.collect(_has_lines)):
        writes = writes_of(survey, reading, start)
        verdict = judge_repeats(sold.map(_evidence, writes).reduce(add_evidence), writes, survey)
        sold, dropped = sold.step(_counted_once, verdict)
        note_repeats(verdict, pd.concat(dropped).groupby(level=0).sum(), reading, survey)
    return sold, reading
