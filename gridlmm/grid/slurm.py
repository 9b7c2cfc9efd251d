"""Workers as Slurm jobs, through dask-jobqueue. A job that ends, as at its wall-clock limit, is replaced."""

import contextlib
import logging
import math
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes
from distributed import Client, Scheduler, SchedulerPlugin, Security

from gridlmm.credentials import secrets_in_lines, without
from gridlmm.errors import InputError
from gridlmm.grid.faults import ClusterError
from gridlmm.grid.local import ONE_THREAD
from gridlmm.grid.servers import LOOPBACK, LeanScheduler
from gridlmm.libraries import on_first_use
from gridlmm.settings import Cluster

jobqueue = on_first_use("dask_jobqueue.slurm")  # an optional extra

log = logging.getLogger(__name__)

SECONDS_BETWEEN_QUERIES = 10.0
_FAILURES_IN_A_ROW = 3
_JOB_NAME = "gridlmm"
_SECURITY_FIELDS = [name for name in Security.__slots__ if name.endswith(("encryption", "ca_file", "cert", "key"))]


class _QuotedForJobs(Security):
    """dask-jobqueue puts a worker's files on its command line as they are, even a key that is None."""

    def get_tls_config_for_role(self, role: str) -> dict[str, Any]:
        files: dict[str, Any] = Security.get_tls_config_for_role(self, role)
        return {name: shlex.quote(file) for name, file in files.items() if file} if role == "worker" else files


def _log_directives(folder: str) -> list[str]:
    if "\\" in folder or not folder.isprintable():
        raise InputError(f"Slurm cannot write logs to {folder!r}. Set cluster.slurm.logs to a plainer path.")
    quoted = folder.replace("%", "%%").replace('"', '\\"')
    return [f'-{flag} "{quoted}/{_JOB_NAME}-%J.{suffix}"' for flag, suffix in (("e", "err"), ("o", "out"))]


