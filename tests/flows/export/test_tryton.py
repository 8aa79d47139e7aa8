"""The whole way: levels into a real ERP, twice, and its own purchases against our orders."""

import datetime
import json
import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.support.assortments import mixed_items
from tests.support.chains import refresh, saved, stored
from tests.support.commands import answer, started
from tests.support.outside_data import ROOT


@pytest.mark.thorough
def test_tryton_orders_what_we_would(tmp_path):
    items = mixed_items(20, stores=2).assign(
        sku=[f"{number // 2:03}" for number in range(20)], supplier="Acme"
    )
    items = items.assign(case_pack=np.repeat([1, 6, 12, 4, 1] * 2, 2), whole_units=True, min_level=0)
    items = items.assign(unit=np.repeat(["Unit"] * 8 + ["Kilogram"] * 2, 2), lead_time_days=3, currency="USD")
    settings = saved(tmp_path, items=items)
    export = {"out": tmp_path, "format": "tryton", "to": tmp_path / "points.csv"}
    refresh(**settings, out=tmp_path, target=0.99)
    answer("export", **export)
    refresh(**settings, out=tmp_path, target=0.95, guards=False)
    policy = stored(tmp_path)
    position = np.maximum(policy["reorder_level"] + np.resize([0, -1, 1, -7, -13], 20), 0)
    stock = policy[["store", "sku"]].assign(inventory_position=position, unit=policy["unit"])
    stock.to_csv(tmp_path / "stock.csv", index=False)
    database = {"TRYTOND_DATABASE__URI": "sqlite://", "DB_NAME": ":memory:"}
    with started(
        ["python", "-m", "tests.support.tryton", tmp_path],
        database,
        cwd=ROOT,
        stdin=subprocess.PIPE,
        stderr=None,
    ) as erp:
        assert erp.stdout.readline() == "loaded\n"
        answer("export", **export, rules=tmp_path / "rules.csv")
        asked = {**settings, "stock": tmp_path / "stock.csv", "out": tmp_path}
        answer("orders", **asked, to=tmp_path / "purchases.csv", format="tryton")
        bought, loaded, twice = json.loads(erp.communicate("\n", timeout=200)[0])
    answer("orders", **asked, to=tmp_path / "orders.parquet")
    ours = pd.read_parquet(tmp_path / "orders.parquet")[["store", "sku", "order_quantity"]]
    assert sorted(bought) == ours.to_numpy().tolist()
    assert len(ours) >= 10
    lines = pd.read_parquet(tmp_path / "orders.parquet").merge(items[["store", "sku", "unit", "unit_cost"]])
    lines = lines.round(4).assign(due=str(datetime.date.today() + datetime.timedelta(3)))
    assert set(lines["unit"]) == {"Unit", "Kilogram"}
    assert sorted(loaded) == [
        [
            store,
            "Acme",
            True,
            pytest.approx(rows["order_value"].sum(), abs=0.1),
            rows[["sku", "order_quantity", "unit", "unit_cost", "due"]].to_numpy().tolist(),
        ]
        for store, rows in lines.groupby("store")
    ]
    # As the guide warns, Tryton takes a file again. The reference shows the twins.
    assert twice == [2, 2]
