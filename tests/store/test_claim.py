import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import gridlmm
from gridlmm.store import lease as leases
from gridlmm.store.claim import claim
from gridlmm.store.folder import Folder
from tests.store import toy


def in_a_process(function, folder):
    """Forking is unsafe among pytest's threads."""
    done = subprocess.run([sys.executable, toy.__file__, function, folder], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


@pytest.mark.slow
def test_a_kill_at_any_step_loses_no_store_and_mixes_none(tmp_path):
    assert in_a_process("kill_at_every_step", tmp_path) > 200


def test_of_launches_that_start_together_exactly_one_writes(tmp_path):
    assert in_a_process("race", tmp_path) == 25


def test_a_launch_on_another_host_is_known_by_its_beats(tmp_path, monkeypatch):
    store = Folder.at(tmp_path)
    monkeypatch.setattr(leases, "SECONDS_TO_A_BEAT", 0.02)
    monkeypatch.setattr(leases, "_is_alive", lambda owner: None)
    with claim(store), pytest.raises(gridlmm.InputError, match="Another launch is writing"), claim(store):
        pass
    monkeypatch.setattr(leases, "SECONDS_TO_A_BEAT", 1000)
    monkeypatch.setattr(leases, "SECONDS_TO_EXPIRE", 0.1)
    with claim(store) as silent, claim(store) as next_one:
        next_one.write("a/0", [b"new"])
        with pytest.raises(gridlmm.InputError, match="taken over by another launch"):
            silent.write("a/0", [b"old"])
    assert store.read("a/0") == b"new"


def test_launches_in_the_same_second_get_their_own_default_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with claim(None) as one, claim(None) as other:
        assert one.location != other.location
        assert Path(one.location).parent == tmp_path / "outputs"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["notes.txt", "_work/notes.txt", "zarr.json"])
@pytest.mark.parametrize("option", ["resume", "overwrite"])
def test_what_is_not_a_store_is_never_touched(tmp_path, name, option):
    (file := tmp_path / name).parent.mkdir(exist_ok=True)
    file.write_text("[]")
    for path, message in (
        (tmp_path, "not a gridlmm store"),
        (file, "not a gridlmm store"),
        (file / "a", "not a folder"),
    ):
        with pytest.raises(gridlmm.InputError, match=message):
            toy.launch(Folder.at(path), "new", **{option: True})
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [file]


def test_a_path_that_cannot_be_written_is_a_short_error(tmp_path, monkeypatch):
    with pytest.raises(gridlmm.InputError, match=r"output\.path: .* cannot be written"):
        toy.launch(Folder.at(tmp_path / ("x" * 300)), "new")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(gridlmm.InputError, match=f"the folder {tmp_path} cannot be written"):
        toy.launch(Folder.at(tmp_path / "a" / "b"), "new")


def test_replacing_through_a_link_keeps_the_link(tmp_path):
    toy.launch(Folder.at(tmp_path / "real"), "old")
    (tmp_path / "link").symlink_to("real")
    toy.launch(Folder.at(tmp_path / "link"), "new", overwrite=True)
    assert toy.whole_run(Folder.at(tmp_path / "real")) == "new"


def test_open_study_refuses_all_but_a_complete_store_of_a_known_format(launch, tmp_path):
    store = launch("task=calibrate")
    root = json.loads((store / "zarr.json").read_text())
    for change, message in (({"complete": False}, "incomplete.*resume=true"), ({"format_version": 3}, "Upgrade")):
        (store / "zarr.json").write_text(json.dumps(root | {"attributes": root["attributes"] | change}))
        with pytest.raises(gridlmm.InputError, match=message):
            gridlmm.open_study(store)
    xr.Dataset({"epe": ("time", [1.0])}).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    for path, message in (
        (tmp_path / "foreign.zarr", "not a gridlmm store"),
        (store / "zarr.json", "not a gridlmm store"),
        (tmp_path / "absent", "does not exist"),
        ("nonsense://a/b", "no kind of storage"),
    ):
        with pytest.raises(gridlmm.InputError, match=message):
            gridlmm.open_study(path)
