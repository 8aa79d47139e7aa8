"""Rows that were sent twice. The evidence is added up over all partitions, so that none decides alone.

The parts of one write always add up. Two writes repeat each other if most of the smaller one's rows, between
the dates that they share, have the other's total for their series and day, or its order numbers, and if
chance cannot explain that. Within a file, days repeat if every line of a store is there the same number of
times, more often in a row than chance explains.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fillpoint.engine.numerics import Flags, Floats, Integers
from fillpoint.engine.sales import History, date_of
from fillpoint.engine.tables.blocks import SalesBlock, narrowed, series_keys
from fillpoint.engine.tables.ledger import TWICE, Reading
from fillpoint.engine.tables.survey import Survey
from fillpoint.schemas.errors import named

_LEAST_AGREEMENT = 0.7
_NEARLY_ALL = 0.95
# A correction changes a quantity, and late lines come on an export's last days. Other days with another
# number of lines are what dealing lines out over files gives.
_MOST_UNEVEN, _LATE_DAYS = 0.02, 3
# A surprise is minus the logarithm of a chance. A match of any kind has at most an even chance.
_SURPRISE_OF_AN_ORDER = 3.0
_SURPRISE_OF_A_MATCH = math.log(2)
_PAIR = ["first", "second"]
_SUMS = ["shared", "equal", "uneven", "equal_rows", "tenths", "around", "same_orders"]
_SAME_MINUTE = 60.0
# Doubled days of fewer series than this in a row show how often lines are doubled by chance.
_SHORT_RUN = 6


class Writes(NamedTuple):
    """A write is the parts of one job or snapshot, or else a single file."""

    of_file: Integers
    first_day: Integers
    """By write, as are the others."""
    last_day: Integers
    rank: Integers
    """Higher for the later."""
    rows_on_day: list[pd.Series]

    def shared_span(self, first: ArrayLike, second: ArrayLike) -> tuple[Integers, Integers]:
        """The first and last day between which both writes of each pair have rows."""
        pairs = np.array([first, second])
        return self.first_day[pairs].max(axis=0), self.last_day[pairs].min(axis=0)


class Evidence(NamedTuple):
    pairs: pd.DataFrame
    """By pair of writes, counts of the series' days that both have.

    `shared` counts all of them, `equal` those with equal totals, and `uneven` those whose numbers of lines
    differ. `around` counts all days on which those series sold. `equal_rows` and `same_orders` count rows,
    and `tenths` is the surprise of the agreement, in tenths.
    """
    days: pd.DataFrame
    """By store and day: its `series`, how many are `doubled`, and the `times` that all lines are there."""


class Verdict(NamedTuple):
    repeated: pd.DataFrame
    """The pairs of writes that count once."""
    added: pd.DataFrame
    days: pd.DataFrame
    """The days of stores whose lines are there several `times`."""
    writes: Writes


def writes_of(survey: Survey, reading: Reading, start: int) -> Writes:
    """Writes of one minute, as one copy leaves them, rank by their dates."""
    names = [f"+{part.write}" if part.write else str(part.number) for part in survey.layouts]
    of_file, distinct = pd.factorize(pd.Index(names))
    days: list[list[pd.Series]] = [
        [pd.Series(dtype=np.int64, index=pd.Index([], np.int64))] for _ in distinct
    ]
    for number, count in reading.files.items():
        if count.rows_on_day:
            days[of_file[number]].append(pd.Series(count.rows_on_day).sort_index().loc[start:])
    rows_on_day = [pd.concat(day).groupby(level=0).sum() for day in days]
    first, last = np.array([part.index[[0, -1]] if len(part) else (0, 0) for part in rows_on_day], np.int64).T
    modified = pd.Series([layout.modified for layout in survey.layouts]).groupby(of_file).max().to_numpy()
    in_order = np.sort(modified)
    minute = np.searchsorted(in_order[1:][np.diff(in_order) > _SAME_MINUTE], modified, side="right")
    return Writes(of_file, first, last, np.argsort(np.lexsort((last, first, minute))), rows_on_day)


def _owners(history: History) -> Integers:
    return np.repeat(np.arange(len(history.series)), history.entries.end - history.entries.begin)


def shared_lines(block: SalesBlock, history: History, start: int) -> pd.DataFrame | None:
    """Lists the rows of the days on which a series has several. `history` is the block's own totals."""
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
    return lines.groupby(keys)["quantity"].agg(rows="size", units="sum").reset_index()


