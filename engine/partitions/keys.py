"""Numbers drawn from a series' key alone, so that they do not depend on order or partitioning."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fillpoint.engine.numerics import Floats, Integers


def text_hashes(texts: pd.Series | pd.Index) -> NDArray[np.uint64]:
    codes, distinct = pd.factorize(texts, use_na_sentinel=False)
    hashes: NDArray[np.uint64] = pd.util.hash_array(np.asarray(distinct, object), categorize=False)[codes]
    return hashes


def key_hashes(series: pd.DataFrame) -> NDArray[np.uint64]:
    mixed: NDArray[np.uint64] = pd.util.hash_array(
        text_hashes(series["store"]) * np.uint64(3) + text_hashes(series["sku"])
    )
    return mixed


def key_fractions(series: pd.DataFrame) -> Floats:
    """A number in [0, 1) for each series, for breaking ties and drawing samples."""
    return (key_hashes(series) >> np.uint64(11)) * 2.0**-53


def sku_fractions(series: pd.DataFrame) -> Floats:
    """The same for all stores of a SKU."""
    return key_fractions(series[["sku"]].assign(store=""))


def sku_partitions(skus: pd.Series | pd.Index, count: int) -> Integers:
    return (text_hashes(skus) % np.uint64(count)).astype(np.intp)
