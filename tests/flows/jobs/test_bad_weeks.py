"""The upsets that every chain has: guards, limits on change, lost files, stuck feeds and heavy inputs."""

import bz2
import gzip
import resource

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import InputError, orders, plan
from fillpoint.flows.services.clusters import local_workers
from tests.support.chains import day, items_for, live_id, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import answer, ask, finished

SALES = sales_of(steady_sales(30, 154, mean=8))


def given(count=12, **columns):
    usual = {"unit_cost": 2.0, "lead_time_days": 4, "demand_mean": 8, "demand_sd": 3}
    return pd.DataFrame({"sku": [f"k{n:02}" for n in range(count)]} | usual | columns)


@pytest.mark.parametrize("wrong", [{"unit_cost": 200.0}, {"demand_mean": 80}])
def test_a_jump_is_held_though_every_item_nears_its_end(tmp_path, wrong):
    refresh(**saved(tmp_path, items=given()), out=tmp_path / "out", as_of=day(0))
    ending = [
        saved(tmp_path / name, items=given(end_date=day(15), **change))
        for name, change in (("a", wrong), ("b", {}))
    ]
    jumped, sound = (refresh(**items, out=tmp_path / "out", as_of=day(7)) for items in ending)
    assert jumped.held_by and not sound.held_by


def test_a_rerun_two_days_later_takes_no_further_step(tmp_path):
    refresh(**saved(tmp_path, items=given()), out=tmp_path / "out", as_of=day(0))
    totals = []
    for today in (7, 9, 14):
        refresh(
            **saved(tmp_path, items=given(demand_mean=11)),
            out=tmp_path / "out",
            as_of=day(today),
            max_change=0.04,
        )
        totals.append(stored(tmp_path / "out")["reorder_level"].sum())
    assert totals[0] == totals[1] < totals[2]


def test_the_others_do_not_pay_for_an_item_whose_lead_time_has_tripled():
    before = plan(None, given(), target=0.97, as_of=day(0))
    after = plan(
        None,
        given(lead_time_days=[30] + 11 * [4]),
        target=0.97,
        as_of=day(7),
        max_change=0.2,
        previous=before,
    )
    assert after.policy["reorder_level"][1:].sum() < 1.05 * before.policy["reorder_level"][1:].sum()
    assert any("not met" in warning and "k00" in warning for warning in after.summary.warnings)


def test_every_use_of_an_old_run_says_so(tmp_path):
    refresh(**saved(tmp_path, items=given()), out=tmp_path, as_of=day(0))
    uses = {
        "runs": {},
        "export": {"to": tmp_path / "levels.csv"},
        "explain": {"sku": "k00"},
        "simulate": {"weeks": 4},
    }
    for command, settings in uses.items():
        assert f"as of {day(0)}" in " ".join(answer(command, out=tmp_path, **settings)["warnings"])
    made, stock = plan(None, given(), target=0.9, as_of=day(0)), given()[["sku"]].assign(on_hand=70)
    assert [len(orders(made, stock, on=day(today)).attrs["warnings"]) for today in (8, 30)] == [0, 1]


def test_a_new_pack_or_a_lost_memory_does_not_change_the_past(tmp_path):
    asked, items = steady_sales(30, 126, mean=6), items_for(SALES)
    settings = {
        "out": tmp_path / "out",
        "target": 0.8,
        "min_fill_rate": 0.6,
        "shortages": "lost",
        "guards": False,
    }
    sold, shelf = asked.copy(), np.full(30, 60.0)
    for start in range(70, 126, 7):
        refresh(**saved(tmp_path, sales_of(sold[:, :start]), items), **settings)
        due = np.maximum(stored(tmp_path / "out")["reorder_level"].to_numpy() - shelf, 0)
        for today in range(start, start + 7):
            sold[:, today] = np.minimum(shelf := shelf + due * (today % 7 == 3), asked[:, today])
            shelf = shelf - sold[:, today]

    def demand(**columns):
        run = refresh(**saved(tmp_path, sales_of(sold), items.assign(**columns)), **settings, draft=True)
        return stored(tmp_path / "out", run_id=run.run_id)["demand_mean"].sum()

    control = demand()
    assert control > 1.05 * sold[:, 70:].mean(axis=1).sum()
    assert demand(case_pack=24) == pytest.approx(control, rel=0.01)
    (tmp_path / "out/runs" / live_id(tmp_path / "out") / "memory.parquet").write_bytes(b"damaged")
    assert demand() == pytest.approx(control, rel=1e-6)