def jobqueue_options(options: Cluster, security: Security | None, *, processes: bool) -> dict[str, Any]:
    """The arguments of `SLURMCluster`. Everything listens on loopback unless an interface or a host is named."""
    slurm = options.slurm
    try:
        parse_bytes(slurm.memory)
    except ValueError:
        raise InputError(f"cluster.slurm.memory={slurm.memory} should be a size, such as 4GB.") from None
    logs = os.path.abspath(os.path.expanduser(slurm.logs))
    where = {"interface": slurm.interface} if slurm.interface else {"host": slurm.host}
    # Slurm enforces the memory. Dask would pause a worker at 80% of it, with nothing to spill.
    extra = ["--memory-limit", "0", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if where == {"host": LOOPBACK}:
        extra += ["--host", LOOPBACK]
    if security:
        security = _QuotedForJobs(**{name: getattr(security, name) for name in _SECURITY_FIELDS})  # type: ignore[no-untyped-call]
    return {
        "job_name": _JOB_NAME,
        "queue": slurm.queue,
        "account": slurm.account,
        "cores": slurm.cores,
        "processes": slurm.cores if processes else 1,
        "memory": slurm.memory,
        "walltime": slurm.walltime,
        "interface": slurm.interface,
        "job_directives_skip": ["#SBATCH -e ", "#SBATCH -o "],  # dask-jobqueue does not quote these
        "job_extra_directives": [*_log_directives(logs), *slurm.directives],
        "job_script_prologue": [*(f"export {name}={value}" for name, value in ONE_THREAD.items()), *slurm.prologue],
        "log_directory": logs,
        "python": shlex.quote(sys.executable),
        "worker_extra_args": extra,
        "security": security,
        "scheduler_cls": LeanScheduler,
        "scheduler_options": where | {"dashboard_address": options.dashboard},
        "silence_logs": False,
    }


@contextlib.contextmanager
def slurm_cluster(
    options: Cluster, security: Security | None, *, processes: bool
) -> Iterator[tuple[Client, Callable[[], None]]]:
    """A client, and a function that replaces the jobs which have ended."""
    try:
        cluster_type = jobqueue.SLURMCluster
    except ImportError:
        raise InputError(
            'cluster=slurm needs dask-jobqueue. Install gridlmm with its slurm extra: pip install ".[slurm]".'
        ) from None
    arguments, slurm = jobqueue_options(options, security, processes=processes), options.slurm
    if not shutil.which("sbatch"):
        raise InputError("cluster=slurm needs sbatch, which is not on the PATH. Launch from a host of the cluster.")
    if not security and (slurm.interface or slurm.host != LOOPBACK):
        log.warning(
            "Whoever can reach the scheduler can run code as you. Set cluster.tls unless the network is private."
        )
    secrets = secrets_in_lines([*slurm.directives, *slurm.prologue])
    most = math.ceil((options.workers or slurm.cores) / slurm.cores)
    try:
        cluster = cluster_type(**arguments)
    except OSError as error:
        raise InputError(f"cluster.slurm.logs={slurm.logs} cannot be written: {error.strerror}.") from None
    try:
        jobs = _Jobs(cluster, 1 if slurm.adaptive else most, Path(arguments["log_directory"]), secrets)
        jobs.submit()
        log.info("Submitted %d Slurm job(s). Their logs are in %s", jobs.wanted, arguments["log_directory"])
        if slurm.adaptive:
            # Slurm takes long to start a job, so one is asked for only where it has a minute's work.
            cluster.adapt(minimum_jobs=1, maximum_jobs=most, target_duration="60s", wait_count=30)
        with Client(cluster, set_as_default=False) as client:
            yield client, jobs.tend
    finally:
        # Dask asserts that every job it made has been closed, and dask-jobqueue's refused ones never are.
        with contextlib.suppress(AssertionError, RuntimeError):
            cluster.close()


class _Jobs(SchedulerPlugin):
    """dask-jobqueue does not look at the queue: it would wait for ever on a job that has failed or timed out."""

    def __init__(self, cluster: Any, wanted: int, logs: Path, secrets: Sequence[str]) -> None:
        self._cluster, self.wanted, self._logs, self._secrets = cluster, wanted, logs, secrets
        self._queried, self._failures, self._warned = time.monotonic(), 0, False
        self._joined: set[str] = set()
        cluster.scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        # A job of several processes numbers them after its own name.
        name = str(scheduler.workers[worker].name)
        self._joined |= {name, name.rpartition("-")[0]}
        self._failures = 0

    def submit(self, ended: tuple[str, ...] = ()) -> None:
        async def submit() -> None:
            cluster = self._cluster
            gone = set(ended) & cluster.worker_spec.keys()
            # In this order, or a new job would get an ended one's name, and be taken for it.
            while len(cluster.worker_spec) - len(gone) < self.wanted:
                cluster.worker_spec.update(cluster.new_worker_spec())
            for name in gone:
                del cluster.worker_spec[name]
            await cluster

        try:
            self._cluster.sync(submit)
        except RuntimeError as error:
            reason = without(str(error).rpartition("stderr:")[2].strip(), self._secrets)
            raise ClusterError(f"Slurm refused a job. Check the cluster.slurm keys.\n{reason}") from None

    def tend(self) -> None:
        if time.monotonic() - self._queried < SECONDS_BETWEEN_QUERIES:
            return
        self._queried, cluster = time.monotonic(), self._cluster
        jobs = {name: job.job_id for name, job in dict(cluster.workers).items() if job.job_id}
        query = ["squeue", "--all", "--noheader", "--format=%i", f"--user={os.getuid()}"]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        try:
            queued = subprocess.check_output(query, text=True, stderr=subprocess.DEVNULL, timeout=60, env=environment)
        except (OSError, subprocess.SubprocessError):
            return  # a busy controller is no reason to stop
        numbers = set(queued.split())
        ended = tuple(name for name, number in jobs.items() if number not in numbers)
        if failed := [jobs[name] for name in ended if name not in self._joined]:
            self._failures += len(failed)
            # One bad host should not end a run that others could serve.
            if self._failures >= (_FAILURES_IN_A_ROW if self._joined else min(self.wanted, _FAILURES_IN_A_ROW)):
                self._give_up_if_idle(ClusterError(self._explain(failed[-1])))
        if ended:
            log.info("%d Slurm job(s) ended, and will be replaced.", len(ended))
        # Dask itself drops a job, and submits no other, some seconds after its worker has gone.
        if ended or len(jobs) < len(cluster.worker_spec):
            try:
                self.submit(ended)
            except ClusterError as error:
                self._give_up_if_idle(error)

    def _give_up_if_idle(self, error: ClusterError) -> None:
        if not self._cluster.scheduler.workers:
            raise error
        if not self._warned:
            self._warned = True
            log.warning("%s", error)

    def _explain(self, number: str) -> str:
        file, ending = self._logs / f"{_JOB_NAME}-{number}.err", []
        with contextlib.suppress(OSError):
            ending = without(file.read_text(errors="replace"), self._secrets).splitlines()[-3:]
        advice = "On a cluster of several hosts, set cluster.slurm.interface to the network that they share."
        return "\n".join(
            [f"Slurm job {number} ended before its worker reached the scheduler. See {file}", *ending, advice]
        )
