"""Splits a large text file into pieces of whole lines, so that all workers share in reading it."""

import codecs
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeGuard

import numpy as np

from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.tables import Cache, Layout, Piece, has_whole_rows, with_evidence
from fillpoint.flows.intake.delimited import LONGEST_LINE, TextLayout
from fillpoint.flows.intake.files import File, opened
from fillpoint.schemas.options import ReadingOptions

_PIECE_BYTES = 1 << 25


class _Lines(NamedTuple):
    """The lines that begin within a range of bytes."""

    end: int
    rows: int
    are_rows: bool
    """Whether each line is one row, as it is unless a quoted value runs on or a line ends in a bare CR."""


def is_worth_splitting(layout: Layout) -> TypeGuard[TextLayout]:
    """Tells whether several workers can share in reading a large text file.

    A compressed file can only be read from its start, and in UTF-16 a byte need not be a character.
    """
    return (
        isinstance(layout, TextLayout)
        and layout.file.size >= 2 * _PIECE_BYTES
        and not (layout.is_packed or layout.file.is_encoded)
        and not codecs.lookup(layout.encoding).name.startswith(("utf-16", "utf-32", "iso2022", "utf-7"))
    )


def _lines_in(span: tuple[int, int], file: File) -> _Lines:
    """Counts the lines that start in a span of bytes, and tells whether each is a row."""
    start, end = span
    with opened(file) as stream:
        stream.seek(max(start - 1, 0))
        if start:
            stream.readline(LONGEST_LINE)
        content = stream.read(max(end - stream.tell(), 0))
        if not content.endswith(b"\n"):
            content += stream.readline(LONGEST_LINE)
        end = stream.tell()
    letters = np.frombuffer(content, np.uint8)
    breaks = np.flatnonzero(letters == ord("\n"))
    quotes_above = np.searchsorted(np.flatnonzero(letters == ord('"')), np.append(breaks, len(letters)))
    is_whole = content.endswith(b"\n") or end == file.size
    are_rows = is_whole and not (quotes_above % 2).any() and content.count(b"\r") == content.count(b"\r\n")
    return _Lines(end, len(breaks) + (not content.endswith(b"\n")), are_rows)


def _evidence_in(piece: Piece, layout: Layout, options: ReadingOptions, cache: Cache | None) -> set[str]:
    return with_evidence(replace(layout, pieces=[piece]), options, cache).evidence


def split_and_looked_at(
    pool: Pool, layout: TextLayout, options: ReadingOptions, cache: Cache | None
) -> Layout:
    """Splits a large text file into pieces, and finds how it writes numbers and dates.

    A file whose lines cannot be read apart from those above them stays one piece.
    """
    size = layout.file.size
    count = layout.file.size // _PIECE_BYTES
    spans = pairwise(size * number // count for number in range(count + 1))
    found = Partitions.build(pool, _lines_in, spans, layout.file).fetch()
    if all(lines.are_rows for lines in found):
        rows_above = np.cumsum(
            [layout.header_row, found[0].rows - layout.header_row, *(own.rows for own in found[1:])]
        )
        pieces = [
            layout.pieces[0]._replace(number=number, first_row=int(above) + 1, rows=int(upto - above))
            for number, (above, upto) in enumerate(pairwise(rows_above))
        ]
        split = replace(
            layout, pieces=pieces, edges=[0, *(lines.end for lines in found)], may_be_outline=False
        )
        if Partitions.build(pool, has_whole_rows, [split], options).fetch()[0]:
            layout = split
    evidence = Partitions.build(pool, _evidence_in, layout.pieces, layout, options, cache).fetch()
    return replace(layout, evidence=set().union(*evidence))