def test_flags_and_a_stock_history_that_have_stuck_are_not_believed():
    sold = steady_sales(30, 154, mean=8)
    sound = plan(sales_of(sold), items_for(SALES), target=0.95, calibrate=False).policy["demand_mean"].sum()
    history = sales_of(100 - sold).rename(columns={"quantity": "on_hand"})
    feeds = {
        "in_stock": {"sales": sales_of(sold, in_stock=np.broadcast_to(np.arange(154) < 133, sold.shape))},
        "stock history": {
            "sales": sales_of(sold),
            "stock_history": history[history["date"] < np.datetime64(day(120))],
        },
    }
    for name, tables in feeds.items():
        made = plan(items=items_for(SALES), **tables, target=0.95, calibrate=False, shortages="lost")
        assert any(name in warning and "feed" in warning for warning in made.summary.warnings)
        assert made.policy["demand_mean"].sum() == pytest.approx(sound, rel=0.03)


def _behind_a_depot(**columns):
    items = {
        "store": ["A", "B", "C", "DC"],
        "supplied_by": ["DC", "DC", "DC", None],
        "demand_mean": [5, 30, 30, None],
    }
    return pd.DataFrame(
        items
        | {"sku": "tea", "demand_sd": [3, 8, 8, None], "unit_cost": 3, "lead_time_days": [1, 1, 1, 15]}
        | columns
    )


def test_a_pilot_that_changes_nothing_saves_nothing():
    levels = [70, 300, 300, 1700]
    items = _behind_a_depot(current_reorder_level=levels, fixed_level=levels)
    today = plan(None, items, target=0.8, waves={str(day(0)): ["A"]}, as_of=day(0)).summary.today
    assert today.planned_stock_value == pytest.approx(today.stock_value, rel=0.02)


def test_the_receipts_of_a_store_without_items_are_not_the_depots():
    receipts = pd.DataFrame(
        {"store": store, "sku": "tea", "order_date": day(start), "receipt_date": day(start + days)}
        for store, days in {"Elsewhere": 1, "DC": 15}.items()
        for start in range(0, 84, 7)
    )
    policy = plan(None, _behind_a_depot(), receipts=receipts, target=0.9, as_of=day(105)).policy
    assert policy.set_index("store")["lead_time_days"]["DC"] == pytest.approx(15, abs=0.2)


def test_heavy_inputs_are_refused_with_their_limit(tmp_path):
    (tmp_path / "spaces.csv.bz2").write_bytes(
        bz2.compress(b"date,sku,quantity\n") + 40 * bz2.compress(b"\r\n" * 5_000_000)
    )
    (tmp_path / "wide.csv.gz").write_bytes(
        gzip.compress(("sku,unit_cost,lead_time_days" + ",x" * 20_000 + "\na,1,1\n").encode())
    )
    for tables in ({"sales": tmp_path / "spaces.csv.bz2"}, {"items": tmp_path / "wide.csv.gz"}):
        refused = ask("check", **tables)
        assert refused.exit_code == 2 and "limit" in refused.stderr
    ladder = pd.DataFrame(
        {"sku": ["0000", *range(1, 150)], "counts_as": [*range(1, 150), "0001"], "factor": 1}
    ).astype(str)
    with pytest.raises(InputError, match="limit"):
        plan(SALES, items_for(SALES), links=ladder, target=0.9)
    assert (
        plan(None, given(description="x" * 10**6), target=0.9).policy["description"].str.len().max() <= 2000
    )


def test_open_files_do_not_grow_with_the_suppliers(tmp_path):
    items = given(200, supplier=[f"v{n}" for n in range(200)], current_reorder_level=5)
    items.assign(on_hand=0)[["sku", "on_hand"]].to_csv(tmp_path / "stock.csv", index=False)
    few_files = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))}
    done = finished(
        "orders",
        None,
        few_files,
        **saved(tmp_path, items=items),
        stock=tmp_path / "stock.csv",
        to=tmp_path / "o.xlsx",
    )
    assert done.returncode == 0, done.stderr


def test_a_local_cluster_fits_the_memory_as_well_as_the_cores():
    assert [local_workers(None, 64, gib * 2**30) for gib in (2.4, 256)] == [1, 8]
    assert local_workers(None, 2, 256 * 2**30) == 2
