"""Draws daily demand. A weekday's mean and variance both scale with its share of the pattern."""

import math

import numpy as np
import pandas as pd

from fillpoint.engine.items import Rows, weekday_patterns
from fillpoint.engine.numerics import COUNT, Floats, Integers, Records, compiled, mixed_tail, uniform
from fillpoint.engine.partitions import key_hashes

LAWS = ("gamma", "normal", "discrete", "tweedie", "historical")
GAMMA_LAW, NORMAL_LAW, DISCRETE_LAW, TWEEDIE_LAW, HISTORICAL_LAW = range(5)
CUSTOMERS = np.dtype(
    [
        ("mean", "f8"),
        ("variance", "f8"),
        ("pattern", "f8", (7,)),  # with mean 1, from the weekday of the first day on
        ("law", "i8"),
        ("seed", "i8"),
        ("past_seed", "i8"),  # rows that share it draw the same weeks of the past
    ]
)
_LONGEST_TABLE = 4000
_GUIDES = 256


@compiled
def _count_tables(mean: float, variance: float, pattern: Floats) -> tuple[Floats, Floats]:
    """Tabulates each weekday's distribution function of demand, and where each slice of chance starts in it.

    Looking a draw up is several times faster than drawing gamma and then Poisson. The tables are empty for
    demand so large that rounded gamma demand is as good.
    """
    peak = pattern.max()
    length = int(mean * peak + 9.0 * math.sqrt(variance * peak) + 25.0 * variance / mean + 3.0)
    if length > _LONGEST_TABLE:
        return np.ones((7, 0)), np.zeros((7, 0))
    below = np.ones((7, length + 1))
    guide = np.zeros((7, _GUIDES))
    for weekday in range(7):
        share = pattern[weekday]
        for count in range(length):
            if weekday and share == pattern[weekday - 1]:
                below[weekday, count] = below[weekday - 1, count]
            elif count == 0 or below[weekday, count - 1] < 1.0 - 1e-11:
                below[weekday, count] = mixed_tail(COUNT, mean * share, variance * share, float(count)).below
        count = 0
        for slot in range(_GUIDES):
            while below[weekday, count] <= slot / _GUIDES:
                count += 1
            guide[weekday, slot] = count
    return below, guide


@compiled
def _draw_counts(below: Floats, guide: Floats, seed: int, demand: Floats) -> None:
    """Draws each day's whole demand from its weekday's table."""
    for weekday in range(7):
        for day in range(weekday, len(demand), 7):
            chance = uniform(seed, day)
            count = int(guide[weekday, int(chance * _GUIDES)])
            while below[weekday, count] <= chance:
                count += 1
            demand[day] = count


@compiled
def draw_amounts(
    law: int, mean: float, variance: float, power: float, pattern: Floats, demand: Floats
) -> None:
    """Draws each day's demand from a law with this mean, variance and weekday pattern."""
    scale = variance / mean
    for day in range(len(demand)):
        expected = mean * pattern[day % 7]
        if expected == 0.0 or variance == 0.0:
            demand[day] = expected
        elif law == NORMAL_LAW:
            demand[day] = max(np.random.normal(expected, math.sqrt(expected * scale)), 0.0)
        elif law == TWEEDIE_LAW:
            customers = np.random.poisson(expected / scale / (2.0 - power))
            shape = customers * (2.0 - power) / (power - 1.0)
            demand[day] = np.random.gamma(shape, (power - 1.0) * scale) if customers else 0.0
        else:
            amount = np.random.gamma(expected / scale, scale)
            demand[day] = np.rint(amount) if law == DISCRETE_LAW else amount


@compiled
def _draw_weeks(past: Floats, demand: Floats) -> None:
    """Draws whole weeks of the past, which starts on a Monday. Weekday patterns thus carry over."""
    for start in range(0, len(demand), 7):
        week = 7 * np.random.randint(0, len(past) // 7)
        for weekday in range(7):
            demand[start + weekday] = past[week + weekday]


def customers_of(items: Rows, mean: Floats, variance: Floats, laws: Integers, seed: int = 0) -> Records:
    """Makes the CUSTOMERS of each item, from a Monday on. Their draws depend on its key alone."""
    customers = np.zeros(len(items), CUSTOMERS)
    patterns = weekday_patterns(items)
    customers["mean"], customers["variance"], customers["law"] = mean, variance, laws
    customers["pattern"] = patterns / patterns.mean(axis=1, keepdims=True)
    customers["seed"] = customers["past_seed"] = pd.util.hash_array(
        key_hashes(items) + np.uint64(seed)
    ) >> np.uint64(2)
    return customers


@compiled
def seed_of(seed: int, replication: int) -> int:
    """Gives the seed of one replication."""
    return int(2.0**62 * uniform(seed, replication))


@compiled
def draw_demand(
    customers: Records, rows: Integers, replications: Integers, days: int, power: float, past: Floats
) -> Floats:
    """Draws so many days for each row and its replication. An item's rows should follow each other.

    `power` is for the Tweedie law. `past` is for the historical one, with NaN before an item's first sale.
    """
    demand = np.zeros((len(rows), days))
    below = guide = np.zeros((7, 0))
    for at, row in enumerate(rows):
        own = customers[row]
        mean, variance, law, pattern = own["mean"], own["variance"], own["law"], own["pattern"].copy()
        if mean == 0.0:
            continue
        if law == DISCRETE_LAW and (at == 0 or rows[at - 1] != row):
            below, guide = _count_tables(mean, variance, pattern)
        seed = seed_of(own["past_seed"] if law == HISTORICAL_LAW else own["seed"], replications[at])
        if law == DISCRETE_LAW and below.size:
            _draw_counts(below, guide, seed, demand[at])
            continue
        np.random.seed(seed % 2**32)
        if law == HISTORICAL_LAW:
            _draw_weeks(past[row, np.isnan(past[row]).sum() :], demand[at])
        else:
            draw_amounts(law, mean, variance, power, pattern, demand[at])
    return demand
