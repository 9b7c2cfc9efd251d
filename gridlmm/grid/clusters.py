"""A Dask client on the cluster that the settings name."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from dask.system import CPU_COUNT
from distributed import Client
from distributed.versions import VersionMismatchWarning

from gridlmm.errors import InputError
from gridlmm.grid.faults import ClusterError
from gridlmm.grid.local import local_cluster
from gridlmm.grid.servers import quiet_dask
from gridlmm.grid.slurm import slurm_cluster
from gridlmm.grid.tls import security
from gridlmm.process_wide import passing_over
from gridlmm.settings import Cluster

_SECONDS_TO_CONNECT, _SECONDS_TO_JOIN = 10.0, 120.0


@dataclass(frozen=True)
class Grid:
    """A cluster in use.

    Attributes:
        patience: the seconds to go without any worker, at the start and later on.
        at_once: the most tasks to run at once, where the cluster has room for more.
        trusted: the workers are this host's own, and need no checks.
        tend: to be called every few seconds. It may raise `ClusterError`.
    """

    client: Client
    patience: tuple[float, float]
    at_once: int | None = None
    trusted: bool = False
    tend: Callable[[], None] = lambda: None


def is_attached(options: Cluster, client: Client | None) -> bool:
    """Whether the cluster runs already, so that its size can be asked before the work is cut."""
    return client is not None or options.kind == "existing"


def expected_workers(options: Cluster, client: Client | None) -> int:
    if options.workers:
        return options.workers
    if client is not None and client.status == "running" and not client.asynchronous:
        return int(sum(client.nthreads().values()) or CPU_COUNT)
    return options.slurm.cores if options.kind == "slurm" else int(CPU_COUNT)


@contextmanager
def connect(options: Cluster, client: Client | None, *, python_heavy: bool = False) -> Iterator[Grid]:
    """`python_heavy` work holds the GIL for long enough that processes beat threads."""
    patience = options.timeout or _SECONDS_TO_JOIN, options.timeout or math.inf
    if client is not None:
        if client.status != "running" or client.asynchronous:
            raise InputError("gridlmm.run needs an open, synchronous Dask client.")
        yield Grid(client, patience, options.workers)
        return
    workers = expected_workers(options, None)
    processes = python_heavy and workers > 1 if options.processes == "auto" else options.processes
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        try:
            if options.kind == "existing":
                grid = Grid(stack.enter_context(_attach(options)), patience, options.workers)
            elif options.kind == "slurm":
                client, tend = stack.enter_context(slurm_cluster(options, security(options.tls), processes=processes))
                at_once = workers if workers % options.slurm.cores else None
                grid = Grid(client, (patience[1], patience[1]), at_once, tend=tend)
            else:
                client = stack.enter_context(
                    local_cluster(workers, options.dashboard, options.tls, processes=processes)
                )
                grid = Grid(client, (patience[0], patience[0]), trusted=True)
        except RuntimeError as error:
            # Dask wraps whatever stops a scheduler from starting.
            cause = error.__cause__
            raise cause if isinstance(cause, InputError) else ClusterError(f"{error}.") from None
        yield grid


def _attach(options: Cluster) -> Client:
    address, secured = str(options.address), security(options.tls)
    if secured and "://" not in address:
        address = f"tls://{address}"
    if secured and address.startswith("tcp://"):
        raise InputError(f"With cluster.tls, write cluster.address={address.replace('tcp://', 'tls://')}.")
    seconds = options.timeout or _SECONDS_TO_CONNECT
    try:
        with passing_over(category=VersionMismatchWarning):  # the checks say what matters
            return Client(address, security=secured, timeout=seconds, set_as_default=False)
    except (TypeError, ValueError) as error:
        if address.startswith("tls://") and not secured:
            raise InputError(f"cluster.address={address} needs cluster.tls.ca_file, .cert and .key.") from None
        raise InputError(f"cluster.address={address} should be as tcp://host:8786: {error}.") from None
    except (OSError, RuntimeError) as error:
        reason = error.__cause__ or error
        raise ClusterError(
            f"No Dask scheduler answered at cluster.address={address} within {seconds:g} s "
            f"({str(reason).rpartition('>: ')[2] or type(reason).__name__}). Check the address and cluster.tls."
        ) from None
