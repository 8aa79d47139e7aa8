"""Rows that were sent twice. The evidence is added up over all partitions, so that none decides alone.

Two files repeat each other if most of the smaller one's rows, on the days that they share, have the other's
total for their series and day, or its order numbers. Two tills agree only by chance. Within a file, days
repeat if every line of a store is there the same number of times, more often in a row than chance explains.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fillpoint.engine.numerics import Integers
from fillpoint.engine.sales import History, date_of
from fillpoint.engine.tables.blocks import SalesBlock, narrowed, series_keys
from fillpoint.engine.tables.ledger import TWICE, Reading
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import named

_LEAST_AGREEMENT = 0.7
_SURPRISE_OF_AN_ORDER = 3.0
_PAIR = ["first", "second"]
_SAME_MINUTE = 60.0


class Evidence(NamedTuple):
    pairs: pd.DataFrame
    """By pair of files."""
    days: pd.DataFrame
    """By store and day: its `series`, how many are `doubled`, and the `times` that all lines are there."""


class Verdict(NamedTuple):
    repeated: pd.DataFrame
    """The pairs of files that count once."""
    added: pd.DataFrame
    days: pd.DataFrame
    """The days of stores whose lines are there several `times`."""
    rank: Integers
    """By file: higher for the later."""


def _owners(history: History) -> Integers:
    return np.repeat(np.arange(len(history.series)), history.entries.end - history.entries.begin)


def shared_lines(block: SalesBlock, history: History, start: int) -> pd.DataFrame | None:
    """`history` is the block's own totals."""
    if len(history.entries.day) == len(block.day):
        return None
    series = pd.factorize(series_keys(block), sort=True)[0]
    entry = np.searchsorted(_owners(history) << 16 | history.entries.day, series << 16 | block.day)
    counts = (block.quantity != 0) & (block.day >= start)
    rows = np.flatnonzero(counts & (np.bincount(entry, counts)[entry] > 1))
    columns = {
        "entry": entry[rows],
        "file": block.file_of(rows),
        "quantity": block.quantity[rows].astype(np.float64),
    }
    return (
        pd.DataFrame(columns | {"order": 0 if block.order is None else block.order[rows]})
        if len(rows)
        else None
    )


def _no_lines() -> pd.DataFrame:
    return pd.DataFrame({"entry": [0], "file": 0, "quantity": 0.0, "order": 0})[:0]


