"""Array types, the compilation of kernels, and the distributions of demand. It knows nothing of items."""

from fillpoint.engine.numerics.arrays import (
    Flags,
    Floats,
    Integers,
    Numbers,
    Record,
    Records,
    is_whole,
    ratio,
    round_up,
)
from fillpoint.engine.numerics.compilation import compiled, inlined, kernel_codes
from fillpoint.engine.numerics.distributions import (
    COUNT,
    GAMMA,
    NORMAL,
    POISSON_TOLERANCE,
    binomial_neighbours,
    losses,
    losses_at,
    mixed_tail,
    tail,
    tail_further,
)
from fillpoint.engine.numerics.quantiles import upper_quantile
from fillpoint.engine.numerics.random import uniform

__all__ = [
    "COUNT",
    "GAMMA",
    "NORMAL",
    "POISSON_TOLERANCE",
    "Flags",
    "Floats",
    "Integers",
    "Numbers",
    "Record",
    "Records",
    "binomial_neighbours",
    "compiled",
    "inlined",
    "is_whole",
    "kernel_codes",
    "losses",
    "losses_at",
    "mixed_tail",
    "ratio",
    "round_up",
    "tail",
    "tail_further",
    "uniform",
    "upper_quantile",
]
