import os
import site
import subprocess
import sys
from pathlib import Path

import pytest

import gridlmm

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_a_wheel_runs_from_any_folder_and_caches_its_kernels_outside_the_package(tmp_path):
    def call(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path, **options)

    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        "installed",
        *tmp_path.glob("dist/*.whl"),
    )
    before = set((tmp_path / "installed").rglob("*"))
    # With -S the dependencies are on the path, but the editable checkout is not.
    path = os.pathsep.join([str(tmp_path / "installed"), *site.getsitepackages()])
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = (
        sys.executable,
        "-S",
        "installed/bin/gridlmm",
        "-m",
        "+experiment=seeds",
        "seed=1,2",
        "simulation.paths=64",
    )
    first, second = (call(*command, "output.report=false", env=environment) for _ in range(2))
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr) == (True, False)
    assert gridlmm.open_study(second.stdout.splitlines()[-1]).sizes["seed"] == 2
    assert set((tmp_path / "installed").rglob("*")) == before
