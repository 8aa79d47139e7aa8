"""A pretrained forecaster as a rival, and in the blend: python -m tests.benchmarks.pretrained [SET ...]

It needs `pip install chronos-forecasting`, and downloads amazon/chronos-bolt-small. A figure is the change in
stock at equal delivery against the blend without it, on the cut sets of the ablation.
"""

import sys
from functools import cache
from types import SimpleNamespace

import numpy as np
import torch
from chronos import BaseChronosPipeline

from fillpoint.engine.forecasting.basis import Prediction
from fillpoint.engine.forecasting.forecasters import FORECASTERS
from fillpoint.engine.numerics import ratio
from tests.benchmarks.ablation import OFF, changes_on

NAME, MOST_BLOCKS = "chronos", 64
# The correlation between the errors of two weeks, which the model does not give.
CORRELATION = 0.3
KNOWN = {}


@cache
def pipeline():
    return BaseChronosPipeline.from_pretrained("amazon/chronos-bolt-small", device_map="cpu")


def forecast(basis):
    """From the deciles of each week ahead, given the same cleaned weekly rates that the others see."""
    rates = ratio(basis.totals.demand, basis.totals.listed, np.nan)[basis.is_started] * basis.block_days
    blocks = basis.horizon[basis.is_started] / basis.block_days
    steps = min(int(np.ceil(blocks.max())), MOST_BLOCKS)
    deciles = pipeline().predict(torch.tensor(rates, dtype=torch.float32), prediction_length=steps)
    deciles = np.nan_to_num(deciles.numpy()).clip(0)
    shares = np.clip(blocks[:, None] - np.arange(steps), 0, 1)
    by_block = deciles.mean(axis=1)
    mean, variance = (
        (shares * side).sum(axis=1) for side in (by_block, ((deciles[:, -1] - by_block) / 1.28) ** 2)
    )
    found = np.zeros((2, len(basis.rate)))
    found[:, basis.is_started] = mean, variance * (1 + CORRELATION * np.maximum(blocks - 1, 0))
    return Prediction(*found / basis.horizon)


def predict(basis):
    key = (basis.origin.as_of, len(basis.rate))
    if key not in KNOWN:
        KNOWN[key] = forecast(basis)
    return KNOWN[key]


if __name__ == "__main__":
    ours = tuple(member.NAME for member in FORECASTERS)
    FORECASTERS.append(SimpleNamespace(NAME=NAME, PRIOR_WEIGHTS={"any": 0.3}, predict=predict))
    OFF |= {"without": ("blending", {"left_out": (NAME,)}), "alone": ("blending", {"left_out": ours})}
    for name in sys.argv[1:] or ["m5", "online-retail", "bakery", "vn2", "promotions"]:
        KNOWN.clear()
        without, alone = 1 + changes_on(name, ["without", "alone"]) / 100
        print(f"{name:<14} in the blend {1 / without - 1:+.1%}, alone {alone / without - 1:+.1%}", flush=True)
