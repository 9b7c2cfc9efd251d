"""Run a study across a network, cut one worker's link in mid-run, and compare the store with a local run's.

    python -m jobs.hosts_in_namespaces

It needs root, `ip` and `unshare`. The scheduler and two workers each get a network namespace, on a bridge that
reaches nothing else, and speak TLS. All share one file system, so the worker that is cut off goes on writing.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from gridlmm.grid.tls import throwaway_keys

HOSTS = {"scheduler": "10.0.0.1", "steady": "10.0.0.2", "cut": "10.0.0.3"}
ADDRESS = f"tls://{HOSTS['scheduler']}:8786"
STUDY = ["-m", "csa.threshold=0,5e5", "simulation.paths=16384", "simulation.chunk=256", "output.cubes=value"]
PATIENCE = 600  # seconds

_HOST_SCRIPT = Path(__file__).resolve().with_name("host.sh")
# Each process notes the files that it puts in place, and the one to be cut off waits at a checkpoint of its own.
_WATCHER = """
import os, sys, time

def watch(event, arguments):
    if event == "os.rename" and ".zarr/" in (path := os.fspath(arguments[1])) and "/launch-" not in path:
        if os.environ["HOST"] == "{cut}" and "/value/c/" in path and not os.path.exists("go"):
            open("held", "w").close()
            while not os.path.exists("go"):
                time.sleep(0.05)
        # The steady one stops halfway until the other has written, so that the run cannot end before.
        while os.environ["HOST"] == "{steady}" and "/merge-" in path and not os.path.exists("written"):
            time.sleep(0.05)
        with open(os.environ["HOST"] + ".journal", "a") as journal:
            print(path, file=journal)

sys.addaudithook(watch)
"""


def ip(*arguments: str) -> None:
    subprocess.run(["ip", *arguments], check=True)


def wire() -> None:
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)  # where ip keeps the namespaces' names
    ip("link", "set", "lo", "up")
    ip("link", "add", "bridge", "up", "type", "bridge")
    for name, address in HOSTS.items():
        ip("netns", "add", name)
        ip("link", "add", name, "up", "master", "bridge", "type", "veth", "peer", "eth0", "netns", name)
        ip("-n", name, "address", "add", f"{address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            ip("-n", name, "link", "set", device, "up")


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Waited in vain for {what}.")
        time.sleep(0.05)
    print(f"== {what}", flush=True)


def text_of(name: str) -> str:
    return Path(name).read_text() if Path(name).exists() else ""


def files_of(store: str) -> dict[Path, bytes]:
    """All but the root's description, which records the launch."""
    files = (path for path in Path(store).rglob("*") if path.is_file() and path != Path(store, "zarr.json"))
    return {path.relative_to(store): path.read_bytes() for path in files}


def main(folder: str) -> None:
    os.chdir(folder)
    wire()
    keys = throwaway_keys(folder)
    Path("sitecustomize.py").write_text(_WATCHER.format(**HOSTS))
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "TLS_CA": str(keys.ca_file),
        "TLS_CERT": str(keys.cert),
        "TLS_KEY": str(keys.key),
        "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "5s",
    }

    def start(host: str, *command: object, log: str) -> subprocess.Popen[bytes]:
        own = environment | {"HOST": HOSTS[host], "PYTHONPATH": folder}
        with open(log, "w") as file:
            return subprocess.Popen(
                ["ip", "netns", "exec", host, *map(str, command)], env=own, stdout=file, stderr=file
            )

    gridlmm = [sys.executable, "-m", "gridlmm", *STUDY, "cluster.workers=2"]
    subprocess.run([*gridlmm, "output.path=local.zarr", "cluster.dashboard=null"], check=True)
    start("scheduler", _HOST_SCRIPT, "scheduler", log="scheduler.log")
    for host in ("steady", "cut"):
        start(host, _HOST_SCRIPT, "worker", ADDRESS, "--nthreads", 1, "--no-nanny", log=f"{host}.log")
    wait_for("two workers", lambda: text_of("scheduler.log").count("Register worker") == 2)

    secured = [f"cluster.tls.{name}={file}" for name, file in keys]
    attached = ["cluster=existing", f"cluster.address={ADDRESS}", *secured]
    run = start("scheduler", *gridlmm, *attached, "output.path=hosts.zarr", log="run.log")
    wait_for("a worker in the middle of a task", Path("held").exists)
    ip("link", "set", "cut", "down")
    lost = f"Remove worker addr: tls://{HOSTS['cut']}"
    wait_for("the scheduler's giving up on it", lambda: lost in text_of("scheduler.log"))
    Path("go").touch()
    wait_for("its checkpoint, written without a link", lambda: "/simulate-" in text_of(f"{HOSTS['cut']}.journal"))
    Path("written").touch()
    code = run.wait(PATIENCE)
    print(text_of("run.log"))
    if code or files_of("hosts.zarr") != files_of("local.zarr"):
        sys.exit("hosts.zarr is not the same as local.zarr")
    print("hosts.zarr is identical to local.zarr")


if __name__ == "__main__":
    if sys.argv[1:]:
        main(sys.argv[1])
    else:
        # In namespaces of its own, so that no link, mount or process outlives it.
        with tempfile.TemporaryDirectory() as scratch:
            apart = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
            sys.exit(subprocess.call([*apart, sys.executable, "-m", __spec__.name, scratch]))
