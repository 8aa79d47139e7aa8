"""The one record of what was live when. It is read by the names of its entries alone."""

import re
from typing import Literal, NamedTuple

Action = Literal["published", "approved", "restored"]


class Entry(NamedTuple):
    number: str
    action: str
    run_id: str

    @property
    def name(self) -> str:
        return f"{'_'.join(self)}.json"


class Journal(NamedTuple):
    terms: list[Entry]
    """The entries that made a run live, in order."""
    line: list[str]
    """The live run last, and before it those that a rollback returns to."""
    next_number: int

    @property
    def live_id(self) -> str | None:
        return self.line[-1] if self.line else None


def read_journal(names: list[str]) -> Journal:
    """Works out from the names of the journal's entries which run was live when.

    A person's choice always stands; a run's own publication only if it is the newer. Which folders still
    exist plays no part, so removing one cannot rewrite the past.
    """
    found = (re.fullmatch(r"(\d+)_(published|approved|restored)_(.+)\.json", name) for name in names)
    entries = sorted(
        (Entry(*match.groups()) for match in found if match), key=lambda entry: (int(entry.number), entry)
    )
    terms: list[Entry] = []
    line: dict[str, None] = {}
    for entry in entries:
        live = next(reversed(line), "")
        if entry.run_id == live or (entry.action == "published" and entry.run_id < live):
            continue
        if entry.action == "restored" and entry.run_id in line:
            while next(reversed(line)) != entry.run_id:
                line.popitem()
        elif entry.action == "restored":
            line = {run_id: None for run_id in line if run_id < entry.run_id}
        line.pop(entry.run_id, None)
        line[entry.run_id] = None
        terms.append(entry)
    return Journal(terms, list(line), 1 + int(entries[-1].number) if entries else 1)
