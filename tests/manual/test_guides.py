"""The README, the tutorial and the guides, followed word for word.

The guide to a weekly schedule needs servers, so tests/flows/services follows it.
"""

import json
from pathlib import Path

import jupytext
import pandas as pd
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

from tests.support.manual import PAGES, commands, follow
from tests.support.outside_data import ROOT

GUIDES = [
    page for page in PAGES if page.startswith("docs/guides") and commands(page) and "schedule" not in page
]
SLOW = ("questions", "rollout", "promotion")
LEFT_BEHIND = {
    "README": "levels.xlsx",
    "week": "ahead/projection.html",
    "depot": "orders.csv",
    "erp": "levels.csv",
    "promotion": "promoted/latest.json",
    "holiday": "out/latest.json",
    "fresh-food": "orders.expiring.csv",
    "purchase-orders": "orders.suppliers.csv",
    "questions": "backtest/backtest.html",
    "rollout": "rollout/runs/*/shadow.parquet",
}


def test_the_demos_trucks_deliver_what_the_plan_promises(demo_folder):
    depots = json.loads(next(demo_folder.glob("runs/*/summary.json")).read_text())["depots"]
    assert depots["delivered_fill_rate"] == pytest.approx(depots["promised_fill_rate"], abs=0.005)


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(pytest.param(page, marks=[pytest.mark.thorough] * (Path(page).stem in SLOW)) for page in GUIDES),
    ],
)
def test_a_page_works_as_written(tmp_path, demo_folder, page):
    follow(page, tmp_path, demo_folder)
    assert list(tmp_path.glob(LEFT_BEHIND[Path(page).stem]))
    if "questions" in page:
        replayed = json.loads((tmp_path / "backtest" / "summary.json").read_text())
        assert replayed["delivered_fill_rate"] == pytest.approx(0.98, abs=0.005)
    if "depot" in page:
        lines = pd.read_csv(tmp_path / "orders.csv").set_index("store")
        assert lines["ship_quantity"].sum() == 36 and lines["ship_quantity"].idxmax() == "North"
    if "holiday" in page:
        policy = pd.read_parquet(next(tmp_path.glob("out/runs/*/policy.parquet"))).set_index("sku")
        assert ((policy["reorder_level"] - policy["safety_stock"]) / 4).tolist() == [33, 12]


def test_the_tutorial_runs_as_a_notebook_and_shows_its_tables_and_pictures():
    notebook = jupytext.read(ROOT / "docs" / "tutorial.md")
    check = "assert abs(replay.summary.delivered_fill_rate - 0.97) < 0.01 and levels.summary.saving > 0.05"
    notebook.cells.append(new_code_cell(check))
    NotebookClient(notebook, timeout=120).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("application/vnd.plotly.v1+json" in own for own in shown) == 2
    assert any(
        "Levels for 40 series" in own.get("text/html", "") and "<table" in own["text/html"] for own in shown
    )
