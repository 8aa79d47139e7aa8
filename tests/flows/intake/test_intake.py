"""Files as people save them give what a clean file gives, or a message that names the cause."""

import bz2
import datetime
import gzip
import io
import lzma
import unicodedata
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from fillpoint.engine import InputError
from fillpoint.engine.partitions import InlinePool
from fillpoint.engine.tables import read_frames
from fillpoint.flows.intake import StoredTables
from fillpoint.schemas.settings import CheckSettings
from fillpoint.schemas.tables import ITEMS, SALES
from tests.support.chains import day, items_for, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import answer, ask
from tests.support.outside_data import outside

HEADER = ["date", "store", "sku", "quantity"]
ROWS = [
    (datetime.date(2024, 3, 4), "01", "0017", 3),
    (datetime.date(2024, 3, 25), "01", "Café", 1250.5),
    (datetime.date(2024, 4, 2), "02", "NA", -1),
]
EXPECTED = [((date - datetime.date(1970, 1, 1)).days, *rest) for date, *rest in ROWS]


def text(header=HEADER, sep=",", date="%Y-%m-%d", numbers=("3", "1250.5", "-1"), end="\n"):
    rows = [[row[0].strftime(date), *row[1:3], number] for row, number in zip(ROWS, numbers, strict=True)]
    return "".join(
        sep.join(f'"{cell}"' if sep in cell else cell for cell in row) + end for row in [header, *rows]
    )


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("sales.csv", content)
    return stream.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def parquet(**columns):
    return pd.DataFrame(ROWS, columns=HEADER).assign(**columns).to_parquet()


def read(folder, content, table=SALES, **settings):
    for name, own in (content if isinstance(content, dict) else {"export.csv": content}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(own.encode() if isinstance(own, str) else own)
    looked = StoredTables(InlinePool(), CheckSettings.checked(**{table.name: folder}, **settings)).survey(
        table
    )
    return read_frames(InlinePool(), looked, 1)[0].fetch()[0]


ORDINARY = {
    **{
        encoding: text().encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        f"dates {date}": text(date=date)
        for date in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d-%b-%y",
            "%a, %B %d, %Y",
            "%Y-%m-%dT23:30:00-05:00",
            "%d/%m/%Y 1:05 PM",
        )
    },
    **{f"line ends {end!r}": text(end=end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n  \n")},
    **{
        f"packed {pack.__module__}": pack(text().encode())
        for pack in (gzip.compress, bz2.compress, lzma.compress, zipped)
    },
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "decomposed accents": unicodedata.normalize("NFD", text()),
    "tabs": text(sep="\t").encode("utf-16"),
    "spaces": text(sep=", "),
    "spaces and quotes": text(sep='", "').replace("\n", '"\n"').removesuffix('"').replace("date", '"date'),
    "decimal commas": text(sep=";", numbers=("3", "1.250,5", "1-")),
    "thousands commas": text(numbers=("3.0", "1,250.5", "(1)")),
    "currency": text(sep=";", numbers=("€ 3,00", "1\u202f250,50 €", "−1")),
    "synonyms": text(["Invoice Date", "SHOP", " Item_No. ", "Qty (units)"]),
    "titles and totals": "sep=,\nSales report\nFrom,2024\n\n" + text() + ",,,\nTotal,,,1252.5\n",
    "a repeated header": text().replace("2024-04", ",".join(HEADER) + "\n2024-04"),
    "guarded codes": text().replace("0017", '="0017"'),
    "xlsx": workbook([["Notes"]], [["Sales"], [], HEADER, *ROWS[:2], [], ROWS[2]]),
    "timestamps with a zone": parquet(
        date=pd.to_datetime([row[0] for row in ROWS]).tz_localize("Asia/Tokyo")
    ),
    "text in Parquet": parquet(date=[str(row[0]) for row in ROWS], quantity=["3", "1250.5", "-1"]),
    "categories": parquet(
        sku=lambda frame: frame["sku"].astype("category"),
        quantity=lambda frame: frame["quantity"].astype("float32"),
    ),
    "hive folders": {
        f"store={store}/date={date}/part.csv": f"sku,quantity\n{sku},{quantity}"
        for date, store, sku, quantity in ROWS
    }
    | {"_SUCCESS": "", ".part.crc": "x"},
    "an order that another file proves": {
        f"{number}.csv": "\n".join(text(date="%d/%m/%Y").splitlines()[0 : number + 1 : number])
        for number in (1, 2, 3)
    },
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_read_as_the_clean_one(tmp_path, name):
    found = read(tmp_path, ORDINARY[name])
    assert list(found[HEADER].itertuples(index=False, name=None)) == EXPECTED
    assert found["fault"].isna().all()


@pytest.mark.parametrize(
    ("content", "message", "settings", "column", "value"),
    [
        (
            "date,sku,qty\n03/04/2024,a,1",
            "row 2, column date.*--date-format",
            {"date_format": "month-first"},
            "date",
            19786,
        ),
        ("date,sku,qty\n24|03|04,a,1", "row 2: date is '24", {"date_format": "%y|%m|%d"}, "date", 19786),
        (
            'date,sku,qty\n2024-03-04,a,"1,234"',
            "row 2, column qty.*--decimal",
            {"decimal": "."},
            "quantity",
            1234,
        ),
        ("date;sku;qty\n2024-03-04;a;1.234", "--decimal", {"decimal": ","}, "quantity", 1234),
        (
            "date,sku,qty\n2024-03-04,Чай,1".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            "sku",
            "Чай",
        ),
        (
            "date,item,product,qty\n2024-03-04,a,b,1",
            "'item' and 'product'",
            {"columns": "sku=Product"},
            "sku",
            "b",
        ),
        (
            "date,sku,Menge\n2024-03-04,a,1",
            "no column quantity.*'Menge'",
            {"columns": "sales.quantity=menge"},
            "quantity",
            1,
        ),
        (workbook([HEADER, *ROWS[:2]], [HEADER, ROWS[1]]), "--sheet", {"sheet": "Sheet2"}, "sku", "Café"),
    ],
    ids=range(8),
)
def test_doubt_names_the_setting_that_settles_it(tmp_path, content, message, settings, column, value):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **settings)[column].item() == value


def test_lead_times_in_weeks_and_rates_in_per_cent(tmp_path):
    content = "SKU;Cost (EUR);{};Min fill rate\na;$1.50;2;95%\nb;2;3 days;"
    for header, settings in (("Lead time (weeks)", {}), ("Lead time", {"lead_time_unit": "weeks"})):
        found = read(tmp_path, content.format(header), ITEMS, **settings)
        assert found[["unit_cost", "lead_time_days", "min_fill_rate"]].fillna(0).to_numpy().tolist() == [
            [1.5, 14, 0.95],
            [2, 3, 0],
        ]


@pytest.mark.parametrize("cell", ["about 3", "#N/A", "", "inf", "1,250"])
def test_a_bad_cell_is_a_fault_with_its_row(tmp_path, cell):
    found = read(tmp_path, "Title\n\n" + text().replace("1250.5", cell))
    assert found["fault"].notna().tolist() == [False, True, False]
    assert found["fault"][1].startswith("export.csv, row 5: ")


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (",".join(HEADER), "no rows"),
        (text().replace("Café", '"Café'), "row 3: a quote is never closed"),
        (gzip.compress(text().encode())[:-12], "damaged or cut short"),
        (parquet()[:-20], "damaged or cut short"),
        (gzip.compress(b"x" * 10**7), "a line of over"),
        (far_cell(), "over the limit"),
        (bytes(range(256)), "no column date"),
    ],
    ids=range(8),
)
def test_broken_files_are_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("cell", "rows", "series", "reason"),
    [("", 1, 5, "bad-row"), ("three", 1, 5, "bad-row"), ("three", 50, 4, "bad-sales")],
)
def test_a_bad_sale_is_listed_and_only_many_cost_a_series_its_level(tmp_path, cell, rows, series, reason):
    sales = sales_of(steady_sales(5)).astype({"quantity": str})
    sales.loc[: rows - 1, "quantity"] = cell
    sales.to_csv(tmp_path / "sales.csv", index=False)
    summary = refresh(**saved(tmp_path, items=items_for(sales)), sales=tmp_path / "sales.csv", out=tmp_path)
    assert (summary.series, summary.exceptions) == (series, 5 - series)
    (listed,) = stored(tmp_path, "exceptions").itertuples()
    assert (listed.reason, f"sales.csv, row 2: quantity is '{cell}'" in listed.detail) == (reason, True)


