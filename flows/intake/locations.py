"""The tables that the settings name. Every file is looked at, on the workers, before any is read in full."""

from contextlib import suppress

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
from fillpoint.flows.intake.delimited import look_at_text
from fillpoint.flows.intake.files import File, fingerprint, kind_of, list_files, opened
from fillpoint.flows.intake.parquet import look_at_parquet
from fillpoint.flows.intake.workbook import look_at_workbook
from fillpoint.flows.storage import Storage
from fillpoint.schemas.settings import IntakeSettings
from fillpoint.schemas.tables import LEVELS, Table

_FORMATS = {"parquet": look_at_parquet, "xlsx": look_at_workbook, "csv": look_at_text}
_FILES_PER_TASK = 50


def _look(file: File, wanted: Wanted, settings: IntakeSettings) -> Layout:
    with opened(file) as stream:
        layout = _FORMATS[kind_of(file, stream)](file, stream, wanted, settings)
    if date := layout.constants.get(layout.header_of("date") or ""):
        with suppress(AmbiguousError, ValueError):
            day = int(read_date(date[:10], settings.date_format))
            layout.pieces = [piece._replace(first_day=day, last_day=day) for piece in layout.pieces]
    return with_evidence(layout, settings)


def _look_at_all(files: list[File], wanted: Wanted, settings: IntakeSettings) -> list[Layout]:
    return [_look(file, wanted, settings) for file in files]


class StoredTables(Tables):
    """Each is at the location that the setting of its name gives."""

    def __init__(self, pool: Pool, settings: IntakeSettings) -> None:
        super().__init__(pool, settings)
        self._settings, self._storage = settings, Storage.of(settings)

    def _location(self, table: Table) -> str | None:
        return getattr(self._settings, "levels_file" if table is LEVELS else table.name, None)

    def has(self, table: Table) -> bool:
        return self._location(table) is not None

    def look_at(self, wanted: Wanted) -> Survey:
        location = self._location(wanted.table) or ""
        files, others = list_files(self._storage.at(location), location)
        size = min(_FILES_PER_TASK, -(-len(files) // 8))
        shares = [files[start : start + size] for start in range(0, len(files), size)]
        looked = Partitions.build(self.pool, _look_at_all, shares, wanted, self._settings).fetch()
        notes = [
            f"{len(others)} files that are not tables were left out, such as {name}" for name in others[:1]
        ]
        layouts = [layout for share in looked for layout in share]
        return survey_of(location, layouts, fingerprint(files), self.options, notes)
