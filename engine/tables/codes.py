"""Moves history to the SKU that is stocked, and to one spelling of each store."""

import itertools
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows
from fillpoint.engine.partitions import Keyed, Partitions, join_frames, split_frame
from fillpoint.engine.sales import NEVER, History
from fillpoint.engine.tables.blocks import SalesBlock, block_of, join_blocks, split_by_sku
from fillpoint.engine.tables.sales import Sold
from fillpoint.engine.tables.totals import build_history
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.tables import KEYS

_LABELLED = r"^\[([^\]]+)\] .*$"
_LONGEST_CHAIN = 100
_LINK_COLUMNS = [*KEYS, "counts_as", "factor"]


class Recoding(NamedTuple):
    stores: dict[str, str]
    strips_labels: bool
    """Whether `[A-100] Oak shelf` is A-100."""
    links: pd.DataFrame
    """With a blank store for all."""


def bare_codes(skus: pd.Series) -> pd.Series:
    return skus.str.replace(_LABELLED, r"\1", regex=True)


def alike(codes: pd.Series) -> pd.Series:
    """Equal for codes that differ only by case, width, spacing, leading zeros or a spreadsheet's .0"""
    return (
        codes.str.normalize("NFKC")
        .str.casefold()
        .str.replace(r"\.0*$|[\s_-]+", "", regex=True)
        .str.lstrip("0")
    )


def has_sold(sold: Sold, skus: set[str]) -> bool:
    return bool(
        bare_codes(pd.Series(sold.history.series.sku))
        .isin(bare_codes(pd.Series(list(skus), dtype="str")))
        .any()
    )


def _labelled(rows: Keyed) -> set[str]:
    skus = pd.Series(rows.sku.unique())
    return set(skus[skus.str.match(_LABELLED)])


def _replacements(items: pd.DataFrame) -> pd.DataFrame:
    """What `replaced_by` says, as links."""
    replaced = (
        items[[*KEYS, "replaced_by"]].dropna().astype("str").rename(columns={"replaced_by": "counts_as"})
    )
    return replaced[replaced["counts_as"] != replaced["sku"]].assign(factor=1.0)


def _survey(sold: Sold, items: pd.DataFrame) -> tuple[pd.Series, bool, bool, list[pd.DataFrame]]:
    """Rows by store; whether any SKU has a label; whether one has it in both tables; and the replacements."""
    series, entries = sold.history.series, sold.history.entries
    in_sales = _labelled(series)
    in_items = _labelled(items)
    return (
        pd.Series(entries.end - entries.begin).groupby(series.store).sum(),
        bool(in_sales or in_items),
        not in_sales.isdisjoint(in_items),
        [_replacements(items)] if "replaced_by" in items else [],
    )


def _trade_together(sold: Sold, stores: list[str]) -> bool:
    rows = np.flatnonzero(sold.history.series.store.isin(stores))
    block = block_of(sold.history, rows, sold.history.series[rows].frame())
    return bool(pd.Index(block.sku.astype(np.int64) << 16 | block.day).has_duplicates)


def _spellings(sold: Partitions[Sold], rows: pd.Series, item_stores: set[str]) -> dict[str, str]:
    """Maps the other spellings of each store to one.

    The items' spelling wins, else the most used. Stores that differ by more than case may be two.
    """
    names = pd.Series(sorted({*rows.index, *item_stores} - {""}), dtype="str")
    joined: dict[str, str] = {}
    for _, group in names[alike(names).duplicated(keep=False)].groupby(alike(names)):
        are_one = group.str.casefold().nunique() == 1 or not any(sold.collect(_trade_together, list(group)))
        for _, spellings in group.groupby(alike(group) if are_one else group.str.casefold()):
            if len(listed := item_stores & set(spellings)) < 2:
                chosen = next(iter(listed), None) or max(spellings, key=lambda name: rows.get(name, 0))
                joined |= {name: chosen for name in spellings if name != chosen}
    return joined


def _checked_links(links: pd.DataFrame) -> pd.DataFrame:
    """Gives the links back, unless they form a cycle or too long a chain."""
    graph: TopologicalSorter[str] = TopologicalSorter()
    for sku, target in links[["sku", "counts_as"]].drop_duplicates().itertuples(index=False):
        graph.add(target, sku)
    try:
        graph.prepare()
    except CycleError as cycle:
        raise InputError(
            f"the links and replaced_by form a cycle, {' to '.join(map(repr, cycle.args[1]))}; remove "
            f"one of these steps"
        ) from None
    for steps in itertools.count():
        if not (ready := graph.get_ready()):
            break
        if steps > _LONGEST_CHAIN:
            raise InputError(
                f"the links and replaced_by that lead to {min(ready)!r} are over the limit of "
                f"{_LONGEST_CHAIN} "
                "steps; link each SKU to the one that is stocked"
            )
        graph.done(*ready)
    return links


