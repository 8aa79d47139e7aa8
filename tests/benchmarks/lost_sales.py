"""Fits the lost-sales correction, and gives its error: python -m tests.benchmarks.lost_sales"""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import expit, logit

from fillpoint.engine import evaluate
from fillpoint.engine.items import Rows
from fillpoint.engine.items.screening import screen
from fillpoint.engine.models.build import build_models
from fillpoint.engine.models.pipeline import WEIGHTS, shifted
from fillpoint.schemas.options import ModelOptions
from tests.support.outside_data import outside
from tests.support.simulations import simulate


def long_lead_items(count, seed):
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    mean = spread(0.05, 30)
    size = np.where(random.random(count) < 0.3, 1, spread(1, 12))
    review = random.choice([1, 1, 2, 3, 5, 7, 14], count)
    lot = random.choice([1, 1, 1, 2, 4, 6, 12, 24, 50], count)
    lead = np.minimum(np.ceil(review * spread(1.01, 30) ** np.where(review > 2, 0.55, 1)), 60)
    cover = mean * (lead + review)
    level = cover + np.sqrt(cover * size) * random.uniform(-1.5, 2.8, count)
    level = np.where(random.random(count) < 0.2, cover * random.uniform(0.5, 1, count), level)
    items = pd.DataFrame(
        {
            "store": "",
            "sku": np.arange(count).astype(str),
            "unit_cost": 1.0,
            "lead_time_days": lead,
            "review_days": review,
            "case_pack": lot,
            "demand_mean": mean,
            "demand_sd": np.sqrt(mean * size),
            "reorder_level": np.rint(level - np.minimum(lot, cover) * random.uniform(0, 0.5, count)),
        }
    ).query("reorder_level > case_pack")
    played = simulate(items, 8, shortages="lost", weeks=1500, precision=0.002, max_replications=30)[0]
    return items.assign(fill_rate=played["fill_rate"]).query("0.65 < fill_rate < 0.998")


def fitted(items):
    options = ModelOptions(shortages="lost")
    records = build_models(Rows(screen(items, options)[0]), options).records
    terms = np.empty((len(items), len(WEIGHTS)))
    odds = logit([shifted(*own) for own in zip(records, items["reorder_level"], terms, strict=True)])
    truth = 1 - items["fill_rate"].to_numpy()
    return least_squares(
        lambda weights: (expit(odds + terms @ weights) - truth) / np.sqrt(truth + 0.02), WEIGHTS
    ).x


def errors(name, items):
    error = (
        100
        * (evaluate(items, items["reorder_level"], shortages="lost")["fill_rate"] - items["fill_rate"]).abs()
    )
    print(
        f"{name}: {len(items):,} items, off by {error.mean():.2f} points on average, "
        f"{error.quantile(0.99):.2f} for 99%, {error.max():.2f} at worst"
    )


def main():
    print("Weights:", fitted(long_lead_items(12_000, 0)).round(3).tolist())
    errors("Other synthetic items with several orders open", long_lead_items(3000, 1))
    reference = pd.read_csv(outside("reference/lost_sales.csv")).assign(unit_cost=1.0)
    errors("The reference", reference)
    errors("Its lead times within the review period", reference.query("lead_time_days <= review_days"))


if __name__ == "__main__":
    main()