def _totals(lines: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return lines.groupby([*keys, "file"])["quantity"].agg(rows="size", units="sum").reset_index()


def _neighbours(totals: pd.DataFrame, keys: list[str]) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Every two rows with the same keys, a distance at a time, so that memory stays that of the rows."""
    group, rows = totals.groupby(keys).ngroup().to_numpy(), np.arange(len(totals))
    for distance in itertools.count(1):
        rows = rows[rows + distance < len(group)]
        rows = rows[group[rows] == group[rows + distance]]
        if not len(rows):
            return
        first, second = (totals.take(own).reset_index(names="at") for own in (rows, rows + distance))
        yield first, second


def _pair_sums(lines: pd.DataFrame) -> Iterator[pd.DataFrame]:
    for keys, own in ((["entry"], lines), (["entry", "order"], lines[lines["order"] > 0])):
        for first, second in _neighbours(_totals(own, keys), keys):
            agrees, rows = (
                np.isclose(first["units"], second["units"]),
                np.minimum(first["rows"], second["rows"]),
            )
            # Two independent counts with a mean of q are equal about once in sqrt(4 pi q).
            surprise = np.rint(5 * np.log(4 * np.pi * np.maximum(first["units"].abs(), 1)))
            sums = {"shared": 1, "equal": agrees, "equal_rows": rows * agrees, "tenths": surprise * agrees}
            if "order" in keys:
                sums = {"same_orders": rows * agrees}
            yield (
                pd.DataFrame({"first": first["file"], "second": second["file"], **sums}).groupby(_PAIR).sum()
            )


def _add_pairs(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    columns = [*_PAIR, "shared", "equal", "equal_rows", "tenths", "same_orders"]
    none = pd.DataFrame(columns=columns, dtype=np.int64).set_index(_PAIR)
    return pd.concat([none, *frames]).astype(np.float64).groupby(_PAIR).sum()


def _add_days(days: pd.DataFrame) -> pd.DataFrame:
    grouped = days.groupby(["store", "day"], observed=True)
    sums = grouped[["series", "doubled"]].sum().reset_index()
    times = np.zeros(len(sums), np.int64)
    np.gcd.at(times, grouped.ngroup().to_numpy(), days["times"].to_numpy())
    return sums.assign(times=times).astype({"store": "str"})


def _store_days(history: History, entry: Integers) -> pd.DataFrame:
    stores = history.series["store"].astype("category").take(_owners(history)[entry])
    return pd.DataFrame({"store": stores.array, "day": history.entries.day[entry].astype(np.int64)})


def gather_evidence(history: History, lines: pd.DataFrame | None) -> Evidence:
    lines = _no_lines() if lines is None else lines
    alike = lines.groupby(list(lines)).size()
    times = np.zeros(len(history.entries.day), np.int64)
    np.gcd.at(times, alike.index.get_level_values("entry").to_numpy(), alike.to_numpy())
    entry = np.flatnonzero(history.entries.quantity)
    days = _store_days(history, entry).assign(
        series=1, doubled=times[entry] > 1, times=np.maximum(times[entry], 1)
    )
    return Evidence(_add_pairs(_pair_sums(lines)), _add_days(days))


def add_evidence(parts: list[Evidence]) -> Evidence:
    return Evidence(
        _add_pairs(part.pairs for part in parts), _add_days(pd.concat([part.days for part in parts]))
    )


def _repeated_days(days: pd.DataFrame) -> pd.DataFrame:
    usual = days[days["times"] == 1]
    chance = (usual["doubled"].sum() + 1) / (usual["series"].sum() + 2)
    run = (days[["store", "times"]] != days[["store", "times"]].shift()).any(axis=1).cumsum()
    surprise = -math.log(max(chance, 0.1)) * days.groupby(run)["series"].transform("sum")
    return days[(days["times"] > 1) & (surprise > math.log(1000 * max(len(days), 1)))]


def _ranks(reading: Reading, survey: Survey) -> Integers:
    """Files that were written within a minute, as by one copy, go by their dates."""
    modified = np.array([layout.modified for layout in survey.layouts])
    in_order = np.sort(modified)
    batch = np.searchsorted(in_order[1:][np.diff(in_order) > _SAME_MINUTE], modified, side="right")
    spans = np.zeros((2, len(modified)))
    for number, count in reading.files.items():
        if count.rows_on_day is not None:
            spans[:, number] = count.rows_on_day.index[[-1, 0]]
    return np.argsort(np.lexsort((*spans, batch)))


def judge_repeats(evidence: Evidence, reading: Reading, survey: Survey, start: int) -> Verdict:
    def fewer_rows(pair: tuple[int, int]) -> float:
        both = pd.concat([reading.files[number].rows_on_day for number in pair], axis=1, join="inner")
        return float(both[both.index >= start].sum().min())

    pairs = evidence.pairs
    agreeing = np.maximum(pairs["equal_rows"], pairs["same_orders"])
    agrees = (agreeing >= _LEAST_AGREEMENT * pairs["shared"]).to_numpy(copy=True)
    agrees[agrees] = agreeing[agrees] >= _LEAST_AGREEMENT * np.array(
        list(map(fewer_rows, pairs.index[agrees]))
    )
    # The more files plainly are tills, the more it takes to show that two of them did not agree by chance.
    surprise = np.maximum(pairs["tenths"] / 10, _SURPRISE_OF_AN_ORDER * pairs["same_orders"])
    repeats = agrees & (surprise > math.log(100 * (1 + (~agrees).sum()) ** 2)) | (
        survey.options.overlap == "latest"
    )
    return Verdict(pairs[repeats], pairs[~repeats], _repeated_days(evidence.days), _ranks(reading, survey))


def without_repeats(
    history: History, lines: pd.DataFrame | None, verdict: Verdict
) -> tuple[History, pd.DataFrame]:
    """Of two files that repeat each other, a series' day is taken from the one with more lines, else the
    later.

    Also gives the rows and units that each file lost.
    """
    lines = _no_lines() if lines is None else lines
    totals = _totals(lines, ["entry"])
    days = _store_days(history, totals["entry"].to_numpy()).astype({"store": "str"})
    kept = 1 / days.merge(verdict.days, how="left", on=["store", "day"])["times"].fillna(1).to_numpy(
        copy=True
    )
    totals["worth"] = totals["rows"] * kept * len(verdict.rank) + verdict.rank[totals["file"]]
    for first, second in _neighbours(totals, ["entry"]):
        repeats = pd.MultiIndex.from_arrays([first["file"], second["file"]]).isin(verdict.repeated.index)
        kept[np.where(first["worth"] < second["worth"], first["at"], second["at"])[repeats]] = 0
    lost = totals[["rows", "units"]].mul(1 - kept, axis=0)
    quantity = history.entries.quantity - np.bincount(
        totals["entry"], lost["units"], len(history.entries.day)
    )
    entries = history.entries._replace(quantity=narrowed(np.round(quantity, 8)))
    return History(history.series, entries), lost.groupby(totals["file"]).sum()


def note_repeats(verdict: Verdict, dropped: pd.DataFrame, reading: Reading, survey: Survey) -> None:
    def listed(pairs: pd.DataFrame) -> str:
        most = pairs["shared"].nlargest(3).index
        more = f", and {len(pairs) - 3:,} more pairs" * (len(pairs) > 3)
        return (
            ", ".join(" and ".join(survey.layouts[number].label for number in pair) for pair in most) + more
        )

    for number, rows, units in dropped.itertuples():
        reading.files[number].leave_out(TWICE, round(rows), units)
        reading.files[number].counted_units -= units
    notes = []
    if len(repeated := verdict.repeated):
        notes.append(f"{listed(repeated)} hold the same sales, which count once")
        if differing := int((repeated["shared"] - repeated["equal"]).sum()):
            notes[-1] += (
                f". They differ on {differing:,} days of a series; that is read as a correction, so "
                f"the fuller or later "
                "file counts. If they are separate tills, give --overlap add"
            )
    if len(days := verdict.days):
        files = [survey.layouts[number].label for number in dropped.index[dropped["rows"] > 0]]
        notes.append(
            f"in {named(files)}, every row of {days['day'].nunique():,} days between "
            f"{date_of(days['day'].min())} and "
            f"{date_of(days['day'].max())} is there more than once, and counts once. If all are sales, "
            f"give --overlap add"
        )
    if len(verdict.added):
        notes.append(
            f"{listed(verdict.added)} have different sales for the same series and days. They are "
            f"added up, as two tills "
            "are; confirm that with --overlap add, or if one corrects the other give --overlap latest"
        )
    reading.notes |= {f"{survey.location}: {note}" for note in notes}
