"""What is assumed of real servers: a database that is loaded or shut down, and a store that unpacks its
objects."""

import gzip
import json
import shutil
from pathlib import Path

import psutil
import pytest
import sqlalchemy

from fillpoint.flows.intake import database
from fillpoint.flows.services.processes import free_port
from tests.support.chains import sales_of, steady_sales
from tests.support.commands import answer, ask, finished, started
from tests.support.databases import postgres

SALES = sales_of(steady_sales(40, 140))


def units_in(report):
    return sum(file["counted_units"] for file in report["sales"]["files"])


@pytest.mark.parametrize(
    "load",
    ["update sales set quantity = 2 * quantity", "truncate sales; insert into sales select * from twice"],
)
def test_a_table_that_is_loaded_during_the_read_is_wholly_old_or_wholly_new(monkeypatch, load):
    with postgres() as url:
        engine = sqlalchemy.create_engine(url.replace("postgresql", "postgresql+psycopg", 1))
        SALES.to_sql("sales", engine, index=False)
        SALES.assign(quantity=2 * SALES["quantity"]).to_sql("twice", engine, index=False)
        fetch, loads = database._SqlLayout._fetch, [load]

        def fetch_and_load(layout, pieces):
            found = fetch(layout, pieces)
            while loads and not layout.row_limit:
                with engine.begin() as connection:
                    connection.exec_driver_sql(loads.pop())
            return found

        monkeypatch.setattr(database, "_ROWS_PER_QUERY", 1000)
        monkeypatch.setattr(database._SqlLayout, "_fetch", fetch_and_load)
        assert units_in(answer("check", sales=f"{url}#sales")) / SALES["quantity"].sum() in (1, 2)
        assert not loads
        engine.dispose()


def test_a_server_that_is_shutting_down_is_an_outage_and_no_mistake():
    with postgres() as url:
        engine = sqlalchemy.create_engine(url.replace("postgresql", "postgresql+psycopg", 1))
        with engine.connect() as staying:
            folder = staying.exec_driver_sql("show data_directory").scalar()
            # The server waits for this connection to end.
            psutil.Process(int(Path(folder, "postmaster.pid").read_text().split()[0])).terminate()
            said = ask("check", sales=f"{url}#sales", retries=1).stderr
            assert "trying again" in said and "shutting down" in said and "password" not in said


@pytest.mark.skipif(not shutil.which("azurite-blob"), reason="needs Azurite")
def test_an_object_that_azure_unpacks_is_read_whole(tmp_path):
    blob, port = pytest.importorskip("azure.storage.blob"), free_port()
    key = "a2V5"
    words = [
        "--blobHost",
        "127.0.0.1",
        "--blobPort",
        str(port),
        "--inMemoryPersistence",
        "--disableTelemetry",
        "--skipApiVersionCheck",
    ]
    address = f"DefaultEndpointsProtocol=http;AccountName=shop;AccountKey={key};BlobEndpoint=http://127.0.0.1:{port}/shop;"
    with started(
        [shutil.which("azurite-blob"), *words], {"AZURITE_ACCOUNTS": f"shop:{key}"}, cwd=tmp_path
    ) as server:
        next(line for line in server.stdout if "listens" in line)
        container = blob.BlobServiceClient.from_connection_string(address).create_container("data")
        packed = gzip.compress(SALES.to_csv(index=False).encode())
        container.upload_blob(
            "sales.csv", packed, content_settings=blob.ContentSettings(content_encoding="gzip")
        )
        done = finished(
            "check", {"AZURE_STORAGE_CONNECTION_STRING": address}, sales="abfs://data/sales.csv", json=True
        )
    assert units_in(json.loads(done.stdout)) == SALES["quantity"].sum()
