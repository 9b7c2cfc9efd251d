"""A mistake gets a few lines that say what to change, and nothing is written."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import gridlmm

FILES = {
    "negative.csv": "maturity,continuous\n1Y,-0.012\n5Y,0.001",
    "trades.csv": "type,notional,end,rate,side\nswap,1e6,3Y,par,up\nswop,1e6,3Y,par,payer",
    "expired.csv": "type,notional,start,end,rate,side\nswaption,1e6,2015-06-01,2020-06-01,0.01,payer",
    "long.csv": "type,notional,end,rate,side\nswap,1e6,99Y,par,payer",
    "broken.py": "raise KeyError('oops')",
}
MISTAKES = {
    "market.curve=missing.csv": "market.curve: missing.csv does not exist",
    "csa.treshold=1": "Did you mean csa.threshold",
    "csa.treshold=1,2": "Did you mean csa.threshold",
    "sead=1,2": "Did you mean seed",
    "+csa.colour=1": "csa.colour is not a key",
    "csa.threshold=-1": "csa.threshold=-1: should be greater than or equal to 0",
    "csa.threshold=0,-1": "csa.threshold=-1",
    "csa.threshold=nan": "csa.threshold=nan",
    "csa=bilaterall": "Choose from bilateral, emir, none, one_way",
    "csa=none,foo": "csa=foo is not an option",
    "+experiment=nothing": "experiment=nothing is not an option",
    "experiment=threshold": r"Write \+experiment=threshold",
    "simulation.paths=0": "simulation.paths=0",
    "simulation.paths=1.5": "simulation.paths=1.5",
    "simulation.paths=true": "should be a number",
    "simulation.paths=20000000 csa.mta=range(1000)": "The store needs about",
    "simulation.paths=100000000 simulation.chunk=32 seed=1,2,3": "over 1,000,000 tasks",
    "simulation.chunk=big": "simulation.chunk=big: should be 'auto', or should be a valid integer",
    "risk.levels=[95]": "risk.levels=95: should be less than 1",
    "model.tenor=quick": "model.tenor=quick should be a tenor",
    "model.horizon=1Y": "Set it to 3Y or more",
    "model.shift=5": "1% is 0.01",
    "volatility.level=30.6": "30.6% is 0.306",
    "seed=1,1": "seed=1 twice",
    "csa.mta=1e5,100000": "twice",
    "seed=1,2 seed=3": "seed is given twice",
    "seed=interval(0,1)": "no list of values",
    "seed=range(1000) csa.mta=range(1000)": "over 100,000 points",
    "task=price,exposure": "task cannot be swept",
    "task=margin": "needs source",
    "simulation.long_step=true": "task=price alone",
    "volatility=historical": "set market.history",
    "volatility=caps": "set volatility.file",
    "market.curve=negative.csv": "Set model.shift=0.02",
    "portfolio.file=trades.csv": r"(?s)row 2.*side.*row 3.*type",
    "portfolio.file=expired.csv": "no exercise date left",
    "portfolio.modules=[broken.py]": "broken.py could not be imported: KeyError",
    "threshold": "Write key=value",
    "+threshold=5": "Did you mean csa.threshold",
    "+weather.rain=0.01": "weather.rain is not a key",
    "+output.name=x": "output.name is not a key",
    "+threshold=5 csa.mta=${csa.threshold}": "Did you mean csa.threshold",
    "+simulation.seed=7 hydra.run.dir=${seed}": "simulation.seed is not a key",
    "+csa.treshold=5 csa.mta=${csa.treshold}": "Did you mean csa.threshold",
    "csa={mta:1},{mta:2} csa.mta=3": "csa.mta is given twice",
    "+experiment=threshold hydra.mode=RUN": "asks for one point",
    "csa.mta=range(0,nan)": "finite numbers",
    "hydra.run.dir=a output.path=a": "Put the store inside it",
    "+modle=2": "Did you mean model",
    "+mine=1,2": "no key follows it",
    "model={factor:1},{factor:2}": "Key 'factor' is not in",
    "seed=glob(*)": "has no values",
    "market.curve=[a]": "in quotes",
    "market.curve=???": "market.curve: Missing mandatory value",
    "hydra.job.name=a,b": "cannot be swept",
    "hydra.run.dir=trades.csv/run": "hydra.run.dir: the folder",
    "hydra.run.dir=deep/run market.curve=missing.csv": "does not exist",
    "portfolio.file=long.csv model.tenor=1M model.factors=400 dry_run=true": "Set model.factors=70 or fewer",
    "csa.threshold=500,000": "without commas",
    "csa.mta=0,1,050.5": "without commas",
    "output.path=out.csv": "with task=report",
}


@pytest.fixture
def folder(write, tmp_path, monkeypatch):
    for name, text in FILES.items():
        write(name, text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return tmp_path


@pytest.mark.parametrize(("overrides", "message"), MISTAKES.items(), ids=MISTAKES)
def test_the_message_names_the_cause(folder, overrides, message):
    with pytest.raises(gridlmm.InputError, match=message) as raised:
        gridlmm.run(overrides.split())
    assert len(str(raised.value).splitlines()) <= 4
    assert {path.name for path in folder.iterdir()} == FILES.keys()


def test_the_suggested_shift_works(folder, study):
    assert study("market.curve=negative.csv model.shift=0.02 simulation.paths=32").epe.max() > 0


@pytest.mark.parametrize(("arguments", "message"), [("csa.mta=-1", "csa.mta=-1"), ("seed=1,2", "add -m")])
def test_the_command_exits_without_a_traceback_or_the_numerics(folder, arguments, message):
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gridlmm", arguments], capture_output=True, text=True
    )
    assert (ended.returncode, ended.stdout) == (1, "")
    assert message in ended.stderr.splitlines()[-1]
    assert not any(word in ended.stderr for word in ("Traceback", "numba", "distributed"))


def test_a_key_without_effect_is_warned_of(launch, caplog):
    launch("csa=none csa.threshold=5 dry_run=true")
    assert "csa.threshold has no effect under csa=none" in caplog.text


@pytest.mark.parametrize("key", ["model.shift", "credit.hazard", "credit.own_hazard"])
def test_a_likely_percentage_is_warned_of(launch, caplog, key):
    launch(f"{key}=0.02,2 dry_run=true")
    assert f"{key}=2 is 200%" in caplog.text
    assert caplog.text.count("It is a decimal") == 1


def test_terms_that_remargining_drops_are_warned_of(launch, caplog):
    source = launch("csa.threshold=5e5 csa.mta=10 simulation.paths=32")
    launch(f"task=margin source={source} csa.mta=0,1e5 dry_run=true")
    assert "The source had csa.threshold=500000.0, and this run has 0.0" in caplog.text
    assert caplog.text.count("The source had") == 1


@pytest.mark.parametrize("function", [gridlmm.exposure, gridlmm.profiles])
@pytest.mark.parametrize("given", [xr.Dataset(), np.zeros((2, 3))], ids=["Dataset", "ndarray"])
def test_the_functions_ask_for_a_data_array(function, given):
    with pytest.raises(gridlmm.InputError, match="Pass an xarray DataArray"):
        function(given)


@pytest.mark.parametrize("argument", ["--help", "dry_run=true"])
def test_a_closed_pipe_is_no_error_to_report(folder, argument):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        ended = subprocess.run([sys.executable, "-m", "gridlmm", argument], stdout=pipe, stderr=subprocess.PIPE)
    assert ended.returncode == 141
    assert b"BrokenPipe" not in ended.stderr
