"""Whatever happens to one file, the figures are right or there are none."""

import errno
import json
import pickle
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import gridlmm
from gridlmm.store import checkpoints
from gridlmm.store.claim import claim
from gridlmm.store.folder import Folder
from gridlmm.store.opening import open_points
from tests.grid.rig import contents

SMALL = "simulation.paths=600 simulation.chunk=256 simulation.step_days=63 csa.threshold=0,5e4"
TRADES = "id,type,notional,start,end,rate,side,netting_set\na,swap,1e7,0,1Y,par,payer,north\n"
OPTION = "b,swaption,1e7,3M,9M,par,payer,south\n"
KINDS = {
    "plain": "",
    "nested": "valuation.method=nested valuation.inner_paths=4 valuation.training_paths=256 risk.totals=reported",
    "initial margin": "csa.initial_margin=dynamic valuation.training_paths=256 valuation.audit=2",
    "price": "task=price valuation.training_paths=256",
}


def harm(file, how, chance, twin):
    """`twin` is the same file of another study."""
    data = bytearray(file.read_bytes())
    start = chance.randrange(len(data))
    if how == "remove":
        return file.unlink()
    if how == "flip":
        data[start] ^= 1 << chance.randrange(8)
    elif how == "zero":
        data[start : start + 65536] = bytes(len(data[start : start + 65536]))
    elif how == "mix":
        data = twin.read_bytes()
    else:
        data = {"empty": b"", "cut": data[:start], "lengthen": data + data}[how]
    return file.write_bytes(data)


HARMS = ("remove", "flip", "zero", "mix", "empty", "cut", "lengthen")


def files_in(store):
    return sorted(path.relative_to(store) for path in store.rglob("*") if path.is_file())


@pytest.fixture(scope="module")
def made(client, tmp_path_factory):
    """A study's overrides, with its store when finished or stopped at a stage. Each is made once."""
    folder, stores = tmp_path_factory.mktemp("made"), {}
    (folder / "plain.csv").write_text(TRADES)
    (folder / "options.csv").write_text(TRADES + OPTION)

    def made(kind="plain", stage=None, seed=1):
        book = "plain" if kind == "plain" else "options"
        overrides = f"{SMALL} {KINDS[kind]} portfolio.file={folder}/{book}.csv seed={seed}"
        if (kind, stage, seed) in stores:
            return overrides, stores[kind, stage, seed]
        store = stores[kind, stage, seed] = folder / f"{len(stores)}.zarr"

        def save(folder, task, *saved_with, save=checkpoints.save):
            if stage and task.startswith(stage):
                raise OSError(errno.ENOSPC, "No space left on device")
            save(folder, task, *saved_with)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(checkpoints, "save", save)
            arguments = [*overrides.split(), f"output.path={store}", "cluster.workers=1"]
            if not stage:
                return overrides, gridlmm.run(arguments, client=client)
            with pytest.raises(gridlmm.InputError, match="no room"):
                gridlmm.run(arguments, client=client)
        return overrides, store

    return made


@pytest.fixture
def copy(tmp_path):
    def copy(store):
        shutil.rmtree(tmp_path / "copy.zarr", ignore_errors=True)
        return Path(shutil.copytree(store, tmp_path / "copy.zarr"))

    return copy


@pytest.mark.slow
def test_any_harm_to_any_file_of_a_store_gives_its_figures_or_names_the_file(made, copy):
    (_, whole), (_, other), chance = made(), made(seed=2), random.Random(1)
    right, store, refusals = xr.open_zarr(whole).load(), copy(whole), 0
    cases = [(file, how) for file in files_in(whole) for how in HARMS]
    rare = [(file, how) for file, how in cases if str(file) in ("zarr.json", "parameter/manifest.json")]
    flips = [(Path("zarr.json"), "flip")] * 20
    for file, how in [*chance.sample(cases, 60), *rare, *flips]:
        harm(store / file, how, chance, other / file)
        try:
            opened = open_points(store)
            for name in {file.parts[0], "cva"} & opened.variables.keys():
                assert opened[name].variable.equals(right[name].variable), (file, how)
        except gridlmm.InputError as error:
            # Another study's root is sound in itself, and it is the manifest that does not fit it.
            assert str(store / file) in str(error) or str(file) == "zarr.json", (file, how)  # noqa: PT017
            refusals += 1
        shutil.copy(whole / file, store / file)
    assert refusals > 40


