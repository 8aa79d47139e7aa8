"""Folders as Spark, Hive and the warehouses write them, and till lines dealt out over files."""

import datetime
import gzip
import json
import threading
import uuid
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from fillpoint.engine.partitions import InlinePool
from fillpoint.flows.intake.writes import write_of
from fillpoint.flows.jobs.check import check_inputs
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import CheckSettings
from tests.support.chains import day, items_for, refresh, sales_of, saved, steady_sales, stored

SALES = sales_of(steady_sales(4, 140, 5.0))
TOTAL = SALES["quantity"].sum()
JOB = "0b1c2d3e-0000-4000-8000-123456789abc"


def checked(sales, **more):
    return check_inputs(InlinePool(), CheckSettings.checked(sales=sales, **more))


def counted(sales, **more):
    return sum(file["counted_units"] for file in checked(sales, **more)["sales"]["files"])


def written(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, bytes):
            path.write_bytes(content)
        elif name.endswith("parquet"):
            content.to_parquet(path, index=False)
        else:
            content.to_csv(path, index=False)
    return folder


DEALERS = {
    "at random": lambda lines, files, random: random.integers(files, size=len(lines)),
    "mostly to one": lambda lines, files, random: np.minimum(random.geometric(0.9, len(lines)), files),
    "in turn": lambda lines, files, _: np.arange(len(lines)) % files,
    "in turn from each day's first": lambda lines, files, _: (
        lines.groupby(["sku", "date"]).cumcount() % files
    ),
    "in runs": lambda lines, files, _: np.arange(len(lines)) * files // len(lines),
}


def dealt_lines(dealer, seed):
    """Till lines of slow or fast sellers, by the number of their file."""
    random = np.random.default_rng([seed, list(DEALERS).index(dealer)])
    days = sales_of(random.poisson(random.choice([0.1, 0.4, 1.5, 12]), (random.choice([1, 3, 25]), 100)))
    lines = days.loc[days.index.repeat(days["quantity"])].sample(frac=1, random_state=random)
    sizes = [(1,), (6,), (1, 1, 1, 2, 3)][random.integers(3)]
    order = [["sku", "date"], ["date", "sku"], ["date"]][random.integers(3)]
    lines = lines.assign(quantity=random.choice(sizes, len(lines)))
    lines = lines.sort_values(order, kind="stable", ignore_index=True)
    return dict(list(lines.groupby(DEALERS[dealer](lines, random.choice([2, 3, 4, 5, 8, 16, 40]), random))))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("dealer", DEALERS)
@pytest.mark.sampled
def test_any_dealing_of_till_lines_keeps_the_total(tmp_path, dealer, seed):
    files = {f"till {number}.parquet": lines for number, lines in dealt_lines(dealer, seed).items()}
    assert counted(written(tmp_path, files)) == sum(lines["quantity"].sum() for lines in files.values())


@pytest.mark.parametrize("seed", range(3))
def test_slow_sellers_that_are_sent_again_count_once(tmp_path, seed):
    sales = sales_of(np.random.default_rng(seed).random((80, 140)) < 0.05, ("A", "B")).assign(quantity=1)
    again = sales[(sales["store"] == "B") & (sales["date"] >= str(day(119)))]
    assert counted(written(tmp_path, {"all.csv": sales, "again.csv": again})) == len(sales)


@pytest.mark.parametrize(
    "name",
    [
        f"part-0000{{}}-{JOB}-c000.snappy.parquet",
        f"batch={{}}/part-00000-{JOB}.c000.csv",
        "part.{}.parquet",
        "00000{}_0",
        "sales000{}_part_00.parquet",
        "data_0_{}_0.csv.gz",
        "sales-00000000000{}.csv",
    ],
)
def test_the_parts_of_one_write_add_up_even_if_they_are_equal(tmp_path, name):
    assert counted(written(tmp_path, {name.format(number): SALES for number in range(2)})) == 2 * TOTAL


def test_a_write_that_was_repeated_counts_once(tmp_path):
    jobs = (JOB, JOB.replace("abc", "def"))
    parts = {
        f"part-0000{n}-{job}.parquet": SALES[n::count]
        for count, job in enumerate(jobs, 2)
        for n in range(count)
    }
    assert counted(written(tmp_path, parts)) == TOTAL
    assert [write_of(name) for name in ("part-2026-01-05.csv", "data_20260105.csv", "202601050000.csv")] == [
        None
    ] * 3


def test_the_files_of_a_delta_snapshot_add_up_and_follow_its_schema(tmp_path):
    write_deltalake(tmp_path, SALES)
    later = pd.concat([SALES.assign(cancelled_at=None), SALES[:9].assign(cancelled_at="2024-03-01")])
    write_deltalake(
        tmp_path, pa.Table.from_pandas(later, preserve_index=False), mode="append", schema_mode="merge"
    )
    assert counted(tmp_path, where="cancelled_at=") == 2 * TOTAL