def _neighbours(totals: pd.DataFrame, keys: list[str]) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Every two rows with the same keys, a distance at a time, so that memory stays that of the rows."""
    group = totals.groupby(keys).ngroup().to_numpy()
    rows = np.arange(len(totals))
    for distance in itertools.count(1):
        rows = rows[rows + distance < len(group)]
        rows = rows[group[rows] == group[rows + distance]]
        if not len(rows):
            return
        first, second = (totals.take(side).reset_index(names="at") for side in (rows, rows + distance))
        yield first, second


def _lots(history: History, lines: pd.DataFrame, owners: Integers) -> Floats:
    """Finds the largest quantity of which all a series' sales are multiples, as 6 for sixes."""
    thousandths = np.zeros(len(history.series), np.int64)
    for series, quantity in ((owners, history.entries.quantity), (owners[lines["entry"]], lines["quantity"])):
        np.gcd.at(thousandths, series, np.rint(1000.0 * np.asarray(quantity)).astype(np.int64))
    return np.maximum(thousandths, 1) / 1000


def _days_around(history: History, owners: Integers, series: pd.MultiIndex, writes: Writes) -> Integers:
    """Counts a series' days with a sale between the dates that two writes share, for each pair of them."""
    first, second, row = (series.get_level_values(name).to_numpy(np.int64) for name in (*_PAIR, "series"))
    stamps = (owners << 16 | history.entries.day)[history.entries.quantity != 0]
    start, end = writes.shared_span(first, second)
    return np.asarray(
        np.searchsorted(stamps, (row << 16) + end + 1) - np.searchsorted(stamps, (row << 16) + start)
    )


def _pair_sums(history: History, lines: pd.DataFrame, writes: Writes) -> Iterator[pd.DataFrame]:
    """Counts, for each pair of writes, the series and days on which they meet and agree."""
    lines = lines.assign(write=writes.of_file[lines["file"]])
    owners = _owners(history)
    lots, by_series = _lots(history, lines, owners), None
    for first, second in _neighbours(_totals(lines, ["entry", "write"]), ["entry"]):
        series = owners[first["entry"]]
        agrees = np.isclose(first["units"], second["units"])
        day = history.entries.day[first["entry"]]
        start, end = writes.shared_span(first["write"], second["write"])
        # Two independent counts with a mean of q are equal about once in sqrt(4 pi q). That both are 1 is
        # no surprise at all.
        count = np.maximum(first["units"].abs() / lots[series], 1)
        sums = {
            "shared": 1,
            "equal": agrees,
            "uneven": (first["rows"] != second["rows"]) & (day > start) & (day <= end - _LATE_DAYS),
            "equal_rows": np.minimum(first["rows"], second["rows"]) * agrees,
            "tenths": np.rint(10 * np.log(np.minimum(count, np.sqrt(4 * np.pi * count)))) * agrees,
        }
        keys = {"first": first["write"], "second": second["write"], "series": series}
        found = pd.DataFrame(keys | sums).groupby(list(keys)).sum()
        by_series = found if by_series is None else by_series.add(found, fill_value=0)
    if by_series is not None:
        yield (
            by_series.assign(around=_days_around(history, owners, by_series.index, writes))
            .groupby(_PAIR)
            .sum()
        )
    orders = _totals(lines[lines["order"] > 0], ["entry", "order", "write"])
    for first, second in _neighbours(orders, ["entry", "order"]):
        rows = np.minimum(first["rows"], second["rows"]) * np.isclose(first["units"], second["units"])
        pairs = pd.DataFrame({"first": first["write"], "second": second["write"], "same_orders": rows})
        yield pairs.groupby(_PAIR).sum()