def _targets(keys: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Follows the links from each of `keys` to its ends. A store's own link overrides one for all stores."""
    keys = keys.assign(row=np.arange(len(keys)), share=1.0)
    done = []
    while len(keys):
        keys = keys.assign(at=np.arange(len(keys)))
        by_store = keys.merge(links[links["store"] != ""], on=KEYS)
        general = keys[~keys["at"].isin(by_store["at"])].merge(
            links[links["store"] == ""].drop(columns="store"), on="sku"
        )
        steps = pd.concat([by_store, general])
        done.append(keys[~keys["at"].isin(steps["at"])])
        keys = steps.assign(sku=steps["counts_as"], share=steps["share"] * steps["factor"])
        # Paths that meet go on as one, or their number would double at every fork.
        keys = keys.groupby([*KEYS, "row"], as_index=False, sort=False)[["share"]].sum()
    return pd.concat(done) if done else keys


def _renamed(frame: pd.DataFrame, recoding: Recoding) -> pd.DataFrame:
    skus = bare_codes(frame["sku"]) if recoding.strips_labels else frame["sku"]
    return frame.assign(store=frame["store"].replace(recoding.stores), sku=skus)


def _send(sold: Sold, recoding: Recoding, count: int) -> list[tuple[SalesBlock, pd.DataFrame, pd.DataFrame]]:
    """Counts a partition's sales under their new codes, and cuts them by their new partition."""
    keys = _renamed(sold.history.series.frame(), recoding)
    targets = _targets(keys, recoding.links)
    rows = targets["row"].to_numpy()
    is_moved = targets["sku"].to_numpy() != keys["sku"].to_numpy()[targets["row"]]
    staying, moved = (
        block_of(sold.history, rows[part], targets[part], targets["share"].to_numpy()[part])
        for part in (~is_moved, is_moved)
    )
    # An old code is out of stock for ever, which says nothing of its successor.
    moved = moved.rows(np.flatnonzero(moved.quantity))
    emptied = keys.take(np.unique(rows[is_moved]))
    faults = _renamed(sold.faults, recoding)
    return list(
        zip(
            split_by_sku(join_blocks([staying, moved]), count),
            split_frame(faults, count),
            split_frame(emptied, count),
            strict=True,
        )
    )


def _receive(
    pieces: list[tuple[SalesBlock, pd.DataFrame, pd.DataFrame]],
) -> tuple[History, pd.DataFrame, pd.DataFrame]:
    blocks, faults, emptied = map(list, zip(*pieces, strict=True))
    return build_history(join_blocks(blocks)), join_frames(faults), join_frames(emptied)


def _with_emptied(
    received: tuple[History, pd.DataFrame, pd.DataFrame], items: pd.DataFrame, links: pd.DataFrame
) -> Sold:
    """Keeps a linked SKU that has an item row as a series without sales, so that its level is set to 0."""
    history, faults, emptied = received
    emptied = emptied[emptied["sku"].isin(items["sku"])].drop_duplicates()
    unsold = Rows(emptied).changed(first_row=0, first_sale=NEVER, first_fraction=NEVER)
    series = Rows.joined([history.series, unsold])
    begin, end = (np.pad(bound, (0, len(emptied))) for bound in history.entries[:2])
    return Sold(
        History(series, history.entries._replace(begin=begin, end=end)),
        faults[~faults["sku"].isin(links["sku"]) | faults["sku"].isin(items["sku"])],
    )


def _stopped(items: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Marks with `replaced_by` each row whose sales go to another SKU."""
    general = links[links["store"] == ""].drop_duplicates("sku").set_index("sku")["counts_as"]
    stated = items.get("replaced_by", pd.Series(index=items.index, dtype="str"))
    return items.assign(
        replaced_by=stated.where(stated != items["sku"]).fillna(items["sku"].map(general)).astype("str")
    )


def _split_bare(items: pd.DataFrame, count: int) -> list[pd.DataFrame]:
    return split_frame(items.assign(sku=bare_codes(items["sku"])), count)


def recode(
    sold: Partitions[Sold], items: Partitions[pd.DataFrame], item_stores: set[str], links: pd.DataFrame | None
) -> tuple[Partitions[Sold], Partitions[pd.DataFrame], Recoding]:
    """Joins other spellings of a store or SKU, and moves linked SKUs' sales to what they count as."""
    rows, labelled, in_both, replaced = zip(*sold.collect(_survey, beside=[items]), strict=True)
    stores = _spellings(sold, pd.concat(rows).groupby(level=0).sum(), item_stores)
    given = (
        [] if links is None else [links.assign(store="", factor=links["factor"].fillna(1.0))[_LINK_COLUMNS]]
    )
    frames = [*given, *itertools.chain(*replaced)] or [pd.DataFrame(columns=_LINK_COLUMNS)]
    every = pd.concat(frames).astype({"store": "str", "sku": "str", "counts_as": "str", "factor": float})
    strips = any(labelled) and not any(in_both)
    if strips:
        every = every.assign(sku=bare_codes(every["sku"]), counts_as=bare_codes(every["counts_as"]))
        items = items.map(_split_bare, len(items)).regroup(len(items), join_frames)
    if set(pd.concat(rows).index) == {""}:
        every = every.assign(store="")
    recoding = Recoding(stores, strips, _checked_links(every.drop_duplicates([*KEYS, "counts_as"])))
    if stores or strips or len(every):
        received = sold.map(_send, recoding, len(sold)).regroup(len(sold), _receive)
        sold = received.map(_with_emptied, recoding.links, beside=[items])
    return sold, items.map(_stopped, recoding.links) if len(every) else items, recoding
