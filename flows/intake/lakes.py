"""What Delta and Iceberg tables share: their libraries scan the current snapshot."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import pyarrow as pa

from fillpoint.engine.tables import Layout, Piece, RawBatch
from fillpoint.flows.storage import Place, with_retries
from fillpoint.schemas.errors import InputError, StorageUnavailableError


def require(module: str, extra: str, location: str) -> Any:
    """Imports an optional library, or says which extra installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{location} needs {module.partition('.')[0]}; install Fillpoint with its extra: pip "
            f"install '.[{extra}]'"
        ) from None


@contextmanager
def explained(root: Place | str, kind: str) -> Iterator[None]:
    """The libraries raise their own errors, and plain ones, for storage and damage alike."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        failure = (
            StorageUnavailableError
            if re.search(
                "(?i)retries|timed? "
                "?out|connect|network|slow_?down|internal_?(error|failure)|unavailable|status 50",
                cause,
            )
            else InputError
        )
        raise failure(
            f"{root} cannot be read as {kind} table ({cause}); check that it is whole, and has not been moved"
        ) from None


def s3_options(root: Place, names: str) -> dict[str, str]:
    """Gives a library the address and keys of an S3 store.

    `names` are the library's for the endpoint, region, key, secret and token.
    """
    keys = root.storage.credentials
    region = (
        os.environ.get("AWS_REGION")
        or os.environ.get("AWS_DEFAULT_REGION")
        or (root.storage.endpoint and "us-east-1")
    )
    values = (root.storage.endpoint, region, keys.get("key"), keys.get("secret"), keys.get("token"))
    return {name: value for name, value in zip(names.split(), values, strict=True) if value and root.is_s3}


@dataclass(kw_only=True)
class ScanLayout(Layout):
    root: Place
    is_typed = True

    def needs_evidence(self) -> bool:
        return False

    def scan(self, headers: list[str], piece: Piece) -> Iterator[pa.RecordBatch]:
        raise NotImplementedError

    def scan_with_retries(self, headers: list[str], piece: Piece) -> Iterable[pa.RecordBatch]:
        if self.root.is_local:
            return self.scan(headers, piece)
        return with_retries(lambda: list(self.scan(headers, piece)), self.root.storage.retries)

    def own_batches(self, pieces: list[Piece]) -> Iterator[RawBatch]:
        headers = {name: self.headers[at] for name, at in self.own_positions.items()}
        for piece in pieces:
            first_row = piece.first_row
            for batch in self.scan_with_retries(list(dict.fromkeys(headers.values())), piece):
                columns = {name: _without_views(batch[header]) for name, header in headers.items()}
                yield RawBatch(first_row, len(batch), columns, [])
                first_row += len(batch)


def _without_views(column: pa.Array) -> pa.Array:
    return column.cast(pa.string()) if pa.types.is_string_view(column.type) else column
