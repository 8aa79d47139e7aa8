"""The levels that earlier refreshes published. Each hands them on, so that no older one need be kept."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fillpoint.engine.items import numbers
from fillpoint.engine.numerics import Floats, Numbers
from fillpoint.engine.partitions import Partitions
from fillpoint.engine.sales import History
from fillpoint.schemas.tables import KEYS

# As many weeks as a forecast reads. A stock-out that is no longer known would pass for low demand again.
_MOST_DATES = 112


class SeriesLevels(NamedTuple):
    levels: Numbers
    """By series and date; NaN where it had none."""
    lots: Floats
    """The last policy's order multiples."""


@dataclass(frozen=True)
class PastLevels:
    dates: list[int]
    """From when each level was in force."""
    rows: Partitions[SeriesLevels]
    """In the order of the chain's series."""


def pack_levels(levels: Numbers) -> pd.api.extensions.ExtensionArray:
    """A cell for each series, with a float32 for each date."""
    content = np.ascontiguousarray(levels, "<f4")
    offsets = np.arange(len(content) + 1, dtype=np.int64) * 4 * content.shape[1]
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content.reshape(-1))]
    return pd.arrays.ArrowExtensionArray(pa.Array.from_buffers(pa.large_binary(), len(content), buffers))


def unpack_levels(rows: pd.DataFrame, count: int) -> Numbers:
    """From the column `past_levels`, by series and date."""
    levels = np.full((len(rows), count), np.nan, np.float32)
    if count and "past_levels" in rows and (is_known := rows["past_levels"].notna().to_numpy()).any():
        content = b"".join(rows["past_levels"][is_known].tolist())
        levels[is_known] = np.frombuffer(content, "<f4").reshape(-1, count)
    return levels


def _aligned(
    history: History, policy: pd.DataFrame, earlier: pd.DataFrame, count: int, kept: list[int]
) -> SeriesLevels:
    keys = history.series[KEYS]
    last = keys.merge(policy.filter([*KEYS, "reorder_level", "case_pack"]), how="left", on=KEYS)
    before = unpack_levels(keys.merge(earlier.filter([*KEYS, "past_levels"]), how="left", on=KEYS), count)
    levels = np.column_stack([before, numbers(last, "reorder_level").astype(np.float32)])
    return SeriesLevels(levels[:, kept], numbers(last, "case_pack", numbers(history.series, "case_pack")))


def past_levels_of(
    histories: Partitions[History],
    policy: Partitions[pd.DataFrame],
    dates: list[int],
    earlier: Partitions[pd.DataFrame] | None,
    as_of: int,
) -> PastLevels | None:
    """Joins the last policy's levels to those that it was handed.

    Parameters
    ----------
    histories : The chain's series.
    policy : The last policy.
    dates : The dates of the levels in `earlier`, and last that of `policy`.
    earlier : Keys and `past_levels`, if the last policy had predecessors.
    as_of : Levels from this day on are left out.
    """
    kept = [at for at, date in enumerate(dates) if date < min([as_of, *dates[at + 1 :]])][-_MOST_DATES:]
    if not kept:
        return None
    rows = histories.map(_aligned, len(dates) - 1, kept, beside=[policy, earlier or policy])
    return PastLevels([dates[at] for at in kept], rows)
