"""cluster=existing, against real `dask scheduler` and `dask worker` processes."""

import signal
import socket
import subprocess

import pytest
from distributed import Client, Security

import gridlmm
from tests.grid.rig import STUDY, contents, until

pytestmark = pytest.mark.slow

MIDWAY = r"_work/simulate-0-0-5120$"
NO_GRIDLMM = "import sys; sys.modules['gridlmm'] = None"
OTHER_VERSION = "import gridlmm; gridlmm.__version__ = '0.0.1'"


def attached(scheduler):
    return "cluster=existing", f"cluster.address={scheduler.address}"


def joined(*workers):
    for worker in workers:
        worker.meanwhile(lambda: "Registered to" in worker.errors)  # noqa: B023


def run_here(rig, scheduler, *overrides):
    return gridlmm.run([*STUDY, f"output.path={rig.store}", *attached(scheduler), *overrides])


def test_killed_workers_cost_only_their_tasks_and_the_cluster_stays(rig, unbroken):
    scheduler = rig.scheduler()
    rig.set("hold", MIDWAY)
    run, workers = rig.study(*attached(scheduler)), [rig.worker(scheduler.address) for _ in range(3)]
    for moment in (r"_work/merge-0-0-0-40-2$", None):
        rig.held(run).kill()
        rig.set("hold", moment or "^$")
    run.succeeds()
    assert rig.computed() == sorted([*range(0, 10240, 256), 5120])
    assert contents(rig.store) == unbroken
    assert sum(worker.popen.poll() is None for worker in workers) == 1
    with Client(scheduler.address, set_as_default=False) as client:
        until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_a_task_that_outlives_its_client_cannot_write_into_the_next_run(rig, unbroken, client):
    scheduler = rig.scheduler()
    worker = rig.worker(scheduler.address)
    rig.set("hold", r"/value/c/0/0/20/")
    run = rig.study(*attached(scheduler), "seed=2")
    rig.held(run)
    run.popen.kill()
    assert run.wait() == -signal.SIGKILL
    rig.store.rename(rig.folder / "gone")
    gridlmm.run([*STUDY, f"output.path={rig.store}"], client=client)
    rig.open()
    with Client(scheduler.address, set_as_default=False) as attached_client:
        assert attached_client.submit(abs, -1).result() == 1  # the worker's only thread is free again
        plugins = attached_client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.plugins))
    assert not [name for name in plugins if name.startswith("gridlmm")]
    assert contents(rig.store) == unbroken
    assert worker.popen.poll() is None


def test_a_lost_scheduler_is_reported_and_the_run_resumes_elsewhere(rig, unbroken, client):
    scheduler = rig.scheduler()
    rig.worker(scheduler.address)
    rig.set("hold", MIDWAY)
    run = rig.study(*attached(scheduler))
    rig.held(run)
    scheduler.popen.kill()
    errors = run.fails()
    assert "The scheduler was lost" in errors
    assert "resume=true" in errors
    assert contents(gridlmm.run([*STUDY, f"output.path={rig.store}", "resume=true"], client=client)) == unbroken


def test_a_task_that_kills_every_worker_ends_the_run(rig):
    scheduler = rig.scheduler("--preload", "def dask_setup(scheduler): scheduler.allowed_failures = 1")
    joined(*[rig.worker(scheduler.address) for _ in range(2)])
    rig.set("die", MIDWAY)
    with pytest.raises(gridlmm.InputError, match="2 workers died in turn") as caught:
        run_here(rig, scheduler)
    assert "resume=true" in caught.value.__notes__[0]


def test_unfit_workers_are_named_whether_they_come_early_or_late(rig):
    scheduler = rig.scheduler()
    with pytest.raises(gridlmm.InputError, match=r"no worker for 2 s"):
        run_here(rig, scheduler, "cluster.timeout=2")
    good, old = rig.worker(scheduler.address), rig.worker(scheduler.address, "--preload", OTHER_VERSION)
    bare = rig.worker(scheduler.address, "--preload", NO_GRIDLMM)
    joined(good, old, bare)
    with pytest.raises(gridlmm.InputError, match="cannot take part") as caught:
        run_here(rig, scheduler, f"output.path={rig.folder}/a/b.zarr")
    assert "has gridlmm 0.0.1" in str(caught.value)
    assert "lacks gridlmm" in str(caught.value)
    assert str(caught.value).count("tcp://127.0.0.1:") == 2
    assert [path.name for path in rig.folder.iterdir()] == ["gate"]

    old.popen.kill()
    bare.popen.kill()
    rig.set("hold", r"_work/simulate-")
    run = rig.study(*attached(scheduler))
    rig.held(run)
    rig.worker(scheduler.address, "--preload", OTHER_VERSION)
    errors = run.fails()
    assert "has gridlmm 0.0.1" in errors
    assert "resume=true" in errors


def test_a_scheduler_without_gridlmm_is_refused(rig):
    with pytest.raises(gridlmm.InputError, match="The scheduler has no gridlmm"):
        run_here(rig, rig.scheduler("--preload", NO_GRIDLMM))


def test_a_worker_with_another_disk_at_the_same_path_is_refused(rig):
    (shared := rig.folder / "shared").mkdir()
    private = ["unshare", "--mount", "sh", "-c", f'mount -t tmpfs tmpfs "{shared}" && exec "$@"', "sh"]
    try:
        subprocess.run([*private, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("a mount namespace needs privileges")
    scheduler = rig.scheduler()
    joined(rig.worker(scheduler.address, prefix=private))
    with pytest.raises(gridlmm.InputError, match=r"tcp://127\.0\.0\.1:\d+: does not see .* shared file system"):
        run_here(rig, scheduler, f"output.path={shared}/a.zarr")
    assert not list(shared.iterdir())


def test_an_absent_scheduler_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"cluster.address=tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(gridlmm.InputError, match="No Dask scheduler answered"):
            gridlmm.run(["cluster=existing", address, "cluster.timeout=0.3"])
    assert not list(tmp_path.iterdir())


def test_tls(rig, unbroken):
    files = {}
    for name in ("ours", "other"):
        made = Security.temporary()
        for part, text in (("cert", made.tls_client_cert), ("key", made.tls_client_key)):
            files[name, part] = rig.gate / f"{name}-{part}.pem"
            files[name, part].write_text(text)

    def keys(name):
        cert, key = files[name, "cert"], files[name, "key"]
        return f"cluster.tls.ca_file={cert}", f"cluster.tls.cert={cert}", f"cluster.tls.key={key}"

    flags = (
        "--tls-ca-file",
        files["ours", "cert"],
        "--tls-cert",
        files["ours", "cert"],
        "--tls-key",
        files["ours", "key"],
    )
    scheduler = rig.scheduler(*flags)
    assert scheduler.address.startswith("tls://")
    rig.worker(scheduler.address, *flags)
    for overrides, message in (
        ((), "needs cluster.tls.ca_file"),
        ((*keys("other"), "cluster.timeout=0.5"), "CERTIFICATE_VERIFY_FAILED"),
        ((*keys("ours"), "cluster.tls.key=absent.pem"), "cluster.tls.key=absent.pem is not a file"),
        ((*keys("ours"), keys("other")[2]), "a certificate and its key"),
    ):
        with pytest.raises(gridlmm.InputError, match=message):
            run_here(rig, scheduler, *overrides)
    assert contents(run_here(rig, scheduler, *keys("ours"))) == unbroken
