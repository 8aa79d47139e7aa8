"""`fillpoint orders`. It is a join and a rule, so it runs in this process."""

import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from fillpoint.engine.ordering import POLICY_COLUMNS, Positions, assemble_orders, read_positions
from fillpoint.engine.partitions import InlinePool, join_frames
from fillpoint.flows.export import beside, write_beside, write_notes, write_orders
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.runs import Catalog, policy_parts
from fillpoint.flows.storage import Storage
from fillpoint.schemas.options import OrderOptions
from fillpoint.schemas.settings import OrdersSettings, PositionSettings, file_kind
from fillpoint.schemas.summary import RunSummary, age_findings


class _Day(NamedTuple):
    """The positions on the day of ordering, under the live run if there is one."""

    date: datetime.date
    run: RunSummary | None
    positions: Positions


def read_today(settings: PositionSettings, options: OrderOptions) -> _Day:
    """Reads the tables of a day, and joins them to the levels in force."""
    now = datetime.datetime.now(ZoneInfo(settings.time_zone) if settings.time_zone else None)
    date, policy, run, warnings = settings.on or settings.date or now.date(), None, None, list[str]()
    if settings.out and (run_id := (catalog := Catalog(Storage.of(settings).at(settings.out))).live_id()):
        run = catalog.summary(run_id)
        policy = join_frames(
            list(policy_parts(catalog, run, settings.on or max(date, run.as_of), POLICY_COLUMNS))
        )
        warnings += age_findings(run, date)
    elif settings.out:
        warnings.append(f"{settings.out} has no published run, so current_reorder_level is used.")
    found = read_positions(
        StoredTables(InlinePool(), settings), options, date, policy, settings.item_defaults
    )
    return _Day(date, run, found._replace(warnings=warnings + found.warnings))


def place_orders(settings: OrdersSettings, *, is_guarded: bool = False) -> dict[str, Any]:
    """Writes today's order lines to `--to`, and every other series to the notes, with its reason.

    Guarded orders from stale levels, or of several times the usual value, go to a file beside it instead.
    """
    options = OrderOptions.checked(**settings.model_dump(include=set(OrderOptions.model_fields)))
    date, run, positions = read_today(settings, options)
    done = assemble_orders(positions, options, date, run.terms.urgency if run and run.terms else 1.0)
    held_by = ((age_findings(run, date) if run else []) + done.oddities) * is_guarded
    to = Storage.of(settings).at(settings.to)
    if held_by:
        to.remove()  # yesterday's orders must not be loaded again
        to = beside(to, f"held.{file_kind(settings.to)}")
    suppliers_file, doubts = write_orders(to, done, date, settings)
    return {
        "date": date.isoformat(),
        "run_id": run and run.run_id,
        "file": to.url,
        "held_by": held_by,
        "order_lines": len(done.lines),
        "order_quantity": float(done.lines["order_quantity"].sum()),
        "order_value": float(done.lines["order_value"].sum()),
        "usual_value": done.usual_value,
        "purchase_orders": {
            status: int(count) for status, count in done.purchases["status"].value_counts().items()
        },
        "suppliers_file": suppliers_file,
        "notes": {reason: int(count) for reason, count in done.notes["reason"].value_counts().items()},
        "expiring_value": 0.0 if done.expiring is None else float(done.expiring["money_at_stake"].sum()),
        "expiring_file": write_beside(to, "expiring.csv", done.expiring),
        "notes_file": write_notes(to, done.notes),
        "warnings": done.warnings + doubts,
    }
