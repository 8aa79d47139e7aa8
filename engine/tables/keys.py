"""Makes the stores and SKUs of a further table meet those that are planned."""

import itertools
import shlex
from collections.abc import Collection, Mapping
from typing import NamedTuple

import pandas as pd

from fillpoint.engine.partitions import Partitions, join_frames, split_frame
from fillpoint.engine.tables.codes import alike, bare_codes
from fillpoint.engine.tables.samples import Seen
from fillpoint.schemas.errors import named
from fillpoint.schemas.tables import KEYS


class Known(NamedTuple):
    """What the keys of a table must meet."""

    items: Partitions[pd.DataFrame]
    """With a column `sku`."""
    names: Mapping[str, Collection[str]]
    """The values of `store`, and of any `supplier` and `group`. A lone store may be named by a blank."""
    spellings: Mapping[str, str] = {}
    """Of the stores that the sales spell in several ways."""


def respellings(known: Collection[str], codes: Collection[str]) -> dict[str, str]:
    """Maps each code that differs from just one known code by its label, case, spacing or zeros."""
    if set(codes) <= {"", *known}:
        return {}
    ours, theirs = (pd.Series(sorted(set(own) - {""}), dtype="str") for own in (known, codes))
    by_likeness = ours.set_axis(alike(bare_codes(ours)))
    by_likeness = by_likeness[~by_likeness.index.duplicated(keep=False)]
    theirs = theirs[~theirs.isin(ours)]
    bare = bare_codes(theirs)
    found = bare.where(bare.isin(ours), alike(bare).map(by_likeness))
    return dict(zip(theirs[found.notna()], found.dropna(), strict=True))


def _unknown_skus(rows: pd.DataFrame, items: pd.DataFrame) -> list[str]:
    skus = pd.Series(rows["sku"].unique())
    return list(skus[~skus.isin(items["sku"].unique()) & (skus != "")])


def _respelt_skus(items: pd.DataFrame, rows: pd.DataFrame, unknown: list[str]) -> list[tuple[str, str, bool]]:
    """Gives each unknown code's SKU, and whether the table has both, which may be different goods."""
    present = set(rows["sku"].unique())
    found = respellings(items["sku"].unique(), unknown).items()
    return [(code, sku, sku in present and code.casefold() != sku.casefold()) for code, sku in found]


def _renamed(rows: pd.DataFrame, names: dict[str, dict[str, str]]) -> pd.DataFrame:
    return rows.assign(
        **{key: rows[key].map(own).fillna(rows[key]).astype("str") for key, own in names.items() if own}
    )


def _shares_a_sku(rows: pd.DataFrame) -> bool:
    return bool(rows.loc[rows["store"] != "", KEYS].drop_duplicates()["sku"].duplicated().any())


def refuse_unread_keys(seen: Seen, known: Known) -> None:
    """Stops if an unread column names stores, suppliers or groups, and no column is read as such."""
    table = seen.survey.table
    for name in sorted(set(known.names) & set(table.names) - seen.survey.columns):
        is_declined = any(
            seen.survey.options.columns.get(own) == "" for own in (name, f"{table.name}.{name}")
        )
        if is_declined or len(known.names[name]) < 2:
            continue
        ours = alike(pd.Series(list(known.names[name]), dtype="str"))
        for header, values in seen.sample.others.items():
            filled = values[values != ""]
            is_word = filled.str.contains(r"[^\d.,]").any() or filled.nunique() > 1
            if is_word and alike(filled).isin(ours).mean() > 0.5:
                raise seen.stop(
                    f"the column {header!r} is not read, but names {name}s, such as {filled.iloc[0]!r}.\n"
                    f"If a row is for that {name}, add: --columns "
                    f"{shlex.quote(f'{table.name}.{name}={header}')}\n"
                    f"If every row is for all, add: --columns {table.name}.{name}="
                )


def met(
    seen: Seen, rows: Partitions[pd.DataFrame], known: Known
) -> tuple[Partitions[pd.DataFrame], list[str]]:
    """The rows with their keys spelt as the known ones are, and warnings."""
    table, stores, theirs = seen.survey.table, known.names["store"], seen.reading.stores
    names = {"store": respellings(stores, theirs) | dict(known.spellings), "sku": {}}
    if unknown := list(itertools.chain(*rows.collect(_unknown_skus, beside=[known.items]))):
        found = pd.DataFrame(
            itertools.chain(*known.items.collect(_respelt_skus, unknown, beside=[rows])),
            columns=["code", "sku", "is_doubtful"],
        )
        found = found[~found["code"].duplicated(keep=False) & found["is_doubtful"].eq(False)]
        names["sku"] = dict(zip(found["code"], found["sku"], strict=True))
    read_as = sorted(
        f"{code!r} as {own!r}"
        for spellings in names.values()
        for code, own in spellings.items()
        if not code.startswith(f"[{own}]") and code not in known.spellings
    )
    if names["sku"]:  # a SKU's code says which partition it belongs to
        rows = rows.map(_renamed, names).map(split_frame, len(rows)).regroup(len(rows), join_frames)
    elif names["store"]:
        rows = rows.map(_renamed, names)
    if set(stores) == {""} and theirs - {""}:
        if table.amounts and any(rows.collect(_shares_a_sku)):
            header = seen.survey.layouts[0].header_of("store") or "store"
            raise seen.stop(
                f"the column {header!r} is read as the store and names several ({named(sorted(theirs))}), "
                f"but "
                f"the plan names none.\nIf they are places in one store, add: --columns {table.name}.store=\n"
                f"To choose one, add: {seen.where(header, [max(theirs)])}"
            )
        rows = rows.map(_renamed, {"store": dict.fromkeys(theirs, "")})
    return rows, [f"codes are spelt otherwise than in the items; it reads {named(read_as)}"] * bool(read_as)
