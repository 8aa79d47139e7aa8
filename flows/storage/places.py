"""Files, local or at an fsspec URL, with failures turned into sentences."""

import errno
import io
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any, Self, TypeVar
from urllib.parse import unquote
from uuid import uuid4

import fsspec

from fillpoint.flows.storage.retries import with_retries
from fillpoint.schemas.errors import InputChangedError, InputError, JobError, StorageUnavailableError
from fillpoint.schemas.settings import StorageSettings

_KEY_FIELDS = ("key", "secret", "token")
_DENIED = "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the credentials block"

_EXTRAS = {"gs": "gcs", "gcs": "gcs", "abfs": "azure", "abfss": "azure", "az": "azure"}
_NETWORK_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "azure", "gcsfs", "google", "requests", "urllib3")
_READ_AHEAD = 2**22
Result = TypeVar("Result")


@dataclass(frozen=True)
class Storage:
    """Travels to the workers. Credentials do so only if they came from a block."""

    endpoint: str | None = None
    credentials: dict[str, str] = field(default_factory=dict, repr=False)
    retries: int = StorageSettings().retries

    @classmethod
    def of(cls, settings: StorageSettings) -> Self:
        endpoint = (
            settings.s3_endpoint
            or os.environ.get("AWS_ENDPOINT_URL_S3")
            or os.environ.get("AWS_ENDPOINT_URL")
        )
        keys = _load_block(settings.credentials_block) if settings.credentials_block else {}
        return cls(endpoint, keys, settings.retries)

    def at(self, location: str) -> "Place":
        if location.startswith("file:/"):
            path = re.sub(r"^file:(//(localhost(?=/))?)?", "", location)
            location = path if Path(path).exists() else unquote(path)
        if "://" not in location:
            location = Path(location).expanduser().absolute().as_posix()
        return Place(self, location.rstrip("/") or "/")


def _load_block(name: str) -> dict[str, str]:
    from prefect.blocks.system import Secret

    try:
        block: Any = Secret.load(name)
    except ValueError:
        raise InputError(
            f"Prefect has no Secret block {name!r}; create it, or drop --credentials-block"
        ) from None
    values = block.get()
    if not isinstance(values, dict) or not {"key", "secret"} <= set(values):
        raise InputError(f'the Secret block {name!r} must hold JSON with "key" and "secret"')
    return {name: values[name] for name in _KEY_FIELDS if name in values}


@cache
def _session_without_role() -> Any:
    """Makes an AWS session that never asks for an instance's role.

    A store other than Amazon's has no use for an instance's role, so its address is never asked.
    """
    session = import_module("aiobotocore.session").AioSession()
    session.get_component("credential_provider").remove("iam-role")
    return session


class _Ranges(io.RawIOBase):
    """A remote file, read by requests that can each be tried again."""

    def __init__(self, place: "Place", size: int) -> None:
        self._place, self._size, self._at = place, size, 0
        self._whole: bytes | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self._size)[whence], 0)
        return self._at

    def _next(self, count: int) -> bytes:
        """Reads the next bytes, by a ranged request where the store allows one."""
        start = self._at
        end = min(self._at + count, self._size)
        found = b""
        if start < end and self._whole is None:
            found = self._place.ask(lambda fs: fs.cat_file(self._place.url, start=start, end=end))
            if len(found) == self._size > end - start:  # a web server without ranges sends the whole file
                self._whole = found
            elif len(found) != end - start:
                raise InputError(
                    f"{self._place}: the storage sent {len(found):,} bytes where its listing promised "
                    f"{end - start:,}; if the file has a Content-Encoding, store it again without one"
                )
        if self._whole is not None:
            found = self._whole[start:end]
        self._at += len(found)
        return bytes(found)

    def readall(self) -> bytes:
        return self._next(self._size)

    def readinto(self, buffer: Any) -> int:
        found = self._next(len(buffer))
        buffer[: len(found)] = found
        return len(found)


def _remove_file(path: str, fs: Any) -> None:
    with suppress(FileNotFoundError):  # an earlier try may have worked after all
        fs.rm_file(path)


