"""The servers of a job: Dask, Prefect and the local stack."""

from fillpoint.flows.services.clusters import cluster, cluster_if_named
from fillpoint.flows.services.orchestration import check_server, prefect_server
from fillpoint.flows.services.stack import run_stack

__all__ = ["check_server", "cluster", "cluster_if_named", "prefect_server", "run_stack"]
