"""A stored run as a file for a spreadsheet or an ERP."""

from fillpoint.flows.export.files import beside, export_run, write_beside, write_notes
from fillpoint.flows.export.purchases import write_orders

__all__ = ["beside", "export_run", "write_beside", "write_notes", "write_orders"]
