"""Partitions on a user's own Dask cluster, with Dask's defaults."""

import sys

from distributed import Client

from fillpoint.engine.partitions import DaskPool, Partitions


def is_sampling(dask_worker):
    return dask_worker.periodic_callbacks["profile"].is_running()


def test_a_worker_stops_its_profiler_only_where_that_can_deadlock():
    with Client(n_workers=1, host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0") as client:
        assert list(client.run(is_sampling).values()) == [True]
        assert Partitions.build(DaskPool(client), abs, [-1]).fetch() == [1]
        assert list(client.run(is_sampling).values()) == [sys.version_info >= (3, 12)]
