"""The outside cases: inputs of the kinds that planners report, each with its right result."""

import pytest

from tests.support.cases import faults_of_case
from tests.support.commands import answer, ask
from tests.support.outside_data import FOLDER, outside

CASES = sorted(path.parent.name for path in FOLDER.glob("cases/*/case.json"))


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_right(name, tmp_path):
    assert faults_of_case(outside(f"cases/{name}"), tmp_path) == []


@pytest.mark.parametrize(("version", "customers"), [(18, "Partners/Customers"), (19, "Customers")])
def test_odoo_exports_give_the_units_sold_or_say_why_not(version, customers):
    def export(name):
        return outside(f"odoo-exports/odoo{version}-{name}.csv")

    moves = {"sales": export("moves-history"), "items": export("picked-products")}
    assert f"--where To={customers} --columns store=From" in ask("check", **moves).stderr
    found = answer("check", **moves, where=f"To={customers}", columns="store=From")
    assert found["units_by_store"] == {"NORTH/Stock": 35, "MARK/Stock": 34}
    assert answer("check", **moves | {"sales": export("picked-sale-lines")})["planned_units"] == 69
    assert "what was ordered" in ask("check", **moves | {"sales": export("sales-analysis")}).stdout
    assert ask("check", sales=export("stock-moves")).exit_code == 2


@pytest.mark.parametrize("version", [18, 19])
@pytest.mark.parametrize(
    ("name", "flags"), [("products", {}), ("quants", {"columns": "on_hand=Inventoried Quantity"})]
)
def test_odoo_stock_raises_no_alarm(version, name, flags):
    files = {"items": "picked-products", "stock": name}
    files = {table: outside(f"odoo-exports/odoo{version}-{own}.csv") for table, own in files.items()}
    findings = answer("check", **files, **flags)["findings"]
    assert findings == answer("check", items=files["items"])["findings"]
