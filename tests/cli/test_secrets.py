"""No secret reaches a store, a report, a run's folder or a message."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import gridlmm
from gridlmm.cli.compose import Composer

SECRET = "hunter2hunter2"
OPTION = "output.storage_options.secret"
MISTAKES = [
    [f"+{OPTION}={SECRET}", f"+{OPTION}={SECRET}"],
    [f"+{OPTION}={SECRET},x"],
    [f"+{OPTION}=1,000,{SECRET}"],
    [f"+{OPTION}=x", SECRET],
    [f"+{OPTION}:{SECRET}"],
    [f"+{OPTION}={SECRET}'"],
    [f"+{OPTION}=${{{SECRET}}}"],
    [f"+{OPTION}=${{{SECRET}"],
    [f"+{OPTION}={SECRET}", f"~{OPTION}=other"],
    [f"output.storage_options={{secret:{SECRET}}}"],
    [f"output.storage_options={SECRET}"],
    [f"+output={{storage_options:{{secret:{SECRET}}}}},{{}}"],
    [f"output=[{{storage_options:{SECRET}}}]"],
    [f"cluster.slurm.directives=--export=A={SECRET},B=1"],
    [f"cluster.slurm.directives=[[{SECRET}]]"],
    [f"cluster.slurm.prolog=[export A={SECRET}]"],
    [f"cluster.slurm.prologue=export A={SECRET}, B"],
]


@pytest.mark.parametrize("overrides", MISTAKES, ids=lambda each: " ".join(each).replace(SECRET, "S"))
def test_a_mistake_does_not_show_it(overrides):
    with pytest.raises(gridlmm.InputError) as raised:
        gridlmm.run([*overrides, "dry_run=true"])
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize("text", [f"*{SECRET}", f"!{SECRET}", f"a${{{SECRET}"])
def test_nor_does_a_mistake_in_a_file(tmp_path, text):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/own.yaml").write_text(f"# @package output\nstorage_options:\n  secret: {text}")
    with pytest.raises(gridlmm.InputError) as raised:
        Composer(str(tmp_path)).compose(["+experiment=own"])
    assert SECRET not in str(raised.value)


def test_nothing_that_a_run_writes_holds_it(tmp_path):
    overrides = [f"cluster.slurm.directives=['--export=ALL,A={SECRET}']", f"+mine={{a:{SECRET}}}"]
    overrides += ["+next=x${mine.a}", f"+{OPTION}=${{next}}", "hydra.sweep.dir=runs/${hydra.job.override_dirname}"]
    overrides += ["-m", "seed=1,2", "simulation.paths=32", "output.report=true", "cluster.dashboard=null"]
    ended = subprocess.run([sys.executable, "-m", "gridlmm", *overrides], cwd=tmp_path, capture_output=True, check=True)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {".html", ".log", ".yaml"} <= {path.suffix for path in files}
    assert [path for path in files if SECRET.encode() in path.read_bytes() + bytes(path)] == []
    assert SECRET.encode() not in ended.stdout + ended.stderr


def test_the_report_of_an_older_store_leaves_its_directives_out(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "store/format_1.zip").extractall(tmp_path)
    root = tmp_path / "format_1.zarr/zarr.json"
    root.write_text(root.read_text().replace("directives: []", f"directives: [--export=A={SECRET}]"))
    assert SECRET in json.loads(root.read_text())["attributes"]["config"]
    assert SECRET not in gridlmm.run(["task=report", f"source={root.parent}"]).read_text()
