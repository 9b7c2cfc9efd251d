"""The command on a local cluster: signals, kills, a full disk and rival launches."""

import os
import re
import resource
import signal
import socket
import subprocess
import sys

import pytest

import gridlmm
from tests.grid.rig import STUDY, contents, is_gone, listening, until

MIDWAY = r"_work/simulate-0-0-5120$"


@pytest.mark.slow
def test_a_run_survives_kills_at_each_stage_and_computes_only_what_is_missing(rig, unbroken):
    # In the template, among the cubes, in the last merge, among the results, and at the very end.
    for moment in (r"/epe/zarr\.json", r"/value/c/0/0/20/", r"_work/merge-0-0-0-40-2$", r"/pfe/c/", r"zarr/zarr\.json"):
        missing = rig.missing()
        rig.set("die", moment)
        assert rig.study("resume=true").wait() == -signal.SIGKILL
        assert set(rig.computed()) <= set(missing)
        with pytest.raises(gridlmm.InputError, match="is incomplete"):
            gridlmm.open_study(rig.store)
    rig.open()
    rig.study("resume=true", "cluster.workers=1").succeeds()
    assert rig.computed() == []
    assert contents(rig.store) == unbroken


def test_sigterm_prints_a_command_that_finishes_the_run(rig, unbroken):
    rig.set("hold", MIDWAY)
    folder = rig.folder / "it's (a) folder, $HOME"
    folder.mkdir()
    rig.folder = folder
    run = rig.gridlmm(*STUDY, "cluster.dashboard=null", "risk.levels=[0.95, 0.99]")
    assert not listening(rig.held(run))
    run.popen.terminate()
    errors = run.fails(128 + signal.SIGTERM)
    (rig.store,) = folder.glob("outputs/*.zarr")
    missing, _ = rig.missing(), rig.computed()
    assert 5120 in missing
    assert len(missing) < 40
    rig.open()
    rig.as_printed(errors).succeeds()
    assert rig.computed() == missing
    assert contents(rig.store) == unbroken


@pytest.mark.slow
def test_worker_processes_end_with_the_client_and_are_replaced_when_killed(rig, unbroken):
    options = "cluster.processes=true", "cluster.workers=2", "resume=true"
    for number, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        rig.set("hold", MIDWAY)
        run = rig.study(*options)
        rig.held(run)
        children = run.process.children(recursive=True)
        assert len(children) == 2
        assert {address.ip for address in listening(run.process, *children)} == {"127.0.0.1"}
        assert children[0].cmdline()[4].startswith("tls://")  # with keys that no other user has
        os.killpg(run.popen.pid, number)
        assert ("resume=true" in run.fails(code)) == (number == signal.SIGINT)
        until(lambda: all(map(is_gone, children)))  # noqa: B023
    rig.set("hold", MIDWAY)
    missing, _, run = rig.missing(), rig.computed(), rig.study(*options)
    rig.held(run).kill()
    rig.open()
    run.succeeds()
    assert rig.computed() == sorted([*missing, 5120])
    assert contents(rig.store) == unbroken


@pytest.mark.parametrize("processes", ["true", "false"])
def test_tls_files_that_do_not_exist_are_refused(rig, processes):
    keys = "cluster.tls.ca_file=absent.pem", "cluster.tls.cert=absent.pem", f"cluster.processes={processes}"
    with pytest.raises(gridlmm.InputError, match=r"absent\.pem is not a file"):
        gridlmm.run([*keys, f"output.path={rig.store}"])


def test_a_default_run_does_without_bokeh(rig):
    errors = rig.study(environment={"PYTHONPROFILEIMPORTTIME": "1"}).succeeds().errors
    loaded = set(re.findall(r"\| +(\w+)$", errors, re.MULTILINE))
    assert "distributed" in loaded
    assert not loaded & {"bokeh", "pandas", "xarray"}


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_hears_of_compiling_once(rig):
    (rig.folder / "script.py").write_text(
        "import gridlmm\nprint('begun')\n"
        "gridlmm.run(['task=price', 'simulation.paths=512', 'cluster.processes=true', 'cluster.workers=2',"
        " 'cluster.dashboard=null'])\n"
    )
    run = rig.start(sys.executable, "script.py", environment={"NUMBA_CACHE_DIR": str(rig.folder / "cold")}).succeeds()
    assert run.log.with_suffix(".out").read_text() == "begun\n"
    assert run.errors.count("Compiling kernels") == 1


def test_a_second_launch_is_refused_and_a_busy_dashboard_port_moves(rig, unbroken, client):
    rig.set("hold", MIDWAY)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        run = rig.study(f"cluster.dashboard={port}")
        rig.held(run)
    moved = int(re.search(r"http://127\.0\.0\.1:(\d+)/status", run.errors)[1])
    assert moved != port
    assert moved in [address.port for address in listening(run.process)]
    run.process.suspend()
    for option in ("resume=true", "output.overwrite=true"):
        with pytest.raises(gridlmm.InputError, match=f"Another launch is writing .* process {run.popen.pid}"):
            gridlmm.run([*STUDY, f"output.path={rig.store}", option], client=client)
    run.process.resume()
    rig.open()
    run.succeeds()
    assert contents(rig.store) == unbroken


@pytest.fixture
def small_disk(rig):
    disk = rig.folder / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("mounting a tmpfs needs privileges")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_stops_the_run_and_loses_nothing(rig, small_disk, unbroken):
    rig.store = small_disk / "study.zarr"
    rig.set("hold", r"_work/simulate-")
    run = rig.study()
    rig.held(run)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(128 * 2**20))
    rig.open()
    errors = run.fails()
    assert "no room left" in errors
    (small_disk / "ballast").unlink()
    rig.as_printed(errors).succeeds()
    assert contents(rig.store) == unbroken


def test_a_store_too_large_for_its_disk_is_refused(small_disk, launch):
    with pytest.raises(gridlmm.InputError, match=r"needs about .* has 134 MB free"):
        launch(f"simulation.paths=20000 output.path={small_disk}/deep/study.zarr")
    assert not list(small_disk.iterdir())


@pytest.mark.slow
def test_a_limit_on_file_size_is_a_full_disk_too(rig, client, unbroken):
    rig.set("hold", MIDWAY)
    run = rig.study()
    rig.held(run).rlimit(resource.RLIMIT_FSIZE, (4096, 4096))
    rig.open()
    assert "no room left" in run.fails()
    assert contents(gridlmm.run([*STUDY, f"output.path={rig.store}", "resume=true"], client=client)) == unbroken
