"""The tables that the settings name. Every file is looked at, on the workers, before any is read in full."""

import hashlib
import math
from contextlib import suppress
from functools import partial

from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.tables import (
    AmbiguousError,
    Layout,
    Survey,
    Tables,
    Wanted,
    read_date,
    survey_of,
    with_evidence,
)
from fillpoint.flows.intake.database import look_at_database
from fillpoint.flows.intake.delimited import look_at_text
from fillpoint.flows.intake.files import (
    File,
    entries_at,
    fingerprint,
    iceberg_metadata,
    kind_of,
    list_files,
    opened,
)
from fillpoint.flows.intake.lakes import delta_snapshot, iceberg_snapshot
from fillpoint.flows.intake.parquet import look_at_parquet
from fillpoint.flows.intake.workbook import look_at_workbook
from fillpoint.flows.storage import Storage, patiently
from fillpoint.schemas.locations import is_database, without_password
from fillpoint.schemas.settings import IntakeSettings
from fillpoint.schemas.tables import EVENTS, ITEMS, LEVELS, LINKS, RECEIPTS, SALES, Table

_FORMATS = {"parquet": look_at_parquet, "workbook": look_at_workbook, "csv": look_at_text}
_FILES_PER_TASK = 50


def _look(file: File, wanted: Wanted, settings: IntakeSettings) -> Layout:
    with opened(file) as stream:
        layout = _FORMATS[kind_of(file, stream)](file, stream, wanted, settings)
    if len(date := layout.constants.get(layout.header_of("date") or "", "")) >= len("20260331"):
        with suppress(AmbiguousError, ValueError):
            day = int(read_date(date[:10], settings.date_format))
            layout.pieces = [piece._replace(first_day=day, last_day=day) for piece in layout.pieces]
    return with_evidence(layout, settings)


def _look_at_all(files: list[File], wanted: Wanted, settings: IntakeSettings) -> list[Layout]:
    return [_look(file, wanted, settings) for file in files]


class StoredTables(Tables):
    """Each is at the location that the setting of its name gives."""

    def __init__(self, pool: Pool, settings: IntakeSettings, storage: Storage | None = None) -> None:
        super().__init__(pool, settings)
        self._settings, self._storage = settings, storage or Storage.of(settings)

    def _location(self, table: Table) -> str | None:
        return getattr(self._settings, "levels_file" if table is LEVELS else table.name, None)

    def has(self, table: Table) -> bool:
        return self._location(table) is not None

    def look_at(self, wanted: Wanted) -> Survey:
        location = self._location(wanted.table) or ""
        if is_database(location):
            layout, version = Partitions.build(
                self.pool, look_at_database, [location], wanted, self._storage.retries
            ).fetch()[0]
            return self._survey(without_password(location), [layout], version)
        root = self._storage.at(location)
        if (root / "_delta_log").exists():
            snapshot = patiently(partial(delta_snapshot, root, location, wanted), self._storage.retries)
            if isinstance(snapshot, tuple):
                return self._survey(location, [snapshot[0]], snapshot[1])
            return self._survey_files(location, wanted, snapshot, [])
        if metadata := iceberg_metadata(root):
            return self._survey(
                location,
                *patiently(partial(iceberg_snapshot, metadata, location, wanted), self._storage.retries),
            )
        return self._survey_files(location, wanted, *list_files(root, location))

    def _survey(self, location: str, layouts: list[Layout], version: str) -> Survey:
        return survey_of(
            location, layouts, hashlib.sha256(f"{location} {version}".encode()).hexdigest(), self.options
        )

    def _survey_files(self, location: str, wanted: Wanted, files: list[File], others: list[str]) -> Survey:
        size = min(_FILES_PER_TASK, -(-len(files) // 8))
        shares = [files[start : start + size] for start in range(0, len(files), size)]
        looked = Partitions.build(self.pool, _look_at_all, shares, wanted, self._settings).fetch()
        notes = [
            f"{len(others)} files that are not tables were left out, such as {name}" for name in others[:1]
        ]
        layouts = [layout for share in looked for layout in share]
        return survey_of(location, layouts, fingerprint(files), self.options, notes)


def input_bytes(settings: IntakeSettings) -> float:
    """Of all tables that the settings name; endless with a database. Raises for one that is not there."""
    storage, total = Storage.of(settings), 0.0
    for location in filter(
        None, (getattr(settings, table.name, None) for table in (SALES, ITEMS, LINKS, EVENTS, RECEIPTS))
    ):
        is_sized = not is_database(location) and not location.endswith(".metadata.json")
        total += (
            sum(entry.get("size") or 0 for entry in entries_at(storage.at(location))[1].values())
            if is_sized
            else math.inf
        )
    return total
