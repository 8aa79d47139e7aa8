"""Demand over one horizon, fitted to its mean and variance.

A distribution answers one question, `tail`, and every loss function follows from the answer.
The count family is Poisson where variance equals mean, negative binomial above and binomial below.
"""

import math
from typing import NamedTuple

from fillpoint.engine.numerics.compilation import compiled, kernel_codes
from fillpoint.engine.numerics.special import (
    incomplete_beta,
    incomplete_gamma,
    negative_binomial_tails,
    normal_above,
    poisson_term,
)

GAMMA, NORMAL, COUNT = kernel_codes(3)
POISSON_TOLERANCE = 1e-7
_LONGEST_SUM, _LONGEST_STEP = 200.0, 100.0


class Tail(NamedTuple):
    below: float
    """P(D <= x)"""
    above: float
    """P(D > x)"""
    excess: float
    """E[(D - mean); D > x]"""
    density: float


@compiled
def tail(family: int, mean: float, variance: float, x: float) -> Tail:
    """Gives the chances of demand up to x and above it, its expected excess there, and its density.

    For binomial demand the number of trials, mean² / (mean - variance), must be whole.
    """
    if variance <= 0.0:
        below = 1.0 if x >= mean else 0.0
        return Tail(below, 1.0 - below, 0.0, 0.0)
    if family == NORMAL:
        deviation = math.sqrt(variance)
        z = (x - mean) / deviation
        smaller = normal_above(abs(z))
        height = math.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
        below, above = (smaller, 1.0 - smaller) if z < 0.0 else (1.0 - smaller, smaller)
        return Tail(below, above, deviation * height, height / deviation)
    if x < 0.0 or (x == 0.0 and family == GAMMA):
        return Tail(0.0, 1.0, 0.0, 0.0)
    if family == GAMMA:
        rate = mean / variance
        term = poisson_term(mean * rate, x * rate)
        below, above = incomplete_gamma(mean * rate, x * rate, term)
        return Tail(below, above, mean * term, mean * rate * term / x)
    dispersion = variance / mean
    if abs(dispersion - 1.0) < POISSON_TOLERANCE:
        dispersion = 1.0
    below, above, mass = _count_tail(mean, dispersion, x)
    return Tail(below, above, (mean + (dispersion - 1.0) * x) * mass, mass)


@compiled
def _count_tail(mean: float, dispersion: float, x: float) -> tuple[float, float, float]:
    """P(D <= x), P(D > x) and P(D = x) at a whole x >= 0."""
    extra = dispersion - 1.0
    size = mean / extra  # successes of the negative binomial; minus the trials of the binomial
    if extra < 0.0 and x > -size - 0.5:
        return 1.0, 0.0, (-extra) ** x if x < -size + 0.5 else 0.0
    if extra > 1.0 and 1e-3 < size < 150.0 and 0.5 * _LONGEST_SUM < x < 1e5:
        mass = size / (size + x) * _binomial_mass(x, size + x, extra / dispersion)
        if mass > 1e-250:
            below, above = negative_binomial_tails(x, size, dispersion, mass)
            return below, above, mass
    log_zero_mass = -mean if extra == 0.0 else -size * math.log1p(extra)
    if x <= _LONGEST_SUM and log_zero_mass > -600.0:
        # Panjer's recursion is several times faster than the incomplete beta function for short sums.
        below = mass = math.exp(log_zero_mass)
        base, growth = mean / dispersion, extra / dispersion
        for count in range(int(x)):
            mass *= (base + growth * count) / (count + 1.0)
            below += mass
        return below, max(1.0 - below, 0.0), mass
    if extra == 0.0:
        mass = poisson_term(x, mean)
        above, below = incomplete_gamma(x + 1.0, mean, mass * mean / (x + 1.0))
        return below, above, mass
    if extra > 0.0:
        others = size
        chance = extra / dispersion
        trials = size + x
        mass = size / trials * _binomial_mass(x, trials, chance)
    else:
        others, chance, trials = -size - x, -extra, -size
        mass = _binomial_mass(x, trials, chance)
    if x >= mean:
        above = incomplete_beta(x + 1.0, others, chance)
        return 1.0 - above, above, mass
    below = incomplete_beta(others, x + 1.0, 1.0 - chance)
    return below, 1.0 - below, mass


