"""Mapping over partitions, in this process or on Dask, with sums and keys that do not depend on them."""

from fillpoint.engine.partitions.cluster import DaskPool, is_on_dask, partitions_of, pool_for
from fillpoint.engine.partitions.columnar import Columnar, Flag, Number, Text, Whole, names_of
from fillpoint.engine.partitions.frames import join_frames, split_frame, stacked
from fillpoint.engine.partitions.keys import (
    Keyed,
    Texts,
    key_fractions,
    key_hashes,
    pair_hashes,
    rows_of_keys,
    sku_fractions,
    sku_partitions,
    text_hashes,
)
from fillpoint.engine.partitions.progress import progress_listener, report_progress
from fillpoint.engine.partitions.release import RELEASE
from fillpoint.engine.partitions.sets import (
    InlinePool,
    Partitions,
    Pool,
    ThreadPool,
    available_cores,
    inline,
    itself,
    side_by_side,
    split_reports,
)
from fillpoint.engine.partitions.shuffles import Columns, by_key, gathered_by_key
from fillpoint.engine.partitions.sizes import Weighed
from fillpoint.engine.partitions.sums import finish_sums, partial_sums

__all__ = [
    "RELEASE",
    "Columnar",
    "Columns",
    "DaskPool",
    "Flag",
    "InlinePool",
    "Keyed",
    "Number",
    "Partitions",
    "Pool",
    "Text",
    "Texts",
    "ThreadPool",
    "Weighed",
    "Whole",
    "available_cores",
    "by_key",
    "finish_sums",
    "gathered_by_key",
    "inline",
    "is_on_dask",
    "itself",
    "join_frames",
    "key_fractions",
    "key_hashes",
    "names_of",
    "pair_hashes",
    "partial_sums",
    "partitions_of",
    "pool_for",
    "progress_listener",
    "report_progress",
    "rows_of_keys",
    "side_by_side",
    "sku_fractions",
    "sku_partitions",
    "split_frame",
    "split_reports",
    "stacked",
    "text_hashes",
]
