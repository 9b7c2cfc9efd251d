"""Stores on S3, against moto's server on loopback."""

import logging
import os
import re
import sys
import uuid
from itertools import count

import fsspec
import pytest

import gridlmm
from gridlmm.credentials import redacted
from gridlmm.store import checkpoints
from gridlmm.store.claim import REPLACEMENT, claim
from gridlmm.store.folder import Folder, StorageError
from tests.grid.rig import BIN, Rig
from tests.store import toy

pytestmark = pytest.mark.slow

KEY, SECRET = "dummy-key-1234", "dummy-secret-5678"
SMALL = "simulation.paths=512 simulation.chunk=256 simulation.step_days=63"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("s3"))
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("no_proxy", "127.0.0.1")
        moto = rig.start(BIN / "moto_server", "--host", "127.0.0.1", "--port", "0")
        rig.endpoint = moto.meanwhile(lambda: re.search(r"http://127\.0\.0\.1:\d+", moto.errors))[0]
        patch.setenv("AWS_ENDPOINT_URL", rig.endpoint)
        yield rig
    rig.close()


@pytest.fixture
def bucket(server):
    folder = Folder.at(f"s3://{uuid.uuid4().hex}", {"endpoint_url": server.endpoint, "key": KEY, "secret": SECRET})
    folder.filesystem.mkdir(folder.location)
    return folder


def keys(folder):
    return " ".join(f"+output.storage_options.{name}={value}" for name, value in folder.options.items())


def test_a_study_is_resumed_remargined_and_replaced_on_s3(bucket, launch, study, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "gridlmm")
    url, saved, options = bucket.path("a.zarr"), [], dict(bucket.options)

    def save(folder, task, *saved_with, save=checkpoints.save):
        saved.append(task)
        if len(saved) == 3:
            raise StorageError("an outage")
        save(folder, task, *saved_with)

    monkeypatch.setattr(checkpoints, "save", save)
    first = f"{SMALL} {keys(bucket)} output.path={url} resume=true"
    with pytest.raises(gridlmm.InputError, match="an outage"):
        launch(first)
    with pytest.raises(gridlmm.InputError, match="incomplete"):
        gridlmm.open_study(url, storage_options=options)
    assert launch(first) == url
    assert sum(task.startswith("simulate") for task in saved) == 2
    names, local = ["value", "exposure", "pfe"], study(SMALL)
    assert gridlmm.open_study(url, storage_options=options)[names].equals(local[names])
    assert study(f"task=margin source={url} {keys(bucket)}").pfe.equals(local.pfe)
    assert study(f"{SMALL} volatility=saved volatility.file={url} {keys(bucket)}").pfe.equals(local.pfe)

    launch(f"task=calibrate model.factors=2 {keys(bucket)} output.path={url} output.overwrite=true")
    assert gridlmm.open_study(url, storage_options=options).sizes["factor"] == 2
    assert not bucket.names("a.zarr") & {"value", "_work"}
    everything = b"".join(bucket.filesystem.cat(bucket.filesystem.find(url)).values()) + caplog.text.encode()
    assert KEY.encode() not in everything
    assert SECRET.encode() not in everything


@pytest.mark.parametrize("name", ["run[1].zarr", "run*.zarr", "run1.zarr::x"])
def test_a_url_is_literal(bucket, launch, name):
    options, neighbour = dict(bucket.options), bucket.inside("run1.zarr")
    launch(f"task=calibrate {keys(bucket)} output.path={neighbour.location}")
    before, place = neighbour.sizes(), f"output.path='{bucket.path(name)}' output.overwrite=true"
    for factors in (3, 2):
        launch(f"task=calibrate model.factors={factors} {keys(bucket)} {place}")
    assert neighbour.sizes() == before
    assert gridlmm.open_study(neighbour.location, storage_options=options).load().sizes["factor"] == 4
    assert gridlmm.open_study(bucket.path(name), storage_options=options).load().sizes["factor"] == 2
    assert not bucket.exists(f"{name}/_work")


def test_damage_on_s3_is_refused_and_made_again(bucket, launch):
    store, overrides = bucket.inside("a.zarr"), f"{SMALL} {keys(bucket)}"
    launch(f"{overrides} output.path={store.location}")
    name = "valuation_value/c/0/0/1/0"
    right = store.read(name)
    store.write(name, [b""])
    with pytest.raises(gridlmm.InputError, match=f"{name} has the wrong size"):
        gridlmm.open_study(store.location, storage_options=dict(bucket.options)).valuation_value.load()
    launch(f"{overrides} output.path={store.location} resume=true")
    assert store.read(name) == right


