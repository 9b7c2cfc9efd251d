"""Timing of whole processes and of calls, on a set number of cores."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
import venv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import psutil
from threadpoolctl import threadpool_limits


class Row(NamedTuple):
    measure: str
    ours: str
    against: str = ""
    result: str = ""
    target: str = ""


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak, over the process and its children together

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


@contextmanager
def cores(count: int) -> Iterator[None]:
    """Confine this thread, and the processes that it starts."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        with threadpool_limits(count):
            yield
    finally:
        os.sched_setaffinity(0, allowed)


def best_of(repeats: int, call: Callable[[], object]) -> float:
    """The least time on one core."""
    times = []
    with cores(1):
        for _ in range(repeats):
            began = time.perf_counter()
            call()
            times.append(time.perf_counter() - began)
    return min(times)


def run(command: Sequence[str], core_count: int, *, succeeds: bool = True) -> Usage:
    with tempfile.TemporaryFile("w+") as output:
        began, peaks, ended = time.perf_counter(), [0], threading.Event()
        with cores(core_count):
            process = subprocess.Popen(command, stdout=output, stderr=output)

        def watch() -> None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                while not ended.wait(0.2):
                    with suppress(psutil.Error):
                        peaks.append(sum(each.memory_info().rss for each in (parent, *parent.children(True))))

        threading.Thread(target=watch, daemon=True).start()
        process.wait()
        seconds = time.perf_counter() - began
        ended.set()
        if (process.returncode == 0) != succeeds:
            output.seek(0)
            raise RuntimeError(f"{' '.join(command)} ended with {process.returncode}:\n{output.read()[-2000:]}")
    return Usage(seconds, max(peaks) / 1e6)


@dataclass(frozen=True)
class Bench:
    folder: Path
    ore_python: str
    python: str = sys.executable  # that has the gridlmm to time

    def command(self, overrides: str) -> list[str]:
        return [
            self.python,
            "-P",
            "-m",
            "gridlmm",
            "-m",
            f"output.path={self.folder / 'study.zarr'}",
            *overrides.split(),
        ]

    def gridlmm(self, overrides: str, *, core_count: int = 1, repeats: int = 2) -> Usage:
        """The quickest of some whole runs. The first also fills the kernels' cache."""
        usages = []
        for _ in range(repeats):
            usages.append(run(self.command(f"cluster.workers={core_count} {overrides}"), core_count))
            shutil.rmtree(self.folder / "study.zarr")
        return min(usages)

    def of_release(self, commit: str) -> "Bench":
        """The same with gridlmm as it was at `commit`, installed beside this environment's libraries."""
        home = self.folder / commit
        if not home.exists():
            archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[2])
            (home / "source").mkdir(parents=True)
            subprocess.run(["tar", "-x", "-C", home / "source"], input=archive, check=True)
            venv.create(home)
            packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
            install = ["pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--target", packages]
            subprocess.run([sys.executable, "-m", *install, home / "source"], check=True, capture_output=True)
            (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
        return replace(self, python=str(home / "bin" / "python"))

    def file(self, name: str, lines: Sequence[str]) -> Path:
        (self.folder / name).write_text("\n".join(lines) + "\n")
        return self.folder / name
