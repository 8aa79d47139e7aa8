"""Rows of sales in their most compact form, on their way to the partition of their SKU."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Floats, Integers, Numbers
from fillpoint.engine.partitions import Weighed, sku_partitions
from fillpoint.engine.sales import History
from fillpoint.engine.tables.shuffling import count_codes, dealt, looked_up
from fillpoint.schemas.tables import KEYS


@dataclass(frozen=True)
class SalesBlock(Weighed):
    stores: pd.Index
    skus: pd.Index
    store: Integers
    sku: Integers
    """Positions in `stores` and `skus`."""
    day: Integers
    quantity: Numbers
    flags: Integers | None = None
    order: Integers | None = None
    """A hash of each row's order number."""
    files: tuple[tuple[int, int], ...] = ()
    """The rows lie file after file: the number of each, and where its rows end."""

    def rows(self, chosen: Integers) -> "SalesBlock":
        """Gives the block of the `chosen` rows, which must keep the files in their order."""
        flags, order = (None if column is None else column[chosen] for column in (self.flags, self.order))
        store, sku, day, quantity = (
            column[chosen] for column in (self.store, self.sku, self.day, self.quantity)
        )
        ends = np.searchsorted(chosen, [end for _, end in self.files]).tolist()
        files = tuple((number, end) for (number, _), end in zip(self.files, ends, strict=True))
        return SalesBlock(self.stores, self.skus, store, sku, day, quantity, flags, order, files)

    def file_of(self, rows: Integers) -> Integers:
        numbers, ends = np.array(self.files).T
        return np.asarray(numbers[np.searchsorted(ends, rows, side="right")])


def no_sales() -> SalesBlock:
    names = pd.Index([], dtype="str")
    codes = np.zeros(0, np.uint8)
    return SalesBlock(names, names, codes, codes, np.zeros(0, np.uint16), np.zeros(0, np.int16))


def narrowed(quantity: Numbers) -> Numbers:
    """Stores quantities in two bytes each, where that loses nothing."""
    with np.errstate(invalid="ignore"):
        small = quantity.astype(np.int16)
    return small if np.array_equal(small, quantity) else quantity.astype(np.float64, copy=False)


def _recoded(blocks: list[SalesBlock], names: str, codes: str) -> tuple[pd.Index, Integers]:
    """Gives the blocks' stores or SKUs one sorted list of names, and all rows their codes in it."""
    lists = [getattr(block, names) for block in blocks]
    new_codes, distinct = pd.factorize(lists[0].append(lists[1:]), sort=True)
    new_codes = new_codes.astype(np.min_scalar_type(len(distinct)))
    tables = np.split(new_codes, np.cumsum([len(share) for share in lists])[:-1])
    ends = np.cumsum([len(block.day) for block in blocks])
    recoded = np.empty(ends[-1], new_codes.dtype)
    for table, block, share in zip(tables, blocks, np.split(recoded, ends[:-1]), strict=True):
        looked_up(table, getattr(block, codes), share)
    return distinct, recoded


def _joined_if_any(blocks: list[SalesBlock], name: str) -> Integers | None:
    columns = [getattr(block, name) for block in blocks]
    if all(column is None for column in columns):
        return None
    return np.concatenate(
        [np.zeros(len(b.day), np.uint8) if c is None else c for b, c in zip(blocks, columns, strict=True)]
    )


def join_blocks(blocks: list[SalesBlock]) -> SalesBlock:
    """Joins blocks into one with sorted names. Rows keep their order."""
    blocks = blocks or [no_sales()]
    stores, store = _recoded(blocks, "stores", "store")
    skus, sku = _recoded(blocks, "skus", "sku")
    flags = _joined_if_any(blocks, "flags")
    order = _joined_if_any(blocks, "order")
    starts = np.cumsum([0] + [len(block.day) for block in blocks[:-1]]).tolist()
    files = tuple(
        (number, start + end)
        for start, block in zip(starts, blocks, strict=True)
        for number, end in block.files
    )
    day = np.concatenate([b.day for b in blocks])
    quantity = np.concatenate([b.quantity for b in blocks])
    return SalesBlock(stores, skus, store, sku, day, quantity, flags, order, files)


def series_keys(block: SalesBlock) -> Integers:
    return block.sku.astype(np.int64) * len(block.stores) + block.store


def thinned_before(block: SalesBlock, day: int) -> SalesBlock:
    """Keeps only one of each series' rows before `day`, which is enough to know that it sold by then."""
    is_old = block.day < day
    if not is_old.any():
        return block
    sales_first = np.concatenate(
        [np.flatnonzero(is_old & is_sale) for is_sale in (block.quantity > 0, block.quantity <= 0)]
    )
    is_repeat = pd.Index(series_keys(block)[sales_first]).duplicated()
    return block.rows(np.concatenate([sales_first[~is_repeat], np.flatnonzero(~is_old)]))


def split_by_sku(block: SalesBlock, count: int) -> list[SalesBlock]:
    """Cuts a block into `count` by SKU, so that a SKU's stores can borrow from each other."""
    if count == 1:
        return [block]
    home = sku_partitions(block.skus, count).astype(np.uint16)
    by_home = np.argsort(home, kind="stable")
    first_sku = np.searchsorted(home[by_home], np.arange(count + 1))
    own_code = np.empty(len(home), block.sku.dtype)
    own_code[by_home] = np.arange(len(home)) - first_sku[home[by_home]]
    row_home = looked_up(home, block.sku)
    numbers, ends = np.reshape(block.files, (-1, 2)).astype(np.intp).T
    by_file = np.cumsum([count_codes(own, count) for own in np.split(row_home, ends[:-1])], axis=0)
    first_row = np.append(0, by_file[-1].cumsum())
    columns = [
        None if own is None else dealt(own, row_home, first_row)
        for own in (
            block.store,
            looked_up(own_code, block.sku),
            block.day,
            block.quantity,
            block.flags,
            block.order,
        )
    ]

    def piece(number: int) -> SalesBlock:
        # It owns its rows, so that memory is freed as partitions take them up.
        rows: list[Any] = [
            None if column is None else column[first_row[number] : first_row[number + 1]].copy()
            for column in columns
        ]
        files = tuple(zip(numbers.tolist(), by_file[:, number].tolist(), strict=False))
        skus = block.skus[by_home[first_sku[number] : first_sku[number + 1]]]
        return replace(SalesBlock(block.stores, skus, *rows), files=files)

    return [piece(number) for number in range(count)]


def block_of(
    history: History, rows: Integers, keys: pd.DataFrame, factor: Floats | float = 1.0
) -> SalesBlock:
    """The entries of these series, which may repeat, under new keys."""
    entries = history.subset(rows).compacted().entries
    (store, stores), (sku, skus) = (pd.factorize(keys[key].astype("str")) for key in KEYS)
    owner = np.repeat(np.arange(len(rows)), entries.end - entries.begin)
    quantity = narrowed(entries.quantity * np.broadcast_to(factor, len(rows))[owner])
    return SalesBlock(stores, skus, store[owner], sku[owner], entries.day, quantity, entries.flags)
