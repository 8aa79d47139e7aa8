"""Leaves one row for each key of a table of quantities: the latest, or the sum of its parts."""

import re

import numpy as np
import pandas as pd

from fillpoint.engine.items import labels
from fillpoint.engine.numerics import Flags, Floats
from fillpoint.engine.partitions import Partitions, join_frames, key_fractions, key_hashes
from fillpoint.engine.tables.dates import days_in, holds_dates, times_of_day
from fillpoint.engine.tables.numbers import AmbiguousError
from fillpoint.engine.tables.repeated_keys import COPY, Merge, judge_rows
from fillpoint.engine.tables.samples import Seen
from fillpoint.schemas.errors import named
from fillpoint.schemas.tables import KEYS, Table

_SAMPLE_ROWS = 50_000


def _key(rows: pd.DataFrame, table: Table) -> list[str]:
    return [name for name in table.key if name in rows]


def _is_merged(rows: pd.DataFrame) -> Flags:
    """Marks the rows that are merged where they share a key.

    Firm orders are free to repeat each other, and a row with a fault stays as it is, to be listed.
    """
    return np.asarray(rows["fault"].isna() & (labels(rows, "kind").str.casefold() != "extra"))


def _is_repeated(rows: pd.DataFrame, table: Table) -> Flags:
    is_repeated = np.zeros(len(rows), bool)
    if table.key == tuple(KEYS) and pd.Index(key_hashes(rows)).is_unique:  # the usual case, and quick to see
        return is_repeated
    is_merged = _is_merged(rows)
    is_repeated[is_merged] = rows[is_merged].duplicated(_key(rows, table), keep=False)
    return is_repeated


def count_repeated(rows: pd.DataFrame, table: Table) -> tuple[int, int, float]:
    """The rows, those that share their key, and the least key fraction among those."""
    if not (is_repeated := _is_repeated(rows, table)).any():
        return len(rows), 0, 1.0
    return len(rows), int(is_repeated.sum()), key_fractions(rows[is_repeated]).min()


def _sample(rows: pd.DataFrame, table: Table, share: float, repeated_share: float) -> pd.DataFrame:
    fraction = key_fractions(rows)
    is_drawn = (fraction <= share) | (_is_repeated(rows, table) & (fraction <= repeated_share))
    return rows[is_drawn & _is_merged(rows)]


def _moments(texts: pd.Series, order: str | None) -> Floats:
    """Sorts dates with their times, and versions by their number. Other texts are all equal."""
    texts = texts.fillna("").astype("str")
    if holds_dates(texts):
        return np.nan_to_num(days_in(texts, order)) + times_of_day(texts)
    if times_of_day(texts).any():
        return times_of_day(texts)
    return np.asarray(texts.str.extract(r"([0-9]+)\D*$")[0].astype(float).fillna(0))


def _merged(
    rows: pd.DataFrame, table: Table, merge: Merge, order: str | None, is_newest_first: bool
) -> pd.DataFrame:
    """Makes one row of those that share a key, by adding them up or by keeping the latest."""
    key, carried = _key(rows, table), [name for name in rows if name.startswith("#")]
    if table.untold == "last":
        rows = rows.assign(moment=times_of_day(rows[merge.as_of]) if merge.as_of else 0.0)
        rows = rows[::-1] if is_newest_first else rows
        rows = rows.sort_values("moment", kind="stable").drop(columns="moment")
        rows = rows[~rows.duplicated([*key, *merge.parts], keep="last") | ~_is_merged(rows)]
    elif merge.as_of and len(rows):
        moment = pd.Series(_moments(rows[merge.as_of], order), rows.index)
        latest = moment.groupby(rows.groupby(key, dropna=False).ngroup()).transform("max")
        is_listed = np.floor(moment) == np.floor(moment).groupby(rows["store"]).transform("max")
        is_firm = labels(rows, "kind").str.casefold() == "extra"
        rows = rows[((moment == latest) & (is_listed | (not merge.is_snapshot))) | is_firm]
    rows, apart = rows[_is_merged(rows)], rows[~_is_merged(rows)]
    rows = rows.assign(**{COPY: rows.groupby([*key, *merge.parts], dropna=False).cumcount()})
    rows = rows.assign(
        **{
            name: rows[name].mask(rows.duplicated([*key, *per]), 0.0)
            for name, per in merge.stated_per.items()
        }
    )
    by = [*key, *rows.filter(["expiry_date"]), *[COPY] * (table.untold == "keep")]
    amounts = list(rows.filter(table.amounts))
    groups = rows.groupby(by, dropna=False)[amounts]
    rows = rows.assign(**groups.transform("sum").where(groups.transform("count") > 0)).drop_duplicates(by)
    return pd.concat([rows.drop(columns=COPY), apart]).drop(columns=carried).sort_index()


