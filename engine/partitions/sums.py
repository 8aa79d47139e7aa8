"""Sums that come out the same, to the last bit, however their terms are split or ordered.

Floating-point addition does not, and one differing bit in a partial sum would send the search to
another λ. So terms are added as fixed-point integers with 64 bits either side of the point.
"""

from collections.abc import Iterable

import numpy as np

from fillpoint.engine.numerics import Flags, Floats, Integers, compiled

_LIMB = 2.0**32
_LIMB_VALUES = _LIMB ** np.array([1.0, 0.0, -1.0, -2.0])


@compiled
def _accumulate(terms: Floats, bins: Integers, limbs: Integers) -> None:
    for row in range(len(terms)):
        rest = terms[row] / _LIMB
        for limb in range(4):
            digit = np.trunc(rest)
            limbs[bins[row], limb] += np.int64(digit)
            rest = (rest - digit) * _LIMB


def partial_sums(bins: Integers, bin_count: int, *columns: Floats | Flags) -> Integers:
    """Gives one partition's share of each column's sum in each bin."""
    limbs = np.zeros((len(columns), bin_count, 4), np.int64)
    bins = np.require(bins, np.intp, ["C", "W"])
    for terms, column_limbs in zip(columns, limbs, strict=True):
        _accumulate(np.require(terms, np.float64, ["C", "W"]), bins, column_limbs)
    return limbs


def finish_sums(shares: Iterable[Integers]) -> Floats:
    """The sums over all partitions, a row per column and a column per bin."""
    sums: Floats = (np.add.reduce(list(shares)) * _LIMB_VALUES).sum(axis=-1)
    return sums
