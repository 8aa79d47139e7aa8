"""The text of `fillpoint check`."""

from collections import Counter
from typing import Any

from fillpoint.flows.report.texts import table
from fillpoint.schemas.errors import named
from fillpoint.schemas.tables import TABLES

_MOST_FILES = 25


def _units(amount: float) -> str:
    return f"{round(amount, 3) + 0:,.12g}"


def _reconciliation(report: dict[str, Any]) -> list[str]:
    """Files that lost rows come first; --json has them all."""
    files = sorted(report["sales"]["files"], key=lambda file: not file["left_out"])
    names = ("rows", "units", "counted_rows", "counted_units")

    def row(label: str, own: list[dict[str, Any]]) -> list[str]:
        sums = [sum(file[name] for file in own) for name in names]
        lost = [sum(part[name] for file in own for part in file["left_out"]) for name in names[:2]]
        return [label, *map(_units, (*sums[:2], *lost, *sums[2:]))]

    rows = [row(file["file"], [file]) for file in files[:_MOST_FILES]]
    rows += [row(f"{len(files) - _MOST_FILES:,} more files", files[_MOST_FILES:])] * (
        len(files) > _MOST_FILES
    )
    rows += [row("all", files)] * (len(files) > 1)
    lines = [
        table(
            [
                "sales file",
                "rows read",
                "units read",
                "rows left out",
                "units left out",
                "rows counted",
                "units counted",
            ],
            rows,
        )
    ]
    for file in files[:_MOST_FILES]:
        lines += [
            f"  {file['file']}: {part['rows']:,} rows with {_units(part['units'])} units left out "
            f"{part['reason']}."
            for part in file["left_out"]
        ]
    read, lost, counted = (rows[-1][at].replace(",", "") for at in (2, 4, 6))
    if abs(float(read) - float(lost) - float(counted)) > 0.01:
        lines.append("  The units counted are after --sign and --units.")
    if "planned_units" in report:
        stores = named(
            [f"{store} {_units(units)}" for store, units in report["units_by_store"].items() if store]
        )
        lines.append(
            f"{_units(report['planned_units'])} units are the history of series with a "
            f"level{f': {stores}' * bool(stores)}."
        )
        if later := report["later_units"]:
            lines.append(f"{_units(later)} units are of an unfinished period, or after the as-of date.")
        if abs(rest := float(counted) - report["planned_units"] - later) > 0.01:
            lines.append(f"{_units(rest)} units are of series without a level, less what links multiply.")
    return [*lines, ""]


def _other_files(report: dict[str, Any]) -> list[str]:
    """The rows of each other table: read, left out and why, and counted."""
    names = [kind.name for kind in TABLES if kind.name in report and kind.name != "sales"]
    rows, reasons = [], []
    for name in names:
        files, lost = report[name]["files"], Counter[str]()
        for file in files:
            lost.update({part["reason"]: part["rows"] for part in file["left_out"]})
        read = sum(file["rows"] for file in files)
        rows.append([name, *map(_units, (read, lost.total(), read - lost.total()))])
        reasons += [f"  {name}: {count:,} rows left out {reason}." for reason, count in lost.items()]
    return (
        [table(["table", "rows read", "rows left out", "rows counted"], rows), *reasons, ""] if rows else []
    )


def check_text(report: dict[str, Any]) -> str:
    """Words the report of `fillpoint check` for a terminal."""
    lines = (_reconciliation(report) if "sales" in report else []) + _other_files(report)
    for name in (kind.name for kind in TABLES if kind.name in report):
        found, dates = report[name], ""
        if name == "sales":
            length = f" of about {found['period_days']:g} days" * (found["period_days"] > 7)
            dates = f", by the {found['period']}{length} from {found['first_date']} to {found['last_date']}"
        lines.append(f"{name.replace('_', ' ').capitalize()}: {found['rows']:,} rows{dates}.")
        lines += [f"  {named(way['files'])}: {way['how']}" for way in found["read_as"]]
        lines += [f"  Cells of {conversion}." for conversion in found["conversions"]]
        lines += [f"  {merge[0].upper()}{merge[1:]}." for merge in found["merges"]]
    if "series" in report:
        unsold, returns = report["unsold"], report["days_of_net_returns"]
        lines.append(
            f"{report['series']:,} series can be planned."
            + f" {unsold:,} of them have no sale." * bool(unsold)
        )
        lines += [
            f"On {returns:,} days a series' returns exceed its sales. A large one takes back the sale that "
            "it matches; the others count as no sale."
        ] * bool(returns)
    findings = [f"  - {finding}" for finding in report["findings"]]
    return "\n".join([*lines, *(["To look at:", *findings] if findings else ["Nothing looks wrong."])])
