"""Keeps what was read of each file of sales, so that the next run need not read that file again.

An entry's name is a hash of all that its content depends on: the release, the options for reading, and the
file's version. So no entry is ever out of date, and one that is missing or damaged is simply made again.
"""

import hashlib
import json
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

import pandas as pd
import pyarrow as pa
from pydantic import BaseModel, ConfigDict

from fillpoint.engine.partitions import RELEASE
from fillpoint.engine.tables.blocks import SalesBlock
from fillpoint.engine.tables.layout import Layout, Piece
from fillpoint.engine.tables.ledger import Reading
from fillpoint.schemas.options import ReadingOptions

# A smaller file is read as quickly as its entry would be.
_FEWEST_ROWS = 20_000
_BLOCK_COLUMNS = ("store", "sku", "day", "quantity", "flags", "order")


class Cache(Protocol):
    """Bytes by name. It never fails: what it cannot give or keep is only read again."""

    def get(self, name: str) -> bytes | None: ...
    def put(self, name: str, content: bytes) -> None: ...


class Scanned(NamedTuple):
    """Some files of sales, cut into a block for each partition."""

    blocks: list[SalesBlock]
    faults: pd.DataFrame | None
    reading: Reading


class _About(BaseModel):
    model_config = ConfigDict(defer_build=True)

    stores: list[str]
    skus: list[list[str]]
    faults: dict[str, list[str] | list[float]] | None
    reading: Reading


def _name(layout: Layout, options: ReadingOptions, *more: object) -> str | None:
    """Names an entry of a file, unless the file is small or has no version."""
    if not (version := layout.fingerprint()) or sum(piece.rows for piece in layout.pieces) < _FEWEST_ROWS:
        return None
    settings = options.model_dump_json(include=set(ReadingOptions.model_fields))
    described = repr(
        (RELEASE, settings, version, layout.label, layout.stored_as(), layout.headers, layout.match, *more)
    )
    return hashlib.sha256(described.encode(errors="replace")).hexdigest()[:40]


def evidence_name(layout: Layout, options: ReadingOptions) -> str | None:
    return _name(layout, options, layout.pieces)


def sales_name(layout: Layout, pieces: list[Piece], options: ReadingOptions, count: int) -> str | None:
    """Names the entry of some pieces of a file. How its cells are read may depend on the other files."""
    conventions = layout.decimal, layout.date_order, sorted(layout.evidence), sorted(layout.clocks)
    return _name(layout, options, conventions, pieces, count)


def _sealed(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4) + content


def _unsealed(cache: Cache, name: str) -> memoryview | None:
    """Gives an entry's content, unless it is missing or its checksum is wrong."""
    sealed = memoryview(cache.get(name) or b"")
    return sealed[4:] if len(sealed) > 4 and zlib.crc32(sealed[4:]).to_bytes(4) == sealed[:4] else None


def kept_evidence(cache: Cache, name: str, find: Callable[[], set[str]]) -> set[str]:
    """Gives what a file proves about its numbers and dates: from the cache, or else by `find`."""
    if content := _unsealed(cache, name):
        return set(json.loads(bytes(content)))
    cache.put(name, _sealed(json.dumps(sorted(found := find())).encode()))
    return found


def store_scanned(cache: Cache, name: str, scanned: Scanned) -> None:
    """Keeps one file's blocks as an Arrow stream, with a batch for each."""
    blocks, faults, reading = scanned
    batches = [
        pa.record_batch(
            {own: column for own in _BLOCK_COLUMNS if (column := getattr(block, own)) is not None}
        )
        for block in blocks
    ]
    skus, listed = [list(block.skus) for block in blocks], None if faults is None else faults.to_dict("list")
    about = _About(stores=list(blocks[0].stores), skus=skus, faults=listed, reading=reading).model_dump_json()
    sink, packing = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(
        sink, batches[0].schema.with_metadata({"about": about}), options=packing
    ) as stream:
        for batch in batches:
            stream.write_batch(batch)
    cache.put(name, _sealed(sink.getvalue().to_pybytes()))


def load_scanned(cache: Cache, name: str, number: int) -> Scanned | None:
    """Gives a file's blocks from the cache, under the `number` that the file has among today's."""
    if not (content := _unsealed(cache, name)):
        return None
    with suppress(ValueError):  # an endless quantity has no JSON
        stream = pa.ipc.open_stream(content, options=pa.ipc.IpcReadOptions(use_threads=False))
        about = _About.model_validate_json(stream.schema.metadata[b"about"])
        about.reading.files = dict(zip([number], about.reading.files.values(), strict=False))
        stores = pd.Index(about.stores, dtype="str")
        blocks = [
            SalesBlock(
                stores,
                pd.Index(skus, dtype="str"),
                files=((number, len(batch)),),
                **{own: batch[own].to_numpy() for own in batch.schema.names},
            )
            for skus, batch in zip(about.skus, stream, strict=True)
        ]
        return Scanned(blocks, None if about.faults is None else pd.DataFrame(about.faults), about.reading)
    return None


def entries_of(layouts: list[Layout], reading: Reading, options: ReadingOptions) -> set[str]:
    """Names all entries that a reading of these files has used."""
    looked_at = [*layouts, *(replace(own, pieces=[piece]) for own in layouts for piece in own.pieces)]
    return reading.entries | {
        name for own in looked_at if own.needs_evidence() and (name := evidence_name(own, options))
    }