@dataclass(frozen=True)
class Place:
    """A file or folder. Its name is never taken for a pattern."""

    storage: Storage
    url: str

    def __truediv__(self, name: str) -> "Place":
        return Place(self.storage, f"{self.url.rstrip('/')}/{name}")

    def __str__(self) -> str:
        return self.url

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_s3(self) -> bool:
        return self.url.startswith(("s3://", "s3a://"))

    def with_one_retry(self) -> "Place":
        """Gives the same place, with at most one retry.

        For a last look after a failure, which must not sit out the same outage again.
        """
        return replace(self, storage=replace(self.storage, retries=min(self.storage.retries, 1)))

    def _file_system(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file", auto_mkdir=True)
        scheme = self.url.partition("://")[0]
        options: dict[str, Any] = {"use_listings_cache": False}
        if self.is_s3:
            time_limit = {"connect_timeout": 5, "read_timeout": 60, "retries": {"total_max_attempts": 1}}
            options |= {
                "endpoint_url": self.storage.endpoint,
                "config_kwargs": time_limit,
                **self.storage.credentials,
            }
            if self.storage.endpoint and os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() != "false":
                options["session"] = _session_without_role()
        try:
            if _EXTRAS.get(scheme) == "azure" and "@" in self.url.split("/")[2]:
                options["account_name"] = self.url.split("/")[2].partition("@")[2].partition(".")[0]
            return fsspec.filesystem(scheme, **options)
        except (ValueError, ImportError) as error:
            if isinstance(error, ImportError) and scheme in _EXTRAS:
                raise InputError(
                    f"{self} needs an extra of Fillpoint: pip install '.[{_EXTRAS[scheme]}]'"
                ) from None
            raise InputError(f"{self} cannot be opened: {error}") from None

    def ask(self, request: Callable[[Any], Result]) -> Result:
        """Makes one request to the fsspec file system, and tries it again while the storage fails."""

        def once() -> Result:
            with self.explained():
                return request(self._file_system())

        return once() if self.is_local else with_retries(once, self.storage.retries)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turns a failure of the storage into an error that names this place and the remedy."""
        try:
            yield
        except (InputError, JobError):
            raise
        except Exception as error:
            if (failure := self._explain(error)) is None:
                raise
            raise failure from None

    def _explain(self, error: Exception) -> Exception | None:
        kind, text = type(error).__name__, str(error)
        if (
            getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            or "No space left" in text
        ):
            return JobError(f"{self} cannot be written: the disk is full; free some space and run again")
        if isinstance(error, FileNotFoundError):
            if self.is_s3 and "bucket" in text.lower():
                return InputError(f"{self}: the bucket does not exist; create it, or correct the URL")
            return InputError(f"{self} does not exist; check the path")
        is_refused = getattr(error, "code", None) in (401, 403) or getattr(error, "status_code", None) in (
            401,
            403,
        )
        if (
            isinstance(error, PermissionError)
            or is_refused
            or re.match(r"\w*(Credentials|Authentication)|\w+ Forbidden", f"{kind} {text}")
        ):
            return InputError(
                f"{self}: access denied ({text}); {_DENIED if self.is_s3 else 'check its permissions'}"
            )
        if "InvalidRange" in f"{text} {error.__cause__}" or "range is not satisfiable" in text:
            return InputChangedError(f"{self} was replaced while it was being read")
        if self.is_local and isinstance(error, OSError) and error.errno:
            return InputError(f"{self}: {error.strerror}; check the path")
        is_network = type(error).__module__.startswith(_NETWORK_LIBRARIES)
        if not self.is_local and (
            is_network or isinstance(error, TimeoutError) or getattr(error, "errno", None)
        ):
            return StorageUnavailableError(
                f"{self}: the storage cannot be reached ({text or kind}); "
                "check the endpoint and that it is up"
            )
        return None

    def info(self) -> dict[str, Any] | None:
        """Gives what the storage knows of this place, or None where there is nothing.

        fsspec's own `exists` answers no to a refusal or an outage as well.
        """

        def request(fs: Any) -> dict[str, Any] | None:
            with suppress(FileNotFoundError, NotADirectoryError):
                return dict(fs.info(self.url))
            return None

        return self.ask(request)

    def exists(self) -> bool:
        return self.info() is not None

    def names(self) -> list[str]:
        """What this folder holds."""

        def request(fs: Any) -> list[str]:
            with suppress(FileNotFoundError, NotADirectoryError):
                return sorted(path.rstrip("/").rpartition("/")[2] for path in fs.ls(self.url, detail=False))
            return []

        return self.ask(request)

    def read(self) -> bytes:
        return bytes(self.ask(lambda fs: fs.cat_file(self.url)))

    @contextmanager
    def reading(self, size: int) -> Iterator[IO[bytes]]:
        with (
            self.explained(),
            Path(self.url).open("rb")
            if self.is_local
            else io.BufferedReader(_Ranges(self, size), _READ_AHEAD) as stream,
        ):
            yield stream

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        """The file appears whole or not at all."""
        with self.explained():
            if self.is_local:
                target = Path(self.url)
                target.parent.mkdir(parents=True, exist_ok=True)
                draft = target.with_name(f".{uuid4().hex}.part")
                try:
                    with draft.open("wb") as stream:
                        yield stream
                        stream.flush()
                        os.fsync(stream.fileno())
                    draft.replace(target)
                finally:
                    draft.unlink(missing_ok=True)
                return
            # An fsspec file commits even after an error, so the bytes are gathered first.
            with tempfile.TemporaryDirectory() as scratch:
                draft = Path(scratch, "draft" + Path(self.name).suffix)
                with draft.open("wb") as stream:
                    yield stream
                self.ask(lambda fs: fs.put_file(str(draft), self.url))

    def write(self, content: bytes) -> None:
        with self.writing() as stream:
            stream.write(content)

    def remove(self) -> None:
        """Removes the file or the folder, if it is there."""
        with self.explained(), suppress(FileNotFoundError):
            if not self.is_local:
                for path in self.ask(lambda fs: fs.find(self.url)):
                    self.ask(partial(_remove_file, path))
                if not self.is_s3:
                    with suppress(OSError, ValueError):  # where the store has real folders
                        self._file_system().rmdir(self.url)
            elif Path(self.url).is_dir():
                shutil.rmtree(self.url)
            else:
                Path(self.url).unlink()
