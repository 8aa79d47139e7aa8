"""Writes a stored run for a spreadsheet or an ERP, one part of the policy at a time."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fillpoint.engine.items import join_exceptions, labels, list_exceptions
from fillpoint.engine.partitions import join_frames, key_hashes
from fillpoint.flows.export.erp import SYSTEMS, System, departures
from fillpoint.flows.export.package import write_package
from fillpoint.flows.export.rules import read_existing, rules_of
from fillpoint.flows.runs import Catalog, policy_parts
from fillpoint.flows.storage import FORMULA_START, Place, as_table, write_frame, write_tables
from fillpoint.schemas.errors import InputError, named
from fillpoint.schemas.settings import ExportSettings, export_kind
from fillpoint.schemas.tables import KEYS

_RULE = ["reorder_level", "case_pack", "live", "supplied_by", "demand_mean"]


def beside(place: Place, ending: str) -> Place:
    stem = place.name.rpartition(".")[0] or place.name
    return Place(place.storage, place.url.removesuffix(place.name) + f"{stem}.{ending}")


def write_beside(table: Place, ending: str, rows: pd.DataFrame | None) -> str | None:
    """Writes a side file next to a table, and gives its location.

    Without rows, an earlier file of that name goes, since it would mislead.
    """
    place = beside(table, ending)
    if rows is None:
        place.remove()
        return None
    write_frame(place, rows)
    return place.url


def write_notes(table: Place, notes: pd.DataFrame) -> str | None:
    return write_beside(table, "notes.csv", None if notes.empty else notes)


def _rule_hashes(policy: pd.DataFrame) -> NDArray[np.uint64]:
    """Hashes each row's key and all that an ERP is told of it."""
    told = policy[[*KEYS, *_RULE[:3]]].assign(
        source=labels(policy, "supplied_by"), is_idle=policy["demand_mean"] == 0
    )
    return np.asarray(
        pd.util.hash_pandas_object(
            told.assign(is_idle=told["is_idle"] & (told["reorder_level"] <= 0)), index=False
        )
    )


