"""Finds the files of a table, and says what kind each is."""

import bz2
import datetime
import gzip
import hashlib
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any, Self, cast
from urllib.parse import unquote

import pyarrow as pa
from fsspec.core import strip_protocol
from fsspec.utils import glob_translate

from fillpoint.engine.tables import Layout, Wanted
from fillpoint.flows.intake.folders import dated_by_folders
from fillpoint.flows.intake.writes import is_manifest, is_marker, unlisted_parts, write_of
from fillpoint.flows.storage import Place
from fillpoint.schemas.errors import InputChangedError, InputError, StorageUnavailableError

MOST_FILES = 1_000_000
MOST_UNPACKING = 500
_LARGEST_EMPTY_ARCHIVE = 200
_TABLE_NAME = re.compile(
    r"(\.(parquet|parq|pq|csv|tsv|txt|xlsx|xlsm|xlsb|xls|gz|bz2|xz|zst|zip)|^[^.]+)$", re.IGNORECASE
)
_TABLE_FORMATS = {
    "a Delta": ("_delta_log/", True),
    "an Iceberg": (r"metadata/.*\.metadata\.json", True),
    "a Hudi": (r"\.hoodie", False),
    "a Paimon": (r"snapshot/snapshot-\d", False),
    "a Lance": (r"_versions/.*\.manifest", False),
    "a transactional Hive": (r"(delete_)?delta_\d{7}_\d{7}", False),
    "a DuckLake": (r"ducklake-[0-9a-f-]{36}", False),
}
_DAMAGE = (pa.ArrowException, EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    place: Place
    label: str
    """How messages name it."""
    size: int
    version: str
    from_path: dict[str, str]
    """The columns that hive folders such as store=0017 give."""
    modified: float = 0.0
    stamp: str | None = None
    """What a later look must find, if the file is still the same. None for one that never changes."""
    write: str | None = None
    """Shared by the parts of one write or one snapshot."""
    is_encoded: bool = False
    """Whether the store unpacks it as it is read, so that its listed size is not that of its content."""
    content: bytes | None = field(default=None, repr=False)
    """Of a file that the driver has read for the workers."""
    live_rows: bytes | None = field(default=None, repr=False)
    """Of a Parquet file with deleted rows: a bit for each row, 1 where it counts, compressed by zlib."""


def _stamp(info: dict[str, Any]) -> str:
    """Gives a text that changes whenever the file does.

    A local file can be replaced by one of the same size and date, but not with the same change time.
    """
    tag = info.get("ETag") or info.get("etag")
    marks = (
        [str(tag).strip('"')] if tag else [info.get(name) for name in ("mtime", "created" * ("ino" in info))]
    )
    return f"{info.get('size')} {marks}"


def _describe(place: Place, label: str, info: dict[str, Any], below: str) -> File:
    """Gathers a file's size, version and the columns that its folders give."""
    pairs = (folder.partition("=") for folder in below.split("/")[:-1] if "=" in folder)
    hive = {
        unquote(name): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for name, _, value in pairs
    }
    version = str(info.get("ETag") or info.get("etag") or info.get("mtime") or info.get("LastModified"))
    written = info.get("mtime") or info.get("LastModified") or info.get("last_modified") or 0.0
    modified = written.timestamp() if isinstance(written, datetime.datetime) else float(written)
    # A web server need not state a size.
    size = len(place.read()) if info.get("size") is None else int(info["size"])
    encoding = (info.get("content_settings") or {}).get("content_encoding") or info.get("contentEncoding")
    is_encoded = encoding not in (None, "", "identity")
    return File(place, label, size, version, hive, modified, _stamp(info), write_of(below), is_encoded)


def _refuse_table_formats(location: str, base: Place, paths: list[str]) -> None:
    """Stops at the files of a lake's table.

    Their folders keep replaced and deleted rows, which must never be read as sales.
    """
    above = Place(base.storage, re.sub(r"(/[^/]*=[^/]*)+$", "", base.url))
    paths = [*paths, "_delta_log/"] if (above / "_delta_log").exists() else paths
    if above.name == "data" and metadata_files(Place(base.storage, above.url.rpartition("/")[0])):
        paths = [*paths, "metadata/.metadata.json"]
    listing = "\n".join(paths)
    for name, (pattern, is_known) in _TABLE_FORMATS.items():
        if re.search(f"(^|/)({pattern})", listing, re.MULTILINE):
            remedy = (
                "give the table's own folder"
                if is_known
                else "export its current rows as Parquet, or read it through SQL"
            )
            raise InputError(
                f"{location} holds files of {name} table, some of which may be out of date; {remedy}"
            )


def metadata_files(root: Place) -> dict[str, int]:
    """The names of an Iceberg table's metadata files, with their version numbers."""
    found = (re.fullmatch(r"v?(\d+).*\.metadata\.json(\.gz)?", name) for name in (root / "metadata").names())
    return {name[0]: int(name[1]) for name in found if name}


def _matches(base: Place, pattern: str, fs: Any) -> dict[str, dict[str, Any]]:
    """A folder that matches counts with all that it holds."""
    if base.is_local:
        found = fs.glob(pattern, detail=True)
        for folder in [path for path, entry in found.items() if entry["type"] == "directory"]:
            found |= fs.find(folder, detail=True)
        return dict(found)
    # A remote glob walks the folders, and passes over one whose listing fails.
    wanted = re.compile(glob_translate(pattern[len(base.url) :].lstrip("/")))
    prefix = len(strip_protocol(base.url)) + 1
    return {
        path: entry
        for path, entry in fs.find(base.url, detail=True).items()
        if any(map(wanted.match, itertools.accumulate(path[prefix:].split("/"), "{}/{}".format)))
    }


def entries_at(root: Place) -> tuple[Place | None, dict[str, dict[str, Any]]]:
    """The folder of a location, or None for one file; and what the storage says of each path."""
    if info := root.info():
        return (
            (None, {root.url: info})
            if info["type"] == "file"
            else (root, root.ask(lambda fs: fs.find(root.url, detail=True)))
        )
    if not re.search(r"[*?\[]", root.url):
        if root.is_s3:
            bucket = root.url.split("/")[2]
            root.ask(
                lambda fs: fs.call_s3("list_objects_v2", Bucket=bucket, MaxKeys=1)
            )  # names a missing one
        raise InputError(f"{root} does not exist; check the path")
    base = Place(root.storage, re.split(r"[*?\[]", root.url)[0].rpartition("/")[0])
    return base, root.ask(partial(_matches, base, root.url))


def list_files(root: Place, location: str) -> tuple[list[File], list[str]]:
    """The tables at a location, and notes on the other files that a folder holds."""
    base, found = entries_at(root)
    if base is None:
        return [_describe(root, location, found[root.url], "")], []
    prefix = len(strip_protocol(base.url))
    files = []
    others = []
    _refuse_table_formats(location, base, [path[prefix:] for path in found])
    entries = {
        below: entry
        for path, entry in sorted(found.items())
        if (below := path[prefix:].lstrip("/")) and entry["type"] != "directory" and not is_marker(below)
    }
    stale = set[str]().union(*(unlisted_parts(base, path, entries) for path in filter(is_manifest, entries)))
    for below, entry in entries.items():
        if below in stale or is_manifest(below):
            continue
        if _TABLE_NAME.search(below.rpartition("/")[2]):
            files.append(_describe(base / below, below, entry, below))
        else:
            others.append(below)
    if not files:
        raise InputError(f"{location} holds no Parquet, CSV or xlsx file; check the path")
    if len(files) > MOST_FILES:
        raise InputError(
            f"{location} holds over {MOST_FILES:,} files; combine them, or narrow it with a glob"
        )
    causes = {"are not tables": others, "the manifest does not list": sorted(stale)}
    return files, [
        f"{len(names)} files that {cause} were left out, such as {names[0]}"
        for cause, names in causes.items()
        if names
    ]


def fingerprint(files: list[File]) -> str:
    """Changes whenever a file is added, removed or written again."""
    listing = "\n".join(f"{file.place} {file.size} {file.version}" for file in files)
    return hashlib.sha256(listing.encode(errors="replace")).hexdigest()


def _check_unchanged(file: File) -> None:
    if file.content is not None:
        return
    info = file.place.info()
    if info is None or (file.stamp and _stamp(info) != file.stamp):
        raise InputChangedError(f"{file.label} was replaced while it was being read") from None


@contextmanager
def opened(file: File) -> Iterator[IO[bytes]]:
    """What is read is of the version that was listed. A failure that nothing else explains is damage."""
    try:
        content = file.place.read() if file.is_encoded and file.content is None else file.content
        with file.place.reading(file.size) if content is None else io.BytesIO(content) as stream:
            yield stream
    except Exception as error:
        if not isinstance(error, StorageUnavailableError):
            _check_unchanged(file)
        if not isinstance(error, _DAMAGE):
            raise
        cause = str(error).splitlines()[0][:200] if str(error) else type(error).__name__
        raise InputError(f"{file.label} is damaged or cut short ({cause}); export it again") from None
    _check_unchanged(file)


def with_content(file: File) -> File:
    with opened(file) as stream:
        return replace(file, content=stream.read())


def kind_of(file: File, stream: IO[bytes]) -> str:
    """Tells a file's format by its content, since exports often carry the wrong extension."""
    start = stream.read(8)
    stream.seek(0)
    if not start:
        raise InputError(f"{file.label} is empty; export it again, or remove it")
    if start.startswith(b"PAR1") or file.label.lower().endswith(".parquet"):
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "workbook"
    if start.startswith(b"PK\x03\x04") and {"xl/workbook.xml", "xl/workbook.bin"} & set(
        zipfile.ZipFile(stream).namelist()
    ):
        return "workbook"
    return "csv"


def is_empty_part(file: File, stream: IO[bytes]) -> bool:
    """Whether a writer's task had no rows. An empty Parquet file is damaged, as it lacks its footer."""
    if file.write is None or file.label.lower().endswith(".parquet"):
        return False
    if file.size > _LARGEST_EMPTY_ARCHIVE:
        return False
    content = io.BytesIO(stream.read())
    stream.seek(0)
    return not unpacked(file, content).read(1)


def most_unpacked(size: int) -> int:
    """Gives the bytes that so many packed ones may become. Real tables pack 5 to 50 times."""
    return 2**23 + MOST_UNPACKING * size


class _Bounded(io.RawIOBase):
    """Unpacked content, which is refused as soon as it outgrows what has been read of its file."""

    def __init__(self, label: str, packed: IO[bytes], content: IO[bytes]) -> None:
        self._label, self._packed, self._content, self._size = label, packed, content, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        found = self._content.read(min(len(buffer), 2**20))
        self._size += len(found)
        if self._size > most_unpacked(self._packed.tell()):
            raise InputError(
                f"{self._label} is over the limit of {MOST_UNPACKING} times its size when unpacked; "
                "look for blank lines in it, or give it unpacked"
            )
        buffer[: len(found)] = found
        return len(found)


def unpacked(file: File, stream: IO[bytes]) -> IO[bytes]:
    """Gives the content of a file from its start: the stream itself, unless the file is packed."""
    content = _decompressed(file, stream)
    return stream if content is stream else io.BufferedReader(_Bounded(file.label, stream, content))


def _decompressed(file: File, stream: IO[bytes]) -> IO[bytes]:
    stream.seek(0)
    start = stream.read(6)
    stream.seek(0)
    if start.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(stream)
        members = [entry for entry in archive.infolist() if not re.search(r"/$|^__MACOSX/", entry.filename)]
        if len(members) != 1 or members[0].flag_bits & 1:
            raise InputError(f"{file.label} must hold one file, without a password; unpack it into a folder")
        return archive.open(members[0])
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return cast(IO[bytes], pa.CompressedInputStream(stream, "zstd"))
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(stream))
    if re.match(rb"BZh\d1A", start):
        return bz2.open(stream)
    return lzma.open(stream) if start.startswith(b"\xfd7zXZ") else stream


@dataclass(kw_only=True)
class FileLayout(Layout):
    file: File

    @classmethod
    def of(cls, file: File, headers: list[str], wanted: Wanted, **own: Any) -> Self:
        constants, wanted = dated_by_folders(file.label, file.from_path, headers, wanted)
        return cls.matched(
            file.label, headers, wanted, constants, file=file, modified=file.modified, write=file.write, **own
        )

    def fingerprint(self) -> str | None:
        file = self.file
        if file.version == "None":  # a web server need not date its files
            return None
        return repr((file.place.url, file.size, file.version, file.stamp, self.constants, file.live_rows))
