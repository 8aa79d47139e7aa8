"""A run that takes files from the cache has the same history as one that reads them all."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.planning import read_inputs
from fillpoint.flows.intake import FolderCache, StoredTables
from fillpoint.flows.storage import Storage
from fillpoint.schemas.settings import RunSettings
from tests.support.chains import day, items_for, refresh, sales_of, saved
from tests.support.commands import fillpoint

SERIES, WEEKS = 3200, 4
SALES = sales_of(np.random.default_rng(0).poisson(6, (SERIES, 7 * WEEKS)) + 1, ["a", "b"])
ROWS_A_WEEK = 7 * SERIES


def write_week(folder, week, change=lambda rows: rows, kind="parquet"):
    rows = change(SALES[SALES["date"].between(str(day(7 * week)), str(day(7 * week + 6)))])
    path = folder / "sales" / f"{week}.{kind}"
    path.parent.mkdir(exist_ok=True)
    rows.to_parquet(path) if kind == "parquet" else rows.to_csv(path, index=False)


@pytest.fixture
def folder(tmp_path):
    for week in range(WEEKS - 1):
        write_week(tmp_path, week, kind="csv" if week == 1 else "parquet")
    saved(tmp_path, items=items_for(SALES))
    read(tmp_path, is_cached=True)
    return tmp_path


def read(folder, *, is_cached, **options):
    """Gives all that was read, and the rows that came from the cache."""
    paths = {"sales": "sales", "items": "items.parquet", "out": "out"}
    settings = RunSettings.checked(
        **{name: str(folder / path) for name, path in paths.items()},
        target=0.9,
        **{"partitions": 2} | options,
    )
    cache = FolderCache(Storage().at(str(folder / "cache"))) if is_cached else None
    inputs = read_inputs(StoredTables(InlinePool(), settings, cache=cache), settings)
    reading = inputs.read["sales"][1]
    histories = [
        (own.series.to_frame().to_csv(), [column.tobytes() for column in own.for_kernels()])
        for own in inputs.chain.histories.fetch()
    ]
    listed = pd.concat(inputs.exceptions.fetch()).to_csv(index=False)
    return (histories, listed, inputs.warnings, reading.files), reading.rows_from_cache


def weeks_from_the_cache(folder, **options):
    found, rows = read(folder, is_cached=True, **options)
    assert found == read(folder, is_cached=False, **options)[0]
    return rows / ROWS_A_WEEK


def test_only_the_new_week_is_read(folder):
    write_week(folder, 3)
    assert weeks_from_the_cache(folder) == 3


def test_a_late_correction_is_read_and_a_removed_file_is_gone(folder):
    write_week(folder, 2, lambda rows: rows.assign(quantity=rows["quantity"][::-1].to_numpy()))
    assert weeks_from_the_cache(folder) == 2
    (folder / "sales" / "0.parquet").unlink()
    assert weeks_from_the_cache(folder) == 2


def test_bad_rows_and_a_week_that_is_sent_twice_are_found_in_the_cache_too(folder):
    write_week(folder, 3, lambda rows: rows.assign(quantity=["many", *map(str, rows["quantity"][1:])]), "csv")
    write_week(folder, 2, kind="csv")
    read(folder, is_cached=True)
    assert weeks_from_the_cache(folder) == 5
    (_, listed, warnings, _), _ = read(folder, is_cached=True)
    assert "'many'" in listed
    assert any("2.csv" in warning for warning in warnings)


@pytest.mark.parametrize("options", [{"partitions": 3}, {"where": ["store=a"]}])
def test_other_settings_read_everything(folder, options):
    assert weeks_from_the_cache(folder, **options) == 0


@pytest.mark.parametrize(
    "damage", [lambda own: own[: len(own) // 2], lambda own: own[:-1] + b"?", lambda _: b""]
)
def test_an_entry_that_is_cut_short_or_damaged_is_made_again(folder, damage):
    for path in (folder / "cache").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert weeks_from_the_cache(folder) == 0
    assert weeks_from_the_cache(folder) == 3


def test_a_run_keeps_the_entries_of_its_own_files_alone_and_uses_those_of_another_process(folder):
    paths = {"sales": f"{folder}/sales", "items": f"{folder}/items.parquet", "out": f"{folder}/out"}
    with fillpoint("run", **paths, target=0.9, calibrate=False) as process:
        assert process.wait(120) == 0
    entries = {path.name: path.stat().st_mtime_ns for path in (folder / "out/cache").iterdir()}
    (folder / "out/cache/.left-by-a-kill.part").write_bytes(b"half")
    (folder / "sales" / "0.parquet").unlink()
    refresh(**paths, target=0.9)
    left = {path.name: path.stat().st_mtime_ns for path in (folder / "out/cache").iterdir()}
    assert len(left) == len(entries) - 1
    assert left.items() < entries.items()
