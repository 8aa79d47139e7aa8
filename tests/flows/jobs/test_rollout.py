"""A rollout of twelve weeks through the command line, in a synthetic chain that lives by its levels."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support.chains import day, live_id, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import answer, ask

STORES, SKUS, BEFORE = ["A", "B", "C", "D", "E", "F", "Closing", "New"], 12, 13
OPENS, CLOSES, REASON = 7 * (BEFORE + 8), 7 * (BEFORE + 5), "=<script>window</script>"


class Chain:
    """Orders on Mondays, gets them three days later, and loses what it cannot sell."""

    def __init__(self, folder, stores=STORES, cover=9):
        self.folder, self.random, self.stores = folder, np.random.default_rng(0), stores
        self.keys = pd.DataFrame(
            {"sku": np.repeat([f"{n:04}" for n in range(SKUS)], len(stores)), "store": stores * SKUS}
        )
        self.rate = np.repeat(self.random.uniform(3, 9, SKUS), len(stores))
        self.levels = np.ceil(cover * self.rate)
        self.items = self.keys.assign(
            unit_cost=2.0, price=5.0, lead_time_days=3, current_reorder_level=self.levels
        )
        self.shelf, self.sold, self.closing, self.receipts = self.levels.copy(), [], [], []

    def live_a_week(self, factor=1.0, delay=0, skipped=False):
        due = np.maximum(self.levels - self.shelf, 0) * ~np.asarray(skipped)
        start, lead = len(self.sold), 3 + delay + 0 * due
        lines = self.keys.assign(
            order_date=day(start), receipt_date=[day(start + int(days)) for days in lead]
        )
        self.receipts.append(lines[due > 0])
        for weekday, today in enumerate(range(start, start + 7)):
            is_open = ~(
                (self.keys["store"] == "New") & (today < OPENS)
                | (self.keys["store"] == "Closing") & (today >= CLOSES)
            )
            self.shelf = self.shelf + due * (weekday == lead)
            self.sold.append(np.minimum(self.shelf, self.random.poisson(factor * self.rate * is_open)))
            self.shelf = self.shelf - self.sold[-1]
            self.closing.append(self.shelf)

    def settings(self):
        sold, closing = np.array(self.sold).T, np.array(self.closing).T
        stock = (
            sales_of(closing + 1, self.stores)
            .assign(on_hand=lambda rows: rows["quantity"] - 1)
            .drop(columns="quantity")
        )
        stock[(stock["store"] != "New") | (stock["date"] >= np.datetime64(day(OPENS)))].to_parquet(
            self.folder / "stock.parquet"
        )
        tables = saved(self.folder, sales_of(sold, self.stores), self.items[self.items["store"] != "New"])
        options = {"out": self.folder / "out", "target": 0.98, "shortages": "lost", "calibrate": False}
        return tables | options | {"stock_history": self.folder / "stock.parquet"}

    def follow(self):
        self.levels = (
            self.keys.merge(stored(self.folder / "out"), how="left")["reorder_level"].fillna(0).to_numpy()
        )


def test_twelve_weeks_with_two_waves_a_draft_an_override_an_opening_and_a_closing(tmp_path):
    chain, out = Chain(tmp_path), tmp_path / "out"
    for _ in range(BEFORE):
        chain.live_a_week()
    stores = [
        {"store": "New", "start_date": day(OPENS), "like_store": "A"},
        {"store": "Closing", "end_date": day(CLOSES - 1)},
    ]
    overrides = [
        {"sku": "0001", "store": "A", "fixed_level": 200, "end": day(7 * (BEFORE + 2) - 1), "reason": REASON},
        {
            "sku": "0002",
            "demand_factor": 2,
            "start": day(7 * (BEFORE + 1)),
            "end": day(7 * (BEFORE + 2) - 1),
            "reason": "Fair",
        },
    ]
    for name, rows in (("stores", stores), ("overrides", overrides)):
        pd.DataFrame(rows).to_csv(tmp_path / f"{name}.csv", index=False)
    waves = f"{day(7 * BEFORE)}=A B Closing,{day(7 * (BEFORE + 4))}=C New"
    more = {
        "stores": tmp_path / "stores.csv",
        "overrides": tmp_path / "overrides.csv",
        "waves": waves,
        "keep_runs": 2,
    }
    levels, summaries = [], []
    for week in range(12):
        before = week and live_id(out)
        summaries.append(summary := answer("run", **chain.settings(), **more, draft=week == 2))
        page = (out / "runs" / summary["run_id"] / "report.html").read_text()
        assert REASON not in page
        if week == 0:
            assert "window" in ask("explain", out=out, store="A", sku="0001").stdout
            assert f"'{REASON}" in (out / "runs" / summary["run_id"] / "policy.csv").read_text()
        if week == 2:
            assert live_id(out) == before and page.index("This is a draft") < page.index("Fill rate promised")
            assert (
                stored(out, "changes", summary["run_id"]).set_index(["store", "sku"])["cause"]["A", "0001"]
                == "override"
            )
            assert answer("runs", out=out)["runs"][0]["state"] == "draft"
            assert answer("approve", out=out)["run_id"] == summary["run_id"]
        chain.follow()
        levels.append(chain.keys.assign(level=chain.levels).set_index(["store", "sku"])["level"])
        chain.live_a_week(1 + (chain.keys["sku"] == "0002") * (week == 1))
    assert [own["A", "0001"] == 200 for own in levels[:3]] == [True, True, False]
    assert levels[5]["New"].max() == 0 < levels[8]["New"].min() and levels[6]["Closing"].max() == 0
    (trial,) = summaries[-1]["overrides"]["trials"]
    assert abs(trial["sold"] - trial["units"]) < abs(trial["sold"] - trial["replaced_units"])
    assert summaries[1]["pilot"]["is_too_early"]
    pilot = answer("runs", out=out)["pilot"]
    service, _, stock = pilot["effects"][:3]
    assert (
        service["low"] > 0
        and stock["low"] > 0
        and not stock["is_modelled"]
        and "raised service" in pilot["verdict"]
    )
    assert len(pilot["weeks"]) >= 23 and len(list((out / "runs").iterdir())) <= 3


def test_a_draft_starts_no_run_and_is_refused_once_overtaken(tmp_path):
    tables = saved(tmp_path, sales_of(steady_sales(20, 154))) | {"out": tmp_path / "out"}
    first = refresh(**tables, as_of=day(140))
    draft = refresh(**tables, as_of=day(147), draft=True, target=0.99, guards=False)
    later = refresh(**tables, as_of=day(154))
    assert later.previous_run_id == later.basis_run_id == first.run_id
    assert json.loads((tmp_path / "out/runs" / later.run_id / "memory.json").read_text())["level_dates"] == [
        str(day(140))
    ]
    for named in ({}, {"run": draft.run_id}):
        refused = ask("approve", out=tmp_path / "out", **named)
        assert refused.exit_code == 2 and "overtaken" in refused.stderr and later.run_id in refused.stderr


@pytest.mark.parametrize(
    "cause", ["above-forecast", "late-supplier", "not-ordered", "held-down", "allowance"]
)
@pytest.mark.sampled
def test_a_planted_cause_of_lost_sales_is_named_as_the_largest(tmp_path, cause):
    chain = Chain(tmp_path, ["A", "B", "C"], cover=14)
    is_hit = (chain.keys["sku"] < "0004").to_numpy()
    for _ in range(BEFORE):
        chain.live_a_week()
    pd.DataFrame({"sku": ["0000", "0001"], "max_level": 15}).to_csv(tmp_path / "overrides.csv", index=False)

    def run():
        pd.concat(chain.receipts).to_parquet(tmp_path / "receipts.parquet")
        held = {"overrides": tmp_path / "overrides.csv"} if cause == "held-down" else {}
        goal = {"target": None, "shortage_cost": 0.3}
        return refresh(
            **chain.settings() | goal, receipts=tmp_path / "receipts.parquet", guards=False, **held
        )

    run()
    chain.follow()
    chain.live_a_week()
    run()
    planted = {
        "above-forecast": {"factor": 1 + is_hit},
        "late-supplier": {"delay": 3 * is_hit},
        "not-ordered": {"skipped": is_hit},
    }
    chain.live_a_week(**planted.get(cause, {}))
    assert next(iter(run().score.lost_by_cause)) == cause
