import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import gridlmm
from gridlmm.cli.compose import Composer
from gridlmm.settings import Settings, keys_of, validated
from gridlmm.study.sweep import flattened, within

ROOT = Path(__file__).parents[2]


def command(*arguments, folder=None, **environment):
    ended = subprocess.run(
        [sys.executable, "-m", "gridlmm", *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    return ended


def test_the_default_study_prints_a_table_and_then_its_store(tmp_path):
    ended = command("simulation.paths=200", folder=tmp_path)
    (store,) = tmp_path.glob("outputs/*.zarr")
    (log,) = tmp_path.glob("outputs/*/*/gridlmm.log")
    assert ended.stdout.strip() in log.read_text()
    assert yaml.safe_load((log.parent / ".hydra/overrides.yaml").read_text()) == ["simulation.paths=200"]
    assert ended.stdout.splitlines()[-1] == str(store)
    assert f"{gridlmm.open_study(store).peak_pfe[1].values:,.0f}" in ended.stdout
    assert re.search(r"http://127\.0\.0\.1:\d+", ended.stderr)
    assert [path.name for path in tmp_path.iterdir()] == ["outputs"]


def test_hydras_own_flags(tmp_path):
    assert "gridlmm -m csa.threshold=0,5e5" in command("--help").stdout
    assert yaml.safe_load(command("csa=emir", "--cfg", "job").stdout)["csa"]["mta"] == 5e5
    assert command("-sc", "query=bash", COMP_LINE="gridlmm csa.thr").stdout.split() == ["csa.threshold="]
    (tmp_path / "csa").mkdir()
    (tmp_path / "csa" / "house.yaml").write_text("kind: bilateral\nmta: 7\nown_mta: ${csa.threshold}\n")
    ended = command(
        "-m", "--config-dir", str(tmp_path), "csa=house", "csa.threshold=1,2", "simulation.paths=32", folder=tmp_path
    )
    config = yaml.safe_load(gridlmm.open_study(ended.stdout.splitlines()[-1]).config)
    assert (config["csa"]["mta"], config["csa"]["own_mta"]) == (7, [1, 2])


def test_a_path_with_spaces_brackets_and_accents_needs_no_quotes(write, client, tmp_path):
    curve = write("kurve (før) 1.csv", "maturity,simple\n3Y,0.02")
    store = gridlmm.run(
        [f"market.curve={curve}", f"output.path={tmp_path}/å 1.zarr", "simulation.paths=32"], client=client
    )
    assert list(gridlmm.open_study(store).inputs) == [str(curve)]


def test_the_config_the_settings_and_the_manual_have_the_same_keys():
    ((config, _),) = Composer().compose([]).points
    assert validated(Settings, config) == Settings()
    empty = {
        f"{group}.{name}"
        for group, keys in config.items()
        if isinstance(keys, dict)
        for name in keys
        if keys[name] == {}
    }
    assert set(flattened(config)) | empty | {"currencies"} == set(keys_of(Settings))
    named = re.findall(r"`([a-z_.]+)`", (ROOT / "docs/configuration.md").read_text())
    groups = [name for name in named if name.count(".") == 1]
    assert [key for key in keys_of(Settings) if key not in named and not within(key, groups)] == []


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_gives_the_same_study(tmp_path, write, study):
    trades = write("trades.csv", "type,notional,end,rate,side\nswap,1e8,1Y,par,payer\ncap,1e8,1Y,0.008,")
    overrides = f"portfolio.file={trades} simulation.paths=100 csa.mta=1e3"
    command(*overrides.split(), f"output.path={tmp_path}/plain.zarr", NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    plain, native = gridlmm.open_study(tmp_path / "plain.zarr"), study(overrides)
    for name in ("value", "discount", "epe", "pfe"):
        assert abs(plain[name] - native[name]).max() <= 1e-6 * abs(native[name]).max()
