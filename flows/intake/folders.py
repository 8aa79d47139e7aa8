"""Which date counts, where both a file of sales and the folders above it may give one."""

import re

from fillpoint.engine.tables import Wanted, match_headers

_WHOLE_DAY = r"\d{4}-?\d\d-?\d\d"
_BARE_FOLDERS = re.compile(r"(?:^|/)((?:19|20)\d\d)/(\d\d?)/(\d\d?)/")
_DATE_PARTS = (("year", "yyyy", "yr", "y"), ("month", "mm", "mon", "m"), ("day", "dd", "d"))


def _day_in(path: str, folders: dict[str, str]) -> str | None:
    """Reads a date from folders such as year=2026/month=11/day=02, or 2026/11/02."""
    numbers = {re.split(r"[\W_]", name.lower())[-1]: text for name, text in folders.items() if text.isdigit()}
    parts = [next((numbers[name] for name in names if name in numbers), "") for names in _DATE_PARTS]
    if not all(parts) and (bare := _BARE_FOLDERS.search(path)):
        parts = list(bare.groups())
    return "-".join(part.zfill(2) for part in parts) if all(parts) else None


def dated_by_folders(
    path: str, folders: dict[str, str], headers: list[str], wanted: Wanted
) -> tuple[dict[str, str], Wanted]:
    """The file's constant columns, and options that name its date.

    A folder that names a whole day comes first, then the file's own date, then a day that several folders
    spell out. A folder's month or week counts only where there is none of these.
    """
    table, options, _ = wanted
    if table.name != "sales" or "/" not in path or {"date", "sales.date"} & set(options.columns):
        return folders, wanted
    in_folder = match_headers(list(folders), table, options).positions.get("date")
    if in_folder is not None and re.match(_WHOLE_DAY, list(folders.values())[in_folder]):
        return folders, wanted
    in_file = match_headers(headers, table, options).positions.get("date")
    if in_file is not None:
        named = options.changed(columns=options.columns | {"sales.date": headers[in_file]})
        return folders, wanted._replace(options=named)
    day = _day_in(path, folders)
    return folders | {"date": day} if day else folders, wanted
