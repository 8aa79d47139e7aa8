"""The folder in which a run keeps what it has read of the sales, for the next."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from fillpoint.flows.storage import Place
from fillpoint.schemas.errors import InputError, JobError


@dataclass(frozen=True)
class FolderCache:
    """A failure of the storage only means that a file is read again."""

    folder: Place

    def get(self, name: str) -> bytes | None:
        with suppress(InputError, JobError):
            return (self.folder / name).with_one_retry().read()
        return None

    def put(self, name: str, content: bytes) -> None:
        with suppress(InputError, JobError):
            (self.folder / name).with_one_retry().write(content)

    def keep_only(self, names: Collection[str]) -> None:
        """Removes all other entries, and so the cache never holds more than one history."""
        with suppress(InputError, JobError):
            for name in set(self.folder.with_one_retry().names()) - set(names):
                (self.folder / name).remove()
