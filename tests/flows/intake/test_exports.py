"""What businesses really export gives the demand of a clean table, or a stop with the flags to paste."""

import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fillpoint.engine.partitions.sets import InlinePool
from fillpoint.flows.jobs.check import check_inputs
from fillpoint.flows.report.checks import check_text
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import CheckSettings
from tests.support.chains import day, demand_of, items_for, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import answer

SALES = sales_of(steady_sales(12, 140, 8.0), ("North", "South"))
LAST_WEEK = SALES["date"] >= np.datetime64(day(133))


def planned(folder, files, items=None, **settings):
    """The items with their demand, and what check says."""
    shutil.rmtree(folder / "sales", ignore_errors=True)
    for name, frame in (files if isinstance(files, dict) else {"sales.csv": files}).items():
        (path := folder / "sales" / name).parent.mkdir(parents=True, exist_ok=True)
        frame.to_parquet(path) if name.endswith("parquet") else frame.to_csv(path, index=False)
    (items_for(SALES) if items is None else items).to_csv(folder / "items.csv", index=False)
    settings |= {"sales": folder / "sales", "items": folder / "items.csv", "estimator": "window"}
    found, _ = demand_of(**settings)
    return found, check_text(check_inputs(InlinePool(), CheckSettings.checked(**settings)))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    found, said = planned(tmp_path_factory.mktemp("clean"), SALES)
    assert said.endswith("Nothing looks wrong.")
    return found[["store", "sku", "demand_mean", "demand_sd"]]


def assert_same(found, clean):
    pd.testing.assert_frame_equal(found[list(clean)], clean)


def till_lines(sales):
    lines = sales.loc[sales.index.repeat(sales["quantity"])].assign(quantity=1).sample(frac=1, random_state=0)
    return lines.assign(receipt=np.arange(len(lines))).sort_values("date", kind="stable")


LINES = till_lines(SALES)
TWICE = {
    "the same file": {"a.csv": SALES, "a (1).csv": SALES},
    "in another format": {"a.csv": SALES, "b.parquet": SALES, "c.csv": SALES},
    "a week again": {"a.csv": SALES, "b.csv": SALES[LAST_WEEK]},
    "one store's week again": {"a.csv": SALES, "b.csv": SALES[LAST_WEEK & (SALES["store"] == "North")]},
    "rolling exports": {
        f"{n:02}.csv": SALES[SALES["date"].between(str(day(n * 7 - 21)), str(day(n * 7 + 6)))]
        for n in range(20)
    },
    "a week appended again": {"a.csv": pd.concat([SALES, SALES[LAST_WEEK]])},
    "part of the till lines again": {"a.csv": LINES, "b.csv": LINES[-150:-100]},
}


@pytest.mark.parametrize("name", TWICE)
@pytest.mark.sampled
def test_rows_sent_twice_count_once(tmp_path, clean, name):
    found, said = planned(tmp_path, TWICE[name], partitions=3)
    assert_same(found, clean)
    assert re.search(r"\.csv.* counts? once", said)
    assert f"{SALES['quantity'].sum():,} units are the history" in said