def test_a_fault_while_a_replacement_is_put_in_place_loses_nothing(bucket, monkeypatch):
    store = bucket.inside("a.zarr")
    toy.launch(store, "0")
    for step in count(1):
        removals = count(-1)  # the first two clear the way for the template

        def remove(self, *names, remove=Folder.remove, removals=removals, step=step):
            remove(self, *names)
            if "launch-" not in str(names) and next(removals) == step:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(Folder, "remove", remove)
            try:
                toy.launch(store, str(step), overwrite=True)
                break
            except KeyboardInterrupt:
                assert toy.whole_run(store) or toy.whole_run(store.inside(REPLACEMENT))
        toy.launch(store, str(step), overwrite=True, resume=True)
        assert toy.whole_run(store) == str(step)
    assert step > 3
    assert not store.exists("_work")


def test_one_launch_at_a_time_and_no_write_after_it(bucket):
    with claim(bucket) as held, pytest.raises(gridlmm.InputError, match="Another launch"), claim(bucket):
        pass
    with pytest.raises(gridlmm.InputError, match="taken over"):
        held.write("late", [b"0"])
    assert bucket.exists()
    assert not bucket.names()


def test_an_outage_is_not_taken_for_an_empty_place_or_a_dead_launch(bucket, monkeypatch):
    def unreadable(ending):
        def cat_file(path, read=bucket.filesystem.cat_file, **span):
            if path.endswith(ending):
                raise OSError(f"no answer for {KEY}")
            return read(path, **span)

        monkeypatch.setattr(bucket.filesystem, "cat_file", cat_file)

    toy.launch(bucket, "old")
    with claim(bucket) as held:
        for ending in ("owner", "zarr.json"):
            unreadable(ending)
            with pytest.raises(StorageError, match=r"no answer for \*\*\*"):
                toy.launch(bucket, "new", overwrite=True)
        assert held.has_lease()


def test_foreign_objects_are_left_alone(bucket):
    bucket.write("data/notes.txt", [b"mine"])
    for name in ("data", "data/notes.txt"):
        with pytest.raises(gridlmm.InputError, match="not a gridlmm store"):
            toy.launch(bucket.inside(name), "new", overwrite=True)
    toy.launch(bucket.inside("dat"), "old")
    toy.launch(bucket.inside("dat"), "new", overwrite=True)
    assert bucket.read("data/notes.txt") == b"mine"


def test_the_command_stops_on_s3_without_showing_credentials(server, bucket):
    overrides = "simulation.paths=1000000 output.cubes=none cluster.dashboard=0"
    run = server.gridlmm(*f"{overrides} {keys(bucket)} output.path={bucket.location}/a.zarr".split())
    run.meanwhile(lambda: "Dashboard" in run.errors)
    run.popen.terminate()
    errors = run.fails(143)
    assert server.endpoint in errors.splitlines()[-1]
    assert KEY not in errors
    assert SECRET not in errors
    assert "Unclosed" not in errors


def test_mistakes_are_short_and_show_no_credentials(server, bucket, launch):
    for overrides, message in (
        (f"output.path=s3://absent/a.zarr {keys(bucket)}", "bucket does not exist"),
        (f"output.path={bucket.location}/a +output.storage_options.endpoint_url={server.endpoint}", "NoCredentials"),
        (f"output.path={bucket.location}/a {keys(bucket)} +output.storage_options.sekret={SECRET}", "sekret"),
        (f"output.path=s3://{KEY}:{SECRET}/x@bucket/a", "must not hold credentials"),
        (f"task=margin source={bucket.location}/absent {keys(bucket)}", "does not exist"),
    ):
        with pytest.raises(gridlmm.InputError, match=message) as caught:
            launch(overrides)
        assert SECRET not in str(caught.value)
    options = {"client_kwargs": {"endpoint_url": "http://me:pass@host"}, "secret": SECRET}
    assert redacted(f"{SECRET} at me:pass@host", options) == "*** at ***@host"


def test_without_s3fs_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    assert "s3" not in fsspec.registry
    with pytest.raises(gridlmm.InputError, match=r"\.\[s3\]"):
        gridlmm.open_study("s3://bucket/a.zarr")
