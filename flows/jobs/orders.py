"""`fillpoint orders`. It is a join and a rule, so it runs in this process."""

import datetime
from typing import Any

from fillpoint.engine.ordering import POLICY_COLUMNS, assemble_orders
from fillpoint.engine.partitions import InlinePool, join_frames
from fillpoint.flows.export import write_beside, write_notes, write_orders
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.runs import Catalog, policy_parts
from fillpoint.flows.storage import Storage
from fillpoint.schemas.options import OrderOptions
from fillpoint.schemas.settings import OrdersSettings
from fillpoint.schemas.summary import age_findings


def place_orders(settings: OrdersSettings) -> dict[str, Any]:
    """Writes today's order lines to `--to`, and every other series to the notes, with its reason."""
    storage = Storage.of(settings)
    date = settings.on or settings.date or datetime.date.today()
    policy, run_id, urgency, warnings = None, None, 1.0, list[str]()
    if settings.out and (run_id := (catalog := Catalog(storage.at(settings.out))).live_id()):
        summary = catalog.summary(run_id)
        on = settings.on or max(date, summary.as_of)
        policy = join_frames(list(policy_parts(catalog, summary, on, POLICY_COLUMNS)))
        warnings += age_findings(summary, date)
        urgency = summary.terms.urgency if summary.terms else 1.0
    elif settings.out:
        warnings.append(f"{settings.out} has no published run, so current_reorder_level is used.")
    options = OrderOptions.checked(**settings.model_dump(include=set(OrderOptions.model_fields)))
    tables = StoredTables(InlinePool(), settings)
    done = assemble_orders(tables, options, date, policy, urgency, settings.item_defaults)
    to = storage.at(settings.to)
    suppliers_file, doubts = write_orders(to, done, date, settings)
    return {
        "date": date.isoformat(),
        "run_id": run_id,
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
        "warnings": warnings + done.warnings + doubts,
    }
