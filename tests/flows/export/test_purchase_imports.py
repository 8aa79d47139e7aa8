"""The files from which an ERP makes its purchase orders. test_tryton.py loads one for real."""

import pandas as pd
import pytest

from tests.support.chains import saved
from tests.support.commands import answer, ask

ITEMS = pd.DataFrame(
    {
        "sku": ["beer", "nuts", "tea"],
        "supplier": ["Brew", "Brew", "Leaf"],
        "unit": ["Units", "kg", "Units"],
        "case_pack": [24, 2.5, 1],
        "unit_cost": [1.0, 8.0, 3.0],
        "currency": ["EUR", "EUR", "USD"],
        "lead_time_days": [2, 2, 30],
        "current_reorder_level": 10,
    }
)


def asked(folder, items=ITEMS, **more):
    items[["sku"]].assign(on_hand=0).to_csv(folder / "stock.csv", index=False)
    files = {"stock": folder / "stock.csv", "to": folder / "po.csv", "rates": "EUR=1,USD=0.8"}
    return saved(folder, items=items) | files | {"on": "2027-03-01"} | more


def written(folder, **more):
    answer("orders", **asked(folder, **more))
    return pd.read_csv(folder / "po.csv", keep_default_na=False)


@pytest.mark.parametrize(
    ("version", "field"), [(17, "product_uom"), (18, "product_uom"), (19, "product_uom_id")]
)
def test_odoo_is_told_the_unit_the_currency_and_the_dates(tmp_path, version, field):
    rows = written(tmp_path, format=f"odoo-{version}")
    lines = rows[
        [f"order_line/{name}" for name in ("product_id", "product_qty", field, "price_unit", "date_planned")]
    ]
    assert lines.to_numpy().tolist() == [
        ["beer", 24, "Units", 1, "2027-03-03 12:00:00"],
        ["nuts", 10, "kg", 8, "2027-03-03 12:00:00"],
        ["tea", 10, "Units", 3, "2027-03-31 12:00:00"],
    ]
    assert rows["currency_id"].tolist() == ["EUR", "", "USD"]
    assert rows["date_order"].str[:10].tolist() == ["2027-03-01", "", "2027-03-01"]


def test_a_days_orders_keep_their_ids_so_that_a_second_import_orders_nothing_more(tmp_path):
    first, again, later = (
        written(tmp_path, format="odoo-18", **more)
        for more in ({}, {"items": ITEMS[::-1].assign(current_reorder_level=30)}, {"on": "2027-03-02"})
    )
    for column, count in (("id", 2), ("order_line/id", 3)):
        assert first[column].tolist() == again[column].tolist()
        assert len({*first[column], *later[column]} - {""}) == 2 * count


def test_an_order_of_several_currencies_is_in_the_plans(tmp_path):
    rows = written(tmp_path, items=ITEMS.assign(supplier="Brew"), format="odoo-18")
    assert (rows["currency_id"][0], rows["order_line/price_unit"].tolist()) == ("EUR", [1, 8, 2.4])


@pytest.mark.parametrize(
    ("system", "unknown"), [("odoo-19", "beer, nuts, tea,"), ("tryton", "unit of nuts,")]
)
def test_an_unknown_unit_stops_the_command_before_it_writes(tmp_path, system, unknown):
    done = ask("orders", **asked(tmp_path, ITEMS.drop(columns="unit"), format=system))
    assert done.exit_code == 2 and unknown in done.stderr
    assert not (tmp_path / "po.csv").exists()
