"""Tables in lakes and databases give their current rows, and nothing that they replaced."""

import json
import sys
from importlib import import_module

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy
import xlwt
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog

from fillpoint.engine.tables.survey import Survey
from tests.support.chains import items_for, sales_of, saved, steady_sales
from tests.support.commands import answer, ask, finished
from tests.support.databases import PASSWORD, postgres

SALES = sales_of(steady_sales(6, 200), ("A", "B c")).assign(date=lambda frame: frame["date"].dt.date)
TABLE = pa.Table.from_pandas(SALES, preserve_index=False)
WRONG = pa.Table.from_pandas(SALES.assign(quantity=99), preserve_index=False)


def units(folder, sales, **settings):
    return answer("check", **saved(folder, items=items_for(SALES)), sales=sales, **settings)["units_by_store"]


EXPECTED = SALES.groupby("store")["quantity"].sum().to_dict()


@pytest.mark.parametrize(
    "configuration", [{}, {"delta.columnMapping.mode": "name"}, {"delta.enableDeletionVectors": "true"}]
)
def test_delta(tmp_path, configuration):
    write_deltalake(table := tmp_path / "sales", TABLE, partition_by=["store"], configuration=configuration)
    write_deltalake(table, WRONG, mode="append")
    DeltaTable(table).delete("quantity = 99")
    assert units(tmp_path, table) == EXPECTED
    for part in (f"{table}/*/*.parquet", tmp_path):
        assert "the table's own folder" in ask("check", sales=part).stderr


def test_iceberg(tmp_path):
    catalog = SqlCatalog("lake", uri=f"sqlite:///{tmp_path}/catalog.db", warehouse=f"file://{tmp_path}")
    catalog.create_namespace("shop")
    table = catalog.create_table("shop.sales", TABLE.schema)
    table.append(WRONG)
    table.overwrite(TABLE)
    assert units(tmp_path, table.location()) == EXPECTED
    assert "an Iceberg table" in ask("check", sales=f"{table.location()}/data").stderr


def test_an_unknown_format_or_a_missing_extra_stops(tmp_path, monkeypatch):
    SALES.to_parquet(tmp_path / "part.parquet")
    (tmp_path / ".hoodie").mkdir()
    (tmp_path / ".hoodie" / "hoodie.properties").touch()
    assert "a Hudi table" in ask("check", sales=tmp_path).stderr
    write_deltalake(tmp_path / "delta", TABLE)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert ".[delta]" in ask("check", sales=tmp_path / "delta").stderr


def test_xls_and_decimal_keys(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sales")
    for row, cells in enumerate([list(SALES), *SALES.astype({"date": str}).to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "sales.xls")
    assert units(tmp_path, tmp_path / "sales.xls") == EXPECTED
    stores = pa.array(np.where(SALES["store"] == "A", 10, 200)).cast(pa.decimal128(38, 10))
    pq.write_table(TABLE.set_column(1, "store", stores), tmp_path / "keys.parquet")
    assert units(tmp_path, tmp_path / "keys.parquet") == {"10": EXPECTED["A"], "200": EXPECTED["B c"]}


def test_sqlite_in_several_queries(tmp_path, monkeypatch):
    SALES.to_sql("sales", url := f"sqlite:///{tmp_path}/shop.db", index=False)
    monkeypatch.setattr(Survey.tasks, "__defaults__", (None, None, 300))
    assert units(tmp_path, f"{url}#sales") == EXPECTED


def test_postgres_keeps_its_password_and_runs_no_name(tmp_path, stack):
    with postgres() as url:
        engine = sqlalchemy.create_engine(url.replace("postgresql", "postgresql+psycopg", 1))
        SALES.to_sql("raw", engine, index=False)
        with engine.begin() as connection:
            connection.exec_driver_sql('create view "Sales; x" as select * from raw')
        assert units(tmp_path, f"{url}#public.Sales; x") == EXPECTED
        assert "no table or view" in ask("check", sales=f"{url}#raw; drop table raw").stderr
        refused = ask("check", sales=url.replace(PASSWORD, f"{PASSWORD}2") + "#raw").stderr
        assert "authentication failed" in refused
        settings = saved(tmp_path, items=items_for(SALES)) | {"out": tmp_path / "out", "target": 0.9}
        done = finished("run", stack.env, sales=f"{url}#raw", verbose=True, **settings)
        assert done.returncode == 0, done.stderr
    runs = httpx.post(f"{stack.env['PREFECT_API_URL']}/flow_runs/filter", trust_env=False).text
    written = [path.read_bytes().decode("latin-1") for path in (tmp_path / "out").rglob("*.*")]
    stored_call = import_module("fillpoint.flows").refresh.serialize_parameters({"sales": f"{url}#raw"})
    assert PASSWORD not in "".join([refused, done.stdout, done.stderr, runs, *written, str(stored_call)])


def test_delta_from_s3(tmp_path, stack):
    write_deltalake(tmp_path / "sales", WRONG)
    write_deltalake(tmp_path / "sales", TABLE, mode="overwrite")
    stack.s3.put(str(tmp_path / "sales"), "fillpoint/lake", recursive=True)
    done = finished("check", stack.env, sales="s3://fillpoint/lake", json=True)
    assert sum(file["counted_units"] for file in json.loads(done.stdout)["sales"]["files"]) == sum(
        EXPECTED.values()
    )
