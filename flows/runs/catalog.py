"""The runs in an output folder, and which of them is live.

Each publication first adds an entry to `journal/`; `latest.json` then follows from the journal.
Whoever writes it last looks at the journal again, so two runs at once end with the newer one live
even on a store without locks or conditional writes.
"""

import datetime
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from filelock import FileLock
from pydantic import ValidationError

from fillpoint.flows.storage import Place
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.summary import FORMAT_VERSION, RunSummary

Action = Literal["published", "approved", "restored"]


class Entry(NamedTuple):
    number: str
    action: str
    run_id: str


def new_run_id(as_of: datetime.date, started_at: datetime.datetime) -> str:
    """Sorts by as-of date, then by start: the order in which one run is newer than another."""
    return f"{as_of:%Y%m%d}-{started_at:%Y%m%dT%H%M%S%f}"[:-3] + f"-{secrets.token_hex(2)}"


def _read_json(place: Place) -> dict[str, Any]:
    try:
        document = dict(json.loads(place.read()))
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError(f"{place} is damaged; restore a run with fillpoint rollback --run ID") from None
    if document.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(f"{place} was written by a later release of Fillpoint; upgrade to read it")
    return document


@dataclass(frozen=True)
class Catalog:
    out: Place

    def folder(self, run_id: str) -> Place:
        return self.out / "runs" / run_id

    def check_writable(self) -> None:
        """So that a missing bucket or a read-only folder fails before the work, and leaves nothing behind."""
        if self.out.is_local:
            nearest = next(
                path for path in (Path(self.out.url), *Path(self.out.url).parents) if path.exists()
            )
            if not nearest.is_dir() or not os.access(nearest, os.W_OK):
                raise InputError(f"{nearest} is not a folder that can be written to; choose another --out")
        else:
            probe = self.out / f".probe-{secrets.token_hex(4)}"
            probe.write(b"probe")
            with suppress(InputError):  # a role may write but not delete
                probe.remove()

    def is_whole(self, run_id: str) -> bool:
        """The summary is written last."""
        return (self.folder(run_id) / "summary.json").exists()

    def run_ids(self) -> list[str]:
        return [name for name in (self.out / "runs").names() if not name.startswith(".")]

    def live_id(self) -> str | None:
        latest = self.out / "latest.json"
        return str(_read_json(latest).get("run_id")) if latest.exists() else None

    def summary(self, run_id: str | None = None) -> RunSummary:
        """By default that of the live run."""
        run_id = run_id or self.live_id()
        if run_id is None:
            raise InputError(f"{self.out} has no published run; check --out, or make one with fillpoint run")
        if not self.is_whole(run_id):
            raise InputError(f"{self.out} has no whole run {run_id}; fillpoint runs lists those there are")
        place = self.folder(run_id) / "summary.json"
        try:
            return RunSummary.model_validate(_read_json(place))
        except ValidationError:
            raise InputError(
                f"{place} is damaged; restore another run with fillpoint rollback --run ID"
            ) from None

    def journal(self) -> list[Entry]:
        names = (name.removesuffix(".json").split("_", 2) for name in (self.out / "journal").names())
        return [Entry(*parts) for parts in names if len(parts) == 3]

    def _decided(self) -> str:
        """A person's choice always stands; a run's own publication only if it is the newer."""
        kept, live = set(self.run_ids()), ""
        for entry in self.journal():
            if entry.run_id in kept and (entry.action != "published" or entry.run_id > live):
                live = entry.run_id
        return live

    def promote(self, run_id: str, action: Action) -> bool:
        """Whether the run is live afterwards."""
        with self._locked():
            number = 1 + max((int(entry.number) for entry in self.journal()), default=0)
            record = {"format_version": FORMAT_VERSION, "at": datetime.datetime.now(datetime.UTC).isoformat()}
            (self.out / "journal" / f"{number:06}_{action}_{run_id}.json").write(json.dumps(record).encode())
            written = None
            while True:
                version = self._version_of_latest()
                if (live := self._decided()) == written:
                    return live == run_id
                written = live if self._point_at(live, version) else None

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with (
            self.out.explained(),
            FileLock(f"{self.out}/.lock", timeout=120) if self.out.is_local else nullcontext(),
        ):
            yield

    def _version_of_latest(self) -> str | None:
        latest = self.out / "latest.json"
        return str(latest.fs.info(latest.url)["ETag"]) if latest.is_s3 and latest.exists() else None

    def _point_at(self, run_id: str, version: str | None) -> bool:
        """On S3 only if nobody else has since `version`, so that an older run is not live even briefly."""
        latest = self.out / "latest.json"
        content = json.dumps({"format_version": FORMAT_VERSION, "run_id": run_id}, indent=2).encode()
        if latest.is_s3:
            try:
                latest.fs.pipe_file(
                    latest.url, content, **({"IfMatch": version} if version else {"IfNoneMatch": "*"})
                )
            except OSError:
                if self._version_of_latest() != version:
                    return False
            else:
                return True
        latest.write(content)  # also for a store that knows no conditions
        return True