@compiled
def _binomial_mass(count: float, trials: float, chance: float) -> float:
    hits = poisson_term(count, trials * chance)
    return hits * poisson_term(trials - count, trials * (1.0 - chance)) / poisson_term(trials, trials)


@compiled
def binomial_neighbours(family: int, mean: float, variance: float) -> tuple[float, float, float]:
    """Binomial demand whose trials are not whole mixes the two nearest, which keeps its mean.

    Returns the means of the lower and the upper one and the share of the upper, which is 0
    for any demand that needs no mixing.
    """
    if family != COUNT or variance >= mean * (1.0 - POISSON_TOLERANCE):
        return mean, mean, 0.0
    chance = 1.0 - variance / mean
    trials = mean / chance
    fewer = math.floor(trials + 1e-7)
    share = trials - fewer
    return fewer * chance, (fewer + 1.0) * chance, share if share > 1e-7 else 0.0


@compiled
def mixed_tail(family: int, mean: float, variance: float, x: float) -> Tail:
    """Gives the `tail` for any moments, mixing binomial demand where needed."""
    lower_mean, upper_mean, share = binomial_neighbours(family, mean, variance)
    dispersion = variance / mean if mean > 0.0 else 0.0
    lower = tail(family, lower_mean, lower_mean * dispersion, x)
    if share == 0.0:
        return lower
    upper = tail(family, upper_mean, upper_mean * dispersion, x)
    rest = 1.0 - share
    return Tail(
        rest * lower.below + share * upper.below,
        rest * lower.above + share * upper.above,
        rest * (lower.excess + (lower_mean - mean) * lower.above)
        + share * (upper.excess + (upper_mean - mean) * upper.above),
        rest * lower.density + share * upper.density,
    )


@compiled
def tail_further(family: int, mean: float, variance: float, x: float, at: Tail, step: float) -> Tail:
    """The tail at x + step, from what `at`, the tail at x, has worked out already."""
    dispersion = variance / mean
    if family == GAMMA and mean < 1e3 * dispersion and at.excess > 1e-30 * mean and step < 10.0 * x:
        rate, far = mean / variance, x + step
        term = at.excess / mean * math.exp(rate * (mean * math.log1p(step / x) - step))
        below, above = incomplete_gamma(mean * rate, far * rate, term)
        return Tail(below, above, mean * term, mean * rate * term / far)
    if family != COUNT or step > _LONGEST_STEP or at.density < 1e-100 or dispersion < 1.0 + POISSON_TOLERANCE:
        return tail(family, mean, variance, x + step)
    mass = at.density
    between = 0.0
    base = mean / dispersion
    growth = 1.0 - 1.0 / dispersion
    for count in range(int(x), int(x + step)):
        mass *= (base + growth * count) / (count + 1.0)
        between += mass
    excess = (mean + (dispersion - 1.0) * (x + step)) * mass
    return Tail(at.below + between, max(at.above - between, 0.0), excess, mass)


@compiled
def losses(family: int, mean: float, variance: float, x: float, side: float) -> tuple[float, float, float]:
    """Gives the chance of one side of x, E[Y] and E[Y²] / 2.

    Y is (D - x)+ for side 1, and (x - D)+ for side -1.
    """
    return losses_at(family, mean, variance, x, side, tail(family, mean, variance, x))


@compiled
def losses_at(
    family: int, mean: float, variance: float, x: float, side: float, at: Tail
) -> tuple[float, float, float]:
    """Gives the `losses` from a tail that is known already.

    One form serves every family through Stein's identity. It is centred on the mean, so it stays accurate
    when demand is large against its deviation.
    """
    chance = at.above if side > 0.0 else at.below
    distance = x - mean
    dispersion = 0.0 if family == NORMAL or variance <= 0.0 else variance / mean
    first = at.excess - side * distance * chance
    second = (variance + distance * distance) * chance + side * (dispersion - distance) * at.excess
    if family == COUNT:
        second += side * first  # a sum over whole positions, in place of an integral
    return chance, first, 0.5 * second
