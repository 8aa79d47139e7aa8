"""The simulator's speed: python -m tests.benchmarks.simulator"""

import numpy as np

from fillpoint.engine import optimize
from tests.benchmarks.timing import report, seconds
from tests.support import plain
from tests.support.assortments import mixed_items
from tests.support.simulations import simulate

WEEKS, REPLICATIONS = 1000, 10


def plain_loop(items, *, draws_ahead=False):
    random = np.random.default_rng(0)
    for item in items.itertuples():
        chance = item.demand_mean / item.demand_sd**2
        successes = item.demand_mean * chance / (1 - chance)
        for _ in range(REPLICATIONS):
            if draws_ahead:
                demand = random.negative_binomial(successes, chance, 7 * WEEKS).tolist()
            else:
                demand = [random.negative_binomial(successes, chance) for _ in range(7 * WEEKS)]
            plain.simulate_shelf(
                demand,
                "efs",
                item.reorder_level,
                item.case_pack,
                item.shelf_capacity,
                item.lead_time_days,
                item.review_days,
            )


def speed():
    items = mixed_items(300).assign(shelf_capacity=48)
    items["reorder_level"] = optimize(items, target=0.98).policy["reorder_level"]
    length = {
        "weeks": WEEKS,
        "warm_up_weeks": 0,
        "replications": REPLICATIONS,
        "max_replications": REPLICATIONS,
    }
    ours = seconds(lambda: simulate(items, 8, strategy="efs", shortages="lost", **length))
    report(
        "A plain Python loop / the simulator, 21 million days",
        seconds(lambda: plain_loop(items), 1),
        ours,
        "at least 100",
    )
    report(
        "The same with NumPy drawing demand ahead",
        seconds(lambda: plain_loop(items, draws_ahead=True), 1),
        ours,
    )


if __name__ == "__main__":
    speed()
