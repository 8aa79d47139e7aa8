"""Reruns the simulation experiment of the 2021 paper, its Table 4: python -m tests.papers.tweedie"""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numba
import numpy as np
import pandas as pd
from scipy import stats

from fillpoint.engine import optimize
from fillpoint.engine.items import Rows
from fillpoint.engine.replenishment import (
    BACKORDERS,
    CLOSING,
    DAYS,
    DEMAND,
    OPENING,
    READY,
    SERVED,
    Policies,
    Timetable,
    mean_stock,
    play,
    shelves_of,
)
from fillpoint.engine.replenishment.demand import TWEEDIE_LAW, draw_amounts
from fillpoint.engine.replenishment.state import fresh_lots
from fillpoint.schemas.options import ModelOptions

PAPER = pd.DataFrame(
    [
        [0.976, 0.953, 1.014, 0.716, -0.224],
        [0.034, 0.179, 0.035, 0.345, 3.113],
        [0.829, -0.078, 1.0, -0.614, -26.368],
        [1.0, 1.214, 1.235, 0.988, 1.095],
    ],
    ["mean", "std", "min", "max"],
    ["A1", "A2", "A3", "A4", "A5"],
)
# The paper's mean demand is only a scale, so it is 1 here. A review period is played in this many steps.
STEPS, WARM_UP = 20, 500
CASES = list(product([0.1, 0.5, 1, 2], [1.1, 1.5, 1.9], [0.05, 1, 20], [0.05, 1, 20], [0.8, 0.9, 0.95, 0.99]))


@numba.njit
def seed(number):
    np.random.seed(number)


def ratios(case, periods):
    cv, power, lead_time, lot, target = case
    item = pd.DataFrame(
        [
            {
                "unit_cost": 1,
                "lead_time_days": lead_time,
                "review_days": 1,
                "case_pack": lot,
                "demand_mean": 1,
                "demand_sd": cv,
            }
        ]
    )
    level = (
        optimize(item, target=target, method="uniform", levels="continuous").policy["reorder_level"].item()
    )
    step = np.arange(STEPS * (WARM_UP + periods))
    lead = round(STEPS * lead_time)
    demand = np.empty(len(step))
    seed(CASES.index(case))
    draw_amounts(TWEEDIE_LAW, 1 / STEPS, cv**2 / STEPS, power, np.ones(7), demand)
    since_delivery = np.where(step < STEPS * WARM_UP, -1, (step - lead) % STEPS)
    shelves = shelves_of(Rows(pd.DataFrame(index=[0])), np.array([lot]), ModelOptions())
    timetable = Timetable((step % STEPS == 0)[None], np.full((1, len(step)), lead, np.int16))
    policies = Policies(np.array([[level]]), 0 * step)
    tallies = play(
        shelves,
        timetable,
        policies,
        demand[None],
        since_delivery,
        lots=fresh_lots(np.array([level + lot / 2])),
    )[0]
    total = tallies.sum(axis=0)
    fill_rate = total[SERVED] / total[DEMAND]
    stock = mean_stock(total)
    ready, backorders = total[[READY, BACKORDERS]] / total[DAYS]
    shape, scale = (1 + lead_time) / cv**2, cv**2
    loss = shape * scale * stats.gamma.sf(level, shape + 1, scale=scale) - level * stats.gamma.sf(
        level, shape, scale=scale
    )
    return [
        fill_rate / ready,
        (1 - backorders) / ready,
        (tallies[0, OPENING] + tallies[-1, CLOSING]) / (2 * periods) / stock,
        (level + lot / 2 - 1 - lead_time) / stock,
        (1 - loss / lot) / fill_rate,
    ]


def table_4(periods, cases=CASES):
    with ThreadPoolExecutor(2) as threads:
        return pd.DataFrame(threads.map(ratios, cases, [periods] * len(cases)), columns=PAPER.columns).agg(
            list(PAPER.index)
        )


if __name__ == "__main__":
    print(f"{len(CASES)} experiments of 100,000 review periods\n")
    print(
        pd.concat({"ours": table_4(100_000), "paper": PAPER})
        .swaplevel()
        .loc[PAPER.index]
        .round(3)
        .to_string()
    )
