"""cluster=slurm with stand-ins for sbatch, squeue and scancel. jobs/slurm_on_one_host.sh uses a real Slurm."""

import os
import sys
from pathlib import Path

import pytest
from dask_jobqueue.local import LocalCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client

import gridlmm
from gridlmm.grid import slurm
from gridlmm.grid.tls import throwaway_keys
from gridlmm.settings import Cluster
from tests.grid.rig import STUDY, contents, is_gone, listening, until

pytestmark = pytest.mark.slow

COMMANDS = {
    # A job's number is its process's.
    "sbatch": """grep -q -- '-p absent' "$1" && { echo 'invalid partition specified: absent' >&2; exit 1; }
        grep -q -- '--bad' "$1" && { grep -- '--bad' "$1" >&2; exit 1; }
        sed -n 's/^#SBATCH -[eo] //p' "$1" | xargs -L1 sh -c '[ $# = 1 ]' - || { echo 'Invalid directive' >&2; exit 1; }
        cp "$1" "$QUEUE/script.$$"
        setsid bash "$QUEUE/script.$$" >"$QUEUE/log.$$" 2>&1 &
        touch "$QUEUE/$!.job"; ln -s "$QUEUE/log.$$" "$QUEUE/gridlmm-$!.err"; echo Submitted batch job $!""",
    "squeue": """for job in "$QUEUE"/*.job; do
        ps -o pid=,stat= -p "$(basename "$job" .job)" | awk '$2 !~ /Z/ {print $1}'; done""",
    "scancel": 'kill -s KILL -- "-$1"',
}


@pytest.fixture
def queue(rig, monkeypatch):
    (folder := rig.gate / "queue").mkdir()
    for name, text in COMMANDS.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("QUEUE", str(folder))
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "SECONDS_BETWEEN_QUERIES", 0.1)
    return folder


def job_script(tmp_path, **keys):
    options = slurm.jobqueue_options(Cluster(slurm={"logs": str(tmp_path), **keys}), None, processes=False)
    own = {name: options.pop(name) for name in ("scheduler_cls", "scheduler_options", "silence_logs")}
    return SLURMJob("tcp://127.0.0.1:1", name="w", **options).job_script(), own["scheduler_options"]


def test_the_job_script_carries_the_keys_and_stays_on_loopback_until_told(tmp_path):
    keys = {"queue": "long", "account": "risk", "cores": 8, "memory": "16GiB", "walltime": "02:00:00"}
    script, scheduler = job_script(tmp_path, **keys, directives=["--qos=low"], prologue=["module load python"])
    for option in ("-p long", "-A risk", "--cpus-per-task=8", "--mem=16G", "-t 02:00:00", "--qos=low"):
        assert f"\n#SBATCH {option}\n" in script
    assert script.index("OPENBLAS_NUM_THREADS=1") < script.index("module load python") < script.index(sys.executable)
    assert "--nthreads 8" in script
    assert "--host 127.0.0.1" in script
    assert scheduler == {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:8787"}
    script, scheduler = job_script(tmp_path, interface="ib0")
    assert "--interface ib0" in script
    assert "--host" not in script
    assert scheduler == {"interface": "ib0", "dashboard_address": "127.0.0.1:8787"}


def test_a_job_that_ends_is_replaced_and_none_is_left(rig, queue, unbroken):
    rig.set("hold", r"_work/simulate-0-0-5120$")
    hurried = "import gridlmm.grid.slurm as s, gridlmm.cli.main as m; s.SECONDS_BETWEEN_QUERIES = 0.1; m.main()"
    keys = "cluster=slurm", "cluster.dashboard=0", f"cluster.slurm.logs={queue}", f"output.path={rig.store}"
    run = rig.start(sys.executable, "-c", hurried, *STUDY, *keys)
    first = rig.held(run)
    assert {address.ip for address in listening(run.process, first, first.parent())} == {"127.0.0.1"}
    os.killpg(os.getpgid(first.pid), 9)
    rig.set("hold", r"_work/publish-")
    second = rig.held(run)
    rig.open()
    run.succeeds()
    assert contents(rig.store) == unbroken
    assert len(list(queue.glob("*.job"))) == 2
    assert run.errors.count("will be replaced") == 1
    until(lambda: is_gone(second))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("queue=absent", "(?s)Slurm refused a job.*invalid partition"),
        ("prologue=['echo no such module; exit 1']", "(?s)ended before its worker reached.*no such module"),
        ("directives=['--bad --export=A=hunter2']", r"(?s)Slurm refused a job.*A=\*\*\*$"),
        ("memory=plenty", "should be a size"),
        ("interface=absent0", "absent0.* not a valid network interface"),
    ],
)
def test_a_job_that_cannot_start_is_reported(rig, queue, key, message):
    keys = ["cluster=slurm", "cluster.dashboard=null", "cluster.slurm.adaptive=true", f"cluster.slurm.logs={queue}"]
    with pytest.raises(gridlmm.InputError, match=message):
        gridlmm.run([*keys, f"cluster.slurm.{key}", f"output.path={rig.store}"])
    assert not rig.store.exists()


def test_a_folder_with_a_space_serves_for_logs_and_keys(rig, queue, unbroken):
    (folder := rig.folder / "my 100% runs").mkdir()
    keys = throwaway_keys(folder)
    (both := folder / "both.pem").write_text(Path(keys.cert).read_text() + Path(keys.key).read_text())
    rig.folder = folder
    rig.study("cluster=slurm", f"cluster.tls.ca_file={keys.ca_file}", f"cluster.tls.cert={both}").succeeds()
    assert contents(rig.store) == unbroken
    assert "/my 100%% runs/outputs/slurm/gridlmm-%J.err" in next(queue.glob("script.*")).read_text()


def test_without_dask_jobqueue_the_extra_is_named(rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue.slurm", None)
    with pytest.raises(gridlmm.InputError, match=r"\.\[slurm\]"):
        gridlmm.run(["cluster=slurm", f"output.path={rig.store}"])


def test_an_adaptive_dask_jobqueue_cluster_with_no_worker_yet(rig, unbroken):
    options = slurm.jobqueue_options(Cluster(dashboard=None), None, processes=False)
    shared = ("cores", "memory", "python", "worker_extra_args", "scheduler_cls", "scheduler_options")
    with (
        LocalCluster(**{name: options[name] for name in shared}, local_directory=str(rig.gate)) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1000)
        assert contents(gridlmm.run([*STUDY, f"output.path={rig.store}"], client=client)) == unbroken
