"""Delimited text. Arrow reads regular files; Python's reader takes over at the first ragged row."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fillpoint.engine.tables import (
    HEADER_ROWS_SEARCHED,
    MOST_COLUMNS,
    SURE_SCORE,
    Layout,
    Piece,
    RawBatch,
    Wanted,
    as_western,
    clean,
    detect_encoding,
    find_header,
)
from fillpoint.flows.intake.files import File, FileLayout, opened, unpacked
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import IntakeSettings

LONGEST_LINE = 1 << 20
_BLOCK_BYTES = 1 << 25
_USUAL_COMPRESSION = 5
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_END = "\uffffend"


@dataclass(kw_only=True)
class TextLayout(FileLayout):
    encoding: str
    header_row: int
    """Counted from 1, as a spreadsheet does."""
    is_packed: bool
    edges: list[int] = field(default_factory=list)
    """Where the file has been split: the byte at which each piece starts, and last its size."""

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        for piece in pieces:
            yield from _batches(self, piece)

    @contextmanager
    def content_of(self, piece: Piece) -> Iterator[IO[bytes]]:
        with opened(self.file) as stream:
            if not self.edges:
                yield unpacked(self.file, stream)
                return
            start, end = self.edges[piece.number : piece.number + 2]
            stream.seek(start)
            yield io.BytesIO(stream.read(end - start))

    def stored_as(self) -> str:
        between = _DELIMITERS.get(self.delimiter or "", repr(self.delimiter))
        return f"{self.encoding} text, fields between {between}, header in row {self.header_row}"

    def needs_evidence(self) -> bool:
        """Tells whether the cells must be read ahead for their format.

        Sales with ISO dates and commas need not.
        """
        if self.delimiter != "," or self.table.name != "sales":
            return True
        with opened(self.file) as stream:
            start = unpacked(self.file, stream).read(1 << 16)
        return not re.search(rb"\d{4}-\d\d-\d\d", start) or bool(re.search(rb'"[^",]*\d,\d[^"]*"', start))


def look_at_text(file: File, stream: IO[bytes], wanted: Wanted, settings: IntakeSettings) -> list[Layout]:
    """Finds a text file's encoding, delimiter and header.

    The delimiter is the one under which a row names most of the table's columns.
    """
    content = unpacked(file, stream)
    start = content.read(LONGEST_LINE)
    encoding = detect_encoding(start, settings.encoding)
    text = as_western(start.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace"))
    if len(start) == LONGEST_LINE and not re.search("[\r\n]", text):
        raise InputError(
            f"{file.label} has a line of over {LONGEST_LINE:,} bytes, so it is not a table; export it as CSV"
        )
    candidates = []
    for delimiter in settings.delimiter or ",;\t|":
        reader = csv.reader(
            io.StringIO(text.lstrip("\ufeff"), newline=""), delimiter=delimiter, skipinitialspace=True
        )
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(
                [clean(cell) for cell in row[: MOST_COLUMNS + 1]]
                for row in islice(reader, HEADER_ROWS_SEARCHED)
            )
        score, at = find_header(rows, wanted.table, settings)
        headers = rows[at] if rows else []
        candidates.append((score, len(headers), delimiter, at + 1, headers))
        if score >= SURE_SCORE:
            break
    _, _, delimiter, header_row, headers = max(candidates, key=lambda candidate: candidate[:2])
    size = (
        len(start)
        if len(start) < LONGEST_LINE
        else file.size * (1 if content is stream else _USUAL_COMPRESSION)
    )
    lines = max(text.count("\n"), text.count("\r"), 1)
    pieces = [Piece(0, header_row + 1, lines * size // max(len(start), 1))]
    layout = TextLayout.of(
        file,
        headers,
        wanted,
        pieces=pieces,
        encoding=encoding,
        delimiter=delimiter,
        header_row=header_row,
        is_packed=content is not stream,
    )
    return [layout]


def _batches(layout: TextLayout, piece: Piece) -> Iterator[RawBatch]:
    """Reads a piece of text with Arrow, and from any irregular row on with the slower reader."""
    next_row = piece.first_row
    skipped = 0 if piece.number else layout.header_row
    try:
        with layout.content_of(piece) as stream, suppress(pa.ArrowInvalid, _IrregularError):
            for batch in _regular_batches(stream, layout, next_row, skipped):
                yield batch
                next_row += batch.rows
            return
        with layout.content_of(piece) as stream:
            yield from _ragged_batches(stream, layout, next_row, skipped + next_row - piece.first_row)
    except UnicodeError:
        raise InputError(f"{layout.label} is not {layout.encoding} throughout; correct --encoding") from None


class _IrregularError(Exception):
    """Arrow could read on, but not rightly."""


def _regular_batches(
    stream: IO[bytes], layout: TextLayout, first_row: int, skipped: int
) -> Iterator[RawBatch]:
    names = [str(at) for at in range(layout.width)]
    reader = pyarrow.csv.open_csv(
        stream,
        pyarrow.csv.ReadOptions(
            column_names=names,
            skip_rows_after_names=skipped,
            encoding=layout.encoding,
            block_size=_BLOCK_BYTES,
            use_threads=False,
        ),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter, newlines_in_values=True, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(
            include_columns=list({names[at]: None for at in (*layout.own_positions.values(), -1)}),
            column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.binary())),
        ),
    )
    for batch in reader:
        # A quote after a space is not a quote to Arrow, and one left open would swallow the rows after it.
        if any(
            pc.any(pc.match_substring_regex(column.dictionary, r'^ +"|[\r\n].')).as_py()
            for column in batch.columns
        ):
            raise _IrregularError
        yield RawBatch(
            first_row, len(batch), {name: batch[names[at]] for name, at in layout.own_positions.items()}, []
        )
        first_row += len(batch)


def _ragged_batches(
    stream: IO[bytes], layout: TextLayout, first_row: int, skipped: int
) -> Iterator[RawBatch]:
    errors = "surrogateescape" if layout.encoding == "utf-8" else "strict"
    text = io.TextIOWrapper(stream, layout.encoding, errors, newline="")
    lines = iter(lambda: text.readline(LONGEST_LINE), "")
    reader = csv.reader(_closed_quotes(lines), delimiter=layout.delimiter or ",", skipinitialspace=True)
    remaining = islice(reader, skipped, None)
    lines_above = first_row - 1 - skipped
    while True:
        try:
            rows = list(islice(remaining, 200_000))
        except csv.Error:
            raise InputError(
                f"{layout.label}, line {lines_above + reader.line_num}: a field never ends; "
                "look for a stray quote at or above it"
            ) from None
        if not rows:
            return
        if _END in "".join(rows[-1]) and rows.pop() != [_END]:
            raise InputError(
                f"{layout.label}, row {first_row + len(rows)}: a quote is never closed; remove it"
            )
        columns = {
            name: pa.array(
                [row[at].encode(errors=errors) if at < len(row) else b"" for row in rows], pa.binary()
            )
            for name, at in layout.own_positions.items()
        }
        overlong = [
            at
            for at, row in enumerate(rows)
            if len(row) > layout.width and "".join(row[layout.width :]).strip()
        ]
        yield RawBatch(first_row, len(rows), columns, overlong)
        first_row += len(rows)


def _closed_quotes(lines: Iterator[str]) -> Iterator[str]:
    """Adds a last line, which is a row of its own unless a quote is still open."""
    yield from lines
    yield _END
