"""Purchase orders under a supplier's terms: the rule, its replay, and what it does to a plan."""

from fillpoint.engine.purchasing.cycles import NO_WEIGHT, cycle_of, on_fixed_cycles, with_order_cycles
from fillpoint.engine.purchasing.effects import supplier_cycles

__all__ = ["NO_WEIGHT", "cycle_of", "on_fixed_cycles", "supplier_cycles", "with_order_cycles"]
