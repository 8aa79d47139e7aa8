"""The work behind each command: read, call the engine, publish and report."""

from fillpoint.flows.jobs.backtest import run_backtest
from fillpoint.flows.jobs.check import check_inputs
from fillpoint.flows.jobs.demo import synthetic_chain, write_demo_chain
from fillpoint.flows.jobs.orders import place_orders
from fillpoint.flows.jobs.pools import pool_of, pool_to_project
from fillpoint.flows.jobs.projection import run_projection
from fillpoint.flows.jobs.publication import make_live, troubles
from fillpoint.flows.jobs.refresh import run_refresh
from fillpoint.flows.jobs.simulation import simulate_chain

__all__ = [
    "check_inputs",
    "make_live",
    "place_orders",
    "pool_of",
    "pool_to_project",
    "run_backtest",
    "run_projection",
    "run_refresh",
    "simulate_chain",
    "synthetic_chain",
    "troubles",
    "write_demo_chain",
]
