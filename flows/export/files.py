"""Writes a stored run for a spreadsheet or an ERP, one part of the policy at a time."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa

from fillpoint.engine.items import join_exceptions, list_exceptions
from fillpoint.flows.export.erp import SYSTEMS, translate
from fillpoint.flows.runs import Catalog, policy_parts
from fillpoint.flows.storage import FORMULA_START, Place, as_table, write_frame, write_tables
from fillpoint.schemas.settings import ExportSettings, export_kind


def write_notes(beside: Place, notes: pd.DataFrame) -> str | None:
    """Notes of an earlier file of that name go, since they would mislead."""
    stem = beside.name.rpartition(".")[0] or beside.name
    place = Place(beside.storage, beside.url.removesuffix(beside.name) + f"{stem}.notes.csv")
    if notes.empty:
        place.remove()
        return None
    write_frame(place, notes)
    return place.url


def export_run(catalog: Catalog, settings: ExportSettings) -> dict[str, Any]:
    system, to = SYSTEMS.get(settings.format or ""), catalog.out.storage.at(settings.to)
    summary = catalog.summary(settings.run)
    kind = export_kind(settings.format, settings.to)
    notes: list[pd.DataFrame] = []
    counts: list[int] = []

    def tables() -> Iterator[pa.Table]:
        for policy in policy_parts(catalog, summary, settings.on):
            rows = policy
            if system:
                rows, flagged = translate(policy, system, settings)
                is_guarded = (
                    policy["sku"].str.match(FORMULA_START) | policy["store"].str.match(FORMULA_START)
                ) & (kind == "csv")
                detail = (
                    "its code looks like a formula and has an apostrophe in front; "
                    "export to .xlsx to keep it exact"
                )
                notes.extend([flagged, list_exceptions(policy[is_guarded], "code-guarded", detail)])
            counts.append(len(rows))
            yield as_table(rows)

    write_tables(to, tables(), kind)
    noted = join_exceptions(notes)
    advice = [system.advice] if system and system.advice else []
    if summary.run_id != catalog.live_id():
        advice.append("This run is not the live one.")
    if summary.rollout and summary.rollout.shadow_stores and system and not system.replaces_all_stores:
        advice.append("Stores in shadow are left out.")
    return {
        "run_id": summary.run_id,
        "format": settings.format or kind,
        "file": to.url,
        "rows": sum(counts),
        "notes": {reason: int(count) for reason, count in noted["reason"].value_counts().items()},
        "notes_file": write_notes(to, noted) if system else None,
        "advice": advice,
        "warnings": [],
    }
