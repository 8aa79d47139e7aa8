"""The commands on stored runs."""

import datetime
import textwrap
from collections.abc import Callable

from fillpoint.flows._loading import load_module
from fillpoint.flows.cli.result import Result
from fillpoint.flows.export import export_run
from fillpoint.flows.jobs import make_live, troubles
from fillpoint.flows.report import explain_series, item_page, money, table, with_warnings
from fillpoint.flows.runs import Action, Catalog, list_runs, list_terms, run_to_approve, run_to_return_to
from fillpoint.flows.services import has_server
from fillpoint.flows.storage import Storage
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import (
    ApproveSettings,
    ExplainSettings,
    ExportSettings,
    RollbackSettings,
    StoredSettings,
)
from fillpoint.schemas.summary import age_findings


def _catalog(settings: StoredSettings) -> Catalog:
    return Catalog(Storage.of(settings).at(settings.out))


def _age_of(catalog: Catalog, run_id: str | None, on: datetime.date | None = None) -> list[str]:
    summary = catalog.sound_summary(run_id) if run_id else None
    return age_findings(summary, on) if summary else []


def runs(settings: StoredSettings) -> Result:
    """Lists the runs with what each promised and delivered."""
    if not (catalog := _catalog(settings)).out.exists():
        raise InputError(f"{catalog.out} does not exist; check --out")
    warnings = troubles(catalog) + _age_of(catalog, catalog.live_id())
    found = list_runs(catalog)
    delivered = {
        run["previous_run_id"]: f"{run['score']['delivered_fill_rate']:.2%}"
        for run in found
        if run.get("score")
    }
    rows = [
        [
            run["run_id"],
            "rolled back" if run["rolled_back"] else run["state"],
            run["as_of"],
            f"{run['series']:,}",
            f"{run['promised_fill_rate'] or run['fill_rate']:.2%}",
            delivered.get(run["run_id"], ""),
            money(run["stock_value"]),
        ]
        if "as_of" in run
        else [run["run_id"], run["state"], *[""] * 5]
        for run in found
    ]
    text = table(["run", "state", "as of", "series", "promised", "delivered", "stock"], rows)
    live = catalog.sound_summary(live_id) if (live_id := catalog.live_id()) else None
    pilot = live.pilot if live else None
    return Result(
        {
            "runs": found,
            "history": list_terms(catalog),
            "pilot": pilot and pilot.model_dump(mode="json"),
            "warnings": warnings,
        },
        with_warnings(
            [text if rows else f"{settings.out} has no runs.", *([pilot.verdict] if pilot else [])], warnings
        ),
    )


def _made_live(
    settings: ApproveSettings | RollbackSettings, action: Action, choose: Callable[[Catalog], str], text: str
) -> Result:
    """Approves or restores a run, and tells Prefect of it."""
    catalog = _catalog(settings)
    run_id, warnings = make_live(catalog, settings, action, lambda: settings.run or choose(catalog))
    warnings += _age_of(catalog, run_id)
    if has_server():
        load_module("fillpoint.flows._events").tell_of_choice(catalog, run_id, action)
    return Result({"run_id": run_id, "warnings": warnings}, with_warnings([text.format(run_id)], warnings))


def approve(settings: ApproveSettings) -> Result:
    return _made_live(settings, "approved", run_to_approve, "The run {} is live.")


def rollback(settings: RollbackSettings) -> Result:
    text = "The run {} is live again. Load it anew if the ERP has the other."
    return _made_live(settings, "restored", run_to_return_to, text)


def explain(settings: ExplainSettings) -> Result:
    """Says why one series has its level, and draws it if asked."""
    catalog = _catalog(settings)
    found = explain_series(catalog, summary := catalog.summary(settings.run), settings)
    lines = [
        textwrap.fill(found.headline, 100, break_on_hyphens=False, break_long_words=False),
        *(
            textwrap.fill(text, 100, initial_indent=f"  {label:<10}", subsequent_indent=" " * 12)
            for label, text in found.paragraphs.items()
        ),
    ]
    if settings.to:
        catalog.out.storage.at(settings.to).write(item_page(found, summary).encode())
        lines.append(f"Picture: {settings.to}")
    warnings = age_findings(summary)
    return Result(found.facts | {"warnings": warnings}, with_warnings(lines, warnings))


def export(settings: ExportSettings) -> Result:
    done = export_run(catalog := _catalog(settings), settings)
    done["warnings"] += _age_of(catalog, done["run_id"], settings.on)
    lines = [f"Wrote {done['rows']:,} rows of the run {done['run_id']} to {settings.to}.", *done["advice"]]
    if done["notes"]:
        lines.append(f"The system will depart from the plan for some series; {done['notes_file']} says how.")
        lines += [f"  {count:,} {_NOTES[reason]}" for reason, count in done["notes"].items()]
    return Result(done, with_warnings(lines, done["warnings"]))


_NOTES = {
    "raised": "levels would be negative there and are raised to 0",
    "switched-off": "series without demand have their rule switched off",
    "not-whole-lots": "series sometimes need several lots, where the system orders less",
    "removed": "series have no level any more, and keep their old rule there",
    "code-too-long": "series have a code that is too long",
    "code-guarded": "codes look like formulas and have an apostrophe in front",
}
