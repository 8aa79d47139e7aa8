"""From the cells of any table to a chain of series: headers, numbers, dates and bad rows.

It opens no file. A format is a `Layout`, which hands it batches of raw columns.
"""

from fillpoint.engine.tables.caching import Cache, entries_of
from fillpoint.engine.tables.closures import closed_for, names_in, usable_closures
from fillpoint.engine.tables.codes import bare_codes
from fillpoint.engine.tables.dates import read_date
from fillpoint.engine.tables.durations import describe_unit
from fillpoint.engine.tables.encodings import as_western, clean, detect_encoding
from fillpoint.engine.tables.findings import exception_findings, item_findings
from fillpoint.engine.tables.frames import FrameTables, as_arrow
from fillpoint.engine.tables.headers import (
    HEADER_ROWS_SEARCHED,
    MOST_COLUMNS,
    SURE_SCORE,
    find_header,
    match_headers,
)
from fillpoint.engine.tables.inputs import Inputs, load, needed_item_columns
from fillpoint.engine.tables.keys import Known
from fillpoint.engine.tables.kinds import SINGLE
from fillpoint.engine.tables.layout import ROWS_PER_BATCH, Layout, Piece, RawBatch, Wanted
from fillpoint.engine.tables.ledger import Reading
from fillpoint.engine.tables.numbers import AmbiguousError
from fillpoint.engine.tables.outlines import has_whole_rows
from fillpoint.engine.tables.reading import read_frames, read_keyed, read_whole
from fillpoint.engine.tables.sales_span import load_sales
from fillpoint.engine.tables.samples import where_flag
from fillpoint.engine.tables.suppliers import usable_terms
from fillpoint.engine.tables.survey import Survey, Tables, survey_of, with_evidence
from fillpoint.engine.tables.vocabulary import ENDED_STATUS, OPEN_STATUS

__all__ = [
    "ENDED_STATUS",
    "HEADER_ROWS_SEARCHED",
    "MOST_COLUMNS",
    "OPEN_STATUS",
    "ROWS_PER_BATCH",
    "SINGLE",
    "SURE_SCORE",
    "AmbiguousError",
    "Cache",
    "FrameTables",
    "Inputs",
    "Known",
    "Layout",
    "Piece",
    "RawBatch",
    "Reading",
    "Survey",
    "Tables",
    "Wanted",
    "as_arrow",
    "as_western",
    "bare_codes",
    "clean",
    "closed_for",
    "describe_unit",
    "detect_encoding",
    "entries_of",
    "exception_findings",
    "find_header",
    "has_whole_rows",
    "item_findings",
    "load",
    "load_sales",
    "match_headers",
    "names_in",
    "needed_item_columns",
    "read_date",
    "read_frames",
    "read_keyed",
    "read_whole",
    "survey_of",
    "usable_closures",
    "usable_terms",
    "where_flag",
    "with_evidence",
]
