"""The learner, and the patterns that the forecast must get right, on seeded synthetic demand."""

import builtins
from functools import cache

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine import plan
from fillpoint.engine.forecasting.averages import BlockTotals
from fillpoint.engine.forecasting.learner import Examples, corrections, train_learner
from fillpoint.engine.forecasting.shifts import STRETCH, find_stretches
from fillpoint.engine.sales import Tuning
from fillpoint.schemas.errors import InputError
from tests.support.chains import items_for, lumpy_sales, sales_of
from tests.support.patterns import PATTERNS, faults_of_pattern


@cache
def examples():
    """Where the first feature is high, the true deviation is three times that of the forecast."""
    random, count = np.random.default_rng(0), 12_000
    features = random.random((count, 4)).astype(np.float32)
    demand = random.normal(100, np.where(features[:, 0] > 0.5, 30, 10))
    ones = np.ones(count)
    return Examples(features, 100 * ones, 100 * ones, demand, ones, 0.1 * ones, np.arange(count) // 1000)


def test_the_learner_finds_the_true_deviation_of_each_kind_of_series():
    learner, unseen = train_learner(examples(), Tuning().learning)
    feature = examples().features[:, 0]
    for on_mean, on_error in (np.exp(unseen), np.exp(corrections(learner, examples().features))):
        assert on_error[feature < 0.4].mean() == pytest.approx(1, rel=0.15)
        assert on_error[feature > 0.6].mean() == pytest.approx(3, rel=0.15)
        assert on_mean == pytest.approx(1, abs=0.05)


def test_a_missing_openmp_library_is_named_with_its_remedy(monkeypatch):
    def failing(name, *arguments, real=builtins.__import__):
        if name == "lightgbm":
            raise OSError("libgomp.so.1: cannot open shared object file")
        return real(name, *arguments)

    monkeypatch.setattr(builtins, "__import__", failing)
    with pytest.raises(InputError, match="apt install libgomp1"):
        train_learner(examples(), Tuning().learning)


def test_the_learned_policy_is_the_same_for_any_partitions_and_order_of_rows():
    drift = np.exp(np.random.default_rng(1).normal(0, 0.04, (200, 250)).cumsum(axis=1))
    sales = sales_of(np.rint(lumpy_sales(200, 250) * drift))
    one, several = (
        plan(rows, items_for(sales), target=0.95, calibrate=False, partitions=count, workers=count)
        for rows, count in ((sales, 1), (sales.sample(frac=1, random_state=0), 3))
    )
    assert max(choice.learner_weight for choice in one.summary.choices) > 0.2
    pd.testing.assert_frame_equal(one.policy, several.policy)


def test_a_level_shift_is_placed_and_a_drifting_level_is_told_from_a_constant_one():
    random = np.random.default_rng(2)
    walk = 70 * np.exp(random.normal(0, 0.05, (200, 52)).cumsum(axis=1))
    rates = np.concatenate([np.full((200, 52), 70), walk, np.tile(np.repeat([210, 35], [36, 16]), (200, 1))])
    demand = random.poisson(rates).astype(np.float32)
    found = np.zeros(600, STRETCH)
    find_stretches(
        BlockTotals(demand, *np.full((2, 600, 52), 7, np.float32)), 7.0, Tuning().steadiness, found
    )
    constant, drifting, fallen = found.reshape(3, -1)
    assert np.mean(constant["evidence"] > 0) > 0.9 > 0.2 > np.mean(drifting["evidence"] > 0)
    assert np.mean(constant["days"] == 364) > 0.98
    assert np.mean(fallen["days"] == 112) > 0.95
    assert fallen["rate"].mean() == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize("pattern", PATTERNS, ids=lambda pattern: pattern.__name__)
def test_a_plain_pattern_gets_the_right_level(pattern):
    assert faults_of_pattern(pattern, seed=100, calibrate=False) == []
