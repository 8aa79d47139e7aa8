"""Outages, inputs that change, and progress, without servers."""

import re
import sqlite3
import sys
import time
from contextlib import closing

import pytest

from fillpoint.engine.partitions.sets import Partitions, ThreadPool
from fillpoint.flows._stages import Stages, listening
from fillpoint.flows.intake import locations
from fillpoint.flows.storage.places import Storage
from fillpoint.flows.storage.retries import with_retries
from fillpoint.schemas.errors import InputError, StorageUnavailableError
from tests.support.chains import items_for, refresh, sales_of, saved, steady_sales
from tests.support.commands import ask


def test_the_default_waits_outlast_a_minute_and_are_jittered(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)

    def request():
        raise StorageUnavailableError("down")

    for _ in range(50):
        waits.clear()
        with pytest.raises(StorageUnavailableError):
            with_retries(request, Storage().retries)
        assert 65 < sum(waits) < 120
        assert waits[0] < 0.1 < waits[-1] != waits[-2]


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize("replacements", [1, 9])
def test_a_file_replaced_after_the_survey_is_read_anew_or_refused(tmp_path, monkeypatch, kind, replacements):
    sales = sales_of(steady_sales())
    path = tmp_path / f"sales.{kind}"
    survey_of = locations.survey_of
    times = iter(range(replacements))

    def write(rows):
        getattr(rows, f"to_{kind}")(path, index=False)

    write(sales[:4000])

    def surveyed(location, *others):
        if location == str(path) and next(times, None) is not None:
            write(sales)
        return survey_of(location, *others)

    monkeypatch.setattr(locations, "survey_of", surveyed)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    settings = saved(tmp_path, items=items_for(sales)) | {"sales": path, "out": tmp_path / "out"}
    if replacements == 1:
        assert refresh(**settings).inputs["sales"].rows == len(sales)
    else:
        with pytest.raises(InputError, match="replaced while it was being read"):
            refresh(**settings)


def test_a_table_that_is_loaded_again_during_the_read_is_noticed(tmp_path, monkeypatch):
    sales = sales_of(steady_sales())
    survey_of = locations.survey_of
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        sales.to_sql("sales", database, index=False)

        def surveyed(location, *others):
            if "#sales" in location:
                database.execute("delete from sales where sku = '0007'")
                database.commit()
            return survey_of(location, *others)

        monkeypatch.setattr(locations, "survey_of", surveyed)
        notes = []
        settings = saved(tmp_path, items=items_for(sales))
        with listening(notes.append):
            refresh(**settings, sales=f"sqlite:///{tmp_path}/shop.db#sales", out=tmp_path)
    assert sum("changed while it was being read" in note.text for note in notes) == 1


def test_a_long_step_tells_its_rows_and_the_time_left():
    notes = []
    with listening(notes.append), Stages()("read", "Reading"), ThreadPool(1) as pool:
        pool.gather(Partitions.build(pool, time.sleep, [0.4] * 6).handles, [1000] * 6)
    assert any(re.fullmatch(r"Reading: \d,000 of 6,000 rows, about \d+ s left", note.text) for note in notes)


@pytest.mark.parametrize(("location", "extra"), [("gs://bucket/out", "gcs"), ("abfs://box/out", "azure")])
def test_a_missing_extra_is_named(monkeypatch, location, extra):
    for module in ("gcsfs", "adlfs"):
        monkeypatch.setitem(sys.modules, module, None)
    assert f"'.[{extra}]'" in ask("runs", out=location).stderr
