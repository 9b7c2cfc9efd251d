"""Install the lowest version of each dependency that pyproject.toml admits, and run all the tests on those.

    python -m jobs.lowest_versions [pytest's arguments]

Run it with the oldest supported Python. The tools that only the tests need may be of any version.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_pins() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = [*project["dependencies"], *extras["s3"], *extras["slurm"]]
    bounds = [re.match(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", requirement) for requirement in requirements]
    if not all(bounds):
        sys.exit(f"{requirements[bounds.index(None)]} has no lower bound.")
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python, pins = Path(folder, "bin", "python"), Path(folder, "lowest.txt")
        pins.write_text("\n".join(lowest_pins()))
        install = [python, "-m", "pip", "install", "--quiet", "--constraint", pins, "--editable", f"{ROOT}[dev]"]
        tests = [python, "-m", "pytest", "--numprocesses", "2", "--dist", "worksteal", *arguments]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        return subprocess.call(install) or subprocess.call(tests, cwd=ROOT, env=environment)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
