"""Random numbers without a state, so that they are the same in any order and on any worker."""

import numpy as np

from fillpoint.engine.numerics.compilation import inlined


@inlined
def uniform(seed: int, number: int) -> float:
    """A random number that depends only on these two, by the SplitMix64 generator."""
    bits = np.uint64(seed) + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) + 0.5) / 2.0**53
