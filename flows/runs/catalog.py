"""The runs in an output folder, and which of them is live.

A run is live from the moment of its entry in `journal/`. `latest.json` only follows the journal.
"""

import datetime
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic import ValidationError

from fillpoint.flows.runs.journal import Action, Entry, Journal, read_journal
from fillpoint.flows.storage import Place
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.summary import FORMAT_VERSION, RunSummary


def new_run_id(as_of: datetime.date, started_at: datetime.datetime) -> str:
    """Sorts by as-of date, then by start: the order in which one run is newer than another."""
    return f"{as_of:%Y%m%d}-{started_at:%Y%m%dT%H%M%S%f}"[:-3] + f"-{secrets.token_hex(2)}"


class DamagedError(InputError):
    pass


def read_json(place: Place, remedy: str) -> dict[str, Any]:
    """Reads a stored document, and refuses one that is damaged or of a later format."""
    content = place.read()
    try:
        document = dict(json.loads(content))
        is_later = document.get("format_version", FORMAT_VERSION) > FORMAT_VERSION
    except (ValueError, TypeError):
        raise DamagedError(f"{place} is damaged; {remedy}") from None
    if is_later:
        raise InputError(f"{place} was written by a later release of Fillpoint; upgrade to read it")
    return document


def as_json(**fields: Any) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=2).encode()


@dataclass(frozen=True)
class Catalog:
    out: Place

    def folder(self, run_id: str) -> Place:
        return self.out / "runs" / run_id

    def check_writable(self) -> None:
        """Refuses a missing bucket or a read-only folder before any work, and leaves nothing behind."""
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
        """Tells whether a run was finished, by its summary, which is written last."""
        return (self.folder(run_id) / "summary.json").exists()

    def run_ids(self) -> list[str]:
        return [name for name in (self.out / "runs").names() if not name.startswith(".")]

    def pointed_id(self) -> str | None:
        """What `latest.json` names, unless it is missing or damaged."""
        latest = self.out / "latest.json"
        with suppress(DamagedError):
            run_id = read_json(latest, "").get("run_id") if latest.exists() else None
            return run_id if isinstance(run_id, str) and re.fullmatch(r"\w[\w.-]*", run_id) else None
        return None

    def journal(self) -> Journal:
        return read_journal((self.out / "journal").names())

    def live_id(self, journal: Journal | None = None, *, ignoring: str = "") -> str | None:
        """Gives the id of the live run, if there is one.

        Where the journal is lost, `latest.json` stands in, or else the newest run that no guard held.
        """
        pointed = self.pointed_id()  # a later release is refused here
        if run_id := (journal or self.journal()).live_id or pointed:
            return run_id
        earlier = (self.sound_summary(run_id) for run_id in reversed(self.run_ids()) if run_id != ignoring)
        return next(
            (summary.run_id for summary in earlier if summary and not (summary.held_by or summary.is_draft)),
            None,
        )

    def sound_summary(self, run_id: str) -> RunSummary | None:
        with suppress(DamagedError):
            return self.summary(run_id)
        return None

    def summary(self, run_id: str | None = None) -> RunSummary:
        """Reads a run's summary; by default that of the live run."""
        remedy = "fillpoint runs lists the runs" + ", and fillpoint rollback makes another one live" * (
            run_id is None
        )
        run_id = run_id or self.live_id()
        if run_id is None:
            raise InputError(f"{self.out} has no published run; check --out, or make one with fillpoint run")
        if not self.is_whole(run_id):
            raise DamagedError(f"{self.out} has no whole run {run_id}; {remedy}")
        place = self.folder(run_id) / "summary.json"
        try:
            return RunSummary.model_validate(read_json(place, remedy))
        except ValidationError:
            raise DamagedError(f"{place} is damaged; {remedy}") from None

    def record(self, run_id: str, action: Action) -> None:
        """The moment of publication. A journal that was lost starts again from what was live."""
        journal = self.journal()
        now = datetime.datetime.now(datetime.UTC).isoformat()
        entries = [Entry(f"{journal.next_number:06}", action, run_id)]
        if not journal.line and (before := self.live_id(journal, ignoring=run_id)):
            entries.insert(0, Entry("000000", "published", before))
        for entry in entries:
            (self.out / "journal" / entry.name).write(as_json(at=now))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Holds the lock of a local folder.

        Object stores have no locks. There, whoever writes last looks at the journal again.
        """
        with ExitStack() as held:
            if self.out.is_local:
                with self.out.explained():
                    held.enter_context(FileLock(f"{self.out}/.lock", timeout=600))
            yield

    def point_at_live(self) -> None:
        """Makes `latest.json` name the live run.

        On S3 it does so only if nobody else has meanwhile, so that an older run is not named even briefly.
        """
        latest = self.out / "latest.json"
        version = (latest.info() or {}).get("ETag") if latest.is_s3 else None
        content = as_json(run_id=self.live_id())
        if latest.is_s3:
            condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}

            def is_written(fs: Any) -> bool:
                with suppress(OSError):
                    fs.pipe_file(latest.url, content, **condition)
                    return True
                return False

            if latest.ask(is_written):
                return
            if (latest.info() or {}).get("ETag") != version:
                self.point_at_live()
                return
        latest.write(content)  # also for a store that knows no conditions
