"""A dask.distributed cluster that only this computer can reach."""

import logging

from distributed import LocalCluster

LOOPBACK = "127.0.0.1"


def loopback_cluster(count):
    return LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
