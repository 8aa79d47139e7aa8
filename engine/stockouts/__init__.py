"""When each shelf was empty, by the best evidence: a flag, a stock history, or the levels in force."""

from fillpoint.engine.stockouts.evidence import SOURCES, shows_lost_sales, with_stockouts
from fillpoint.engine.stockouts.flags import with_chances
from fillpoint.engine.stockouts.memory import (
    REMEMBERED_COLUMNS,
    REMEMBERED_TERMS,
    Memory,
    PastLevels,
    SeriesLevels,
    pack_levels,
    past_levels_of,
    remembering,
    series_levels,
    unpack_levels,
)

__all__ = [
    "REMEMBERED_COLUMNS",
    "REMEMBERED_TERMS",
    "SOURCES",
    "Memory",
    "PastLevels",
    "SeriesLevels",
    "pack_levels",
    "past_levels_of",
    "remembering",
    "series_levels",
    "shows_lost_sales",
    "unpack_levels",
    "with_chances",
    "with_stockouts",
]