def manifest(*names):
    return json.dumps({"entries": [{"url": f"s3://bucket/sales/{name}"} for name in names]}).encode()


CLUTTER = {
    "EMR's markers": {"store=A/part-0.parquet": SALES.drop(columns="store"), "store=A_$folder$": b""},
    "empty parts": {
        "part-00000.csv": b"",
        "part-00001.csv.gz": gzip.compress(b""),
        "part-00002.csv": SALES[:0],
        "part-00003.csv": SALES,
    },
    "a manifest, and a part of an earlier unload": {
        "0000_part_00.parquet": SALES,
        "0001_part_00.parquet": SALES[:50],
        "manifest": manifest("0000_part_00.parquet"),
    },
    "a month beside the day": {
        f"month={month}/a.parquet": own.rename(columns={"date": "created_at"})
        for month, own in SALES.groupby(SALES["date"].dt.strftime("%Y-%m"))
    },
    **{
        folders: {
            date.strftime(f"{folders}/a.csv"): own.drop(columns="date") for date, own in SALES.groupby("date")
        }
        for folders in ("year=%Y/month=%m/day=%d", "%Y/%m/%d")
    },
}


@pytest.mark.parametrize("name", CLUTTER)
@pytest.mark.sampled
def test_a_folder_gives_its_sales_by_the_day(tmp_path, name):
    found = checked(written(tmp_path, CLUTTER[name]))["sales"]
    assert (found["period"], found["last_date"]) == ("day", str(day(139)))
    assert sum(file["counted_units"] for file in found["files"]) == TOTAL


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"0000_part_00": SALES, "manifest": manifest("0000_part_00", "0001_part_00")}, "lists 2 parts"),
        ({"north.csv": SALES, "south.csv": b""}, "south.csv is empty"),
        ({"part-0.parquet": SALES, "part-1.parquet": b""}, "part-1.parquet is empty"),
    ],
)
def test_a_missing_share_of_the_sales_stops_the_run(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        checked(written(tmp_path, files))


def with_stray_row(folder, date):
    dates = [*SALES["date"].dt.date, date]
    rows = pd.concat([SALES, SALES[:1]]).assign(date=dates).sort_values("date")
    rows.to_parquet(folder / "sales.parquet", row_group_size=50)
    return saved(folder, items=items_for(SALES)) | {"sales": folder / "sales.parquet", "out": folder}


def test_a_stray_date_never_hides_the_history(tmp_path):
    assert refresh(**with_stray_row(tmp_path, datetime.date.max)).as_of == day(140)
    assert stored(tmp_path)["history_days"].min() == 140
    assert stored(tmp_path, "exceptions")["reason"].tolist() == ["bad-row"]
    with pytest.raises(InputError, match=f"--as-of {day(140)}"):
        refresh(**with_stray_row(tmp_path, datetime.date(2042, 3, 1)))


def test_int96_midnights_uuids_and_written_nulls(tmp_path):
    keys = {sku: uuid.UUID(int=2**127 + number) for number, sku in enumerate(sorted(set(SALES["sku"])))}
    table = pa.table(
        {
            "date": SALES["date"].dt.tz_localize("Asia/Seoul"),
            "sku": pa.array([keys[sku].bytes for sku in SALES["sku"]], pa.uuid()),
            "quantity": SALES["quantity"],
        }
    )
    pq.write_table(
        table, tmp_path / "sales.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    items = items_for(SALES).assign(sku=list(map(str, keys.values())), store="\\N", replaced_by="NULL")
    items.to_csv(tmp_path / "items.csv", index=False)
    found = checked(tmp_path / "sales.parquet", items=tmp_path / "items.csv")
    assert (found["sales"]["last_date"], found["planned_units"], found["findings"]) == (
        str(day(139)),
        TOTAL,
        [],
    )


@contextmanager
def served(folder):
    """Python's own web server ignores ranges."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_file_urls_and_a_web_server_without_ranges(tmp_path, monkeypatch):
    monkeypatch.setattr("fillpoint.flows.storage.places._READ_AHEAD", 512)
    written(tmp_path, {"my sales.parquet": SALES, "sales.csv": SALES})
    for start in ("file:", "file://", "file://localhost"):
        assert counted(f"{start}{tmp_path}/my%20sales.parquet") == TOTAL
    with served(tmp_path) as url:
        assert counted(f"{url}/my%20sales.parquet") == counted(f"{url}/sales.csv") == TOTAL
