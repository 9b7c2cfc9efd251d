"""Real processes for the tests: the command, `dask scheduler` and `dask worker`, all on loopback."""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

import gridlmm

BIN = Path(sys.executable).parent
PATIENCE = 240  # seconds: the first run after an edit compiles the kernels
# 40 tasks, so that merging takes two levels.
STUDY = ["-m", "csa.threshold=0,5e5", "simulation.paths=10240", "simulation.chunk=256", "simulation.step_days=21"]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def contents(store):
    """A digest of every file but the root's description, which records the launch."""
    files = (path for path in Path(store).rglob("*") if path.is_file() and path != Path(store, "zarr.json"))
    return {str(path.relative_to(store)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening(*processes):
    sockets = [each for process in processes for each in process.net_connections("inet")]
    return [each.laddr for each in sockets if each.status == psutil.CONN_LISTEN]


class Started:
    def __init__(self, command, log, **options):
        self.log = log
        with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, start_new_session=True, **options
            )
        self.process = psutil.Process(self.popen.pid)

    @property
    def errors(self):
        return self.log.read_text()

    def wait(self):
        return self.popen.wait(PATIENCE)

    def succeeds(self):
        assert self.wait() == 0, self.errors
        assert "Traceback" not in self.errors
        assert "Warning" not in self.errors
        return self

    def fails(self, code=1):
        assert self.wait() == code, self.errors
        assert "Traceback" not in self.errors
        return self.errors

    def meanwhile(self, condition):
        """Wait for something that happens while this runs."""

        def happened():
            running, found = self.popen.poll() is None, condition()
            assert found or running, self.errors
            return found

        return until(happened)


class Rig:
    """Starts processes in one folder, behind one gate (see gate/sitecustomize.py), and ends them all on `close`."""

    def __init__(self, folder):
        self.folder, self.gate, self.started = folder, folder / "gate", []
        self.gate.mkdir()
        self.store = folder / "study.zarr"

    def start(self, *command, environment=(), **options):
        paths = [str(Path(__file__).with_name("gate")), str(Path(gridlmm.__file__).parents[1])]
        own = {"PYTHONPATH": os.pathsep.join(paths), "GRIDLMM_TEST_GATE": str(self.gate), **dict(environment)}
        own["PYTHONDONTWRITEBYTECODE"] = ""  # or each process would compile gridlmm's source anew
        log = self.gate / f"{len(self.started)}.log"
        self.started.append(Started(list(map(str, command)), log, cwd=self.folder, env=os.environ | own, **options))
        return self.started[-1]

    def gridlmm(self, *overrides, **options):
        return self.start(BIN / "gridlmm", *overrides, **options)

    def study(self, *overrides, **options):
        return self.gridlmm(*STUDY, f"output.path={self.store}", "cluster.dashboard=0", *overrides, **options)

    def as_printed(self, errors):
        """Give the last line of a message to a shell."""
        command = errors.splitlines()[-1]
        assert "resume=true" in shlex.split(command)
        return self.start("sh", "-c", command)

    def scheduler(self, *options):
        file = self.gate / f"scheduler-{len(self.started)}.json"
        places = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        started = self.start(BIN / "dask", "scheduler", *places, "--scheduler-file", file, *options)
        started.address = json.loads(started.meanwhile(lambda: file.exists() and file.read_text()))["address"]
        return started

    def worker(self, address, *options, prefix=(), threads=1, **more):
        places = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        places += ["--local-directory", self.gate, "--nthreads", threads]
        return self.start(*prefix, BIN / "dask", "worker", address, *places, *options, **more)

    def set(self, rule, pattern):
        (self.gate / "held").unlink(missing_ok=True)
        (self.gate / "draft").write_text(pattern)
        (self.gate / "draft").replace(self.gate / rule)

    def open(self):
        for rule in ("hold", "die"):
            (self.gate / rule).unlink(missing_ok=True)

    def lines(self, name):
        return (self.gate / name).read_text().splitlines() if (self.gate / name).exists() else []

    def held(self, run):
        """The process that has come to the gate."""
        return psutil.Process(int(run.meanwhile(lambda: self.lines("held"))[0]))

    def computed(self):
        """The tasks that have written cubes since this was last asked, by their first path."""
        chunks = [line.split("/") for line in self.lines("journal") if "/discount/c/" in line]
        (self.gate / "journal").unlink(missing_ok=True)
        return sorted(256 * int(chunk[-2]) for chunk in chunks)

    def missing(self):
        return [first for first in range(0, 10240, 256) if not (self.store / f"_work/simulate-0-0-{first}").exists()]

    def close(self):
        for started in self.started:
            if started.popen.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    for process in [started.process, *started.process.children(recursive=True)]:
                        process.kill()
                started.popen.wait()
        assert not self.lines("strays")
        shutil.rmtree(self.store, ignore_errors=True)
