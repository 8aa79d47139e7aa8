"""The stored runs, and which of them is live."""

from fillpoint.flows.runs.catalog import Catalog, new_run_id
from fillpoint.flows.runs.history import approve_run, list_runs, roll_back
from fillpoint.flows.runs.policies import policy_parts
from fillpoint.flows.runs.tables import load_table, store_table, stored_frames

__all__ = [
    "Catalog",
    "approve_run",
    "list_runs",
    "load_table",
    "new_run_id",
    "policy_parts",
    "roll_back",
    "store_table",
    "stored_frames",
]
