"""Ranks across partitions by histograms, so that the driver never sees a row per series."""

from collections.abc import Sequence

import numpy as np

from fillpoint.engine.numerics import Floats, Integers
from fillpoint.engine.partitions import Partitions

BINS = 1024
SCORE_LIMIT = 48.0


def log_scores(values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.clip(np.log(values), 1 - SCORE_LIMIT, SCORE_LIMIT - 1))


def score_bins(scores: Floats, start: float = -SCORE_LIMIT, width: float = 2 * SCORE_LIMIT) -> Integers:
    """Bins 1 to BINS cover the range; 0 is below it and BINS + 1 above."""
    return np.asarray(np.clip(np.floor((scores - start) / width * BINS) + 1, 0, BINS + 1), np.intp)


def lowest_bin_of_top(counts: Integers, wanted: Floats) -> Integers:
    """Finds, along the last axis, the highest bin from which up there are at least `wanted` items."""
    from_top = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(np.maximum((from_top >= wanted[..., None]).sum(axis=-1) - 1, 0))


def _histograms(scores: Floats, starts: Floats, width: float) -> Integers:
    ranked = scores[~np.isnan(scores)]
    return np.array([np.bincount(score_bins(ranked, start, width), minlength=BINS + 2) for start in starts])


def top_cuts(scores: Partitions[Floats], shares: Sequence[float], passes: int = 5) -> Floats:
    """Finds for each share the score at or above which that share of the items lies. NaN is not ranked."""
    starts = np.full(len(shares), -SCORE_LIMIT)
    width = 2 * SCORE_LIMIT
    for _ in range(passes):
        counts = np.sum(scores.collect(_histograms, starts, width), axis=0)
        wanted = np.maximum(np.rint(np.array(shares) * counts.sum(axis=1)), 1)
        width /= BINS
        starts = starts + (lowest_bin_of_top(counts, wanted) - 1) * width
    return starts
