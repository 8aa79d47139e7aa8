"""Rows that are not what they seem, in any table and language. All inputs are synthetic, on several draws."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import optimize, plan
from fillpoint.engine.partitions import InlinePool
from fillpoint.flows.jobs.check import check_inputs
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import CheckSettings
from tests.support.cases import settings_of
from tests.support.chains import day, demand_of, items_for, refresh, sales_of, saved, steady_sales
from tests.support.commands import answer, ask

DRAWS = pytest.mark.parametrize("seed", range(3))


def shop(seed, stores=("A",)):
    sales = sales_of(steady_sales(6, 140, 8.0, seed), stores)
    return sales, items_for(sales, unit_cost=5.0)


def read(folder, flags="", **tables):
    """The items with their demand, the exceptions, and what `check` finds."""
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    settings = {name: folder / f"{name}.csv" for name in tables} | settings_of(flags)
    found, exceptions = demand_of(**settings, estimator="window", target=0.95)
    return (
        found,
        exceptions,
        " ".join(check_inputs(InlinePool(), CheckSettings.checked(**settings))["findings"]),
    )


def remedies(folder, **tables):
    """The flags that the stop offers, a line at a time."""
    with pytest.raises(InputError) as stop:
        read(folder, **tables)
    return re.findall(r": (--.*)", str(stop.value))


def assert_as_clean(folder, found, seed, stores=("A",)):
    sales, items = shop(seed, stores)
    columns = ["store", "sku", "demand_mean", "demand_sd", "unit_cost", "lead_time_days"]
    pd.testing.assert_frame_equal(found[columns], read(folder, sales=sales, items=items)[0][columns])


def interleaved(*frames):
    return pd.concat(frames).sort_index(kind="stable")


def with_returns(sales, random, sale, back, lag):
    """Further sales that a document with a positive quantity takes back."""
    extra = sales.sample(120, random_state=random).assign(quantity=random.integers(20, 60, 120))
    returned = extra.assign(**back, date=extra["date"] + pd.Timedelta(days=lag))
    rows = interleaved(sales.assign(**sale), extra.assign(**sale), returned)
    return rows.assign(Beleg=rows.get("Beleg", "") + np.arange(len(rows)).astype(str))


ODD_SALES = {
    "a parent's row": lambda sales, _: interleaved(
        sales[::2].assign(nivel="padre"), sales.assign(nivel="hijo")
    ),
    "a child's row that names its parent": lambda sales, _: interleaved(
        sales.assign(Elternzeile=""), sales[::2].assign(Elternzeile=lambda own: own.index.astype(str) + "-1")
    ),
    "a child's row without a price": lambda sales, _: interleaved(
        sales.assign(Preis=sales.index % 50 + 1), sales[::2].assign(Preis=0)
    ),
    "a row for each tax": lambda sales, _: interleaved(
        sales[::3].assign(Vergi="KDV"),
        sales[::3].assign(Vergi="ÖTV"),
        sales.drop(sales.index[::3]).assign(Vergi="Tek"),
    ),
    "direct deliveries": lambda sales, random: interleaved(
        sales.assign(Levering="magazijn"),
        sales.sample(50, random_state=random).assign(Levering="rechtstreeks", quantity=70),
    ),
    "a flag for them": lambda sales, _: interleaved(
        sales.assign(**{"Drop Ship": "Nein"}), sales[::90].assign(**{"Drop Ship": "Ja"})
    ),
    "a word under any header": lambda sales, _: interleaved(
        sales.assign(Not="Tamam"), sales[::70].assign(Not="Storniert")
    ),
    "credit notes": lambda sales, random: with_returns(
        sales, random, {"Type": "Facture"}, {"Type": "Avoir"}, 0
    ),
    "credit notes by another name": lambda sales, random: with_returns(
        sales, random, {"Laji": "Lasku"}, {"Laji": "Hyvitys"}, 0
    ).rename(columns={"Beleg": "Invoice No"}),
}


@DRAWS
@pytest.mark.parametrize("name", ODD_SALES)
@pytest.mark.sampled
def test_odd_sales_stop_the_run_with_the_flags_that_mend_or_confirm_them(tmp_path, name, seed):
    sales, items = shop(seed)
    tables = {"sales": ODD_SALES[name](sales, np.random.default_rng(seed)), "items": items}
    mend, *_, confirm = remedies(tmp_path, **tables)
    found, as_they_are = (read(tmp_path, flags, **tables)[0] for flags in (mend, confirm))
    assert len(as_they_are) == len(found)
    assert_as_clean(tmp_path, found, seed)


@DRAWS
@pytest.mark.parametrize(("sale", "back"), [("FAC/", "RFAC/"), ("RE-", "GS-")])
def test_credit_notes_are_known_by_their_number(tmp_path, seed, sale, back):
    sales, items = shop(seed)
    rows = with_returns(sales, np.random.default_rng(seed), {"Beleg": sale}, {"Beleg": back}, 0)
    found, _, said = read(tmp_path, sales=rows, items=items)
    assert f"starts with {back[:-1]!r} are credit notes" in said
    assert read(tmp_path, "--sign positive", sales=rows, items=items)[0]["demand_mean"].min() > 12
    assert_as_clean(tmp_path, found, seed)


def test_a_doubtful_prefix_is_named_with_its_flag(tmp_path):
    sales, items = shop(0)
    rows = with_returns(sales, np.random.default_rng(0), {"Beleg": "LA"}, {"Beleg": "HY"}, 3)
    assert "--sign 'Beleg=HY*'" in read(tmp_path, sales=rows, items=items)[2]


@DRAWS
def test_ordinary_columns_raise_no_alarm(tmp_path, seed):
    random = np.random.default_rng(seed)
    sales = sales_of(random.poisson(random.lognormal(0, 1.2, (30, 1)), (30, 140)))
    lines = sales.loc[sales.index.repeat(sales["quantity"])].assign(quantity=1).reset_index(drop=True)

    def either(*values, chances=None):
        return random.choice(values, len(lines), p=chances)

    trade = either(False, True, chances=[0.95, 0.05])
    lines = lines.assign(
        Kasse=either("links", "rechts", chances=[0.9, 0.1]),
        turn=np.resize(["früh", "spät"], len(lines)),
        Kanal=np.where(trade, "wholesale", "retail"),
        Number=either("POS/", "WEB/", chances=[0.8, 0.2]) + lines.index.astype(str),
        Aktion=np.where(is_promoted := lines["date"].dt.day < 4, "ja", "nein"),
        quantity=1 + 11 * trade + 5 * is_promoted,
    )
    items = items_for(sales).assign(
        **{"Product Type": lambda own: np.resize(["Tea", "Service parts"], len(own))},
        Status=lambda own: np.resize(["Active", "New"], len(own)),
        VPE=lambda own: np.resize([1, 10, 100], len(own)),
        Blocked="No",
    )
    (only,) = read(tmp_path, sales=lines, items=items)[2].splitlines()
    assert only.endswith("are not read, so the levels do not allow for them: 'VPE'")


ODD_ITEMS = {
    "a status": ({"Statut": "En vente"}, {"Statut": "Épuisé"}),
    "a flag": ({"Active": True}, {"Active": False}),
    "a flag in Dutch": ({"Actief": "WAAR"}, {"Actief": "ONWAAR"}),
    "a mark": ({"Gesperrt": ""}, {"Gesperrt": "X"}),
    "a word under any header": ({"Phase": "Serie"}, {"Phase": "Auslauf"}),
    "a service": ({"Type": "Inventory"}, {"Type": "Service"}),
    "a free service that no column names": ({}, {"unit_cost": 0}),
}


@DRAWS
@pytest.mark.parametrize("name", ODD_ITEMS)
@pytest.mark.sampled
def test_items_that_are_not_to_be_stocked_are_listed(tmp_path, name, seed):
    sales, items = shop(seed)
    usual, odd = ODD_ITEMS[name]
    tables = {
        "sales": pd.concat([sales, sales[sales["sku"] == "0000"].assign(sku="odd", quantity=30)]),
        "items": pd.concat([items.assign(**usual), items[:1].assign(sku="odd", **odd)]),
    }
    mend, confirm = remedies(tmp_path, **tables)
    found, exceptions, _ = read(tmp_path, mend, **tables)
    assert exceptions[["sku", "reason"]].to_numpy().tolist() == [["odd", "left-out"]]
    assert len(read(tmp_path, confirm, **tables)[0]) == 7
    assert_as_clean(tmp_path, found, seed)


def test_a_store_that_has_dropped_an_item_does_not_fall_back_on_the_general_row(tmp_path):
    sales, items = shop(0, ("A", "B"))
    items = pd.concat([items.assign(store="", Status="Active"), items[:1].assign(store="B", Status="Gone")])
    found, exceptions, _ = read(tmp_path, "--where items.Status=Active", sales=sales, items=items)
    assert (len(found), exceptions[["store", "sku"]].to_numpy().tolist()) == (5, [["B", "0000"]])


def test_a_sales_header_may_look_like_a_prefix(tmp_path):
    sales, items = shop(0)
    rows = interleaved(sales.assign(**{"items.x": "a"}), sales[::5].assign(**{"items.x": "b"}))
    assert_as_clean(tmp_path, read(tmp_path, "--where items.x=a", sales=rows, items=items)[0], 0)


ODD_COSTS = {
    "per hundred": lambda items: items.assign(
        Hinnastoyksikkö=[100, 1000, 1, 1, 1, 1], unit_cost=[500, 5000, 5, 5, 5, 5]
    ),
    "in yen": lambda items: items.assign(Währung=["JPY", *["EUR"] * 5], unit_cost=[1000, 5, 5, 5, 5, 5]),
    "in yen, under any header": lambda items: items.assign(
        Para=["JPY", *["EUR"] * 5], unit_cost=[1000, 5, 5, 5, 5, 5]
    ),
    "price breaks": lambda items: interleaved(
        items.assign(Staffel=1), items.assign(Staffel=50, unit_cost=4.5)
    ),
    "price breaks as minimums": lambda items: interleaved(
        items.assign(moq=1), items[:3].assign(moq=50, unit_cost=4.5)
    ),
}


@pytest.mark.parametrize("name", ODD_COSTS)
def test_costs_come_to_one_scale(tmp_path, name):
    sales, items = shop(0)
    tables = {"sales": sales, "items": ODD_COSTS[name](items)}
    mend = remedies(tmp_path, **tables)[0].replace("RATE", "0.005")
    assert_as_clean(tmp_path, read(tmp_path, mend, **tables)[0], 0)


def test_a_price_unit_is_applied_and_an_unclear_one_is_listed(tmp_path):
    sales, items = shop(0)
    units = ["per 100", "1.000", "each", "0", "12 pcs", "100 g"]
    costs = [500, 5000, 5, 5, 60, 5]
    items = items.assign(PEINH=units, unit_cost=costs, price=[900, 9, 9, 9, 108, 9])
    found, exceptions, said = read(tmp_path, sales=sales, items=items)
    assert found[["unit_cost", "price"]].drop_duplicates().to_numpy().tolist() == [[5, 9]]
    assert "price_unit is '100 g'" in exceptions["detail"].item()
    assert "--columns price_unit=PEINH" in said


def test_frames_take_rates_too():
    sales, items = shop(0)
    items = items.assign(currency=["USD", *["EUR"] * 5], demand_mean=8.0, demand_sd=3.0)
    for call in (lambda **more: plan(sales, items, **more), lambda **more: optimize(items, **more)):
        assert call(target=0.9, rates={"usd": 0.8}).policy["unit_cost"].tolist() == [4, 5, 5, 5, 5, 5]
        with pytest.raises(InputError, match="several currencies"):
            call(target=0.9)


def test_an_odd_cost_and_unset_lead_times_are_named(tmp_path):
    sales, items = shop(0)
    items = items.assign(unit_cost=[500, 5, 5, 5, 5, 5], lead_time_days=[9, 9, 0, 0, 0, 0])
    said = read(tmp_path, sales=sales, items=items)[2]
    assert "SKU '0000' costs 100 times the usual" in said
    assert "4 of 6 series have a lead time of 0" in said


@pytest.mark.parametrize("repeats_the_sku", [False, True])
def test_of_several_suppliers_the_first_counts(tmp_path, repeats_the_sku):
    sales, items = shop(0)
    further = items.assign(supplier="B", lead_time_days=30)
    further = further if repeats_the_sku else further.assign(sku="", unit_cost=None)
    found, exceptions, said = read(
        tmp_path, sales=sales, items=interleaved(items.assign(supplier="A"), further, further)
    )
    assert exceptions.empty
    assert "first" in said
    assert_as_clean(tmp_path, found, 0)


def purchases(items):
    ordered = pd.DataFrame({"order_date": pd.date_range(day(0), periods=18, freq="7D")})
    rows = items[["sku"]].merge(ordered, how="cross")
    return rows.assign(receipt_date=rows["order_date"] + pd.Timedelta(days=3))


def test_cancelled_and_forgotten_orders_leave_the_lead_time_alone(tmp_path):
    sales, items = shop(0)
    receipts = purchases(items)
    never = receipts[:1].assign(receipt_date=None)
    found, exceptions, _ = read(tmp_path, sales=sales, items=items, receipts=pd.concat([receipts, never]))
    assert found["lead_time_days"].tolist() == pytest.approx([3] * 6, abs=0.1)
    assert "row 110: the order is still open" in exceptions["detail"].item()
    marked = pd.concat([receipts.assign(Estado="Recibido"), never.assign(Estado="Cancelado")])
    mend, _ = remedies(tmp_path, sales=sales, items=items, receipts=marked)
    assert mend == "--where 'receipts.Estado!=Cancelado'"
    tables = {name: tmp_path / f"{name}.csv" for name in ("sales", "items", "receipts")}
    (file,) = answer("check", **tables, where=mend[9:-1])["receipts"]["files"]
    assert (file["rows"], file["counted_rows"], file["left_out"][0]["reason"]) == (109, 108, "by --where")
    assert re.search(r"receipts +109 +1 +108", ask("check", **tables, where=mend[9:-1]).stdout)


def test_a_cancelled_event_stops_the_run(tmp_path):
    sales, items = shop(0)
    events = pd.DataFrame(
        {"event": "sale", "start": day(141), "end": day(145), "Status": ["Planned", "Cancelled"]}
    )
    events.to_csv(tmp_path / "events.csv", index=False)
    result = ask("check", **saved(tmp_path, sales, items), events=tmp_path / "events.csv")
    assert "--where 'events.Status!=Cancelled'" in result.stderr


def grouped_report(sales):
    blocks = [
        pd.concat(
            [
                own[:1][["sku"]],
                own.assign(sku=None),
                pd.DataFrame({"sku": [f"Yhteensä {sku}"], "quantity": 9}),
            ]
        )
        for sku, own in sales.groupby("sku")
    ]
    return pd.concat(blocks)[list(sales)]


def pivot(sales, labels):
    """As a spreadsheet pastes it, with a subtotal under each store."""
    for depth in range(len(labels), 0, -1):
        sales = sales.assign(
            **{labels[depth - 1]: sales[labels[depth - 1]].mask(sales.duplicated(labels[:depth]))}
        )
    starts = sales["store"].notna().cumsum()
    totals = (pd.concat([own, own[:1][["store"]] + " Ergebnis"]) for _, own in sales.groupby(starts))
    return pd.concat(totals)


OUTLINES = {
    "a heading for each SKU": grouped_report,
    "a pivot table": lambda sales: pivot(sales.sort_values(["store", "sku"]), ["store", "sku"]),
    "a pivot table by day": lambda sales: pivot(
        sales.astype({"date": "str"}).pivot_table("quantity", ["store", "sku"], "date").reset_index(),
        ["store"],
    ),
}


@DRAWS
@pytest.mark.parametrize("name", OUTLINES)
@pytest.mark.sampled
def test_a_report_is_read_as_its_rows(tmp_path, name, seed, monkeypatch):
    monkeypatch.setattr("fillpoint.flows.intake.delimited._BLOCK_BYTES", 6000)
    sales, items = shop(seed, ("A", "B"))
    found, exceptions, said = read(tmp_path, sales=OUTLINES[name](sales), items=items)
    assert exceptions.empty
    assert "filled from above" in said
    assert_as_clean(tmp_path, found, seed, ("A", "B"))


def test_lines_without_a_sku_are_not_given_the_one_above(tmp_path):
    sales, items = shop(0)
    found, *_ = read(tmp_path, sales=interleaved(sales, sales[::2].assign(sku="")), items=items)
    assert_as_clean(tmp_path, found, 0)


def from_workbook(folder, sheets, items):
    with pd.ExcelWriter(folder / "sales.xlsx") as book:
        for name, rows in sheets.items():
            rows.to_excel(book, sheet_name=name, index=False)
    return read(folder, f"--sales {folder}/sales.xlsx", items=items)


@DRAWS
@pytest.mark.parametrize("written", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize(
    "as_cell", [lambda date: date, lambda date: (date - datetime.date(1899, 12, 30)).days]
)
def test_dates_that_a_spreadsheet_swapped_are_swapped_back(tmp_path, seed, written, as_cell):
    sales, items = shop(seed)
    cells = [
        as_cell(datetime.date(own.year, own.day, own.month)) if own.day <= 12 else own.strftime(written)
        for own in sales["date"]
    ]
    found, _, said = from_workbook(tmp_path, {"Sales": sales.assign(date=cells)}, items)
    assert "swapped back" in said
    assert_as_clean(tmp_path, found, seed)


def test_sheets_add_up_only_as_parts_of_one_table(tmp_path):
    sales, items = shop(0)
    early = sales[sales["date"] < "2024-05-01"]
    late = sales[sales["date"] >= "2024-05-01"]
    assert_as_clean(tmp_path, from_workbook(tmp_path, {"Part 1": early, "Part 2": late}, items)[0], 0)
    for sheets in ({"Sales": early, "Budget": late}, {"Part 1": sales, "Part 2": late}):
        with pytest.raises(InputError, match="--sheet"):
            from_workbook(tmp_path, sheets, items)


def test_a_rounded_code_gets_no_level(tmp_path):
    sales, items = (
        frame.replace({"sku": dict.fromkeys(["0001", "0002", "0003", "0004"], "4,00638E+12")})
        for frame in shop(0)
    )
    found, exceptions, _ = read(tmp_path, sales=sales, items=items)
    assert (found["sku"].tolist(), exceptions["reason"].tolist()) == (["0000", "0005"], ["rounded-code"])


@pytest.mark.parametrize("are_ahead", [False, True])
def test_open_orders_among_the_sales_are_not_blamed_on_a_feed(tmp_path, are_ahead):
    sales, items = shop(0)
    orders = sales[:4].assign(date=pd.to_datetime([day(number) for number in (146, 153, 161, 170)]))
    shift = (datetime.date.today() - day(140)) * are_ahead
    rows = pd.concat([sales, orders]).assign(date=lambda own: own["date"] + shift)
    try:
        said = refresh(**saved(tmp_path, rows, items), out=tmp_path).held_by[0]
    except InputError as stop:
        said = str(stop)
    assert f"--as-of {day(140) + shift}" in said


def test_a_renamed_store_is_named(tmp_path):
    sales, items = shop(0, ("A", "B"))
    sales.loc[(sales["store"] == "B") & (sales["date"] >= str(day(120))), "store"] = "C"
    settings = saved(tmp_path, sales, items) | {"out": tmp_path}
    assert "may now be called C" in refresh(**settings).held_by[0]
    assert "B to C" in " ".join(refresh(**settings, skip_stores="B").warnings)