@pytest.mark.parametrize("cube", ["value", "cashflow", "discount"])
@pytest.mark.parametrize("how", ["remove", "zero", "mix", "empty"])
def test_a_damaged_source_is_refused_by_its_file(made, copy, launch, cube, how, tmp_path):
    store = copy(made()[1])
    file = next(file for file in files_in(store) if str(file).startswith(f"valuation_{cube}/c/"))
    harm(store / file, how, random.Random(2), made(seed=2)[1] / file)
    with pytest.raises(gridlmm.InputError, match=f"damaged: {store / file}"):
        launch(f"task=margin source={store}")
    assert (tmp_path / "0.zarr").exists() <= (how in ("zero", "mix"))  # the others are seen before the run


@pytest.mark.parametrize("name", ["value", "cashflow", "pfe", "time", "loadings"])
def test_plain_xarray_notices_too(made, copy, name):
    store = copy(made()[1])
    harm(next(path for path in (store / name / "c").rglob("*") if path.is_file()), "flip", random.Random(3), None)
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store)[name].load()


def resumes_or_refuses(launch, overrides, store, right, harmed):
    try:
        launch(f"{overrides} output.path={store} resume=true")
    except gridlmm.InputError:
        assert harmed == Path("zarr.json")  # which is on the device before anything else is written
    else:
        assert contents(store) == right, harmed
        assert gridlmm.open_study(store).load().complete


@pytest.mark.parametrize("stage", ["merge", "publish-simulation"])
@pytest.mark.parametrize("kind", ["plain", *(pytest.param(kind, marks=pytest.mark.slow) for kind in list(KINDS)[1:])])
@pytest.mark.slow
def test_a_stopped_run_with_any_damaged_file_resumes_to_the_same_bits(made, copy, launch, kind, stage):
    (overrides, stopped), (_, other), chance = made(kind, stage), made(kind, stage, seed=2), random.Random(4)
    right, files = contents(made(kind)[1]), [file for file in files_in(stopped) if (other / file).exists()]
    by_stage = {file.name.partition("-")[0]: file for file in files if file.parts[0] == "_work"}
    data = [file for file in files if len(file.parts) > 4]
    for file in [*by_stage.values(), *chance.sample(data, min(len(data), 2)), chance.choice(files), Path("zarr.json")]:
        store = copy(stopped)
        harm(store / file, chance.choice(HARMS), chance, other / file)
        resumes_or_refuses(launch, overrides, store, right, file)


def test_a_power_cut_that_empties_many_files_is_survived(made, copy, launch, caplog):
    (overrides, stopped), chance = made("plain", "publish-simulation"), random.Random(5)
    store = copy(stopped)
    (store / "_work/launch-0").mkdir()
    (store / "_work/launch-0/owner").write_bytes(b"\xff\0\0")
    for file in files_in(stopped):
        if file != Path("zarr.json") and chance.random() < 0.5:
            (store / file).write_bytes(b"")
    resumes_or_refuses(launch, overrides, store, contents(made()[1]), None)
    assert "are damaged" in caplog.text


def test_only_the_damaged_piece_is_simulated_again(made, copy, launch, caplog):
    caplog.set_level("INFO", "gridlmm")
    overrides, stopped = made("initial margin", "publish-simulation")
    store = copy(stopped)
    (store / "value/c/0/1/1/0").unlink()
    launch(f"{overrides} output.path={store} resume=true")
    assert contents(store) == contents(made("initial margin")[1])
    assert "Resuming, with 3 of" in caplog.text or "Resuming, with 4 of" in caplog.text  # a fit, the piece, results


@pytest.mark.parametrize("file", ["exposure/c/1/0/2/0", "cva/zarr.json", "parameter/manifest.json"])
def test_resuming_makes_a_damaged_complete_store_again(made, copy, launch, caplog, file):
    overrides, whole = made()
    store = copy(whole)
    (store / file).write_bytes(b"")
    launch(f"{overrides} output.path={store} resume=true cluster.workers=1")
    assert contents(store) == contents(whole)
    assert file in caplog.text


def test_what_a_user_adds_to_a_store_is_no_damage_and_is_not_lost(made, copy, launch):
    overrides, whole = made()
    store = copy(whole)
    with pytest.warns(match="Consolidated"):
        (2 * xr.open_zarr(store).cva).drop_encoding().to_dataset(name="doubled").to_zarr(store, mode="a-")
    group = zarr.open_group(store)
    group.attrs.update(xr.open_zarr(whole).attrs | {"desk": "rates"})
    shutil.rmtree(store / "exposure/c")  # to free the space
    study = gridlmm.open_study(store)
    np.testing.assert_array_equal(study.doubled, 2 * study.cva)
    assert study.desk == "rates"
    (store / "parameter/manifest.json").unlink()
    with pytest.raises(gridlmm.InputError, match="doubled in it would be lost"):
        launch(f"{overrides} output.path={store} resume=true")


