"""Stock tables as systems export them, in several languages and layouts. All are synthetic.

Every table here says that the positions of A, B, C and D are 40, 340, 40 and 400.
"""

import io
import re

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import optimize, orders, plan
from fillpoint.schemas.errors import InputError
from tests.support.chains import day, refresh, saved
from tests.support.commands import answer, ask

POSITIONS = {"A": 40, "B": 340, "C": 40, "D": 400}
ITEMS = pd.DataFrame(
    {"sku": list(POSITIONS), "unit_cost": 5, "lead_time_days": 7, "demand_mean": 10, "demand_sd": 3}
)
TODAY = "2026-12-21"


def rows(text):
    return text.replace(" / ", "\n")


def positions(folder, stock, **flags):
    """A level far above every position gives each series a line."""
    ITEMS.assign(current_reorder_level=1000).to_csv(folder / "items.csv", index=False)
    (folder / "stock.csv").write_text(rows(stock))
    files = {name: folder / f"{name}.csv" for name in ("items", "stock")}
    done = ask("orders", **files, to=folder / "o.csv", on=TODAY, **flags)
    if done.exit_code:
        return None, done.stderr
    return pd.read_csv(folder / "o.csv").set_index("sku")["inventory_position"].to_dict(), done.stdout


# The table, its flags, and words that a warning must hold.
READ = {
    "bins, by their word": (
        "sku;Lagerplatz;Bestand / A;vorn;15 / A;hinten;25 / B;vorn;340 / C;vorn;40 / D;vorn;200 / "
        "D;hinten;200",
        {},
        "",
    ),
    "bins, by their shape": (
        "sku;Hylly;qty / A;H-1;15 / A;H-7;25 / B;H-2;340 / C;H-3;40 / D;H-4;200 / D;H-5;200",
        {},
        "'Hylly' looks like a label",
    ),
    "two full pallets": (
        "sku,Pallet,qty / A,1,20 / A,2,20 / B,3,170 / B,4,170 / C,5,20 / C,6,20 / D,7,400",
        {},
        "",
    ),
    "snapshots, newest first": (
        "Fecha;sku;qty / 20/12/2026;A;40 / 20/12/2026;B;340 / 20/12/2026;C;40 / 20/12/2026;D;400 / "
        "30/11/2026;A;9 / 30/11/2026;B;9 / 30/11/2026;C;9 / 30/11/2026;D;9",
        {},
        "the latest by 'Fecha'",
    ),
    "snapshots of bins": (
        "Datum,sku,Bin,qty / 2026-12-19,A,x,7 / 2026-12-19,B,x,7 / 2026-12-19,C,x,7 / 2026-12-19,D,x,7 / "
        "2026-12-20,A,x,30 / 2026-12-20,A,y,10 / 2026-12-20,B,x,340 / 2026-12-20,C,x,40 / 2026-12-20,D,x,400",
        {},
        "the latest by 'Datum'",
    ),
    "order lines": (
        "Tuote;Saldo;Tilaus;Tulossa / A;40;;0 / B;300;T-1;10 / B;300;T-2;30 / C;10;T-3;5 / C;10;T-4;25 / "
        "D;400;;0",
        {"columns": "sku=Tuote,on_hand=Saldo,on_order=Tulossa"},
        "'Saldo' stands again",
    ),
    "two orders of one size": (
        "sku,on_hand,Pedido,on_order / A,40,,0 / B,300,4500007,20 / B,300,4500008,20 / C,40,,0 / D,400,,0",
        {},
        "'on_hand' stands again",
    ),
    "bins joined to order lines": (
        "sku,Bin,on_hand,PO,on_order / A,x,5,P1,10 / A,x,5,P2,15 / A,y,10,P1,10 / A,y,10,P2,15 / B,x,340,,0 "
        "/ C,x,40,,0 / D,x,400,,0",
        {},
        "counts once",
    ),
    "a file appended to itself": (
        "sku,qty / A,40 / B,340 / C,40 / D,400 / A,40 / B,340 / C,40 / D,400",
        {},
        "counts once",
    ),
    "a blank count": ("sku,qty,on_order / A,,40 / B,340,0 / C,40,0 / D,400,0", {}, "blank in row 2"),
    "other spellings": ("sku,qty / a,40 / [B] Étagère,340 / \uff23,40 / 0D,400", {}, "'a' as 'A'"),
    "digits of other scripts": (
        "sku,qty / A,\uff14\uff10 / B,٣٤٠ / C,40 / D,\uff14\uff10\uff10\uff0e\uff10",
        {},
        "",
    ),
    "months of expiry": (
        "sku;MHD;qty / A;Dez 2026;40 / B;12/28;340 / C;2026-12;40 / C;nov. 2026;300 / D;déc-28;400",
        {},
        "",
    ),
    "values, prices and what follows from the rest": (
        "sku,qty,reserved,Frei,Wert,Min / A,40,0,40,200,0 / B,340,0,340,1700,5 / C,340,300,40,1700,0 / "
        "D,400,0,400,2000,9",
        {},
        "",
    ),
    "a unit for each SKU": ("sku,qty,UOM / A,40,Bottle 750 ml / B,340,Each / C,40,kg / D,400,Roll", {}, ""),
}


