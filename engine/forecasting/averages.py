"""Weighted averages and trends of weekly totals, and how far an observed amount is believed."""

import math
from typing import NamedTuple

import numpy as np

from fillpoint.engine.numerics import Floats, Numbers, compiled, ratio

# A line that leaves this many times the variance of chance is no trend.
_POOR_FIT = 3.0


class BlockTotals(NamedTuple):
    """By series and block, the latest last. A block is a week, or a period where those are longer."""

    demand: Numbers
    exposure: Numbers
    """In selling days, since the first sale and without absences."""
    listed: Numbers
    """The same with absences, from one usual gap before the first sale."""


@compiled
def weighted_average(demand: Numbers, exposure: Numbers, half_life: Floats) -> Floats:
    """Gives each series' weighted rate, its variance a day, and the days that these rest on, as three rows.

    `half_life` is in blocks, and blocks without exposure do not count toward it.
    """
    found = np.zeros((3, len(demand)))
    for row in range(len(demand)):
        decay, weight = 0.5 ** (1.0 / half_life[row]), 1.0
        total = days = squares = count = overlap = 0.0
        for block in range(demand.shape[1] - 1, -1, -1):
            amount = np.float64(demand[row, block])
            span = np.float64(exposure[row, block])
            if span > 1e-6 and weight >= 1e-3:
                total += weight * amount
                days += weight * span
                count += weight
                squares += weight * amount**2 / span
                overlap += weight**2
                weight *= decay
        found[2, row] = days * count / overlap if days else 1.0
        if days:
            freedom = count - overlap / count
            found[0, row] = total / days
            found[1, row] = max(squares - total**2 / days, 0.0) / freedom if freedom > 0.5 else squares
    return found


@compiled
def chance_variance(demand: Numbers, exposure: Numbers) -> tuple[float, float]:
    """Estimates a day's variance from the steps between neighbours, which a level shift hardly swells.

    Also gives the number of steps.
    """
    scatter = count = last_rate = last_days = 0.0
    for block in range(len(demand)):
        span = np.float64(exposure[block])
        if span > 1e-6:
            rate = demand[block] / span
            scatter += (rate - last_rate) ** 2 * span * last_days / (span + last_days)
            count += last_days > 0.0
            last_rate = rate
            last_days = span
    return scatter / max(count, 1.0), count


@compiled
def _line(demand: Numbers, exposure: Numbers) -> tuple[float, float, float, float]:
    """Fits a line through the rates by least squares.

    It gives the rate at the end, its rise a block, that in standard errors, and the variance about the line.
    """
    w = x = y = xx = xy = yy = count = 0.0
    for block in range(len(demand)):
        span = np.float64(exposure[block])
        if span > 1e-6:
            rate = demand[block] / span
            at = block + 0.5 - len(demand)
            w += span
            x += span * at
            y += span * rate
            count += 1.0
            xx += span * at * at
            xy += span * at * rate
            yy += span * rate * rate
    if count < 6.0:
        return 0.0, 0.0, 0.0, 0.0
    xx -= x * x / w
    xy -= x * y / w
    yy -= y * y / w
    slope = xy / xx
    variance = max(yy - slope * xy, 1e-9 * w) / (count - 2.0)
    return (y - slope * x) / w, slope, slope * math.sqrt(xx / variance), variance


@compiled
def fit_trends(totals: BlockTotals, blocks: Floats, least_deviations: float) -> Floats:
    """Fits a line through each series' last `blocks`. Gives its rate today, its slope and the trust in it.

    A level shift or a season's flank is no trend, so the line must fit, and both halves must lean the same
    way. Growth compounds, so the later half sets the rate today, and has a half share in the slope.
    """
    found = np.zeros((3, len(blocks)))
    for row in np.flatnonzero(blocks):
        demand = totals.demand[row, -int(blocks[row]) :]
        exposure = totals.exposure[row, -int(blocks[row]) :]
        found[0, row], found[1, row], deviations, variance = _line(demand, exposure)
        if (
            abs(deviations) > least_deviations
            and variance < _POOR_FIT * chance_variance(demand, exposure)[0] + 1e-6
        ):
            half = (len(demand) + 1) // 2
            early = _line(demand[:half], exposure[:half])[2]
            today, late_slope, late, _ = _line(demand[half:], exposure[half:])
            found[0, row], found[1, row] = today, (found[1, row] + late_slope) / 2
            is_steady = min(early / deviations, late / deviations) > 0.15
            found[2, row] = is_steady * (1.0 - (least_deviations / deviations) ** 4)
    return found


def significance(seen: Floats, expected: Floats, variance: Floats, deviations: float) -> Floats:
    """Rates a departure from what was expected: 0 within so many standard deviations, and toward 1 beyond.

    The distance is that of the square roots, whose variance does not grow with the mean.
    """
    distance = np.sqrt(np.maximum(seen, 0)) - np.sqrt(expected)
    trust = 1 - ratio(deviations**2 * ratio(variance, 4 * expected), distance**2) ** 2
    return np.asarray(np.maximum(trust, 0) * (expected > 0))
