"""Array types, the compilation of kernels, and the distributions of demand. It knows nothing of items."""

from fillpoint.engine.numerics.arrays import (
    Flags,
    Floats,
    Integers,
    Numbers,
    Record,
    Records,
    filled,
    is_whole,
    ratio,
    round_up,
)
from fillpoint.engine.numerics.compilation import (
    IS_TESTED_NUMBA,
    KERNEL_NAMES,
    compiled,
    compiled_in_place,
    forward,
    inlined,
    kernel_codes,
)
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
from fillpoint.engine.numerics.kernel_folders import BUILT_IN, portable_processor
from fillpoint.engine.numerics.quantiles import upper_quantile
from fillpoint.engine.numerics.random import uniform

__all__ = [
    "BUILT_IN",
    "COUNT",
    "GAMMA",
    "IS_TESTED_NUMBA",
    "KERNEL_NAMES",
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
    "compiled_in_place",
    "filled",
    "forward",
    "inlined",
    "is_whole",
    "kernel_codes",
    "losses",
    "losses_at",
    "mixed_tail",
    "portable_processor",
    "ratio",
    "round_up",
    "tail",
    "tail_further",
    "uniform",
    "upper_quantile",
]