@pytest.mark.parametrize("name", READ)
def test_a_table_whose_meaning_is_clear_is_read(tmp_path, name):
    stock, flags, words = READ[name]
    found, said = positions(tmp_path, stock, **flags)
    assert found == POSITIONS, said
    about_the_table = [
        line for line in said.splitlines() if line.startswith("Warning") and "stock.csv" in line
    ]
    assert words in " ".join(about_the_table) if words else not about_the_table


# The table, words that the stop must hold, and the remedy.
STOPPED = {
    "goods on order and promised": (
        "sku;qty;Zamówione;Zarezerwowane / A;40;0;0 / B;40;300;0 / C;340;0;300 / D;400;0;0",
        "'Zamówione', 'Zarezerwowane'",
        {"columns": "on_order=Zamówione,reserved=Zarezerwowane"},
    ),
    "two columns that cannot be sold": (
        "sku,qty,reserved,Kaputt / A,40,0,0 / B,345,5,0 / C,340,100,200 / D,400,,",
        "--columns reserved=reserved+Kaputt",
        {"columns": "reserved=reserved+Kaputt"},
    ),
    "a column of what is free": (
        "sku,qty,Vapaa,Viallinen / A,40,40,0 / B,340,340,0 / C,340,40,300 / D,400,400,0",
        "Viallinen",
        {"columns": "on_hand=Vapaa"},
    ),
    "a state": (
        "sku;Bin;Kunto;qty / A;1;ehjä;40 / B;2;ehjä;340 / C;3;ehjä;40 / C;9;rikki;300 / D;4;ehjä;400",
        "--where 'stock.Kunto=ehjä'",
        {"where": "stock.Kunto=ehjä"},
    ),
    "a state that is blank for good stock": (
        "sku,Sperrgrund,qty / A,,40 / B,,340 / C,,40 / C,Bruch,300 / D,,400",
        "'Sperrgrund'",
        {"where": "stock.Sperrgrund="},
    ),
    "a state as a number": (
        "sku,Art,qty / A,1,40 / B,1,340 / C,1,40 / C,3,300 / D,1,400",
        "'Art'",
        {"where": "stock.Art=1"},
    ),
    "packs": (
        "sku;Paikka;qty;Yksikkö / A;keräily;40;kpl / B;keräily;4;kpl / B;reservi;14;ltk 24 / "
        "C;keräily;40;kpl / D;keräily;400;kpl",
        "ltk 24",
        {"units": "ltk 24=24"},
    ),
    "nothing but packs": (
        "sku,qty,unit / A,2,Case of 20 / B,17,Case of 20 / C,2,Case of 20 / D,20,Case of 20",
        "'Case of 20=20'",
        {"units": "Case of 20=20"},
    ),
    "dates of unknown meaning": (
        "sku,Pvm,qty / A,2026-12-20,40 / A,2026-12-02,90 / B,2026-12-11,340 / C,2026-12-05,1 / "
        "C,2026-12-19,40 / D,2026-12-01,400",
        "--columns stock.as_of=Pvm",
        {"columns": "stock.as_of=Pvm"},
    ),
}


