"""The comparisons of `optimize` are computed when its summary is read, and no use of the plan can tell."""

import copy
import dataclasses
import json
import pickle

import pytest

from fillpoint.engine import optimize, plan
from fillpoint.engine.allocation import assessment
from fillpoint.schemas.summary import Summary
from tests.support.assortments import mixed_items

ITEMS = mixed_items(200)
READINGS = {
    "attribute": lambda summary: summary.saving,
    "dump": lambda summary: summary.model_dump()["saving"],
    "json": lambda summary: json.loads(summary.model_dump_json())["saving"],
    "pickle": lambda summary: pickle.loads(pickle.dumps(summary)).saving,
    "copy": lambda summary: copy.deepcopy(summary).saving,
    "dict": lambda summary: dict(summary)["saving"],
    "vars": lambda summary: vars(summary)["saving"],
}


@pytest.mark.parametrize("reading", READINGS)
def test_each_way_of_reading_gives_the_value_of_a_run(reading):
    summary = optimize(ITEMS, target=0.97).summary
    assert READINGS[reading](summary) == pytest.approx(plan(None, ITEMS, target=0.97).summary.saving)
    assert type(summary) is Summary and summary.saving > 0
    assert summary == optimize(ITEMS, target=0.97).summary


def test_the_second_solve_runs_once_and_only_when_asked_for(monkeypatch):
    solves, solve = [], assessment.solve
    monkeypatch.setattr(assessment, "solve", lambda *given: solves.append(given[1]) or solve(*given))
    made = optimize(ITEMS, target=0.97)
    assert len(made.policy) == len(ITEMS) and not solves
    assert made.summary.uniform_stock_value > made.summary.stock_value and made.summary.gap < 0.01
    assert solves == ["uniform"]


def test_a_plan_whose_summary_is_unread_can_be_pickled_and_replaced():
    saving = optimize(ITEMS, target=0.97).summary.saving
    assert pickle.loads(pickle.dumps(optimize(ITEMS, target=0.97))).summary.saving == saving
    assert dataclasses.replace(optimize(ITEMS, target=0.97), schedule=None).summary.saving == saving
