"""Dask places, moves and spills a value by its size, and cannot see into a dataclass."""

import numpy as np
import pandas as pd

from fillpoint.engine.partitions.columnar import Columnar


def _bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, Columnar):
        return value.__sizeof__()
    if isinstance(value, pd.DataFrame):
        return 8 * int(value.size)
    return sum(map(_bytes, value)) if isinstance(value, tuple) else 0


class Weighed:
    """Counts the arrays and frames among its own fields, but not those of values that it only refers to."""

    def __sizeof__(self) -> int:
        return sum(map(_bytes, vars(self).values()))