@pytest.mark.parametrize("name", STOPPED)
def test_a_doubtful_table_stops_and_is_right_after_the_remedy(tmp_path, name):
    stock, words, remedy = STOPPED[name]
    found, said = positions(tmp_path, stock)
    assert found is None and words in said
    found, said = positions(tmp_path, stock, **remedy)
    assert found == POSITIONS, said


def test_a_reservation_is_not_taken_off_twice(tmp_path):
    stock = "sku,Total,Free,reserved / A,40,40,0 / B,340,340,0 / C,340,40,300 / D,400,400,0"
    assert "--columns reserved=" in positions(tmp_path, stock, columns="on_hand=Free")[1]
    assert positions(tmp_path, stock, columns="on_hand=Free,reserved=")[0] == POSITIONS


def test_a_series_that_the_last_snapshot_lacks_does_not_keep_an_older_count(tmp_path):
    found, said = positions(
        tmp_path,
        "date,sku,qty / 2026-12-19,A,90 / 2026-12-19,B,9 / 2026-12-19,C,9 / 2026-12-19,D,9 / "
        "2026-12-20,B,340 / 2026-12-20,C,40 / 2026-12-20,D,400",
    )
    assert found == {"B": 340, "C": 40, "D": 400}
    assert (
        "1 of 4 selling series (25%), with 350 at stake, have no position in the stock, and get no order: A."
        in said
    )


def test_the_files_of_several_days_are_not_added(tmp_path):
    (tmp_path / "stock").mkdir()
    for name, units in (("mon", 40), ("tue", 30)):
        ITEMS[["sku"]].assign(on_hand=units).to_csv(tmp_path / "stock" / f"{name}.csv", index=False)
    asked = saved(tmp_path, items=ITEMS.assign(current_reorder_level=100)) | {
        "stock": tmp_path / "stock",
        "to": tmp_path / "o.csv",
    }
    assert "mon.csv, tue.csv" in ask("orders", **asked).stderr
    assert answer("orders", **asked, overlap="add")["order_quantity"] == 4 * 30


def frame(text):
    return pd.read_csv(io.StringIO(rows(text)))


def test_stores_meet_in_any_spelling_or_the_command_stops():
    made = optimize(pd.concat([ITEMS.assign(store=store) for store in ("Zürich Nord", "007")]), target=0.98)
    stock = pd.concat([ITEMS[["sku"]].assign(store=store, on_hand=0) for store in ("ZÜRICH-NORD", "7")])
    lines = orders(made, stock)
    assert len(lines) == 8 and "'7' as '007'" in lines.attrs["warnings"][0]
    with pytest.raises(InputError, match=r"--columns stock\.store=Filiale"):
        orders(made, stock.rename(columns={"store": "Filiale"}))
    with pytest.raises(InputError, match="names no store"):
        orders(made, stock[:4].drop(columns="store"))
    with pytest.raises(InputError, match="8 of its 8 series have no level"):
        orders(made, stock.assign(sku="X" + stock["sku"]))


def test_shelves_that_are_read_as_stores_stop_the_command():
    stock = frame("sku,Site,qty / A,front,15 / A,back,25 / B,front,340 / C,back,40 / D,front,400")
    for store in ("", "High Street"):
        made = optimize(ITEMS.assign(store=store), target=0.98)
        with pytest.raises(InputError, match=r"(?s)'Site'.*--columns stock\.store="):
            orders(made, stock)
        assert orders(made, stock, columns={"store": ""})["inventory_position"].tolist() == [40, 40]


def test_a_whole_catalogue_may_stand_beside_a_few_planned_series():
    stock = pd.DataFrame({"sku": [*POSITIONS, *"VWXYZ"], "on_hand": [*POSITIONS.values(), 1, 2, 3, 4, 5]})
    (warning,) = orders(optimize(ITEMS, target=0.98), stock).attrs["warnings"]
    assert warning.startswith("5 of the stock's 9 series (56%), with 15 units") and "Z, Y, X" in warning