def test_a_correction_wins_and_tills_add_up(tmp_path, clean):
    wrong = SALES.assign(quantity=SALES["quantity"] + 50 * (LAST_WEEK & (SALES["sku"] == "0001")))
    found, said = planned(tmp_path, {"history.csv": wrong, "again.csv": SALES[LAST_WEEK]})
    assert_same(found, clean)
    assert "read as a correction" in said
    half = SALES["quantity"] // 2
    found, said = planned(
        tmp_path,
        {"1.csv": SALES.assign(quantity=half), "2.csv": SALES.assign(quantity=SALES["quantity"] - half)},
    )
    assert_same(found, clean)
    assert "added up" in said
    assert_same(planned(tmp_path, LINES.drop(columns="receipt"))[0], clean)
    doubled, _ = planned(tmp_path, TWICE["the same file"], overlap="add")
    np.testing.assert_allclose(doubled["demand_mean"], 2 * clean["demand_mean"])


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 3), st.integers(1, 4))
@pytest.mark.thorough
def test_splitting_shuffling_resending_and_recoding_change_nothing(
    tmp_path_factory, clean, seed, parts, again, partitions
):
    random = np.random.default_rng(seed)
    rows = SALES.sample(frac=1, random_state=random)
    rows = rows.sort_values(random.choice(["date", "sku", "store", "quantity"]), kind="stable")
    pieces = [rows[len(rows) * part // parts : len(rows) * (part + 1) // parts] for part in range(parts)]
    pieces += [pieces[random.integers(parts)][: random.integers(30, 2000)] for _ in range(again)]
    files = {
        f"{number}.{random.choice(['csv', 'parquet', 'csv.gz'])}": piece
        for number, piece in enumerate(pieces)
    }
    assert_same(planned(tmp_path_factory.mktemp("files"), files, partitions=partitions)[0], clean)


def beside(header, sale, other, sign=1):
    return pd.concat(
        [
            SALES.assign(**{header: sale}, quantity=sign * SALES["quantity"]),
            SALES[::9].assign(**{header: other}, quantity=60),
        ]
    )


NO_SALES = {
    "a ledger": beside("Entry Type", "Sale", "Positive Adjmt.", -1),
    "goods movements": beside("MvT", "601", "101", -1),
    "a direction": beside("direction", "OUT", "IN"),
    "failed payments": beside("paymentStatus", "paid", "failed"),
    "a date of cancellation": beside("Cancelled at", "", "2024-03-01 10:00"),
    "a flag": beside("is_void", False, True),
    "moves": beside("To", "Partners/Customers", "North/Stock"),
    "negative issues": SALES.assign(quantity=-SALES["quantity"]),
    "dozens": SALES.assign(
        uom=np.where(SALES["quantity"] == 12, "Dozens", "Units"), quantity=SALES["quantity"].replace(12, 1)
    ),
}


@pytest.mark.parametrize("name", NO_SALES)
def test_other_rows_stop_the_run_with_the_flags_that_mend_it(tmp_path, clean, name):
    with pytest.raises(InputError) as stop:
        planned(tmp_path, NO_SALES[name])
    words = shlex.split(re.search(r"--(where|sign|units) .*?(?=\. If|$)", str(stop.value), re.MULTILINE)[0])
    remedy = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    assert_same(planned(tmp_path, NO_SALES[name], **remedy)[0], clean)


def test_the_stop_counts_each_kind_over_all_files(tmp_path):
    moves = NO_SALES["a direction"]
    with pytest.raises(InputError, match=rf"'IN' \({len(SALES[::9])} rows, {60 * len(SALES[::9]):,} units"):
        planned(tmp_path, {"a.csv": moves[::2], "b.csv": moves[1::2]})


def test_harmless_columns_do_not_stop_it(tmp_path, clean):
    def either(*values):
        return np.resize(values, len(SALES))

    columns = {
        "till": either(1, 2),
        "Payment Type": either("cash", "bank transfer"),
        "state": either("CA", "TX"),
    }
    columns |= {
        "status": either("completed", "shipped"),
        "uom": np.where(SALES["sku"] == "0001", "kg", "each"),
    }
    assert_same(planned(tmp_path, SALES.assign(**columns))[0], clean)
    assert_same(planned(tmp_path, SALES.assign(type=either("a", "b")), where="type=*")[0], clean)


def test_the_reconciliation_ties_to_the_file(tmp_path):
    ledger = NO_SALES["a ledger"]
    planned(tmp_path, ledger, **(flags := {"where": "entry type!=Positive Adjmt.", "sign": "negative"}))
    (file,) = answer("check", sales=tmp_path / "sales", **flags)["sales"]["files"]
    assert (file["rows"], file["units"]) == (len(ledger), ledger["quantity"].sum())
    assert file["left_out"] == [
        {"reason": "by --where", "rows": len(SALES[::9]), "units": 60 * len(SALES[::9])}
    ]
    assert (file["counted_rows"], file["counted_units"]) == (len(SALES), SALES["quantity"].sum())


@pytest.mark.parametrize("estimator", ["window", "adaptive"])
def test_a_reversal_takes_back_its_order_once_it_is_known(tmp_path, estimator):
    quantities = steady_sales(6, mean=5.0)
    quantities[0, [120, 125]] += [400, -400]
    quantities[1] = 0
    quantities[1, [130, 139]] = [90, -90]
    settings = saved(tmp_path, sales_of(quantities)) | {"estimator": estimator}
    found, _ = demand_of(**settings)
    assert found["demand_mean"][:2].tolist() == [pytest.approx(5, rel=0.15), 0]
    assert found["demand_sd"][0] < 4
    assert next(demand_of(**settings, as_of=day(139)))["demand_mean"][1] > 0


def totals(starts, end, label=lambda start: start, header="date"):
    """Ten a day of one SKU."""
    days = np.diff(pd.DatetimeIndex([*starts, end])) / np.timedelta64(1, "D")
    return pd.DataFrame({header: [label(start) for start in starts], "sku": "0000", "quantity": 10 * days})


WEEKS = pd.date_range("2024-09-02", periods=30, freq="7D")
MONTHS = pd.date_range("2024-01-01", periods=15, freq="MS")
FISCAL = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.cumsum([0, *[28, 28, 35] * 5]), "D")
LOCAL = WEEKS.tz_localize("Europe/London").tz_convert("UTC")
PERIODS = {
    "4-4-5": (totals(FISCAL[:-1], FISCAL[-1]), FISCAL[-1]),
    "4-4-5 by its last days": (
        totals(FISCAL[:-1], FISCAL[-1]).assign(date=FISCAL[1:] - pd.Timedelta(days=1)),
        FISCAL[-1],
    ),
    "quarters": (totals(MONTHS[::3], "2025-04-01"), "2025-04-01"),
    "a split week": (totals(WEEKS.append(MONTHS[12:13]).sort_values(), "2025-03-31"), "2025-03-31"),
    "week endings": (
        totals(WEEKS, "2025-03-31", lambda start: start + pd.Timedelta(days=6), "Week ending"),
        "2025-03-31",
    ),
    **{
        f"weeks as {form}": (
            totals(WEEKS, "2025-03-31", lambda start, form=form: start.strftime(form), "period"),
            "2025-03-31",
        )
        for form in ("%G%V", "%G-%V", "%GW%V", "%V.%G", "KW %V/%G", "Week %V, %G")
    },
    "a year beside a week": (
        totals(WEEKS, "2025-03-31", lambda start: start.week, "week").assign(
            year=WEEKS.isocalendar()["year"].array
        ),
        "2025-03-31",
    ),
    "months as numbers": (
        totals(MONTHS, "2025-04-01", lambda start: start.strftime("%Y%m"), "period"),
        "2025-04-01",
    ),
    "midnights in UTC": (totals(WEEKS, "2025-03-31").assign(date=LOCAL), "2025-03-31"),
    "an unfinished month": (totals(MONTHS, "2025-03-09"), "2025-03-01"),
    "a column a month": (
        totals(MONTHS, "2025-04-01", lambda start: start.strftime("%b-%y"))
        .pivot_table("quantity", "sku", "date")
        .assign(Total=1)
        .reset_index(),
        "2025-04-01",
    ),
}


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("name", PERIODS)
@pytest.mark.sampled
def test_a_total_is_spread_over_its_own_days(tmp_path, name, kind):
    sales, end = PERIODS[name]
    found, _ = planned(tmp_path, {f"sales.{kind}": sales}, items_for(sales), window_weeks=40)
    assert found[["demand_mean", "demand_sd"]].to_numpy().tolist() == [pytest.approx([10, 0], abs=1e-9)]
    summary = refresh(sales=tmp_path / "sales", items=tmp_path / "items.csv", out=tmp_path)
    assert summary.as_of == pd.Timestamp(end).date()


@pytest.mark.parametrize(
    ("header", "cell", "days", "unit"),
    [
        ("Lead time (working days)", "20", 28, "working days"),
        ("lead_time_months", "2", 60.875, "months"),
        ("LeadTimeWeeks", "2", 14, "weeks"),
        ("Lead time", "10 business days", 14, "working days"),
        ("Lead Time Calculation", "<1W+3D>", 10, "weeks"),
        ("Lead time (weeks)", "1M", 30.4375, "months"),
    ],
)
def test_a_duration_is_converted_and_check_says_how(tmp_path, header, cell, days, unit):
    found, said = planned(
        tmp_path, SALES, items_for(SALES).drop(columns="lead_time_days").assign(**{header: cell})
    )
    assert found["lead_time_days"][0] == pytest.approx(days)
    assert f"lead_time_days in {unit}" in said


def test_history_goes_to_the_sku_that_is_stocked(tmp_path, clean):
    is_first = SALES["sku"] == "0000"
    days = (SALES["date"] - SALES["date"].min()).dt.days
    skus = SALES["sku"].mask(is_first & (days < 120), "older").mask(is_first & days.between(100, 119), "old")
    is_kit = (skus == "0001") & (SALES["quantity"] % 2 == 0)
    sales = SALES.assign(
        sku="[" + skus.mask(is_kit, "kit") + "] Oak shelf", quantity=SALES["quantity"] // (1 + is_kit)
    )
    sales["store"] = sales["store"].mask(days > 130, sales["store"].str.upper())
    old = pd.DataFrame(
        {
            "sku": ["older", "old"],
            "replaced_by": ["old", "0000"],
            "unit_cost": 1,
            "lead_time_days": 3,
            "min_level": 5,
        }
    )
    (tmp_path / "links.csv").write_text("sku,counts_as,factor\nkit,0001,2")
    found, said = planned(
        tmp_path, sales, pd.concat([items_for(SALES), old]), links=tmp_path / "links.csv", partitions=3
    )
    is_old = found["sku"].str.startswith("old")
    assert_same(found[~is_old].reset_index(drop=True), clean)
    assert (found["status"][is_old] == "replaced").sum() == 4
    assert found["min_level"].isna().all()
    assert "'NORTH' as 'North'" in said
    (tmp_path / "links.csv").write_text("sku,counts_as\n0000,older")
    with pytest.raises(InputError, match="cycle"):
        planned(tmp_path, sales, pd.concat([items_for(SALES), old]), links=tmp_path / "links.csv")


def test_stores_that_the_items_tell_apart_stay_apart(tmp_path):
    sales = SALES.replace({"store": {"South": "NORTH"}})
    items = sales[["store", "sku"]].drop_duplicates().assign(unit_cost=1, lead_time_days=3)
    assert set(planned(tmp_path, sales, items)[0]["store"]) == {"North", "NORTH"}


def test_order_fields_are_filled_down_within_the_order(tmp_path, clean):
    orders = (
        beside("Status", "paid", "voided")
        .sort_values(["Status", "date", "store"], ignore_index=True)
        .astype({"date": "str"})
    )
    orders["Order Reference"] = orders["Status"] + orders["date"] + orders["store"]
    is_later = orders["Order Reference"].duplicated()
    orders.loc[is_later, ["date", "store", "Status"]] = ""
    assert_same(planned(tmp_path, orders, where="Status!=voided")[0], clean)
    orders.loc[is_later, "Order Reference"] = ""
    assert_same(planned(tmp_path, orders, where="Status=paid")[0], clean)


def test_a_store_that_is_mostly_blank_is_a_question(tmp_path, clean):
    sales = SALES.replace({"store": {"South": ""}}).rename(columns={"store": "Location"})
    with pytest.raises(InputError, match=r"'Location'.*--columns store="):
        planned(tmp_path, sales)
    assert planned(tmp_path, sales, columns="store=")[0]["demand_mean"].sum() == pytest.approx(
        clean["demand_mean"].sum()
    )


def test_a_stock_count_is_a_flag_and_run_says_what_check_says(tmp_path):
    quantities = steady_sales(6, mean=8.0)
    stock = np.full((6, 140), 31)
    quantities[0, -20:], stock[0, -20:] = 0, 0
    sales = sales_of(quantities, in_stock=stock)
    settings = saved(tmp_path, sales, items_for(sales).replace({"sku": {"0005": "5"}}))
    warnings = refresh(**settings, out=tmp_path).warnings
    assert stored(tmp_path)["demand_mean"][0] == pytest.approx(8, rel=0.15)
    findings = answer("check", **settings)["findings"]
    assert "leading zeros" in findings[1]
    assert set(findings) <= set(warnings)
