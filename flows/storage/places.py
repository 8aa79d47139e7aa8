"""Files, local or at an fsspec URL, with failures turned into sentences."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Self
from uuid import uuid4

import fsspec

from fillpoint.schemas.errors import InputError, JobError, StorageUnavailableError
from fillpoint.schemas.settings import StorageSettings

_KEY_FIELDS = ("key", "secret", "token")
_DENIED = "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the credentials block"


@dataclass(frozen=True)
class Storage:
    """Travels to the workers. Credentials do so only if they came from a block."""

    endpoint: str | None = None
    credentials: dict[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, settings: StorageSettings) -> Self:
        endpoint = (
            settings.s3_endpoint
            or os.environ.get("AWS_ENDPOINT_URL_S3")
            or os.environ.get("AWS_ENDPOINT_URL")
        )
        return cls(endpoint, _load_block(settings.credentials_block) if settings.credentials_block else {})

    def at(self, location: str) -> "Place":
        if "://" not in location or location.startswith("file://"):
            location = Path(location.removeprefix("file://")).expanduser().absolute().as_posix()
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

    @property
    def fs(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file", auto_mkdir=True)
        options: dict[str, Any] = {}
        if self.is_s3:
            if self.storage.endpoint:
                os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
            patience = {"connect_timeout": 5, "read_timeout": 60, "retries": {"total_max_attempts": 1}}
            options = {
                "endpoint_url": self.storage.endpoint,
                "config_kwargs": patience,
                "use_listings_cache": False,
            }
        try:
            fs = fsspec.filesystem(
                self.url.partition("://")[0], **options, **(self.storage.credentials if self.is_s3 else {})
            )
        except (ValueError, ImportError) as error:
            raise InputError(f"{self} cannot be opened: {error}") from None
        if self.is_s3:
            fs.retries = 2  # stages wait and try again; this covers only a dropped connection
        return fs

    @contextmanager
    def explained(self) -> Iterator[None]:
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
        if isinstance(error, PermissionError) or "Credentials" in kind:
            return InputError(
                f"{self}: access denied ({text}); {_DENIED if self.is_s3 else 'check its permissions'}"
            )
        if self.is_local and isinstance(error, OSError) and error.errno:
            return InputError(f"{self}: {error.strerror}; check the path")
        is_network = type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp"))
        if not self.is_local and (
            is_network or isinstance(error, TimeoutError) or getattr(error, "errno", None)
        ):
            return StorageUnavailableError(
                f"{self}: the storage cannot be reached ({text or kind}); "
                "check the endpoint and that it is up"
            )
        return None

    def exists(self) -> bool:
        # fsspec's own `exists` answers no to a refusal or an outage as well.
        with self.explained():
            try:
                self.fs.info(self.url)
            except (FileNotFoundError, NotADirectoryError):
                return False
        return True

    def names(self) -> list[str]:
        """What this folder holds."""
        with self.explained(), suppress(FileNotFoundError, NotADirectoryError):
            return sorted(path.rstrip("/").rpartition("/")[2] for path in self.fs.ls(self.url, detail=False))
        return []

    def read(self) -> bytes:
        with self.explained():
            return bytes(self.fs.cat_file(self.url))

    @contextmanager
    def reading(self) -> Iterator[IO[bytes]]:
        with self.explained(), self.fs.open(self.url, "rb") as stream:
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
            with SpooledTemporaryFile(max_size=2**26) as spool:
                yield spool
                spool.seek(0)
                with self.fs.open(self.url, "wb") as remote:
                    shutil.copyfileobj(spool, remote, 2**23)

    def write(self, content: bytes) -> None:
        with self.writing() as stream:
            stream.write(content)

    def remove(self) -> None:
        with self.explained(), suppress(FileNotFoundError):
            if not self.is_local:
                for path in self.fs.find(self.url):
                    self.fs.rm_file(path)
            elif Path(self.url).is_dir():
                shutil.rmtree(self.url)
            else:
                Path(self.url).unlink()