def test_stock_in_another_unit_than_the_items_stops_the_command():
    made, stock = (
        optimize(ITEMS.assign(unit="Units"), target=0.98),
        ITEMS[["sku"]].assign(qty=2, uom="Karton"),
    )
    with pytest.raises(InputError, match="--units Karton=N"):
        orders(made, stock)
    assert orders(made, stock, units={"Karton": 20})["inventory_position"].tolist() == [40] * 4


def test_the_whole_order_is_set_beside_a_usual_one():
    made = optimize(ITEMS.assign(lead_time_days=60), target=0.98)
    at_level = made.policy[["sku"]].assign(on_hand=made.policy["reorder_level"])
    usual = orders(made, at_level.assign(on_hand=at_level["on_hand"] - 70))
    assert usual.attrs["usual_value"] == usual["order_value"].sum() == 4 * 70 * 5
    assert usual.attrs["warnings"] == []
    assert re.search(
        r"worth 10\.0 times a usual one", orders(made, at_level.assign(on_hand=0)).attrs["warnings"][0]
    )
    small_shelves = optimize(ITEMS.assign(shelf_capacity=5, case_pack=6), target=0.98)
    nothing = orders(small_shelves, at_level.assign(on_hand=0), strategy="shelf-only")
    assert nothing.attrs["warnings"][0].startswith("Nothing is ordered, though 4 fast items")


def test_python_and_the_command_give_the_same_lines_and_warnings(tmp_path):
    items = ITEMS.assign(supplier=["x", "x", "y", "y"])
    tables = {
        "stock": frame("sku,Hylly,qty / A,H1,15 / A,H2,25 / c,H3,40 / D,H4,400 / Q,H5,1"),
        "closures": pd.DataFrame({"supplier": ["X"], "start": day(0), "end": day(3)}),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    settings = saved(tmp_path, items=items) | {"out": tmp_path}
    refresh(**settings, as_of=day(0), item_defaults={"review_days": 1})
    files = {name: tmp_path / f"{name}.csv" for name in tables}
    done = answer("orders", **settings, **files, on=day(0), to=tmp_path / "o.parquet")
    made = plan(None, items, target=0.95, as_of=day(0), item_defaults={"review_days": 1})
    lines = orders(made, **tables, on=day(0))
    dates = lines.dtypes[["order_date", "due_date"]].to_dict()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "o.parquet").astype(dates), lines)
    assert "delays it by 4 days" in lines["reason"][0]
    assert [text.replace(str(files["stock"]), "stock") for text in done["warnings"]] == lines.attrs[
        "warnings"
    ]
    assert len(done["warnings"]) == 5 and done["usual_value"] == lines.attrs["usual_value"] == 150


def test_check_says_what_was_added_filtered_and_left_unread(tmp_path):
    (tmp_path / "stock.csv").write_text(
        rows("sku,Bin,Kunto,qty,Note / A,1,ok,15,x / A,2,ok,25,x / A,3,rikki,9,x / B,1,ok,3,x")
    )
    said = ask(
        "check", **saved(tmp_path, items=ITEMS), stock=tmp_path / "stock.csv", where="stock.Kunto=ok"
    ).stdout
    for words in (
        "add up over 'Bin'",
        "stock: 1 rows left out by --where",
        "Not read: Bin, Note.",
        "no order: C, D.",
    ):
        assert words in said


@pytest.mark.parametrize("seed", range(5))
def test_any_split_over_bins_and_days_gives_the_same_positions(seed):
    random = np.random.default_rng(seed)
    items = ITEMS.sample(40, replace=True, random_state=seed).assign(
        sku=[f"S{n}" for n in range(40)], fixed_level=5000
    )
    bins = pd.DataFrame({"sku": np.repeat(items["sku"].to_numpy(), random.integers(1, 4, 40))})
    bins["Polc"] = [f"R{number}" for number in random.permutation(len(bins))]
    days = [bins.assign(Date=str(day(at)), qty=random.integers(0, 90, len(bins))) for at in range(3)]
    lines = orders(optimize(items, target=0.9), pd.concat(days).sample(frac=1, random_state=seed))
    assert (
        lines.set_index("sku")["inventory_position"].to_dict()
        == days[-1].groupby("sku")["qty"].sum().to_dict()
    )
