"""The interval of a pilot's effect, on synthetic stores of different sizes that share their seasons."""

import numpy as np
import pandas as pd
import pytest

from fillpoint.engine.planning import judge_pilot
from tests.support.chains import day

WAVES = {"s0": day(91), "s1": day(91), "s2": day(119)}


def judged(seed, effect, stores=7, weeks=25):
    random = np.random.default_rng(seed)
    size = random.lognormal(7, 0.4, (stores, 1))
    # A store's weeks are alike: its luck drifts.
    luck = random.normal(0, 0.004, (stores, weeks)) + random.normal(0, 0.001, (stores, weeks)).cumsum(axis=1)
    starts = np.array([[(WAVES.get(f"s{n}", day(999)) - day(0)).days] for n in range(stores)])
    missed = random.uniform(0.05, 0.1, (stores, 1)) + random.normal(0, 0.01, weeks) + luck
    missed -= effect * (7 * np.arange(weeks) >= starts)
    demand = (size * random.lognormal(0, 0.1, weeks)).ravel()
    record = pd.DataFrame({"store": np.repeat([f"s{n}" for n in range(stores)], weeks), "demand": demand})
    record = record.assign(
        week=[day(7 * week) for week in range(weeks)] * stores, lost=demand * missed.ravel()
    )
    record = record.assign(
        demand_value=demand, lost_value=record["lost"], stock_value=np.nan, waste_value=0.0
    )
    return judge_pilot(record.assign(order_lines=np.nan, series=1, with_level=0, counted=0, seen=1), WAVES)


@pytest.mark.parametrize("effect", [0.0, 0.03])
@pytest.mark.sampled
def test_the_interval_covers_the_true_effect(effect):
    pilots = [judged(seed, effect) for seed in range(100)]
    assert sum(pilot.effects[0].low <= effect <= pilot.effects[0].high for pilot in pilots) >= 90
    claims = sum(not pilot.is_too_early for pilot in pilots)
    assert claims >= 90 if effect else claims <= 10


def test_it_is_too_early_in_the_first_weeks():
    pilot = judged(0, 0.03, weeks=15)
    assert pilot.is_too_early and not pilot.effects and "too early" in pilot.verdict
