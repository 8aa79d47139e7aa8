"""The main job, in this process."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import InputError, optimize
from fillpoint.flows.runs import tables
from tests.support.assortments import mixed_items
from tests.support.chains import (
    backtest,
    day,
    demand_of,
    items_for,
    refresh,
    sales_of,
    saved,
    steady_sales,
    stored,
)
from tests.support.outside_data import outside

WINDOW = {"estimator": "window"}


def test_a_run_has_its_files_and_fields(demo):
    latest = json.loads(Path(demo["out"], "latest.json").read_text())
    folder = Path(demo["out"], "runs", latest["run_id"])
    summary = json.loads((folder / "summary.json").read_text())
    assert latest["format_version"] == summary["format_version"] == 2
    assert {"policy.parquet", "policy.csv", "exceptions.csv", "worklist.csv", "report.html"} <= {
        path.name for path in folder.iterdir()
    }
    policy = pd.read_csv(folder / "policy.csv", dtype={"sku": str})
    assert summary["series"] == len(policy) == 1295
    assert summary["stock_value"] == pytest.approx(policy["stock_value"].sum())
    assert summary["fill_rate"] == pytest.approx(np.average(policy["fill_rate"], weights=policy["weight"]))
    assert summary["lower_bound"] <= summary["holding_cost"]
    assert summary["lambda"] > 0
    assert {"read", "estimate", "solve", "publish"} <= set(summary["seconds"])
    assert {"ok", "new", "dead", "winding-down"} <= set(policy["status"])


def test_items_with_their_own_demand_give_what_optimize_gives(tmp_path):
    items = mixed_items(200, stores=2)
    refresh(**saved(tmp_path, items=items), out=tmp_path, partitions=3)
    expected = optimize(items, target=0.95).policy.sort_values(["store", "sku"], ignore_index=True)
    pd.testing.assert_series_equal(stored(tmp_path)["reorder_level"], expected["reorder_level"])


@pytest.mark.parametrize("estimator", ["window", "adaptive"])
def test_policy_does_not_depend_on_partitions_or_on_how_rows_are_spread(
    tmp_path, demo, estimator, monkeypatch
):
    sales = pd.read_parquet(demo["sales"])
    sales = sales[sales["date"] > datetime.date(2025, 9, 1)]
    sales.to_parquet(tmp_path / "sales.parquet")
    part = sales.assign(quantity=sales["quantity"] // 2)
    lines = pd.concat([part, sales.assign(quantity=sales["quantity"] - part["quantity"])]).sample(
        frac=1, random_state=0
    )
    (tmp_path / "lines").mkdir()
    for number in range(3):
        lines.iloc[number::3].to_parquet(tmp_path / "lines" / f"{number}.parquet", row_group_size=15_000)
    options = {"items": demo["items"], "estimator": estimator, "calibrate": True}
    refresh(sales=tmp_path / "sales.parquet", out=tmp_path / "one", **options)
    monkeypatch.setattr(tables, "MOST_ROWS_IN_ONE_FILE", 100)
    refresh(sales=tmp_path / "lines", out=tmp_path / "many", partitions=5, **options)
    pd.testing.assert_frame_equal(stored(tmp_path / "one"), stored(tmp_path / "many"), check_exact=True)


@pytest.mark.parametrize("method", ["optimal", "abc-value", "marginal-batch"])
@pytest.mark.sampled
def test_more_partitions_than_skus(tmp_path, method):
    sales = sales_of(steady_sales(12), ("A", "B", "C", "D", "E", "F"))
    settings = saved(
        tmp_path, sales, items_for(sales, shelf_capacity=30, current_reorder_level=30, group="g")
    )
    for as_of in (day(133), day(140)):
        options = {"live_stores": "A,B", "scope": "store", "max_change": 0.2, "method": method}
        assert refresh(**settings, **options, out=tmp_path, as_of=as_of, partitions=9).series == 4
    assert backtest(**settings, out=tmp_path / "replay", partitions=9, estimator="window").series == 12


def test_window_moments_are_those_of_the_last_weekly_totals(tmp_path):
    quantities = steady_sales(3, 140, 0.8)
    quantities[1, :105], quantities[1, 105], quantities[2, 120:] = 0, 2, 0
    items, _ = demand_of(**saved(tmp_path, sales_of(quantities)), **WINDOW, as_of=day(140))
    for row, weeks in enumerate((13, 5, 13)):
        totals = quantities[row, -7 * weeks :].reshape(-1, 7).sum(axis=1)
        assert items.loc[row, "demand_mean"] == pytest.approx(totals.mean() / 7)
        assert items.loc[row, "demand_sd"] ** 2 == pytest.approx(totals.var(ddof=1) / 7)


@pytest.mark.parametrize(
    ("frequency", "label"), [("W-SUN", "start_time"), ("M", "start_time"), ("M", "end_time")]
)
@pytest.mark.parametrize("estimator", ["window", "adaptive"])
def test_weekly_and_monthly_totals_give_daily_rates(tmp_path, frequency, label, estimator):
    sales = sales_of(steady_sales(40, 731, 4.0)[:, : 728 if frequency != "M" else None])
    sales["date"] = getattr(sales["date"].dt.to_period(frequency).dt, label).dt.normalize()
    totals = sales.groupby(["date", "store", "sku"], as_index=False).sum()
    items, _ = demand_of(**saved(tmp_path, totals), estimator=estimator, window_weeks=52)
    assert items["demand_mean"].mean() == pytest.approx(4, rel=0.02)
    assert 1.8 < items["demand_sd"].mean() < (2.2 if estimator == "window" else 3)


@pytest.mark.parametrize("estimator", ["window", "adaptive"])
def test_no_odd_series_vanishes_or_gives_nan(tmp_path, estimator):
    quantities = steady_sales(8, 100)
    quantities[1], quantities[2], quantities[3] = 5, -1, 0
    quantities[3, -1] = 40
    sales = sales_of(quantities)
    items = (
        items_for(sales)
        .query("sku != '0007'")
        .assign(unit_cost=[1, 1, 1, 1, 0, 1, -3], lead_time_days=[3, 3, 3, 3, 3, 0, 3])
    )
    items.loc[9] = ["unsold", 1, 3]
    summary = refresh(**saved(tmp_path, sales, items), out=tmp_path, estimator=estimator)
    policy = stored(tmp_path).set_index("sku")
    exceptions = stored(tmp_path, "exceptions").set_index("sku")
    assert np.isfinite(policy.select_dtypes("number")).all(axis=None)
    assert policy.loc[["0002", "unsold"], "reorder_level"].tolist() == [0, 0]
    assert (policy.drop(["0002", "unsold"])["reorder_level"] > 0).all()
    assert exceptions["reason"].to_dict() == {"0006": "bad-item", "0007": "no-item"}
    assert "items.parquet, row 7: unit_cost" in exceptions.loc["0006", "detail"]
    assert summary.series + summary.exceptions == 9


def test_a_stores_own_row_overrides_the_general_one(tmp_path):
    sales = sales_of(steady_sales(4), stores=("A", "B"))
    rows = [(None, "0000", 2, 3), (None, "0001", 2, 3), ("B", "0001", None, 30), (None, "0002", 1, 1)]
    items = pd.DataFrame(rows, columns=["store", "sku", "unit_cost", "lead_time_days"])
    found, exceptions = demand_of(**saved(tmp_path, sales, items))
    assert found[["unit_cost", "lead_time_days"]].to_numpy().tolist() == [[2, 3], [2, 3], [2, 3], [2, 30]]
    assert exceptions[["sku", "reason"]].to_numpy().tolist() == [["0002", "no-store"]]


def test_duplicate_item_rows_count_once_or_are_listed(tmp_path):
    items = mixed_items(3)
    found, exceptions = demand_of(
        **saved(tmp_path, items=pd.concat([items, items[:1], items[1:2].assign(unit_cost=9)]))
    )
    assert found["sku"].tolist() == ["k0", "k2"]
    assert "row 5: this item has an earlier row that differs" in exceptions["detail"].item()


def test_only_the_history_in_need_is_read(tmp_path):
    sales = sales_of(steady_sales(5, 8 * 364))
    settings = saved(tmp_path, sales)
    sales.sort_values("date").to_parquet(tmp_path / "sorted.parquet", row_group_size=200)
    whole = refresh(**settings, out=tmp_path / "whole")
    pruned = refresh(**settings | {"sales": tmp_path / "sorted.parquet"}, out=tmp_path / "pruned")
    assert pruned.inputs["sales"].rows < 0.7 * whole.inputs["sales"].rows
    pd.testing.assert_frame_equal(stored(tmp_path / "whole"), stored(tmp_path / "pruned"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sales: sales.drop(columns="quantity"), "sales.parquet has no column quantity"),
        (lambda sales: sales.assign(sku="other"), "no row in items"),
        (lambda sales: sales[:0], "no rows"),
        (lambda sales: sales.assign(date="soon"), "row 1: date is 'soon'"),
        (
            lambda sales: sales.assign(
                date=sales["date"].mask(sales.index == 0, datetime.datetime(2042, 1, 1))
            ),
            "2042-01-01",
        ),
    ],
)
def test_unusable_sales_publish_nothing(tmp_path, change, message):
    sales = sales_of(steady_sales())
    with pytest.raises(InputError, match=message):
        refresh(**saved(tmp_path, change(sales), items_for(sales)), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("m5", marks=pytest.mark.thorough),
        pytest.param("spare-parts", marks=pytest.mark.thorough),
        "m5-nine-stores",
        "online-retail",
        "fresh",
    ],
)
@pytest.mark.sampled
def test_real_sales(tmp_path, name):
    folder = outside(f"data/{name}")
    summary = refresh(
        sales=folder / "sales.parquet",
        items=folder / "items.parquet",
        out=tmp_path,
        target=0.98,
        calibrate=True,
    )
    assert not summary.held_by
    assert summary.exceptions == 0
    assert 0.98 <= summary.promised_fill_rate < 0.9801
    aim = 1 - 0.02 * summary.calibration.miss_factor
    assert aim <= summary.fill_rate < aim + 0.0001
    assert summary.gap < (1e-4 if name == "m5" else 1e-3)
    assert np.isfinite(stored(tmp_path).select_dtypes("number")).all(axis=None)