class _Export:
    """One pass over a policy, and what is gathered on the way."""

    def __init__(self, catalog: Catalog, settings: ExportSettings) -> None:
        self._catalog = catalog
        self._settings = settings
        self.summary = catalog.summary(settings.run)
        self.system = SYSTEMS.get(settings.format or "")
        self.kind = export_kind(settings.format, settings.to)
        self.rows = 0
        self.notes = list[pd.DataFrame]()
        self.companions = list[pd.DataFrame]()
        self._doubts = Counter[str]()
        self._odd_locations = set[str]()
        self._existing = None
        if settings.rules and self.system and self.system.ids:
            self._existing = read_existing(
                settings.rules, catalog.out.storage, has_numbers=self.system.ids == "numbers"
            )
        self._before = self._earlier_policy(settings.changed_since) if settings.changed_since else None

    def _earlier_policy(self, run_id: str) -> pd.DataFrame:
        if run_id == "previous":
            terms = [entry.run_id for entry in self._catalog.journal().terms]
            pairs = [before for before, own in itertools.pairwise(terms) if own == self.summary.run_id]
            if not (run_id := pairs[-1] if pairs else self.summary.previous_run_id or ""):
                raise InputError(f"no run was live before {self.summary.run_id}; drop --changed-since")
        earlier = self._catalog.summary(run_id)
        on = self._settings.on
        parts = policy_parts(self._catalog, earlier, on and max(on, earlier.as_of), [*KEYS, *_RULE])
        return join_frames(
            [
                part[KEYS].assign(rule=_rule_hashes(part), key=key_hashes(part), is_kept=False)
                for part in parts
            ]
        )

    def _changed(self, policy: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
        before["is_kept"] |= before["key"].isin(key_hashes(policy))
        is_changed = ~pd.Series(_rule_hashes(policy), policy.index).isin(before["rule"])
        if self.system and self.system.replaces_all_stores:
            skus = pd.concat([policy["sku"][is_changed], before["sku"][~before["is_kept"]]])
            is_changed = policy["sku"].isin(skus.unique())
        return policy[is_changed]

    def _translated(self, policy: pd.DataFrame, system: System) -> pd.DataFrame:
        settings = self._settings
        policy = policy[policy["live"] | system.replaces_all_stores]
        rules = rules_of(
            policy,
            settings,
            self._existing,
            orders_at_level=system.orders_at_level,
            only_location=system.only_location,
        )
        is_guarded = (policy["sku"].str.match(FORMULA_START) | policy["store"].str.match(FORMULA_START)) & (
            self.kind == "csv"
        )
        detail = (
            "its code looks like a formula and has an apostrophe in front; export to .xlsx to keep it exact"
        )
        self.notes += [departures(rules, system), list_exceptions(policy[is_guarded], "code-guarded", detail)]
        self._doubts.update({text: int(rows.sum()) for text, rows in system.doubts(rules, settings).items()})
        self._odd_locations |= {
            name for name in rules.location.unique() if system.location_form[0] not in name
        }
        if system.companion:
            self.companions.append(system.companion[1](rules, settings))
        return system.write(rules, settings)

    def tables(self) -> Iterator[pa.Table]:
        for policy in policy_parts(self._catalog, self.summary, self._settings.on):
            rows = policy if self._before is None else self._changed(policy, self._before)
            rows = self._translated(rows, self.system) if self.system else rows
            self.rows += len(rows)
            yield as_table(rows)
        if self._before is not None:
            detail = "it had a level in the earlier run and has none now; remove its rule"
            self.notes.append(list_exceptions(self._before[~self._before["is_kept"]], "removed", detail))

    def warnings(self) -> list[str]:
        """Lists the ways in which the system may not do as the plan says."""
        found = [f"{count:,} series {text}." for text, count in self._doubts.items() if count]
        if self.summary.terms and any(supplier.yearly_cost for supplier in self.summary.terms.suppliers):
            found.append(
                "These levels are for orders that wait for a supplier's minimum. A system that orders at "
                "every review will hold more stock than promised; use fillpoint orders."
            )
        if self.system and self._odd_locations:
            example = self.system.location_form[1]
            names = sorted(self._odd_locations)
            found.append(
                f"Locations there read like {example!r}, and these do not: {named(list(map(repr, names)))}. "
                f"Give their names with --locations, as --locations 'North={example}'."
            )
        return found


def export_run(catalog: Catalog, settings: ExportSettings) -> dict[str, Any]:
    """Writes a run's levels in the format that was asked for, with its notes."""
    export = _Export(catalog, settings)
    to = catalog.out.storage.at(settings.to)
    system, summary, kind = export.system, export.summary, export.kind
    if settings.format == "business-central" and kind == "xlsx":
        write_package(to, export.tables())
    else:
        write_tables(to, export.tables(), kind)
    noted = join_exceptions(export.notes)
    advice = list(system.advice if system else ())
    companion = None
    if system and system.companion:
        companion = beside(to, f"{system.companion[0]}.{kind}")
        write_frame(companion, join_frames(export.companions).drop_duplicates())
        advice.insert(0, f"Load the {system.companion[0]} in {companion} first.")
    if system and system.ids and not settings.rules:
        advice.append(
            "A rule that exists there under another id fails the whole import; give their export as --rules."
        )
    if summary.run_id != catalog.live_id():
        advice.append("This run is not the live one.")
    if summary.rollout and summary.rollout.shadow_stores and system and not system.replaces_all_stores:
        advice.append("Stores in shadow are left out.")
    return {
        "run_id": summary.run_id,
        "format": settings.format or kind,
        "file": to.url,
        "companion_file": companion and companion.url,
        "rows": export.rows,
        "notes": {reason: int(count) for reason, count in noted["reason"].value_counts().items()},
        "notes_file": write_notes(to, noted) if system or settings.changed_since else None,
        "advice": advice,
        "warnings": export.warnings(),
    }
