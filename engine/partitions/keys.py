"""Numbers drawn from a series' key alone, so that they do not depend on order or partitioning."""

from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fillpoint.engine.numerics import Floats, Integers

Texts: TypeAlias = pd.api.extensions.ExtensionArray


class Keyed(Protocol):
    """Typed rows, or a frame, with the columns of a series' key."""

    @property
    def store(self) -> Texts: ...
    @property
    def sku(self) -> Texts: ...


def text_hashes(texts: Texts | pd.Series | pd.Index) -> NDArray[np.uint64]:
    codes, distinct = pd.factorize(texts, use_na_sentinel=False)
    hashes: NDArray[np.uint64] = pd.util.hash_array(np.asarray(distinct, object), categorize=False)[codes]
    return hashes


def pair_hashes(first: Texts, second: Texts) -> NDArray[np.uint64]:
    mixed: NDArray[np.uint64] = pd.util.hash_array(text_hashes(first) * np.uint64(3) + text_hashes(second))
    return mixed


def key_hashes(series: Keyed) -> NDArray[np.uint64]:
    return pair_hashes(series.store, series.sku)


def rows_of_keys(series: Keyed, wanted: Keyed) -> Integers:
    """Gives the position of each wanted key among the series, which are distinct, or -1."""
    return np.asarray(pd.Index(key_hashes(series)).get_indexer(key_hashes(wanted)))


def _fractions(hashes: NDArray[np.uint64]) -> Floats:
    return (hashes >> np.uint64(11)) * 2.0**-53


def key_fractions(series: Keyed) -> Floats:
    """Gives each series a number in [0, 1), for breaking ties and drawing samples."""
    return _fractions(key_hashes(series))


def sku_fractions(series: Keyed) -> Floats:
    """Gives such a number that is the same for all stores of a SKU."""
    return _fractions(pair_hashes(pd.array([""], "str"), series.sku))


def sku_partitions(skus: Texts | pd.Series | pd.Index, count: int) -> Integers:
    return (text_hashes(skus) % np.uint64(count)).astype(np.intp)