def test_check_says_how_files_were_read_and_what_is_wrong(tmp_path):
    quantities = steady_sales(40)
    quantities[:, 100:104], quantities[5:, -1] = 0, 0
    sales = sales_of(quantities)
    items = items_for(sales, case_pak=6).replace({"sku": {"0017": "17"}})
    pd.concat([items, items[:1]]).rename(columns={"sku": "Article"}).to_csv(
        tmp_path / "items.csv", sep=";", index=False
    )
    settings = saved(tmp_path, sales) | {"items": tmp_path / "items.csv"}
    said = ask("check", **settings).stdout
    for expected in (
        "semicolons",
        "sku from 'Article'",
        "'case_pak' is not read",
        "1 duplicate item rows",
        "(no-item), such as '0017'",
        "leading zeros",
        f"{day(100)} to {day(103)}",
        f"{day(139)}, looks unfinished",
    ):
        assert expected in said
    assert answer("check", **saved(tmp_path, sales_of(steady_sales())))["findings"] == []


def test_check_points_out_a_store_or_group_spelt_in_two_ways(tmp_path):
    sales = sales_of(steady_sales(), ("007", "7", "B"))
    items = items_for(sales, group=["Toys", "toys", "Food", "Food"] * 5)
    stores, groups = answer("check", **saved(tmp_path, sales, items))["findings"]
    assert "007, 7;" in stores
    assert "Toys, toys;" in groups


def test_real_till_lines_run_as_they_are(tmp_path):
    folder = outside("data/online-retail")
    summary = refresh(
        sales=folder / "till-lines", items=folder / "items.parquet", out=tmp_path, estimator="window"
    )
    lines = pd.concat(
        pd.read_csv(path, dtype={"StockCode": str}) for path in (folder / "till-lines").iterdir()
    )
    sold = stored(tmp_path).set_index("sku").eval("demand_mean * history_days")
    assert summary.inputs["sales"].rows == len(lines)
    assert not summary.held_by
    assert sold["85123A"] == pytest.approx(lines.query("StockCode == '85123A'")["Quantity"].sum())
