"""Moves rows by small codes. NumPy would first widen every code to eight bytes, and sort by comparing."""

import numpy as np

from fillpoint.engine.numerics import Integers, Numbers, compiled


@compiled
def _look_up(table: Integers, codes: Integers, out: Integers) -> None:
    for row in range(len(codes)):
        out[row] = table[np.uint32(codes[row])]


def looked_up(table: Integers, codes: Integers, out: Integers | None = None) -> Integers:
    """table[codes]"""
    out = np.empty(len(codes), table.dtype) if out is None else out
    _look_up(table, np.require(codes, requirements=["C", "W"]), out)
    return out


@compiled
def count_codes(codes: Integers, count: int) -> Integers:
    counts = np.zeros(count, np.int64)
    for code in codes:
        counts[code] += 1
    return counts


@compiled
def _deal(values: Integers, codes: Integers, free: Integers, out: Integers) -> None:
    for row in range(len(codes)):
        out[free[codes[row]]] = values[row]
        free[codes[row]] += 1


def dealt(values: Numbers, codes: Integers, starts: Integers) -> Numbers:
    """Sorts values by their codes, and else keeps their order. Code i's values begin at starts[i]."""
    out = np.empty_like(values)
    bits = f"u{values.itemsize}"
    _deal(
        np.require(values, requirements=["C", "W"]).view(bits),
        codes,
        starts.astype(np.uint64),
        out.view(bits),
    )
    return out
