"""The stored runs, and which of them is live."""

from fillpoint.flows.runs.catalog import Catalog, DamagedError, as_json, new_run_id, read_json
from fillpoint.flows.runs.history import (
    earlier_runs,
    list_runs,
    list_terms,
    refuse_overtaken,
    remove_old_runs,
    run_to_approve,
    run_to_return_to,
)
from fillpoint.flows.runs.journal import Action
from fillpoint.flows.runs.memories import load_learnt, memory_after, store_learnt, store_memory
from fillpoint.flows.runs.policies import policy_parts
from fillpoint.flows.runs.recents import rows_of_skus, store_recent, timeline_of
from fillpoint.flows.runs.tables import load_table, read_part, store_table, stored_frames

__all__ = [
    "Action",
    "Catalog",
    "DamagedError",
    "as_json",
    "earlier_runs",
    "list_runs",
    "list_terms",
    "load_learnt",
    "load_table",
    "memory_after",
    "new_run_id",
    "policy_parts",
    "read_json",
    "read_part",
    "refuse_overtaken",
    "remove_old_runs",
    "rows_of_skus",
    "run_to_approve",
    "run_to_return_to",
    "store_learnt",
    "store_memory",
    "store_recent",
    "store_table",
    "stored_frames",
    "timeline_of",
]