def _add_pairs(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    none = pd.DataFrame(columns=[*_PAIR, *_SUMS], dtype=np.int64).set_index(_PAIR)
    return pd.concat([none, *frames]).astype(np.float64).groupby(_PAIR).sum()


def _add_days(days: pd.DataFrame) -> pd.DataFrame:
    grouped = days.groupby(["store", "day"], observed=True)
    sums = grouped[["series", "doubled"]].sum().reset_index()
    times = np.zeros(len(sums), np.int64)
    np.gcd.at(times, grouped.ngroup().to_numpy(), days["times"].to_numpy())
    return sums.assign(times=times).astype({"store": "str"})


def _store_days(history: History, entry: Integers) -> pd.DataFrame:
    stores = pd.Series(history.series.store, dtype="category").take(_owners(history)[entry])
    return pd.DataFrame({"store": stores.array, "day": history.entries.day[entry].astype(np.int64)})


def gather_evidence(history: History, lines: pd.DataFrame | None, writes: Writes) -> Evidence:
    """Counts a partition's signs that rows were sent twice, between files and within days."""
    lines = _no_lines() if lines is None else lines
    alike = lines.groupby(list(lines)).size()
    times = np.zeros(len(history.entries.day), np.int64)
    np.gcd.at(times, alike.index.get_level_values("entry").to_numpy(), alike.to_numpy())
    entry = np.flatnonzero(history.entries.quantity)
    days = _store_days(history, entry).assign(
        series=1, doubled=times[entry] > 1, times=np.maximum(times[entry], 1)
    )
    pairs = _pair_sums(history, lines, writes) if len(writes.rank) > 1 else ()
    return Evidence(_add_pairs(pairs), _add_days(days))


def add_evidence(parts: list[Evidence]) -> Evidence:
    return Evidence(
        _add_pairs(part.pairs for part in parts), _add_days(pd.concat([part.days for part in parts]))
    )


def _repeated_days(days: pd.DataFrame) -> pd.DataFrame:
    run = (days[["store", "times"]] != days[["store", "times"]].shift()).any(axis=1).cumsum()
    series_in_run = days.groupby(run)["series"].transform("sum")
    usual = days[(days["times"] == 1) | (series_in_run < _SHORT_RUN)]
    chance = (usual["doubled"].sum() + 1) / (usual["series"].sum() + 2)
    surprise = -math.log(max(chance, 0.1)) * series_in_run
    return days[(days["times"] > 1) & (surprise > math.log(1000 * max(len(days), 1)))]


def _rows_between_shared_dates(pairs: pd.MultiIndex, writes: Writes) -> Floats:
    """The rows of the smaller and of the larger write of each pair."""
    rows = np.zeros((len(pairs), 2))
    for at, pair in enumerate(pairs):
        start, end = writes.shared_span(*pair)
        rows[at] = sorted(writes.rows_on_day[write].loc[start:end].sum() for write in pair)
    return rows.T


def _is_contradicted(pairs: pd.DataFrame, resembles: Flags, repeats: Flags, count: int) -> Flags:
    """Copies of a copy repeat the original. Of lines that were dealt out in turn, only some parts do."""
    from scipy.sparse import coo_array, csgraph  # seldom needed, and slow to import

    first, second = (pairs.index.get_level_values(name).to_numpy(np.intp) for name in _PAIR)
    links = coo_array((np.ones(resembles.sum()), (first[resembles], second[resembles])), (count, count))
    family = csgraph.connected_components(links, directed=False)[1]
    shared = pairs["shared"].to_numpy()
    differs = ~repeats & (family[first] == family[second])
    most_differing = np.zeros(count)
    np.maximum.at(most_differing, family[first[differs]], shared[differs])
    return np.asarray(most_differing[family[first]] >= shared / 2)


def judge_repeats(evidence: Evidence, writes: Writes, survey: Survey) -> Verdict:
    """Decides which files and days repeat others."""
    pairs = evidence.pairs
    shared, _, uneven, equal_rows, tenths, around, same_orders = pairs[_SUMS].to_numpy().T
    agreeing = np.maximum(equal_rows, same_orders)
    fewer, more = np.full((2, len(pairs)), np.inf)
    may_agree = agreeing >= _LEAST_AGREEMENT * shared
    fewer[may_agree], more[may_agree] = _rows_between_shared_dates(pairs.index[may_agree], writes)
    resembles = agreeing >= _LEAST_AGREEMENT * fewer
    is_even = (uneven <= _MOST_UNEVEN * shared) | (same_orders >= _NEARLY_ALL * fewer)
    # That single units match counts only if hardly any of those series' days are left over, on either side.
    is_whole = (agreeing >= _NEARLY_ALL * more) | (shared >= _NEARLY_ALL * around)
    by_values = np.maximum(tenths / 10, _SURPRISE_OF_AN_ORDER * same_orders)
    surprise = by_values + _SURPRISE_OF_A_MATCH * is_whole * np.maximum(2 * agreeing - fewer, 0)
    # The more writes plainly are tills, the more it takes to show that two of them did not agree by chance.
    repeats = resembles & is_even & (surprise > math.log(1000 * (1 + (~resembles).sum()) ** 2))
    is_certain = (agreeing >= fewer) & (by_values >= _SURPRISE_OF_A_MATCH / 2 * shared)
    repeats &= is_certain | ~_is_contradicted(pairs, resembles, repeats, len(writes.rank))
    repeats |= survey.options.overlap == "latest"
    return Verdict(pairs[repeats], pairs[~repeats], _repeated_days(evidence.days), writes)


def without_repeats(
    history: History, lines: pd.DataFrame | None, verdict: Verdict
) -> tuple[History, pd.DataFrame]:
    """Takes a series' day from the write with more lines, else from the later one.

    Also gives the rows and units that each file lost.
    """
    lines = _no_lines() if lines is None else lines
    writes = verdict.writes
    totals = _totals(lines, ["entry", "file"])
    days = _store_days(history, totals["entry"].to_numpy()).astype({"store": "str"})
    kept = 1 / days.merge(verdict.days, how="left", on=["store", "day"])["times"].fillna(1).to_numpy(
        copy=True
    )
    if len(verdict.repeated):
        grouped = (totals["rows"] * kept).groupby([totals["entry"], writes.of_file[totals["file"]]])
        written = grouped.sum().rename_axis(["entry", "write"]).reset_index(name="rows")
        written["worth"] = written["rows"] * len(writes.rank) + writes.rank[written["write"]]
        loses = np.zeros(len(written), bool)
        for first, second in _neighbours(written, ["entry"]):
            repeats = pd.MultiIndex.from_arrays([first["write"], second["write"]]).isin(
                verdict.repeated.index
            )
            loses[np.where(first["worth"] < second["worth"], first["at"], second["at"])[repeats]] = True
        kept[loses[grouped.ngroup()]] = 0
    lost = totals[["rows", "units"]].mul(1 - kept, axis=0)
    quantity = history.entries.quantity - np.bincount(
        totals["entry"], lost["units"], len(history.entries.day)
    )
    entries = history.entries._replace(quantity=narrowed(np.round(quantity, 8)))
    return History(history.series, entries), lost.groupby(totals["file"]).sum()


def note_repeats(verdict: Verdict, dropped: pd.DataFrame, reading: Reading, survey: Survey) -> None:
    """Notes in the reading what was dropped as sent twice, and what may have been."""

    def label(write: int) -> str:
        files = [layout for layout in survey.layouts if verdict.writes.of_file[layout.number] == write]
        return files[0].label + f" with its {len(files) - 1:,} other parts" * (len(files) > 1)

    def listed(pairs: pd.DataFrame) -> str:
        most = pairs["shared"].nlargest(3).index
        more = f", and {len(pairs) - 3:,} more pairs" * (len(pairs) > 3)
        return ", ".join(" and ".join(map(label, pair)) for pair in most) + more

    for number, rows, units in dropped.itertuples():
        reading.files[number].leave_out(TWICE, round(rows), units)
        reading.files[number].counted_units -= units
    notes = []
    if len(repeated := verdict.repeated):
        notes.append(f"{listed(repeated)} hold the same sales, which count once")
        if differing := int((repeated["shared"] - repeated["equal"]).sum()):
            notes[-1] += (
                f". They differ on {differing:,} days of a series; that is read as a correction, so the "
                "fuller or later file counts. If they are separate tills, give --overlap add"
            )
    if len(days := verdict.days):
        files = [survey.layouts[number].label for number in dropped.index[dropped["rows"] > 0]]
        notes.append(
            f"in {named(files)}, every row of {days['day'].nunique():,} days between "
            f"{date_of(days['day'].min())} and {date_of(days['day'].max())} is there more than once, and "
            "counts once. If all are sales, give --overlap add"
        )
    if len(verdict.added):
        notes.append(
            f"{listed(verdict.added)} have different sales for the same series and days. They are added up, "
            "as two tills are; confirm that with --overlap add, or if one corrects the other give "
            "--overlap latest"
        )
    reading.notes |= {f"{survey.location}: {note}" for note in notes}
