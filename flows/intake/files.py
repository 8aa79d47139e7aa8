"""Finds the files of a table, and says what kind each is."""

import bz2
import datetime
import gzip
import hashlib
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, Self, cast
from urllib.parse import unquote

import fsspec
import pyarrow as pa

from fillpoint.engine.tables import Layout, Wanted
from fillpoint.flows.storage import Place
from fillpoint.schemas.errors import InputError

MOST_FILES = 1_000_000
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


def _describe(place: Place, label: str, info: dict[str, Any], below: str) -> File:
    pairs = (folder.partition("=") for folder in below.split("/")[:-1] if "=" in folder)
    hive = {
        unquote(name): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for name, _, value in pairs
    }
    version = str(info.get("ETag") or info.get("mtime") or info.get("LastModified"))
    written = info.get("mtime") or info.get("LastModified") or info.get("last_modified") or 0.0
    modified = written.timestamp() if isinstance(written, datetime.datetime) else float(written)
    return File(place, label, int(info.get("size") or 0), version, hive, modified)


def _refuse_table_formats(location: str, base: Place, paths: list[str]) -> None:
    """Their folders keep replaced and deleted rows, which must never be read as sales."""
    above = Place(base.storage, re.sub(r"(/[^/]*=[^/]*)+$", "", base.url))
    paths = [*paths, "_delta_log/"] if (above / "_delta_log").exists() else paths
    if above.name == "data" and iceberg_metadata(Place(base.storage, above.url.rpartition("/")[0])):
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


def iceberg_metadata(root: Place) -> Place | None:
    """The newest, unless the table has a hint."""
    if root.name.endswith(".metadata.json"):
        return root
    folder = root / "metadata"
    names = folder.names()
    versions = {
        int(found[1]): name for name in names if (found := re.match(r"v?(\d+).*\.metadata\.json", name))
    }
    if (
        versions
        and "version-hint.text" in names
        and (hint := (folder / "version-hint.text").read().strip()).isdigit()
    ):
        return folder / versions.get(int(hint), versions[max(versions)])
    return folder / versions[max(versions)] if versions else None


def list_files(root: Place, location: str) -> tuple[list[File], list[str]]:
    """The tables at a location, and the names of other files that a folder holds."""
    with root.explained():
        fs, is_pattern = root.fs, bool(re.search(r"[*?\[]", root.url))
        try:
            info = fs.info(root.url)
        except FileNotFoundError:
            if not is_pattern:
                if root.is_s3:
                    fs.call_s3(
                        "list_objects_v2", Bucket=root.url.split("/")[2], MaxKeys=1
                    )  # names a missing bucket
                raise
            info = None
        if info and info["type"] == "file":
            return [_describe(root, location, info, "")], []
        base = root.url if info else re.split(r"[*?\[]", root.url)[0].rpartition("/")[0]
        found = fs.find(root.url, detail=True) if info else fs.glob(root.url, detail=True)
        if not info:
            for folder in [path for path, entry in found.items() if entry["type"] == "directory"]:
                found |= fs.find(folder, detail=True)
        prefix, files, others = len(fsspec.core.strip_protocol(base)), [], []
    _refuse_table_formats(location, Place(root.storage, base), [path[prefix:] for path in found])
    for path, entry in sorted(found.items()):
        below = path[prefix:].lstrip("/")
        if entry["type"] == "directory" or not below or re.search(r"(^|/)(\.|~\$|_[^/=]*(/|$))", below):
            continue
        if _TABLE_NAME.search(below.rpartition("/")[2]):
            files.append(_describe(Place(root.storage, f"{base}/{below}"), below, entry, below))
        else:
            others.append(below)
    if not files:
        raise InputError(f"{location} holds no Parquet, CSV or xlsx file; check the path")
    if len(files) > MOST_FILES:
        raise InputError(
            f"{location} holds over {MOST_FILES:,} files; combine them, or narrow it with a glob"
        )
    return files, others


def fingerprint(files: list[File]) -> str:
    """Changes whenever a file is added, removed or written again."""
    listing = "\n".join(f"{file.place} {file.size} {file.version}" for file in files)
    return hashlib.sha256(listing.encode(errors="replace")).hexdigest()


@contextmanager
def opened(file: File) -> Iterator[IO[bytes]]:
    """Any failure that the storage does not explain is damage to the file."""
    try:
        with file.place.reading() as stream:
            yield stream
    except _DAMAGE as error:
        cause = str(error).splitlines()[0][:200] if str(error) else type(error).__name__
        raise InputError(f"{file.label} is damaged or cut short ({cause}); export it again") from None


def kind_of(file: File, stream: IO[bytes]) -> str:
    """By content, since exports often carry the wrong extension."""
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


def unpacked(file: File, stream: IO[bytes]) -> IO[bytes]:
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
        return cls.matched(
            file.label, headers, wanted, file.from_path, file=file, modified=file.modified, **own
        )