@pytest.mark.parametrize("added", ["the attribute desk", "the attribute desk of epe", "epe/notes.txt"])
def test_nor_are_attributes_and_notes_lost_to_a_repair(made, copy, launch, added):
    overrides, whole = made()
    group = zarr.open_group(store := copy(whole), use_consolidated=False)
    if added.endswith(".txt"):
        (store / added).write_text("mine")
    else:
        (group["epe"] if "epe" in added else group).attrs["desk"] = "rates"
    assert gridlmm.open_study(store).cva.equals(gridlmm.open_study(whole).cva)
    (store / "cva/c/0/0").unlink()
    with pytest.raises(gridlmm.InputError, match=f"{added} in it would be lost"):
        launch(f"{overrides} output.path={store} resume=true")


@pytest.mark.parametrize("word", ['"zarr_format": 3', '"array"', '"inline"', '"storage_transformers"'])
def test_resuming_mends_a_root_that_plain_xarray_cannot_read(made, copy, launch, word):
    overrides, whole = made()
    root = (store := copy(whole)) / "zarr.json"
    root.write_text(root.read_text().replace(word, word[:-2] + "2" + word[-1].strip("3"), 1))
    launch(f"{overrides} output.path={store} resume=true")
    assert xr.open_zarr(store).cva.equals(xr.open_zarr(whole).cva)


def test_a_damaged_replacement_does_not_take_a_sound_stores_place(made, copy):
    store = copy(made()[1])
    new = shutil.copytree(made(seed=2)[1], store / "_work/replacement")
    (new / "cva/c/0/0").write_bytes(b"")
    with claim(Folder.at(store)):
        assert gridlmm.open_study(store).cva.equals(gridlmm.open_study(made()[1]).cva)


def test_an_open_study_does_not_mix_in_the_store_that_replaces_it(made, copy, launch):
    store = copy(made()[1])
    study = pickle.loads(pickle.dumps(gridlmm.open_study(store)))
    launch(f"{made(seed=2)[0]} output.path={store} output.overwrite=true")
    with pytest.raises(gridlmm.InputError, match="is not what was written"):
        study.value.load()


@pytest.mark.parametrize("cube", ["value", "cashflow", "discount"])
@pytest.mark.parametrize("how", ["remove", "empty", "cut"])
def test_a_source_without_checksums_is_warned_of_and_must_be_all_there(old_store, launch, caplog, cube, how):
    file = next(path for path in (old_store / f"valuation_{cube}/c").rglob("*") if path.is_file())
    harm(file, how, random.Random(6), None)
    with pytest.raises(gridlmm.InputError, match=f"damaged: {old_store}/valuation_{cube}"):
        launch(f"task=margin source={old_store}")
    assert "without checksums" in caplog.text
    if how != "cut":
        with pytest.raises(gridlmm.InputError, match="damaged"):
            gridlmm.open_study(old_store).load()


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("where", ["array", "shard", "format 2"])
def test_a_codec_that_gridlmm_does_not_write_is_never_run(old_store, launch, tmp_path, where):
    root, codec = json.loads((old_store / "zarr.json").read_text()), {"name": "numcodecs.pickle", "configuration": {}}
    described = root["consolidated_metadata"]["metadata"]
    if where == "array":
        described["time"]["codecs"] = [described["time"]["codecs"][0], codec]
    elif where == "shard":
        described["value"]["codecs"][0]["configuration"]["codecs"].append(codec)
    else:
        described["time"] |= {"zarr_format": 2, "dtype": "|O", "chunks": [4], "filters": [{"id": "pickle"}]}
    (old_store / "zarr.json").write_text(json.dumps(root))
    (old_store / "time/c/0").write_bytes(pickle.dumps(Touch(tmp_path / "ran")))
    with pytest.raises(gridlmm.InputError, match="does not write"):
        gridlmm.open_study(old_store)
    for overrides in ("task=margin source=", "volatility=saved volatility.file="):
        with pytest.raises(gridlmm.InputError, match="does not write"):
            launch(f"{overrides}{old_store}")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["a::b.zarr", "run[1].zarr", "back\\slash*.zarr"])
def test_a_local_path_is_literal(client, tmp_path, name):
    def run(*overrides):
        return gridlmm.run(["simulation.paths=32", *overrides], client=client)

    neighbour = run(f"output.path={tmp_path}/run1.zarr")
    before = contents(neighbour)
    for _ in range(2):
        assert run(f"output.path='{tmp_path / name}'", "output.overwrite=true") == tmp_path / name
    again = run("task=margin", f"source='{tmp_path / name}'", f"output.path={tmp_path}/again.zarr")
    assert gridlmm.open_study(tmp_path / name).pfe.equals(gridlmm.open_study(again).pfe)
    assert contents(neighbour) == before
