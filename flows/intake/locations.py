"""The tables that the settings name. Every file is looked at, on the workers, before any is read in full."""

import hashlib
import math
import re
import weakref
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.tables import (
    AmbiguousError,
    Cache,
    Layout,
    Survey,
    Tables,
    Wanted,
    read_date,
    survey_of,
    with_evidence,
)
from fillpoint.flows.intake.database import held_snapshot, look_at_database
from fillpoint.flows.intake.delimited import look_at_text
from fillpoint.flows.intake.delta import delta_snapshot
from fillpoint.flows.intake.files import (
    File,
    entries_at,
    fingerprint,
    is_empty_part,
    kind_of,
    list_files,
    opened,
    with_content,
)
from fillpoint.flows.intake.iceberg import iceberg_snapshot, is_iceberg
from fillpoint.flows.intake.parquet import look_at_parquet
from fillpoint.flows.intake.splitting import is_worth_splitting, split_and_looked_at
from fillpoint.flows.intake.workbook import look_at_workbook
from fillpoint.flows.storage import Storage, with_retries
from fillpoint.schemas.errors import InputError, JobError
from fillpoint.schemas.locations import ICEBERG_CATALOG, is_database, without_password
from fillpoint.schemas.settings import IntakeSettings
from fillpoint.schemas.tables import INPUT_TABLES, LEVELS, SALES, Table

_FORMATS = {"parquet": look_at_parquet, "workbook": look_at_workbook, "csv": look_at_text}
_FILES_PER_TASK = 50
# Local tables up to this size go from the driver to the workers of a remote cluster.
_MOST_BYTES_SENT = 32e6


def _with_folder_day(layout: Layout, settings: IntakeSettings) -> Layout:
    """Dates a file's pieces by its folder, if that names a day, so that they can be skipped unread."""
    if len(date := layout.constants.get(layout.header_of("date") or "", "")) >= len("20260331"):
        with suppress(AmbiguousError, ValueError):
            day = int(read_date(date[:10], settings.date_format))
            layout.pieces = [piece._replace(first_day=day, last_day=day) for piece in layout.pieces]
    return layout


def _look(file: File, wanted: Wanted, settings: IntakeSettings, cache: Cache | None) -> list[Layout]:
    """Finds a file's layouts: one for each sheet of a workbook, and none for an empty part."""
    with opened(file) as stream:
        if is_empty_part(file, stream):
            return []
        layouts = _FORMATS[kind_of(file, stream)](file, stream, wanted, settings)
    dated = [_with_folder_day(layout, settings) for layout in layouts]
    return [
        layout if is_worth_splitting(layout) else with_evidence(layout, settings, cache) for layout in dated
    ]


def _look_at_all(
    files: list[File], wanted: Wanted, settings: IntakeSettings, cache: Cache | None
) -> list[Layout]:
    return [layout for file in files for layout in _look(file, wanted, settings, cache)]


def _is_sent(size: float) -> bool:
    return size <= _MOST_BYTES_SENT


def _release(snapshots: ExitStack) -> None:
    with suppress(InputError, JobError):  # the server may have gone since
        snapshots.close()


