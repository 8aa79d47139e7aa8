"""(R,S) under discrete demand: the exact per-cycle fill rate and its six approximations.

From Guijarro, Cardós and Babiloni (2016), with the misprints of its Table 1 corrected
(docs/reference/sources.md). Each formula gives the fill rate of every base stock S = 0, 1, ... at once, from
one period's masses.
"""

import numpy as np
import scipy  # loads its slow parts on first use

from fillpoint.engine.numerics import Floats, Integers
from fillpoint.schemas.errors import InputError

FORMULAS = ("exact", "traditional", "hadley-whitin", "silver", "johnson", "teunter", "babiloni")
_MOST_UNITS = 2_000_000


class CountDemand:
    """Demand per period: Poisson, or with another variance negative binomial or binomial."""

    def __init__(self, mean: float, variance: float) -> None:
        self.mean, self.dispersion = mean, variance / mean
        self._trials = 0
        if self.dispersion < 1 - 1e-9:
            self._trials = max(round(mean / (1 - self.dispersion)), int(np.ceil(mean - 1e-9)))

    def masses(self, periods: int, length: int) -> Floats:
        """Gives the chance of each demand from 0 up, over so many periods."""
        counts, mean = np.arange(length), self.mean * periods
        if periods == 0:
            return np.asarray(counts == 0, np.float64)
        if self._trials:
            return np.asarray(
                scipy.stats.binom.pmf(counts, self._trials * periods, min(self.mean / self._trials, 1))
            )
        if self.dispersion > 1 + 1e-9:
            return np.asarray(
                scipy.stats.nbinom.pmf(counts, mean / (self.dispersion - 1), 1 / self.dispersion)
            )
        return np.asarray(scipy.stats.poisson.pmf(counts, mean))

    def support(self, periods: int) -> int:
        """A length that holds all but a negligible part of the demand of these periods."""
        mean = self.mean * periods
        length = int(mean + 9 * np.sqrt(mean * self.dispersion) + 32 * max(self.dispersion, 1))
        if length > _MOST_UNITS:
            raise InputError(
                f"demand this large (over {_MOST_UNITS:,} units a cycle) needs no discrete formula"
            )
        return length

    @property
    def zero_chance(self) -> float:
        return float(self.masses(1, 1)[0])

    @property
    def size_cv2(self) -> float:
        """The squared coefficient of variation of the demands that are not zero."""
        return (self.dispersion + self.mean) * (1 - self.zero_chance) / self.mean - 1


def _left_over(masses: Floats) -> Floats:
    """Gives E[(S - D)+] for each base stock S."""
    return np.append(0.0, np.cumsum(np.cumsum(masses))[:-1])


def _from_above(terms: Floats) -> Floats:
    """The sum of the terms beyond each position."""
    return np.append(np.cumsum(terms[::-1])[-2::-1], 0.0)


def _short(masses: Floats) -> Floats:
    """Gives E[(D - S)+] for each base stock S."""
    return np.cumsum(_from_above(masses)[::-1])[::-1]


def fill_rates(demand: CountDemand, review: int, lead_time: int) -> dict[str, Floats]:
    """Gives the fill rate of each base stock, by the exact formula and by each approximation."""
    length = demand.support(review + lead_time)
    cycle_mean = demand.mean * review
    lead, cycle, both, all_but_last = (
        demand.masses(periods, length)
        for periods in (lead_time, review, review + lead_time, review + lead_time - 1)
    )
    units = np.arange(length)

    def over_opening_stock(per_stock: Floats) -> Floats:
        return np.asarray(scipy.signal.convolve(lead, per_stock)[:length])

    share_served = np.cumsum(cycle) - cycle[0] + units * _from_above(cycle / np.maximum(units, 1))
    left_after_cycle = _left_over(both)
    left_with_cycle_mean = np.interp(units + cycle_mean, units, left_after_cycle)
    left_with_cycle_mean += np.maximum(units + cycle_mean - units[-1], 0)
    return {
        "exact": over_opening_stock(share_served) / (1 - cycle[0]),
        "traditional": 1 - _short(both) / cycle_mean,
        "hadley-whitin": 1 - (_short(both) - _short(lead)) / cycle_mean,
        "silver": (left_with_cycle_mean - left_after_cycle) / cycle_mean,
        "johnson": 1 - (_short(both) - _short(all_but_last)) / cycle_mean,
        "teunter": (_left_over(lead) - left_after_cycle) / cycle_mean,
        "babiloni": 1 - _from_above(lead) - over_opening_stock(_short(cycle)) / cycle_mean,
    }


def least_base_stocks(fill_rate: Floats, targets: Floats) -> Integers:
    """Finds for each target the least base stock of 1 or more that reaches it."""
    return 1 + np.searchsorted(np.maximum.accumulate(fill_rate[1:]), targets - 1e-11)