def _refuse_several_files(seen: Seen, sample: pd.DataFrame, merge: Merge) -> None:
    """Stops if several files of stock list one series, as they may be of several places or days."""
    write = sample["source_file"].map({own.label: own.write or own.label for own in seen.survey.layouts})
    told = sample[[*_key(sample, seen.survey.table), *merge.parts, *filter(None, [merge.as_of])]]
    if (
        seen.survey.options.overlap != "add"
        and not seen.survey.frames
        and told.assign(write=write).duplicated().sum() < told.duplicated().sum()
    ):
        raise seen.stop(
            f"several files list the same series ({named(sorted(set(sample['source_file'])))}). If they are "
            f"of "
            "several days, give the latest file alone. If they add up, add: --overlap add"
        )


def merged(
    seen: Seen, rows: Partitions[pd.DataFrame], counts: list[tuple[int, int, float]]
) -> tuple[Partitions[pd.DataFrame], list[str], list[str]]:
    """Merges the rows into one for each key and any expiry date. Also says what was done, and warns.

    `counts` are those of `count_repeated`.
    """
    table, layout = seen.survey.table, seen.survey.layouts[0]
    total, repeated = (sum(count[at] for count in counts) for at in (0, 1))
    shares = _SAMPLE_ROWS / total, max(_SAMPLE_ROWS / repeated, min(count[2] for count in counts))
    sample = join_frames(rows.collect(_sample, table, *shares)).sort_values(["source_file", "source_row"])
    sample = sample.fillna({name: "" for name in sample if name.startswith("#")})
    merge = judge_rows(seen, sample)

    def headers(columns: list[str]) -> str:
        return " and ".join(repr(name[1:] if name[0] == "#" else layout.header_of(name)) for name in columns)

    if table.untold == "add":
        _refuse_several_files(seen, sample, merge)
    if merge.as_of and table.untold != "last":
        try:
            moments = pd.Series(_moments(sample[merge.as_of], layout.date_order))
        except AmbiguousError as doubt:
            raise seen.stop(f"in the column {headers([merge.as_of])}, {doubt}") from None
        if moments.nunique() == 1 < (versions := sample[merge.as_of].fillna("")).nunique():
            flag = seen.where(
                re.sub("^#", "", layout.header_of(merge.as_of) or merge.as_of), [versions.iloc[-1]]
            )
            raise seen.stop(
                f"the column {headers([merge.as_of])} does not show which row is the latest. Choose, as "
                f"with: {flag}"
            )
    steps = (
        sample.groupby(["source_file", "store", "sku"])["date"].diff() if "date" in sample else np.zeros(0)
    )
    is_newest_first = bool(np.sum(steps < 0) > np.sum(steps > 0))
    done, doubts = [], []
    if merge.as_of or (table.untold == "last" and not merge.parts):
        order = headers([merge.as_of]) if merge.as_of else "their order in the file"
        done.append(f"of a series' several rows, the latest by {order} counts")
        doubts += done * (table.untold != "last" and merge.as_of != "as_of")
    if merge.parts:
        done.append(f"the rows of a series add up over {headers(merge.parts)}")
    if merge.guessed:
        flags = " ".join(seen.where(name[1:], ["*"]) for name in merge.guessed)
        doubts.append(
            f"{headers(merge.guessed)} looks like a label of bins, lots or orders, so a series' rows add up. "
            f"Confirm that with {flags}"
        )
    if merge.stated_per:
        doubts.append(
            f"{headers(sorted(merge.stated_per))} stands again on each row of a series, so it counts once"
        )
    elif table.untold == "add" and not merge.parts and not merge.as_of:
        doubts.append("no column tells the several rows of a series apart; they add up")
    return rows.map(_merged, table, merge, layout.date_order, is_newest_first), done, doubts
