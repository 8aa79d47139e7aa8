"""Sets a calibration's two levers: a factor on the variances, and one on the miss that a target allows."""

import math
from collections.abc import Callable

import numpy as np

from fillpoint.engine.numerics import Floats, ratio
from fillpoint.engine.planning.confidence import fill_rate_error
from fillpoint.engine.planning.past_refreshes import Played
from fillpoint.engine.replenishment import served_share
from fillpoint.schemas.options import InputOptions
from fillpoint.schemas.summary import Calibration

# Factors are tried at powers of two between these, and interpolated.
_LOWEST, _HIGHEST = -2, 4
# Doubling the variance costs much stock, so it must cut missed demand by at least about this share.
_LEAST_CURE = 0.22
# The target on paper is tightened by these factors in turn, while each saves this share of the stock.
_MISS_FACTORS, _LEAST_SAVING = (0.6, 0.35), 0.03
_LOOSEST = 1.5
# Below this power the errors are about as the forecast says, and the variance is the right lever.
_LUMPY_POWER = 0.5
# The worst stretch of this many weeks may add this many standard errors of the other weeks to their miss.
_STRETCH_WEEKS, _MOST_ERRORS = 6, 4.0

Play = Callable[[float], Played]
"""The replay with all variances scaled by two to this power."""


def _lasting_fill_rate(played: Played, weeks: slice = slice(None)) -> float:
    """Gives a replay's fill rate, with a cap on what one bad stretch adds to the miss.

    The weeks after a lasting rise in demand are such a stretch. The forecast has caught up since.
    """
    demand, served = played.demand[:, weeks].sum(axis=0), played.served[:, weeks].sum(axis=0)
    whole = played.fill_rate(weeks)
    if (length := min(_STRETCH_WEEKS, len(demand) // 4)) < 2:
        return whole
    start = np.convolve(whole * demand - served, np.ones(length), "valid").argmax()
    demand, served = (np.delete(own, slice(start, start + length)) for own in (demand, served))
    usual = served_share(served.sum(), demand.sum()) - _MOST_ERRORS * fill_rate_error(demand, served)
    return max(whole, float(usual)) if demand.any() else whole


def _power_that_delivers(delivered: Callable[[float], float], target: float) -> float:
    """Finds the power that delivers the target. Between whole ones, missed demand is about log-linear."""
    step = 1 if delivered(0) < target else -1
    power = 0
    while _LOWEST <= power + step <= _HIGHEST:
        near, far = (
            np.log(max(1 - delivered(tried), 1e-6) / (1 - target)) for tried in (power, power + step)
        )
        # More variance is no cure for some misses, such as those of items that had never sold.
        cure = step * (near - far)
        share = min(abs(near) / max(cure, 1e-9), float(np.clip(3 * cure / _LEAST_CURE - 2, 0, 1)))
        if share < 1:
            return float(power + step * share)
        power += step
    return power


def _power_that_costs_least(cost: Callable[[float], float]) -> float:
    """Finds the cheapest power: downhill, and then the foot of the parabola through the last three."""
    power = 0
    for step in (1, -1):
        while _LOWEST < power + step < _HIGHEST and cost(power + step) < cost(power):
            power += step
    below, here, above = (cost(power + step) for step in (-1, 0, 1))
    return power + float(
        np.clip(ratio(np.array(below - above), np.array(2 * (below - 2 * here + above)), 0.0), -1, 1)
    )


def best_power(play: Play, aim: float | None, weeks: slice = slice(None)) -> float:
    """Finds the power whose replay delivers the aim in these weeks, or without an aim costs least."""
    if aim is None:
        return _power_that_costs_least(lambda power: play(power).cost[:, weeks].sum())
    return _power_that_delivers(lambda power: _lasting_fill_rate(play(power), weeks), aim)


def between_powers(play: Play, power: float) -> Played:
    """Interpolates the replay at a power from those at the whole powers, which are solved already."""
    low = play(math.floor(power))
    high = play(math.ceil(power))
    share = power % 1
    return Played(*(one + share * (other - one) for one, other in zip(low, high, strict=True)))


def cheapest_miss_factor(play_at: Callable[[float], Play], aim: float) -> float:
    """Tightens the target on paper in place of raising the variances, while that delivers for less stock."""

    def tried(miss_factor: float) -> tuple[float, float]:
        """Gives the power that delivers, and the stock with a charge for any miss that is left."""
        power = best_power(play_at(miss_factor), aim)
        played = between_powers(play_at(miss_factor), power)
        left = max(1 - _lasting_fill_rate(played), 1e-6) / (1 - aim)
        return power, float(played.stock.sum() * left)

    best, (power, stock) = 1.0, tried(1.0)
    for miss_factor in _MISS_FACTORS:
        if power < _LUMPY_POWER or (found := tried(miss_factor))[1] > (1 - _LEAST_SAVING) * stock:
            break
        best, (power, stock) = miss_factor, found
    return best


def spared_miss_factor(play: Play, aim: float) -> float:
    """Gives the looser target on paper that takes back half of a surplus. The variances take the rest.

    A model with backorders has such a surplus in a shop that loses sales. Neither lever alone does as well.
    """
    missed = max(1 - _lasting_fill_rate(play(0)), 1e-6)
    return round(float(np.clip(math.sqrt((1 - aim) / missed), 1, _LOOSEST)), 2)


def scope_powers(play: Play, power: float, targets: Floats) -> Floats:
    """Moves each scope's power from the chain's by the part of its own miss that chance does not explain."""
    played = between_powers(play, power)
    low = min(math.floor(power), _HIGHEST - 1)
    demand = played.demand.sum(axis=1)
    missed = np.maximum(1 - served_share(played.served.sum(axis=1), demand), (1 - targets) / 10)
    noise = (fill_rate_error(played.demand, played.served) / missed) ** 2 + 1 / np.maximum(
        demand * missed, 1e-9
    )
    excess = np.log(missed / (1 - targets)) - np.log(ratio(demand @ missed, demand @ (1 - targets)))
    between = max(np.average(excess**2 - noise, weights=1 / (noise + 0.1) ** 2), 0.0)
    cure = np.log(max(1 - play(low).fill_rate(), 1e-6) / max(1 - play(low + 1).fill_rate(), 1e-6))
    move = between / (between + noise) * excess / max(cure, 2 * _LEAST_CURE)
    return np.asarray(np.clip(power + np.clip(move, -1, 2), _LOWEST, _HIGHEST))


def factors_at(power: float, miss_factor: float, options: InputOptions) -> Calibration:
    """Gives the factors of a power.

    Near even odds a variance hardly moves a level, so a shortage cost is scaled a little too.
    """
    return Calibration(
        variance_factor=2.0**power,
        miss_factor=miss_factor,
        cost_factor=1.0 if options.has_limit else 2.0 ** (power / 5),
        verdict="",
    )
