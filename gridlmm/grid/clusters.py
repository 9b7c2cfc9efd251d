"""A Dask client on the cluster that the settings name."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from gridlmm.settings import Cluster

log = logging.getLogger(__name__)


def expected_workers(options: Cluster, client: Client | None) -> int:
    return options.workers or (sum(client.nthreads().values()) if client else 0) or CPU_COUNT


@contextmanager
def connect(options: Cluster, client: Client | None, *, python_heavy: bool) -> Iterator[Client]:
    if client:
        yield client
        return
    workers = expected_workers(options, None)
    processes = python_heavy and workers > 1 if options.processes == "auto" else options.processes
    with (
        LocalCluster(
            n_workers=workers if processes else 1,
            threads_per_worker=1 if processes else workers,
            processes=processes,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=options.dashboard or "127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        log.info("Dashboard: %s", cluster.dashboard_link)
        yield client