class StoredTables(Tables):
    """Each is at the location that the setting of its name gives.

    A database's snapshot is held for as long as this object lives.
    """

    def __init__(
        self, pool: Pool, settings: IntakeSettings, storage: Storage | None = None, cache: Cache | None = None
    ) -> None:
        super().__init__(pool, settings)
        self._settings = settings
        self._storage = storage or Storage.of(settings)
        self._cache = cache
        self._snapshots = ExitStack()
        weakref.finalize(self, _release, self._snapshots)

    def _location(self, table: Table) -> str | None:
        return getattr(self._settings, "levels_file" if table is LEVELS else table.name, None)

    def has(self, table: Table) -> bool:
        return self._location(table) is not None

    def look_at(self, wanted: Wanted) -> Survey:
        location = self._location(wanted.table) or ""
        if is_database(location):
            retries = self._storage.retries
            snapshot_name = with_retries(partial(held_snapshot, location, self._snapshots), retries)
            layout, version = Partitions.build(
                self.pool, look_at_database, [location], wanted, retries, snapshot_name
            ).fetch()[0]
            return self._survey(without_password(location), [layout], version)
        root = self._storage.at(location)
        is_in_catalog = location.startswith(ICEBERG_CATALOG)
        if not is_in_catalog and (root / "_delta_log").exists():
            snapshot = with_retries(partial(delta_snapshot, root, location, wanted), self._storage.retries)
            if isinstance(snapshot, tuple):
                return self._survey(location, [snapshot[0]], snapshot[1])
            return self._survey_files(location, wanted, snapshot, [])
        if is_in_catalog or is_iceberg(root):
            look = partial(iceberg_snapshot, self._storage, location, wanted)
            return self._survey(location, *with_retries(look, self._storage.retries))
        return self._survey_files(location, wanted, *list_files(root, location))

    def _survey(self, location: str, layouts: list[Layout], version: str) -> Survey:
        return survey_of(
            location, layouts, hashlib.sha256(f"{location} {version}".encode()).hexdigest(), self.options
        )

    def _survey_files(self, location: str, wanted: Wanted, files: list[File], notes: list[str]) -> Survey:
        is_small = all(file.place.is_local for file in files) and _is_sent(sum(file.size for file in files))
        if is_small and getattr(self._settings, "scheduler", None):
            files = list(map(with_content, files))
        # A single file is written anew each week.
        cache = self._cache if wanted.table is SALES and len(files) > 1 else None
        size = min(_FILES_PER_TASK, -(-len(files) // 8))
        shares = [files[start : start + size] for start in range(0, len(files), size)]
        looked = Partitions.build(self.pool, _look_at_all, shares, wanted, self._settings, cache).fetch()
        layouts = [
            split_and_looked_at(self.pool, layout, self._settings, cache)
            if is_worth_splitting(layout)
            else layout
            for share in looked
            for layout in share
        ]
        if not layouts:
            raise InputError(f"{location} holds only empty parts; export it again")
        return replace(survey_of(location, layouts, fingerprint(files), self.options, notes), cache=cache)


def _locations(settings: IntakeSettings) -> dict[str, str]:
    """Gives the location of each table that was named, by its setting."""
    names = [*(table.name for table in INPUT_TABLES), "levels_file"]
    return {name: location for name in names if (location := getattr(settings, name, None))}


def _bytes_at(storage: Storage, location: str) -> float:
    """Endless for a database or a catalogue. Raises for a location that is not there."""
    if is_database(location) or re.search(rf"^{ICEBERG_CATALOG}|\.metadata\.json", location):
        return math.inf
    return float(sum(entry.get("size") or 0 for entry in entries_at(storage.at(location))[1].values()))


def input_bytes(settings: IntakeSettings) -> dict[str, float]:
    """The size of each input, by the name of its setting."""
    storage = Storage.of(settings)
    return {name: _bytes_at(storage, location) for name, location in _locations(settings).items()}


def paths_for_workers(settings: IntakeSettings, sizes: dict[str, float]) -> dict[str, str]:
    """Gives by setting the local paths that workers must open themselves, as the driver cannot send them."""
    storage, paths = Storage.of(settings), {}
    for name, location in _locations(settings).items():
        if file := re.match(r"sqlite[\w+]*:///([^?#]+)", location):
            paths[name] = storage.at(file[1]).url
        elif not location.startswith(ICEBERG_CATALOG) and (root := storage.at(location)).is_local:
            is_lake = (root / "_delta_log").exists() or is_iceberg(root)
            if is_lake or not _is_sent(sizes[name]):
                paths[name] = (entries_at(root)[0] or root).url
    return paths
