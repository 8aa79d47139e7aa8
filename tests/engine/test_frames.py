"""`plan` and `backtest` on frames give what the command line gives."""

import subprocess
import sys

import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client

from fillpoint import engine
from fillpoint.engine import InputError, plan
from tests.support.chains import backtest, day, items_for, lumpy_sales, refresh, sales_of, saved, stored
from tests.support.outside_data import outside


@pytest.fixture(scope="module")
def frames():
    sales = sales_of(lumpy_sales(60, 200), ("A", "B"))
    return sales, items_for(sales, case_pack=2, current_reorder_level=9)


@pytest.mark.parametrize("options", [{}, {"live_stores": ["A"], "max_change": 0.3}, {"estimator": "window"}])
@pytest.mark.sampled
def test_two_weeks_of_plans_are_two_weeks_of_runs(tmp_path, frames, options):
    settings, last = saved(tmp_path, *frames), None
    for as_of in (day(190), day(197)):
        refresh(**settings, out=tmp_path, as_of=as_of, calibrate=True, **options)
        last = plan(*frames, target=0.95, as_of=as_of, previous=last, **options)
        pd.testing.assert_frame_equal(last.policy, stored(tmp_path), check_exact=True)


def test_a_backtest_has_the_commands_levels(tmp_path, frames):
    summary = backtest(**saved(tmp_path, *frames), out=tmp_path, from_date=day(140))
    replay = engine.backtest(*frames, target=0.95, from_date=str(day(140)))
    assert (
        replay.levels["reorder_level"].tolist()
        == pd.read_parquet(tmp_path / "levels.parquet")["reorder_level"].tolist()
    )
    assert replay.summary.delivered_fill_rate == summary.delivered_fill_rate
    assert f"delivered {summary.delivered_fill_rate:.2%}" in repr(replay)


@pytest.mark.thorough
def test_dask_frames_run_on_the_current_client(frames):
    expected = plan(*frames, target=0.95).policy
    sales = dd.from_pandas(frames[0], npartitions=3)
    items = dd.from_pandas(frames[1], npartitions=2)
    pd.testing.assert_frame_equal(plan(sales, items, target=0.95).policy, expected)
    with Client(n_workers=1, host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0") as client:
        pd.testing.assert_frame_equal(plan(sales, frames[1], target=0.95, partitions=2).policy, expected)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 20
        replay = engine.backtest(sales, items, target=0.95, from_date=day(161), calibrate=False)
    pd.testing.assert_frame_equal(
        replay.levels, engine.backtest(*frames, target=0.95, from_date=day(161), calibrate=False).levels
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda sales: sales.rename(columns={"sku": "Item No.", "quantity": "Qty", "date": "Invoice Date"}),
        lambda sales: sales.set_index(["store", "sku", "date"]),
        lambda sales: sales.astype({"sku": "category", "store": object, "quantity": "Int32"}),
        lambda sales: sales.assign(date=sales["date"].dt.strftime("%d/%m/%Y")),
        lambda sales: sales.assign(date=sales["date"].dt.to_period("D")),
        lambda sales: sales.assign(
            quantity=sales["quantity"].astype(object).mask(sales["quantity"] == 1, "1")
        ),
        lambda sales: pd.concat([sales[500:], sales[:500]]).convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_frames_as_people_have_them(frames, change):
    found, expected = (
        plan(sales, frames[1], target=0.95, calibrate=False) for sales in (change(frames[0]), frames[0])
    )
    pd.testing.assert_frame_equal(found.policy, expected.policy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda sales, items: (sales.drop(columns="quantity"), items),
            "sales has no column quantity.*Add it",
        ),
        (lambda sales, items: (sales, items.drop(columns="unit_cost")), "items has no column unit_cost"),
        (
            lambda sales, items: (sales.assign(date="soon"), items),
            "sales, row 0: date is 'soon'; write a date",
        ),
        (lambda sales, items: (sales[:0], items), "no rows"),
        (lambda sales, items: ("sales.csv", items), "sales must be a pandas or Dask DataFrame, not str"),
        (lambda sales, items: (sales, None), "items must be a pandas"),
    ],
)
def test_a_bad_frame_names_its_column_and_the_remedy(frames, change, message):
    with pytest.raises(InputError, match=message):
        plan(*change(*frames), target=0.95)


def test_a_bad_row_is_an_exception_and_text_stays_text_in_a_notebook(frames):
    sales, items = (frame.replace({"sku": {"0000": "<b>0</b>"}}) for frame in frames)
    items.loc[3, "unit_cost"] = -1
    result = plan(sales, items, target=0.95, calibrate=False)
    assert result.exceptions["detail"].str.startswith("items, row 3: unit_cost").tolist() == [True, True]
    assert "&lt;b&gt;0" in result._repr_html_()
    assert "2 series get no level" in repr(result)
    assert len(repr(result).splitlines()) < 20


@pytest.mark.thorough
def test_real_sales_are_planned_as_they_are_run_without_prefect_or_dask(tmp_path):
    folder = outside("data/vn2")
    code = (
        "import sys, pandas as pd; from fillpoint.engine import plan\n"
        "frames = [pd.read_parquet(f'{sys.argv[1]}/{name}.parquet') for name in ('sales', 'items')]\n"
        "plan(*frames, target=0.95).policy.to_parquet(sys.argv[2])\n"
        "assert not {'prefect', 'dask', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, folder, tmp_path / "policy"], check=True, timeout=280)
    refresh(sales=folder / "sales.parquet", items=folder / "items.parquet", out=tmp_path, calibrate=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "policy"), stored(tmp_path), check_exact=True)
